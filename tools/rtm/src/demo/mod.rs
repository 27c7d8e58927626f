// SPDX-License-Identifier: GPL-2.0

//! `rtm demo`: priority inversion, and its cure.

mod scenes;
mod stage;
mod timeline;

use crate::{number, pthread, sched};
use anyhow::{Context, Result};
use rust_rtmutex::{MaxReaders, RawLock};
use scenes::Inversion;
use stage::{Event, Lock, Script};
use std::io::{self, Write};
use std::time::Duration;
use timeline::ms;

/// Show priority inversion and its cure, a chain of boosts and a refused deadlock
///
/// Runs SCHED_FIFO threads on one CPU, which they keep busy for a few seconds, and draws what
/// they measured. Fails if a thread runs out of order or at the wrong priority, never on a time.
/// The closing table compares glibc's default locks, its PTHREAD_PRIO_INHERIT mutex, and ours.
#[derive(clap::Args)]
#[command(verbatim_doc_comment)]
pub struct Args {
    /// How often to measure each wait; the table has the median, and the last run is drawn
    #[arg(long, value_name = "N", default_value_t = 3)]
    #[arg(value_parser = number::within(1..=u8::MAX), allow_negative_numbers = true)]
    runs: u8,
}

const MUTEX: Inversion = Inversion {
    holders: &["low"],
    waiter: "high",
    section: Duration::from_millis(5),
    hog: Duration::from_millis(300),
    ends_with_waiter: false,
};

const RWLOCK: Inversion = Inversion {
    holders: &["reader1", "reader2", "reader3"],
    waiter: "writer",
    ..MUTEX
};

/// A rest between runs. Without it the kernel would throttle real-time threads in the middle of one.
const REST: Duration = Duration::from_millis(30);

pub fn run(args: &Args) -> Result<()> {
    let our_mutex = || Ok(Lock::Ours(RawLock::mutex("demo")?));
    let our_rwlock = || Ok(Lock::Ours(RawLock::rwlock("demo", MaxReaders::Unlimited)?));
    let their_mutex = || Ok(Lock::PthreadMutex(pthread::Mutex::plain()));
    let their_pi_mutex = || Ok(Lock::PthreadPiMutex(pthread::Mutex::inheriting()?));
    let their_rwlock = || Ok(Lock::PthreadRw(pthread::RwLock::plain()));

    // The first CPU tends to take the interrupts.
    let cpu = sched::allowed_cpus()?.pop().context("no CPU to run on")?;
    sched::pin(cpu)?;
    // A missing module or privilege is reported before any output.
    let chain = scenes::chain()?;
    let priorities = chain.actors.iter().map(|actor| actor.priority);
    sched::set_priority(priorities.max().unwrap_or(0))?;
    sched::set_priority(0)?;

    let out = &mut io::stdout();
    let (section, hog) = (ms(MUTEX.section), ms(MUTEX.hog));
    writeln!(
        out,
        "All threads are SCHED_FIFO on CPU {cpu}. \"10 -> 30\" is a thread of priority 10,\n\
         boosted to 30.\n\n\
         1. Priority inversion. low (10) holds a mutex for {section} ms of work, high (30)\n   \
         wants it, and hog (20) wants the CPU for {hog} ms."
    )?;
    let their_mutex = measure(out, args, MUTEX, "glibc's default mutex", their_mutex)?.draw(out)?;
    let our_mutex = measure(out, args, MUTEX, "rust_rtmutex", our_mutex)?.draw(out)?;
    let title = "glibc's PTHREAD_PRIO_INHERIT mutex";
    let their_pi_mutex = measure(out, args, MUTEX, title, their_pi_mutex)?;
    writeln!(
        out,
        "\n   With {title} (waits of {} ms),\n   low is boosted in the same way.",
        their_pi_mutex.waits
    )?;

    writeln!(
        out,
        "\n2. The same with a read/write lock: three readers (10) with {section} ms of work\n   \
         each, and a writer (30)."
    )?;
    let their_rwlock = measure(out, args, RWLOCK, "glibc's rwlock", their_rwlock)?.draw(out)?;
    let our_rwlock = measure(out, args, RWLOCK, "rust_rtmutex", our_rwlock)?.draw(out)?;

    writeln!(
        out,
        "\n3. A boost passes down a chain: D waits for C, C for B, and B for A.\n"
    )?;
    show(out, &chain, scenes::check_chain)?;

    writeln!(
        out,
        "\n4. A deadlock is refused: A and B each want the other's mutex.\n"
    )?;
    show(out, &scenes::deadlock()?, scenes::check_deadlock)?;

    let mutex = [
        Some(their_mutex),
        Some(their_pi_mutex.median),
        Some(our_mutex),
    ];
    let rwlock = [Some(their_rwlock), None, Some(our_rwlock)];
    Ok(print_table(
        out,
        [("mutex", MUTEX, mutex), ("rwlock", RWLOCK, rwlock)],
    )?)
}

/// The waits with glibc's default lock, with its inheriting one if there is one, and with ours.
type Waits = [Option<Duration>; 3];

fn print_table(out: &mut impl Write, rows: [(&str, Inversion, Waits); 2]) -> io::Result<()> {
    writeln!(
        out,
        "\nWait at      glibc's          glibc's with                       work\n\
         priority 30  default  PTHREAD_PRIO_INHERIT  rust_rtmutex  ahead of it"
    )?;
    let cell = |wait: Option<Duration>| {
        wait.map_or("no such option".into(), |it| format!("{:.1} ms", ms(it)))
    };
    for (kind, scene, waits) in rows {
        let [default, inheriting, ours] = waits.map(cell);
        let work = ms(scene.section) * scene.holders.len() as f64;
        writeln!(
            out,
            "  {kind:7}{default:>11}{inheriting:>22}{ours:>14}{work:10.1} ms"
        )?;
    }
    Ok(())
}

fn show(out: &mut impl Write, script: &Script, check: fn(&[Event]) -> Result<()>) -> Result<()> {
    let _rehearsal = stage::play(script)?;
    let events = stage::play(script)?;
    timeline::draw(out, &events)?;
    check(&events).context("wrong outcome")
}

/// Several runs of an inversion.
struct Measured {
    title: &'static str,
    /// Of each run, in milliseconds.
    waits: String,
    median: Duration,
    last_run: Vec<Event>,
}

impl Measured {
    /// Draws the last run, and returns the median wait.
    fn draw(self, out: &mut impl Write) -> io::Result<Duration> {
        let Self { title, waits, .. } = self;
        writeln!(
            out,
            "\n   With {title} (waits of {waits} ms; the last run):"
        )?;
        timeline::draw(out, &self.last_run)?;
        Ok(self.median)
    }
}

/// Plays an inversion several times. A run that goes wrong is drawn.
fn measure(
    out: &mut impl Write,
    args: &Args,
    scene: Inversion,
    title: &'static str,
    new_lock: impl Fn() -> Result<Lock>,
) -> Result<Measured> {
    // Code is slow on first use: pages fault in, and an emulator translates it.
    let rehearsal = Inversion {
        hog: scene.section,
        ..scene
    };
    stage::play(&rehearsal.script(new_lock()?))?;

    let (mut waits, mut last_run) = (Vec::new(), Vec::new());
    for run in 1..=args.runs {
        // A hog that runs after the wait has nothing to show but in the drawing. And a busy host
        // makes a guest pay for it during the next wait.
        let scene = Inversion {
            ends_with_waiter: run < args.runs,
            ..scene
        };
        std::thread::sleep(REST);
        let lock = new_lock()?;
        let inherits = matches!(lock, Lock::Ours(_) | Lock::PthreadPiMutex(_));
        let events = stage::play(&scene.script(lock))?;
        if let Err(error) = scene.check(&events, inherits) {
            timeline::draw(out, &events)?;
            return Err(error.context(format!("wrong outcome with {title}")));
        }
        waits.push(scene.wait(&events).context("the waiter was not served")?.0);
        last_run = events;
    }
    let listed = waits.iter().map(|wait| format!("{:.1}", ms(*wait)));
    let listed = listed.collect::<Vec<_>>().join(", ");
    waits.sort_unstable();
    Ok(Measured {
        title,
        waits: listed,
        median: *waits.get(waits.len() / 2).context("nothing was measured")?,
        last_run,
    })
}
