// SPDX-License-Identifier: GPL-2.0

//! The repair: walks that are made in interrupts, a few steps at a time.
//!
//! The kernel's walk sees only one holder of a lock, and it ends some de-boosts too early. So when
//! the kernel changes the priority of a task that waits for one of our locks, we walk from that task
//! ourselves; and likewise when its wait is [over](super::expiry). No thread could be trusted with
//! that, since the very task whose boost is to go may keep it from running.

use super::backlog::{self, Ticks, Work, BACKLOG};
use super::priority::{adjust_prio, MustWalk};
use super::reach::{Reach, Walker};
use super::waiter::Waiter;
use super::walk::Walk;
use super::{budget, expiry};
use crate::rtmutex::stack::Stack;
use crate::rtmutex::sys::{self, trace, IrqsOff, Pi, Queue, Start, Task};
use crate::rtmutex::Rank;

/// Steps for each interrupt. It bounds the time with interrupts off.
const STEPS_PER_TICK: usize = 4;

/// The kernel is about to have `task` inherit from `donor`.
pub(crate) fn priority_changing(task: &Pi<'_>, donor: Option<&Task>) {
    let lent = donor.map_or(Rank::NORMAL, Task::rank);
    if let Some(donor) = donor.filter(|_| lent.is_deadline()) {
        budget::kernel_lends(task, donor);
    }
    if let Some(waiter) = task.blocked_on().and_then(Waiter::of) {
        waiter.request_walk(lent.best_of(task.rank()), Start::AtOnce, task.irqs());
    }
}

/// `sched_setattr` has changed `task`, which may have inherited anew.
pub(crate) fn policy_changed(task: &Pi<'_>) {
    priority_changing(task, task.donor_in_effect());
}

/// The caller has lowered `task`, and may be preempted by what that has boosted before it can walk on.
pub(crate) fn take_on_walk<'t>(task: &Pi<'t>) -> MustWalk<'t> {
    if let Some(ours) = Waiter::of(task.blocked_on()?) {
        ours.request_walk(task.rank(), Start::AtOnce, task.irqs());
        return None;
    }
    // This request may be dropped.
    backlog::request_review(task.task(), task.irqs());
    Some(task.task())
}

/// A walk that has left the backlog, and is not finished.
struct Job {
    urgency: Rank,
    walk: Walk,
}

/// What one tick leaves to the next.
pub(crate) struct Repair {
    /// Each has given way to the more urgent one above it.
    jobs: Stack<Job, 4>,
}

#[derive(PartialEq)]
pub(crate) enum Progress {
    MoreToDo,
    Idle,
}

/// Ends the ticks, unless work has come since the last. The next request then starts them again.
pub(crate) fn stop_if_idle() -> Progress {
    let irqs = IrqsOff::new();
    let mut backlog = BACKLOG.lock(&irqs);
    if !backlog::is_empty(&mut backlog) {
        return Progress::MoreToDo;
    }
    backlog.state().ticks = Ticks::Stopped;
    Progress::Idle
}

impl Repair {
    pub(crate) const fn new() -> Self {
        Self { jobs: Stack::new() }
    }

    pub(crate) fn tick(&mut self) -> Progress {
        for _ in 0..STEPS_PER_TICK {
            if self.take_up_work() == Progress::Idle {
                return Progress::Idle;
            }
            if let Some(job) = self.jobs.last_mut() {
                job.walk.repair_step(job.urgency);
                if job.walk.is_done() {
                    self.jobs.pop();
                }
            }
            trace::repair_step();
        }
        Progress::MoreToDo
    }

    /// Takes the first work from the backlog, if that is more urgent than the job in hand.
    fn take_up_work(&mut self) -> Progress {
        let irqs = IrqsOff::new();
        let mut backlog = BACKLOG.lock(&irqs);
        backlog.state().ticks = Ticks::Running;
        if !self.jobs.is_full() {
            if let Some(task) = backlog.state().to_review.pop() {
                drop(backlog);
                let urgency = task.rank();
                let pi = task.lock_pi(&irqs);
                expiry::wait_may_be_over(&pi);
                adjust_prio(pi);
                // Also if somebody else was first: the next owner has passed this donor over.
                self.begin_walk(&task, urgency);
                return Progress::MoreToDo;
            }
        }
        let (work, urgency) = match backlog.first() {
            Some((work, urgency)) if self.has_room_for(urgency) => (work, urgency),
            _ if self.jobs.is_empty() => return Progress::Idle,
            _ => return Progress::MoreToDo,
        };
        match work {
            Work::WalkFrom(task) => {
                self.begin_walk(task, urgency);
                backlog.remove_first();
            }
            // The backlog's lock keeps the waiter in place until its `wait_lock` does.
            Work::Sweep(evicted) => match evicted.try_lock_queue(&irqs) {
                Some((queue, evicted)) => {
                    backlog.remove_first();
                    drop(backlog);
                    if let Some(evicted) = Waiter::of(evicted) {
                        self.sweep_step(&queue, evicted, urgency);
                    }
                }
                None => {
                    drop(backlog);
                    sys::cpu_relax();
                }
            },
        }
        Progress::MoreToDo
    }

    fn has_room_for(&self, urgency: Rank) -> bool {
        !self.jobs.is_full()
            && self
                .jobs
                .last()
                .is_none_or(|job| urgency.outranks(job.urgency))
    }

    fn begin_walk(&mut self, task: &Task, urgency: Rank) {
        let walk = Walk::new(task.into(), Reach::WHILE_CHANGING);
        // The callers have made sure of room.
        let _ = self.jobs.push(Job { urgency, walk });
    }

    fn sweep_step(&mut self, queue: &Queue<'_>, evicted: &Waiter<'_>, urgency: Rank) {
        if let Some(reader) = evicted.kind().sweep_step(queue, Walker::Repair) {
            self.begin_walk(reader, urgency);
        }
        if evicted.kind().needs_sweep(queue) {
            evicted.request_sweep(queue);
        }
    }
}
