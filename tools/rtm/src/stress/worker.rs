// SPDX-License-Identifier: GPL-2.0

//! What a stress thread does, and the checks it makes.

use super::lock::{Lock, Wait};
use super::report::Tally;
use super::{Args, Kind};
use crate::sched::{self, PriorityProbe};
use anyhow::{Context, Result};
use fastrand::Rng;
use rust_rtmutex::{Acquired, Error};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Mutex, PoisonError, RwLock};
use std::thread;
use std::time::{Duration, Instant};

const MAX_NESTING: usize = 3;

/// With more locks than this, the module may refuse a wait because its search would be too long.
const ALWAYS_SEARCHED: usize = 64;

/// A boost travels while others run, so a priority is wrong only if it stays so this many times.
const SETTLING_POLLS: u32 = 2000;
const SETTLING_PERIOD: Duration = Duration::from_millis(1);

/// What the threads share.
pub struct Run {
    pub args: Args,
    pub tally: Tally,
    pub stop: AtomicBool,
    /// Locked for writing while threads are started, which busy ones would hold up.
    pub gate: RwLock<()>,
    locks: Vec<Watched>,
    violations: Mutex<Vec<String>>,
}

/// A lock, and our own count of who is inside.
struct Watched {
    name: String,
    kind: Kind,
    raw: Lock,
    writers: AtomicU32,
    readers: AtomicU32,
}

struct Hold<'a> {
    lock: &'a Watched,
    reading: bool,
}

impl Hold<'_> {
    fn count(&self) -> &AtomicU32 {
        match self.reading {
            true => &self.lock.readers,
            false => &self.lock.writers,
        }
    }
}

impl Run {
    pub fn new(args: Args) -> Result<Self> {
        let mut locks = Vec::new();
        for (index, &kind) in (0..args.locks).zip(args.kinds.iter().cycle()) {
            let name = format!("stress-{index}");
            locks.push(Watched {
                raw: Lock::new(kind, &name, args.max_readers)?,
                name,
                kind,
                writers: AtomicU32::new(0),
                readers: AtomicU32::new(0),
            });
        }
        Ok(Self {
            tally: Tally::new(&args.priorities),
            stop: AtomicBool::new(false),
            gate: RwLock::default(),
            violations: Mutex::default(),
            locks,
            args,
        })
    }

    /// Records a violation and ends the run.
    pub fn violation(&self, what: String) {
        self.stop.store(true, Relaxed);
        let violations = self.violations.lock();
        violations
            .unwrap_or_else(PoisonError::into_inner)
            .push(what);
    }

    pub fn violations(&self) -> Vec<String> {
        let violations = self.violations.lock();
        violations.unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The body of a thread. An error is one of the set-up, not of a lock.
    pub fn work(&self, priority: u8, rng: Rng) -> Result<()> {
        let result = Worker::new(self, priority, rng).and_then(|mut worker| {
            drop(self.gate.read());
            while !self.stop.load(Relaxed) {
                worker.round()?;
            }
            Ok(())
        });
        self.stop.store(true, Relaxed);
        result
    }
}

struct Worker<'a> {
    run: &'a Run,
    priority: u8,
    probe: PriorityProbe,
    rng: Rng,
}

impl<'a> Worker<'a> {
    fn new(run: &'a Run, priority: u8, rng: Rng) -> Result<Self> {
        sched::set_priority(priority)?;
        Ok(Self {
            run,
            priority,
            probe: PriorityProbe::for_this_thread()?,
            rng,
        })
    }

    fn round(&mut self) -> Result<()> {
        // Results must not steer the thread's generator, or a seed would not repeat its choices.
        let rng = &mut self.rng.fork();
        let locks = &self.run.locks;
        let nesting = rng.usize(1..=MAX_NESTING);
        let mut wanted: Vec<_> = (0..nesting).map(|_| rng.usize(..locks.len())).collect();
        // Everybody locks in ascending order, so there is never a cycle.
        wanted.sort_unstable();
        wanted.dedup();
        let (inside, outside) = (self.some_time(rng), self.some_time(rng));
        let (sleeps, downgrades) = (rng.u8(..4) == 0, rng.u8(..4) == 0);

        let take = |index: usize| self.take(&locks[index], rng);
        let mut holds: Vec<_> = wanted.into_iter().filter_map(take).collect();
        // Sleeping lets lower threads reach the lock even on one CPU.
        match sleeps {
            // With long holds and a long queue, the end would otherwise take minutes.
            _ if self.run.stop.load(Relaxed) => {}
            true => thread::sleep(inside),
            false => sched::spin_until(sched::cpu_time() + inside),
        }
        rng.shuffle(&mut holds);
        for mut hold in holds {
            if downgrades && hold.lock.kind.has_readers() && !hold.reading {
                self.downgrade(&mut hold);
            }
            // Asking its state has the module claim a lock in memory, so most releases go without.
            if !hold.lock.kind.is_in_memory() || rng.u8(..4) == 0 {
                self.check_boost(hold.lock)?;
            }
            self.release(hold);
        }
        self.check_priority("holding nothing", || Ok(self.priority..=self.priority))?;
        if !self.run.stop.load(Relaxed) {
            thread::sleep(outside * 4 + Duration::from_micros(1));
        }
        Ok(())
    }

    fn some_time(&self, rng: &mut Rng) -> Duration {
        Duration::from_micros(rng.u32(..=self.run.args.hold_us).into())
    }

    fn take(&self, lock: &'a Watched, rng: &mut Rng) -> Option<Hold<'a>> {
        let reading = lock.kind.has_readers() && rng.u8(..3) != 0;
        let (form, timeout) = (rng.u8(..8), self.some_time(rng));
        let patience = match form {
            0 => Wait::Never,
            1 => Wait::For(timeout),
            _ => Wait::Forever,
        };
        let (raw, tally) = (&lock.raw, &self.run.tally);
        let start = Instant::now();
        let result = match reading {
            _ if lock.kind == Kind::Broken => Ok(Acquired::Consistent),
            true => raw.read(patience),
            false => raw.lock(patience),
        };
        let wait = start.elapsed();
        let failures = match (result, patience) {
            (Ok(acquired), _) => {
                if acquired == Acquired::OwnerDied {
                    self.violation(&lock.name, "a dead owner was reported");
                }
                tally.acquired(self.priority, wait);
                let hold = Hold { lock, reading };
                hold.count().fetch_add(1, SeqCst);
                self.check_exclusion(&hold);
                return Some(hold);
            }
            (Err(Error::WouldBlock), Wait::Never) => &tally.busy,
            (Err(Error::TimedOut), Wait::For(_)) if wait >= timeout => &tally.timeouts,
            (Err(Error::Deadlock), _) if self.run.locks.len() > ALWAYS_SEARCHED => &tally.refused,
            (Err(error), _) => {
                self.violation(&lock.name, format!("wrongly, after {wait:?}: {error}"));
                return None;
            }
        };
        failures.fetch_add(1, Relaxed);
        None
    }

    fn downgrade(&self, hold: &mut Hold) {
        hold.lock.readers.fetch_add(1, SeqCst);
        hold.lock.writers.fetch_sub(1, SeqCst);
        hold.reading = true;
        if let Err(error) = hold.lock.raw.downgrade() {
            self.violation(&hold.lock.name, format!("downgrade: {error}"));
        }
    }

    fn release(&self, hold: Hold) {
        self.check_exclusion(&hold);
        hold.count().fetch_sub(1, SeqCst);
        if hold.lock.kind != Kind::Broken {
            if let Err(error) = hold.lock.raw.unlock() {
                self.violation(&hold.lock.name, format!("unlock: {error}"));
            }
        }
    }

    fn check_exclusion(&self, hold: &Hold) {
        let writers = hold.lock.writers.load(SeqCst);
        let readers = hold.lock.readers.load(SeqCst);
        let allowed = match hold.reading {
            true => writers == 0 && readers <= self.run.args.max_readers.get(),
            false => writers == 1 && readers == 0,
        };
        if !allowed {
            let what = format!("{writers} writers and {readers} readers are inside");
            self.violation(&hold.lock.name, what);
        }
    }

    /// A holder runs at least at the priority of the lock's first waiter.
    fn check_boost(&self, lock: &Watched) -> Result<()> {
        self.check_priority(&lock.name, || {
            let top = lock.raw.state().context("cannot read a lock's state")?;
            Ok(self.priority.max(top.top_priority.try_into()?)..=u8::MAX)
        })
    }

    fn check_priority(
        &self,
        subject: &str,
        allowed: impl Fn() -> Result<std::ops::RangeInclusive<u8>>,
    ) -> Result<()> {
        for poll in 1..=SETTLING_POLLS {
            let (allowed, effective) = (allowed()?, self.probe.effective()?);
            if allowed.contains(&effective) {
                break;
            } else if poll == SETTLING_POLLS {
                let what = format!("runs at {effective} instead of {}", allowed.start());
                self.violation(subject, what);
            }
            thread::sleep(SETTLING_PERIOD);
        }
        Ok(())
    }

    fn violation(&self, subject: &str, what: impl std::fmt::Display) {
        let priority = self.priority;
        self.run
            .violation(format!("thread of priority {priority}, {subject}: {what}"));
    }
}
