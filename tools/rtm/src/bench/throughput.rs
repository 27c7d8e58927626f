// SPDX-License-Identifier: GPL-2.0

//! How often a lock is taken in a second of wall time, by threads that do nothing else.

use super::child::join;
use super::locks::{Mutex, RwLock};
use super::{HIGH, PRIORITY};
use crate::placement::CacheLine;
use crate::sched;
use anyhow::{ensure, Result};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

/// As in `selftests/bench/throughput.c`.
const RACE: Duration = Duration::from_millis(400);
const RACE_PRIORITY: u8 = 20;
const REAL_TIME_WORK: u64 = 100;

/// A race of normal threads is run in this many parts, in turns with its peer's.
pub const SLICES: u32 = 8;
const NORMAL_THREADS: usize = 4;
const NORMAL_WORK: u64 = 50;
const READS_PER_WRITE: u64 = 9;

/// Long enough for every thread to reach its CPU.
const LINING_UP: Duration = Duration::from_millis(100);

/// What the lock guards, for `WORK` turns of a loop at a time.
#[derive(Default)]
struct Counter<const WORK: u64>(AtomicU64);

impl<const WORK: u64> Counter<WORK> {
    /// Not atomic as a whole, so that a breach of exclusion loses counts.
    fn update(&self) {
        for _ in 0..WORK {
            self.0.store(self.0.load(Relaxed) + 1, Relaxed);
        }
    }

    /// Whether no update is under way.
    fn is_at_rest(&self) -> bool {
        let first = self.0.load(Relaxed);
        first % WORK == 0 && (0..WORK).all(|_| self.0.load(Relaxed) == first)
    }

    fn has_had(&self, updates: u64) -> bool {
        self.0.load(Relaxed) == updates * WORK
    }
}

/// Runs a thread for each of `places`, which `settle` puts it in. `hold` takes the lock for the
/// thread's nth time, and returns whether it updated the counter.
fn race<const WORK: u64, P: Sync>(
    length: Duration,
    places: &[P],
    settle: impl Fn(&P) -> Result<()> + Sync,
    hold: impl Fn(&Counter<WORK>, u64) -> Result<bool> + Sync,
) -> Result<f64> {
    let CacheLine(shared) = &CacheLine(Counter::default());
    let CacheLine(stop) = &CacheLine(AtomicBool::new(false));
    let start = Instant::now() + LINING_UP;
    let contend = |place| {
        settle(place)?;
        // A thread's first lock may cost more, so it is not part of the race.
        let mut updates = u64::from(hold(shared, 0)?);
        thread::sleep(start.saturating_duration_since(Instant::now()));
        let (own, mut holds) = (Counter::<WORK>::default(), 0);
        while !stop.load(Relaxed) {
            holds += 1;
            updates += u64::from(hold(shared, holds)?);
            std::hint::black_box(&own).update();
        }
        Ok((holds, updates))
    };
    // Above the racers, so as to stop them. Reading a clock would add to their loop.
    sched::set_priority(HIGH)?;
    let (elapsed, counts) = thread::scope(|scope| {
        let spawn = |place| scope.spawn(move || contend(place));
        let racers: Vec<_> = places.iter().map(spawn).collect();
        thread::sleep((start + length).saturating_duration_since(Instant::now()));
        stop.store(true, Relaxed);
        let elapsed = start.elapsed();
        (elapsed, racers.into_iter().map(join).collect::<Vec<_>>())
    });
    sched::set_priority(PRIORITY)?;
    let counts = counts.into_iter().collect::<Result<Vec<_>>>()?;
    let updates = counts.iter().map(|(_, updates)| updates).sum();
    ensure!(shared.has_had(updates), "the lock lost an update");
    let holds: u64 = counts.iter().map(|(holds, _)| holds).sum();
    Ok(holds as f64 / elapsed.as_secs_f64())
}

/// One real-time thread on each of `cpus`.
pub fn real_time(mutex: &impl Mutex, cpus: &[usize]) -> Result<f64> {
    let settle = |&cpu: &usize| sched::pin(cpu).and_then(|()| sched::set_priority(RACE_PRIORITY));
    race::<REAL_TIME_WORK, _>(RACE, cpus, settle, |counter, _| {
        mutex.hold(|| counter.update()).map(|()| true)
    })
}

/// One slice, in which the threads share all of `cpus`.
fn normal(
    cpus: &[usize],
    hold: impl Fn(&Counter<NORMAL_WORK>, u64) -> Result<bool> + Sync,
) -> Result<f64> {
    let settle = |cpus: &&[usize]| sched::confine(cpus).and_then(|()| sched::set_priority(0));
    race(RACE / SLICES, &[cpus; NORMAL_THREADS], settle, hold)
}

pub fn normal_on_mutex(mutex: &impl Mutex, cpus: &[usize]) -> Result<f64> {
    normal(cpus, |counter, _| {
        mutex.hold(|| counter.update()).map(|()| true)
    })
}

pub fn normal_on_rwlock(lock: &impl RwLock, cpus: &[usize]) -> Result<f64> {
    normal(cpus, |counter, nth| {
        let writes = nth % (READS_PER_WRITE + 1) == 0;
        match writes {
            true => lock.writing(|| counter.update())?,
            false => ensure!(
                lock.reading(|| counter.is_at_rest())?,
                "a reader saw a writer at work"
            ),
        }
        Ok(writes)
    })
}
