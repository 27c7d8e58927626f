// SPDX-License-Identifier: GPL-2.0

//! A broadcast, made under the mutex, to many waiters.

use super::monitors::Monitor;
use crate::bench::child::join;
use crate::bench::stopwatch::{median_of, sample};
use crate::bench::{HIGH, PRIORITY};
use crate::sched;
use anyhow::{ensure, Result};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicU8};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

const WAITERS: u8 = 100;
/// The last waiter has released the mutex by then, and is given this long to fall asleep.
const SETTLING: Duration = Duration::from_millis(1);
const PATIENCE: Duration = Duration::from_secs(20);

/// Who broadcasts to whom.
#[derive(Clone, Copy, PartialEq)]
pub enum Cast {
    HighToRealTime,
    LowToRealTime,
    HighToNormal,
    AllNormal,
}

impl Cast {
    fn broadcaster(self) -> u8 {
        match self {
            Self::HighToRealTime | Self::HighToNormal => HIGH,
            Self::LowToRealTime => PRIORITY,
            Self::AllNormal => 0,
        }
    }

    fn waiter(self, nth: u8) -> u8 {
        match self {
            Self::HighToRealTime | Self::LowToRealTime => 10 + nth % 20,
            Self::HighToNormal | Self::AllNormal => 0,
        }
    }
}

/// What is timed.
#[derive(Clone, Copy, PartialEq)]
pub enum Span {
    Call,
    /// Until every waiter has had the mutex, and waits again.
    Whole,
}

/// The atomics are written under the mutex.
struct Crowd<'a, M> {
    monitor: &'a M,
    broadcaster: Thread,
    generation: AtomicU64,
    /// How many have seen this generation.
    answers: AtomicU8,
    stop: AtomicBool,
}

impl<M: Monitor> Crowd<'_, M> {
    fn answer_until_stopped(&self) -> Result<()> {
        self.monitor.enter(|held| {
            while !self.stop.load(Relaxed) {
                let seen = self.generation.load(Relaxed);
                if self.answers.fetch_add(1, Relaxed) + 1 == WAITERS {
                    self.broadcaster.unpark();
                }
                held.wait_until(|| self.generation.load(Relaxed) != seen)?;
            }
            Ok(())
        })
    }

    /// Runs `broadcast` under the mutex, with news for every waiter.
    fn announce<R>(&self, broadcast: impl FnOnce() -> Result<R>) -> Result<R> {
        self.monitor.hold(|| {
            self.generation.fetch_add(1, Relaxed);
            self.answers.store(0, Relaxed);
            broadcast()
        })?
    }

    fn until_all_wait(&self) -> Result<()> {
        let start = Instant::now();
        while self.answers.load(Relaxed) != WAITERS {
            ensure!(start.elapsed() < PATIENCE, "a waiter did not answer");
            thread::park_timeout(PATIENCE);
        }
        // The last to answer gives up the mutex only by waiting.
        self.monitor.hold(|| ())
    }

    fn time(&self, span: Span) -> Result<f64> {
        let broadcast = || self.monitor.broadcast();
        median_of(|| {
            self.until_all_wait()?;
            thread::sleep(SETTLING);
            match span {
                Span::Call => self.announce(|| sample(1, broadcast)),
                Span::Whole => sample(1, || {
                    self.announce(broadcast)?;
                    self.until_all_wait()
                }),
            }
        })
    }

    fn dismiss(&self) -> Result<()> {
        self.announce(|| {
            self.stop.store(true, Relaxed);
            self.monitor.broadcast()
        })
    }
}

pub fn to_many(monitor: &impl Monitor, cast: Cast, span: Span) -> Result<f64> {
    let crowd = &Crowd {
        monitor,
        broadcaster: thread::current(),
        generation: 0.into(),
        answers: 0.into(),
        stop: false.into(),
    };
    sched::set_priority(cast.broadcaster())?;
    thread::scope(|scope| {
        let spawn = |nth| {
            scope.spawn(move || {
                sched::set_priority(cast.waiter(nth))?;
                crowd.answer_until_stopped()
            })
        };
        let waiters: Vec<_> = (0..WAITERS).map(spawn).collect();
        let figure = crowd.time(span);
        crowd.dismiss()?;
        waiters.into_iter().try_for_each(join).and(figure)
    })
}
