// SPDX-License-Identifier: GPL-2.0

//! Tortures [`rust_rtmutex`] with free-running kernel threads, from insmod until rmmod.
//!
//! A violation is a kernel warning. On the way out it logs `rtm_torture: N operations`.

#[path = "../../rtmutex/tests/kthread.rs"]
mod kthread;
mod locks;
mod monitor;
mod worker;

use kernel::c_str;
use kernel::prelude::*;
use kernel::sync::Arc;
use kernel::time::{delay::fsleep, Delta};
use kthread::{Job, Policy, Signal, Thread};
use locks::Locks;
use worker::Worker;

module! {
    type: Torture,
    name: "rtm_torture",
    authors: ["The rust_rtmutex developers"],
    description: "Torture test of rust_rtmutex with kernel threads",
    license: "GPL",
}

const WORKERS: usize = 10;
/// They keep their policy: the scheduler has faults in changes to and from it. See `docs/testing.md`.
const DEADLINE_WORKERS: usize = 2;
const TOP_PRIORITY: u32 = 40;

/// A number below `bound`, which is not 0.
fn random(bound: u32) -> u32 {
    // SAFETY: Always safe to call.
    (unsafe { kernel::bindings::get_random_u32() }) % bound
}

fn one_in(odds: u32) -> bool {
    random(odds) == 0
}

fn should_stop() -> bool {
    // SAFETY: Only kthreads call this.
    unsafe { kernel::bindings::kthread_should_stop() }
}

/// Few priorities, so that equals meet.
fn random_policy() -> Policy {
    match random(4) {
        0 => Policy::Normal,
        _ => Policy::Fifo(TOP_PRIORITY - 10 * random(4)),
    }
}

/// Changes the workers' priorities and signals them, wherever they happen to be. It is a producer
/// too, since all of them may be waiting.
struct Meddler {
    locks: Arc<Locks>,
    workers: KVec<Thread<Worker>>,
}

impl Job for Meddler {
    fn run(&self) {
        while !should_stop() {
            for worker in &self.workers {
                let result = match random(4) {
                    0 => worker.signal(Signal::Interrupt),
                    1 => worker.signal(Signal::Kill),
                    _ if worker.job().is_deadline => Ok(()),
                    _ => random_policy().apply(worker.task()),
                };
                kernel::warn_on!(result.is_err_and(|error| error != EBUSY));
                if one_in(3) {
                    self.locks.monitor.produce(|| ());
                }
                fsleep(Delta::from_millis(4));
            }
        }
    }
}

impl Drop for Meddler {
    fn drop(&mut self) {
        // All at once: one at a time, the others could starve the one that is being waited for.
        for worker in &self.workers {
            worker.job().dismiss();
        }
        self.locks.monitor.close();
    }
}

/// Logs the totals once the threads are gone.
struct Summary(Arc<Locks>);

impl Drop for Summary {
    fn drop(&mut self) {
        self.0.check_free();
        self.0.monitor.check_empty_and_log();
        self.0.tally.log();
    }
}

/// Dropped in this order.
struct Torture {
    _meddler: Thread<Meddler>,
    _summary: Summary,
}

impl kernel::Module for Torture {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let locks = Arc::pin_init(Locks::new(), GFP_KERNEL)?;
        let mut meddler = Meddler {
            locks: locks.clone(),
            workers: KVec::new(),
        };
        for index in 0..WORKERS {
            let period_ms = 20 + u64::from(random(40));
            let is_deadline = index < DEADLINE_WORKERS;
            let policy = match is_deadline {
                true => Policy::Deadline { period_ms },
                false => Policy::Normal,
            };
            let worker = Arc::new(Worker::new(locks.clone(), is_deadline), GFP_KERNEL)?;
            let thread = Thread::spawn(c_str!("rtm_worker"), policy, None, worker)?;
            meddler.workers.push(thread, GFP_KERNEL)?;
        }
        let meddler = Arc::new(meddler, GFP_KERNEL)?;
        let policy = Policy::Fifo(TOP_PRIORITY + 1);
        Ok(Self {
            _meddler: Thread::spawn(c_str!("rtm_meddler"), policy, None, meddler)?,
            _summary: Summary(locks),
        })
    }
}
