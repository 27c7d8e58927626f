// SPDX-License-Identifier: GPL-2.0

//! What is measured in user space. Times are in nanoseconds.

use super::kernel::Harness;
use super::report::median;
use super::PRIORITY;
use crate::pthread;
use crate::sched::{self, PriorityProbe};
use anyhow::{anyhow, ensure, Context, Result};
use rust_rtmutex::RawLock;
use rustix::process::{waitpid, Pid, WaitOptions};
use std::fs;
use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

const SAMPLES: usize = 31;
const HIGH: u8 = 45;

/// As in `selftests/bench/throughput.c`.
const RACE: Duration = Duration::from_millis(400);
const RACE_PRIORITY: u8 = 20;
const WORK: u64 = 100;

/// A mutex of either side.
pub trait Mutex: Sync {
    fn hold<R>(&self, body: impl FnOnce() -> R) -> Result<R>;
}

impl Mutex for RawLock {
    #[inline]
    fn hold<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        // No holder dies here.
        let _consistent = self.lock()?;
        let result = body();
        self.unlock()?;
        Ok(result)
    }
}

impl Mutex for pthread::Mutex {
    #[inline]
    fn hold<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        self.lock()?;
        let result = body();
        // SAFETY: This thread has just locked it.
        unsafe { self.unlock() }?;
        Ok(result)
    }
}

/// The time of one operation, in the median batch.
fn time(batch: u32, mut operation: impl FnMut() -> Result<()>) -> Result<f64> {
    let mut samples = Vec::with_capacity(SAMPLES);
    for _ in 0..SAMPLES {
        let start = Instant::now();
        for _ in 0..batch {
            operation()?;
        }
        samples.push(start.elapsed().as_nanos() as f64 / f64::from(batch));
    }
    Ok(median(&samples))
}

fn join<T>(thread: ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow!("a thread panicked"))?
}

pub fn pair(mutex: &impl Mutex) -> Result<f64> {
    time(200, || mutex.hold(|| ()))
}

pub fn empty_ioctls(harness: &Harness) -> Result<f64> {
    time(200, || {
        harness.empty_ioctl()?;
        harness.empty_ioctl()
    })
}

/// This thread locks and wakes a higher one, which blocks and boosts it. Both then unlock.
pub fn round(mutex: &impl Mutex) -> Result<f64> {
    let probe = PriorityProbe::for_this_thread()?;
    let (stop, turns) = (AtomicBool::new(false), AtomicU64::new(0));
    thread::scope(|scope| {
        let high = scope.spawn(|| {
            sched::set_priority(HIGH)?;
            loop {
                thread::park();
                if stop.load(Acquire) {
                    return Ok(());
                }
                mutex.hold(|| turns.fetch_add(1, Relaxed))?;
            }
        });
        // The new thread starts at this one's priority, behind it.
        thread::yield_now();
        let check_boost = || {
            let boosted = mutex.hold(|| {
                high.thread().unpark();
                probe.effective()
            })??;
            ensure!(boosted == HIGH, "the holder was not boosted");
            ensure!(probe.effective()? == PRIORITY, "the boost did not end");
            Ok(())
        };
        let timed_round = || {
            let before = turns.load(Relaxed);
            mutex.hold(|| high.thread().unpark())?;
            ensure!(turns.load(Relaxed) == before + 1, "no hand-over");
            Ok(())
        };
        let figure = check_boost().and_then(|()| time(10, timed_round));
        let figure = figure.and_then(|figure| check_boost().map(|()| figure));
        stop.store(true, Release);
        high.thread().unpark();
        join(high).and(figure)
    })
}

/// Fork, exit in the child, and wait for it.
pub fn fork_and_exit() -> Result<f64> {
    time(1, || {
        // SAFETY: The child makes one call, which is async-signal-safe.
        let child = unsafe { libc::fork() };
        if child == 0 {
            // SAFETY: Always safe to call.
            unsafe { libc::_exit(0) };
        }
        ensure!(child > 0, "cannot fork: {}", io::Error::last_os_error());
        waitpid(Pid::from_raw(child), WaitOptions::empty())?;
        Ok(())
    })
}

/// Not atomic as a whole, so that a breach of exclusion loses counts.
fn work(counter: &AtomicU64) {
    for _ in 0..WORK {
        counter.store(counter.load(Relaxed) + 1, Relaxed);
    }
}

/// How often the mutex is taken in a second, by one thread on each of `cpus`.
pub fn throughput(mutex: &impl Mutex, cpus: &[usize]) -> Result<f64> {
    let (shared, stop) = (AtomicU64::new(0), AtomicBool::new(false));
    // Late enough for every thread to reach its CPU.
    let start = Instant::now() + RACE / 4;
    let contend = |cpu| {
        sched::pin(cpu)?;
        sched::set_priority(RACE_PRIORITY)?;
        thread::sleep(start.saturating_duration_since(Instant::now()));
        let own = AtomicU64::new(0);
        while !stop.load(Relaxed) {
            mutex.hold(|| work(&shared))?;
            work(&own);
        }
        Ok(own.into_inner())
    };
    // Above the racers, so as to stop them. Reading a clock would add to their loop.
    sched::set_priority(HIGH)?;
    let total = thread::scope(|scope| {
        let spawn = |&cpu| scope.spawn(move || contend(cpu));
        let racers: Vec<_> = cpus.iter().map(spawn).collect();
        thread::sleep((start + RACE).saturating_duration_since(Instant::now()));
        stop.store(true, Relaxed);
        racers.into_iter().map(join).sum::<Result<u64>>()
    });
    let elapsed = start.elapsed();
    sched::set_priority(PRIORITY)?;
    let total = total?;
    ensure!(total == shared.into_inner(), "the mutex did not exclude");
    Ok((total / WORK) as f64 / elapsed.as_secs_f64())
}

/// The growth of the kernel's slabs for each device mutex, its open file included.
pub fn device_lock_bytes() -> Result<f64> {
    const LOCKS: usize = 1000;
    let before = slab_bytes()?;
    let locks: Result<Vec<_>, _> = (0..LOCKS).map(|_| RawLock::mutex("bench")).collect();
    let _locks = locks?;
    Ok((slab_bytes()? - before) / LOCKS as f64)
}

fn slab_bytes() -> Result<f64> {
    let table = fs::read_to_string("/proc/slabinfo").context("cannot read /proc/slabinfo")?;
    let in_use = |line: &str| {
        let field = |n| line.split_whitespace().nth(n)?.parse::<f64>().ok();
        Some(field(1)? * field(3)?)
    };
    Ok(table.lines().filter_map(in_use).sum())
}
