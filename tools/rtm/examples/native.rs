// SPDX-License-Identifier: GPL-2.0

//! The native rows of `make bench`. It is not a part of `rtm`, which would then need parking_lot.

use anyhow::Result;
use clap::Parser;
use rtm::bench::child::join;
use rtm::bench::locks::{CMutex, CRwLock, Mutex, RustMutex, RustRwLock, RwLock};
use rtm::bench::report::{Heading, Outcome, Spread, Target, Unit};
use rtm::bench::stopwatch::time;
use rtm::placement::CacheLine;
use rtm::{number, output, pthread, sched};
use rust_rtmutex::memory;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::Barrier;
use std::thread;

/// The pairs in a batch, which is over too soon for most batches to be preempted.
const PAIRS: u32 = 10_000;

/// Time uncontended locks on this machine, with no module, and print JSON for `rtm bench --show`
#[derive(Parser)]
struct Args {
    /// How often to measure each lock, in turns
    #[arg(long, value_name = "N", default_value_t = 7)]
    #[arg(value_parser = number::within(1..=u16::MAX), allow_negative_numbers = true)]
    rounds: u16,
}

#[derive(Clone, Copy)]
enum Pair {
    Mutex,
    Read,
    Write,
}

#[derive(Clone, Copy, PartialEq)]
enum Threads {
    One,
    TwoApart,
    TwoOnOneLock,
}

#[rustfmt::skip]
const WORKS: [(&str, &str, Pair, Threads); 7] = [
    ("mutex-1", "lock + unlock", Pair::Mutex, Threads::One),
    ("mutex-2", "two threads, a mutex each", Pair::Mutex, Threads::TwoApart),
    ("write-1", "write + unlock", Pair::Write, Threads::One),
    ("write-2", "two writers, a lock each", Pair::Write, Threads::TwoApart),
    ("read-1", "read + unlock", Pair::Read, Threads::One),
    ("read-2", "two readers, a lock each", Pair::Read, Threads::TwoApart),
    ("read-together", "two readers of one lock", Pair::Read, Threads::TwoOnOneLock),
];

/// Times a work on one library's locks.
type Library = fn(Pair, Threads, &[usize]) -> Result<f64>;

/// The end of a row's name, ours, and its peer: calls meet calls, and inlined code inlined code.
const MATCHES: [(&str, Library, &str, Library); 2] = [
    (
        "",
        measure::<CMutex, CRwLock>,
        "glibc",
        measure::<pthread::Mutex, pthread::RwLock>,
    ),
    (
        "-rust",
        measure::<RustMutex, RustRwLock>,
        "parking_lot",
        measure::<parking_lot::Mutex<()>, parking_lot::RwLock<()>>,
    ),
];

fn measure<M, L>(pair: Pair, threads: Threads, cpus: &[usize]) -> Result<f64>
where
    M: Mutex + Default,
    L: RwLock + Default,
{
    match pair {
        Pair::Mutex => time_pairs(threads, cpus, |mutex: &M| mutex.hold(|| ())),
        Pair::Read => time_pairs(threads, cpus, |lock: &L| lock.reading(|| ())),
        Pair::Write => time_pairs(threads, cpus, |lock: &L| lock.writing(|| ())),
    }
}

/// One thread is timed. The other, if any, does the same on another CPU for all that time.
fn time_pairs<L: Default + Sync>(
    threads: Threads,
    cpus: &[usize],
    pair: impl Fn(&L) -> Result<()> + Sync,
) -> Result<f64> {
    let [CacheLine(first), CacheLine(second)] = &<[CacheLine<L>; 2]>::default();
    let other_lock = match threads {
        Threads::One => None,
        Threads::TwoApart => Some(second),
        Threads::TwoOnOneLock => Some(first),
    };
    let CacheLine(stop) = &CacheLine(AtomicBool::new(false));
    let barrier = Barrier::new(1 + other_lock.iter().len());
    let line_up = |cpu| {
        let pinned = sched::pin(cpu);
        barrier.wait();
        pinned
    };
    let keep_company = |lock| {
        line_up(cpus[1])?;
        while !stop.load(Relaxed) {
            (0..PAIRS).try_for_each(|_| pair(lock))?;
        }
        Ok(())
    };
    thread::scope(|scope| {
        let other = other_lock.map(|lock| scope.spawn(move || keep_company(lock)));
        // Never the main thread: glibc leaves out its atomics until there has been a second.
        let figure = join(scope.spawn(|| {
            line_up(cpus[0])?;
            time(PAIRS, || pair(first))
        }));
        stop.store(true, Relaxed);
        other.map_or(Ok(()), join).and(figure)
    })
}

fn main() -> Result<()> {
    let Args { rounds } = Args::parse();
    memory::allow_fallback()?;
    let cpus = sched::allowed_cpus()?;
    let mut outcomes = Vec::new();
    for (suffix, ours, peer_name, peer) in MATCHES {
        for (name, work, pair, threads) in WORKS {
            let name = format!("native-{name}{suffix}");
            if threads != Threads::One && cpus.len() < 2 {
                output::note(format_args!("skipping {name}: it needs 2 CPUs"))?;
                continue;
            }
            let (mut our_times, mut peer_times) = (Vec::new(), Vec::new());
            for _ in 0..rounds {
                peer_times.push(peer(pair, threads, &cpus)?);
                our_times.push(ours(pair, threads, &cpus)?);
            }
            let heading = Heading {
                name,
                work: work.to_owned(),
                unit: Unit::Nanoseconds,
                peer_name: Some(peer_name.to_owned()),
                target: Target::Report,
            };
            let (ours, peer) = (Spread::of(&our_times), Spread::of(&peer_times));
            outcomes.push(Outcome::new(heading, ours, Some(peer)));
        }
    }
    Ok(output::json(&mut std::io::stdout(), &outcomes)?)
}
