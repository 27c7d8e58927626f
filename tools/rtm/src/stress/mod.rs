// SPDX-License-Identifier: GPL-2.0

//! `rtm stress`: random locking, with every result checked.

mod lock;
mod options;
mod report;
mod worker;

pub use options::Args;

use crate::{interrupt, output, sched};
use anyhow::{ensure, Context, Result};
use options::Kind;
use report::Report;
use rustix::process::{getrlimit, setrlimit, Resource};
use std::fmt::Arguments;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use worker::Run;

const POLL: Duration = Duration::from_millis(50);

/// The shortest time between two lines of progress.
const PERIOD: Duration = Duration::from_secs(1);

/// After the run, threads count as stuck when none has ended for this long.
const PATIENCE: Duration = Duration::from_secs(30);

pub fn run(args: &Args) -> Result<()> {
    raise_file_limit()?;
    let run = Arc::new(Run::new(args.clone())?);
    outrank_workers(args)?;
    interrupt::catch()?;
    note(format_args!("seed {}", args.seed))?;

    let gate = run.gate.write();
    let mut seeds = fastrand::Rng::with_seed(args.seed);
    let mut threads = Vec::new();
    for (index, &priority) in (0..args.threads).zip(args.priorities.iter().cycle()) {
        if interrupt::signal().is_some() {
            break;
        }
        let (run, rng) = (run.clone(), seeds.fork());
        let thread = thread::Builder::new()
            .name(format!("stress-{index}"))
            .spawn(move || run.work(priority, rng));
        threads.push(thread.with_context(|| format!("cannot start thread {index}"))?);
    }
    let start = Instant::now();
    drop(gate);
    let interrupted = await_end(&run)?;
    run.stop.store(true, Relaxed);
    if interrupted {
        note(format_args!(
            "interrupted; Ctrl-C again ends it at once, without results"
        ))?;
    }
    drain(&run, threads)?;

    let report = Report::new(&run, start.elapsed(), interrupted);
    let out = &mut io::stdout().lock();
    let printed = match args.json {
        true => output::json(out, &report),
        false => report.print(out),
    };
    // A closed pipe must not hide a violation.
    ensure!(
        report.violations.is_empty(),
        "a lock misbehaved; the seed was {}",
        args.seed
    );
    Ok(printed?)
}

/// The workers must not starve this thread, which shows progress and stops them.
fn outrank_workers(args: &Args) -> Result<()> {
    let highest = args.priorities.iter().copied().max().unwrap_or(0);
    sched::set_priority(highest)?;
    if highest > 0 {
        // Where this is too high to be allowed, it takes turns with the highest.
        let _ = sched::set_priority(highest + 1);
    }
    Ok(())
}

fn note(line: Arguments<'_>) -> io::Result<()> {
    let noted = output::note(format_args!("stress: {line}"));
    // Ctrl-C also ends a `tee` that reads this, but the results may go elsewhere.
    noted.or_else(|error| interrupt::signal().map(drop).ok_or(error))
}

fn note_progress(run: &Run, stage: Arguments<'_>) -> io::Result<()> {
    let (acquisitions, longest) = run.tally.progress();
    note(format_args!(
        "{stage}, {acquisitions} acquisitions, longest wait {longest:.1?}"
    ))
}

/// Each thread, and each lock of the device, uses a descriptor.
fn raise_file_limit() -> Result<()> {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    setrlimit(Resource::Nofile, limit).context("cannot raise the limit on open files")
}

/// Returns when the time is up or a worker has stopped the run, or with `true` on Ctrl-C.
fn await_end(run: &Run) -> io::Result<bool> {
    let duration = run.args.duration;
    let period = (duration / 20).clamp(PERIOD, Duration::from_secs(60));
    let start = Instant::now();
    let mut next = period;
    while start.elapsed() < duration && !run.stop.load(Relaxed) {
        if interrupt::signal().is_some() {
            return Ok(true);
        }
        thread::sleep(POLL.min(duration));
        if start.elapsed() >= next {
            let (done, all) = (start.elapsed().as_secs(), duration.as_secs_f64());
            note_progress(run, format_args!("{done} of {all} s"))?;
            next += period;
        }
    }
    Ok(false)
}

/// Waits for each thread to get the locks that it has asked for, and to release them.
fn drain(run: &Run, mut threads: Vec<JoinHandle<Result<()>>>) -> Result<()> {
    let all = threads.len();
    let (mut last_end, mut last_note) = (Instant::now(), Instant::now());
    while !threads.is_empty() {
        if last_note.elapsed() >= PERIOD {
            let left = threads.len();
            note_progress(
                run,
                format_args!("waiting for {left} of {all} threads to end"),
            )?;
            last_note = Instant::now();
        }
        if let Some(index) = threads.iter().position(JoinHandle::is_finished) {
            let result = threads.swap_remove(index).join();
            result.ok().context("a thread panicked")??;
            last_end = Instant::now();
        } else if last_end.elapsed() > PATIENCE {
            run.violation(format!("{} threads are stuck", threads.len()));
            break;
        } else {
            thread::sleep(POLL);
        }
    }
    Ok(())
}
