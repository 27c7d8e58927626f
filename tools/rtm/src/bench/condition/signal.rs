// SPDX-License-Identifier: GPL-2.0

//! A signal to one waiter, or to none.

use super::monitors::Monitor;
use crate::bench::child::join;
use crate::bench::stopwatch::time;
use crate::bench::{system_calls, HIGH, PRIORITY};
use crate::sched;
use anyhow::{ensure, Result};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;

const ROUNDS: u32 = 10;
const IDLE_SIGNALS: u32 = 200;

#[derive(Clone, Copy, PartialEq)]
pub enum Round {
    /// This thread signals a higher one, and then unlocks.
    Held,
    /// It unlocks, and then signals.
    Free,
    /// Two threads of one priority each signal the other, and wait.
    Turns,
}

/// All of it is written under the mutex.
#[derive(Default)]
struct Requests {
    made: AtomicU64,
    served: AtomicU64,
    stop: AtomicBool,
}

impl Requests {
    fn make(&self) {
        self.made.fetch_add(1, Relaxed);
    }

    fn are_served(&self) -> bool {
        self.served.load(Relaxed) == self.made.load(Relaxed)
    }

    fn serve(&self, monitor: &impl Monitor, answers: bool) -> Result<()> {
        monitor.enter(|held| loop {
            held.wait_until(|| !self.are_served())?;
            if self.stop.load(Relaxed) {
                return Ok(());
            }
            self.served.fetch_add(1, Relaxed);
            if answers {
                monitor.signal()?;
            }
        })
    }

    fn time_rounds(&self, monitor: &impl Monitor, round: Round) -> Result<f64> {
        let ask = || {
            self.make();
            monitor.signal()
        };
        let check_served = || {
            ensure!(self.are_served(), "the signalled thread did not run");
            Ok(())
        };
        match round {
            Round::Held => time(ROUNDS, || {
                monitor.hold(ask)??;
                check_served()
            }),
            Round::Free => time(ROUNDS, || {
                monitor.hold(|| self.make())?;
                monitor.signal()?;
                check_served()
            }),
            Round::Turns => monitor.enter(|held| {
                time(ROUNDS, || {
                    ask()?;
                    held.wait_until(|| self.are_served())
                })
            }),
        }
    }
}

pub fn round(monitor: &impl Monitor, round: Round) -> Result<f64> {
    let requests = Requests::default();
    let in_turns = round == Round::Turns;
    thread::scope(|scope| {
        let server = scope.spawn(|| {
            sched::set_priority(if in_turns { PRIORITY } else { HIGH })?;
            requests.serve(monitor, in_turns)
        });
        // The new thread starts at this one's priority, behind it.
        thread::yield_now();
        let figure = requests.time_rounds(monitor, round);
        monitor.hold(|| {
            requests.stop.store(true, Relaxed);
            requests.make();
            monitor.signal()
        })??;
        join(server).and(figure)
    })
}

/// So that whatever a waiter leaves behind is measured too.
fn have_a_waiter_come_and_go(monitor: &impl Monitor) -> Result<()> {
    round(monitor, Round::Held).map(drop)
}

pub fn to_nobody(monitor: &impl Monitor) -> Result<f64> {
    have_a_waiter_come_and_go(monitor)?;
    time(IDLE_SIGNALS, || monitor.signal())
}

/// The system calls of many signals and broadcasts, all together.
pub fn calls_for_nobody(monitor: &impl Monitor) -> Result<f64> {
    have_a_waiter_come_and_go(monitor)?;
    let both = |_| monitor.signal().and_then(|()| monitor.broadcast());
    Ok(system_calls::made_by(|| (0..IDLE_SIGNALS).try_for_each(both))? as f64)
}
