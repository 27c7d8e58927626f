// SPDX-License-Identifier: GPL-2.0

//! `rtm stress`: random locking, with every result checked.

mod lock;
mod report;
mod worker;

use crate::sched;
use anyhow::{ensure, Context, Result};
use clap::{value_parser, ValueEnum};
use report::Report;
use rustix::process::{getrlimit, setrlimit, Resource};
use serde::Serialize;
use std::io::{self, Write};
use std::num::NonZeroU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use worker::Run;

/// Lock at random from many threads, check every result, and show how long the waits were
///
/// Threads nest blocking, timed and try locks, reads and downgrades. A violation is a breach of
/// exclusion or of the reader limit, a missing or lingering boost, a false deadlock, an early
/// timeout, or a thread that is stuck. The first one ends the run, with exit status 1.
#[derive(clap::Args, Clone, Serialize)]
#[command(verbatim_doc_comment)]
pub struct Args {
    /// How many threads
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = value_parser!(u16).range(1..))]
    threads: u16,

    /// How many locks
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u16).range(1..))]
    locks: u16,

    /// The kinds of lock, dealt out in turn
    #[arg(
        long,
        value_name = "KIND,...",
        value_delimiter = ',',
        default_value = "mutex,rwlock"
    )]
    kinds: Vec<Kind>,

    /// The threads' SCHED_FIFO priorities, dealt out in turn; 0 is a normal thread
    #[arg(
        long,
        value_name = "N,...",
        value_delimiter = ',',
        default_value = "0,10,20,30"
    )]
    #[arg(value_parser = value_parser!(u8).range(..=99))]
    priorities: Vec<u8>,

    /// How long to run
    #[arg(long, value_name = "SECONDS", default_value_t = 10.0, value_parser = parse_seconds)]
    duration: f64,

    /// Repeats each thread's choices, though not the timing [default: random]
    #[arg(long, value_name = "N", default_value_t = fastrand::u32(..).into(), hide_default_value = true)]
    seed: u64,

    /// The longest that a thread works or sleeps with its locks held
    #[arg(long, value_name = "MICROSECONDS", default_value_t = 200)]
    #[arg(value_parser = value_parser!(u32).range(..=1_000_000))]
    hold: u32,

    /// The reader limit of each read/write lock
    #[arg(long, value_name = "N", default_value = "3")]
    max_readers: NonZeroU32,

    /// Print the result as JSON
    #[arg(long)]
    #[serde(skip)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    /// The device's mutex
    Mutex,
    /// The device's read/write lock
    Rwlock,
    /// A mutex in user memory
    MemoryMutex,
    /// A read/write lock in user memory
    MemoryRwlock,
    /// A lock that keeps nobody out, to see a violation reported
    Broken,
}

impl Kind {
    fn has_readers(self) -> bool {
        matches!(self, Self::Rwlock | Self::MemoryRwlock)
    }

    fn is_in_memory(self) -> bool {
        matches!(self, Self::MemoryMutex | Self::MemoryRwlock)
    }
}

fn parse_seconds(text: &str) -> Result<f64, &'static str> {
    let seconds = text.parse().ok().filter(|&seconds| seconds > 0.0);
    seconds
        .filter(|&seconds| seconds < 1e9)
        .ok_or("expected a positive number of seconds")
}

const POLL: Duration = Duration::from_millis(50);

/// After the run, threads count as stuck when none has ended for this long.
const PATIENCE: Duration = Duration::from_secs(30);

pub fn run(args: &Args) -> Result<()> {
    raise_file_limit()?;
    let run = Arc::new(Run::new(args.clone())?);
    // The workers must not starve this thread, which stops them.
    sched::set_priority(args.priorities.iter().copied().max().unwrap_or(0))?;
    eprintln!("stress: seed {}", args.seed);

    let start = Instant::now();
    let mut seeds = fastrand::Rng::with_seed(args.seed);
    let mut threads = Vec::new();
    for (index, &priority) in (0..args.threads).zip(args.priorities.iter().cycle()) {
        let (run, rng) = (run.clone(), seeds.fork());
        let thread = thread::Builder::new()
            .name(format!("stress-{index}"))
            .spawn(move || run.work(priority, rng));
        threads.push(thread.with_context(|| format!("cannot start thread {index}"))?);
    }
    show_progress(&run);
    run.stop.store(true, Relaxed);
    join(&run, threads)?;

    let report = Report::new(&run, start.elapsed());
    let out = &mut io::stdout().lock();
    match args.json {
        true => writeln!(out, "{}", serde_json::to_string_pretty(&report)?)?,
        false => report.print(out)?,
    }
    ensure!(
        report.violations.is_empty(),
        "a lock misbehaved; the seed was {}",
        args.seed
    );
    Ok(())
}

/// Each thread, and each lock of the device, uses a descriptor.
fn raise_file_limit() -> Result<()> {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    setrlimit(Resource::Nofile, limit).context("cannot raise the limit on open files")
}

/// Returns when the time is up or a worker has stopped the run.
fn show_progress(run: &Run) {
    let duration = Duration::from_secs_f64(run.args.duration);
    let period = (duration / 20).clamp(Duration::from_secs(1), Duration::from_secs(60));
    let start = Instant::now();
    let mut next = period;
    while start.elapsed() < duration && !run.stop.load(Relaxed) {
        thread::sleep(POLL.min(duration));
        if start.elapsed() >= next {
            let (acquisitions, longest) = run.tally.progress();
            eprintln!(
                "stress: {} of {} s, {acquisitions} acquisitions, longest wait {longest:.1?}",
                start.elapsed().as_secs(),
                run.args.duration
            );
            next += period;
        }
    }
}

fn join(run: &Run, mut threads: Vec<JoinHandle<Result<()>>>) -> Result<()> {
    let mut last_end = Instant::now();
    while !threads.is_empty() {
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
