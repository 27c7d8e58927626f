// SPDX-License-Identifier: GPL-2.0

//! The contended round: this thread locks and wakes a higher one, which blocks and boosts it. Both
//! then unlock.

use super::child::{join, Process};
use super::locks::Mutex;
use super::stopwatch::time;
use super::{HIGH, PRIORITY};
use crate::placement::Shared;
use crate::sched::{self, PriorityProbe};
use anyhow::{ensure, Result};
use rustix::thread::futex;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::thread;

/// What the two have in common, besides the mutex.
#[derive(Default)]
struct Rounds {
    stop: AtomicBool,
    turns: AtomicU64,
}

impl Rounds {
    fn play_high(&self, mutex: &impl Mutex, sleep: impl Fn()) -> Result<()> {
        loop {
            sleep();
            if self.stop.load(Acquire) {
                return Ok(());
            }
            mutex.hold(|| self.turns.fetch_add(1, Relaxed))?;
        }
    }

    /// Returns the time of a round, having told the high thread to stop.
    fn play_low(&self, mutex: &impl Mutex, wake: impl Fn()) -> Result<f64> {
        let check_boost = || {
            let probe = PriorityProbe::for_this_thread()?;
            let boosted = mutex.hold(|| {
                wake();
                probe.effective()
            })??;
            ensure!(boosted == HIGH, "the holder was not boosted");
            ensure!(probe.effective()? == PRIORITY, "the boost did not end");
            Ok(())
        };
        let timed_round = || {
            let before = self.turns.load(Relaxed);
            mutex.hold(&wake)?;
            ensure!(self.turns.load(Relaxed) == before + 1, "no hand-over");
            Ok(())
        };
        let figure = check_boost().and_then(|()| time(10, timed_round));
        let figure = figure.and_then(|figure| check_boost().map(|()| figure));
        self.stop.store(true, Release);
        wake();
        figure
    }
}

pub fn between_threads(mutex: &impl Mutex) -> Result<f64> {
    let rounds = Rounds::default();
    thread::scope(|scope| {
        let high = scope.spawn(|| {
            sched::set_priority(HIGH)?;
            rounds.play_high(mutex, thread::park)
        });
        // The new thread starts at this one's priority, behind it.
        thread::yield_now();
        let figure = rounds.play_low(mutex, || high.thread().unpark());
        join(high).and(figure)
    })
}

/// # Safety
///
/// As for [`Process::start`].
pub unsafe fn between_processes(mutex: &impl Mutex) -> Result<f64> {
    let (rounds, cue) = (
        Shared::new(Rounds::default())?,
        Shared::new(Cue::default())?,
    );
    // The child inherits this, and so runs until it sleeps.
    sched::set_priority(HIGH)?;
    // SAFETY: The caller's promise.
    let high = unsafe { Process::start(|| rounds.play_high(mutex, || cue.wait())) }?;
    sched::set_priority(PRIORITY)?;
    let figure = rounds.play_low(mutex, || cue.give());
    high.finish().and(figure)
}

/// `park` and `unpark`, between processes.
#[derive(Default)]
struct Cue(AtomicU32);

impl Cue {
    fn wait(&self) {
        while self.0.swap(0, Acquire) == 0 {
            // It fails if the cue or a signal came first.
            let _ = futex::wait(&self.0, futex::Flags::empty(), 0, None);
        }
    }

    fn give(&self) {
        self.0.store(1, Release);
        // A lost cue shows as a missing hand-over.
        let _ = futex::wake(&self.0, futex::Flags::empty(), 1);
    }
}
