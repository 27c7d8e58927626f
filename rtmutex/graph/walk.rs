// SPDX-License-Identifier: GPL-2.0

//! The chain walk, which carries a change of priority from a blocked task to all that it waits for:
//! `rt_mutex_adjust_prio_chain`.
//!
//! Whoever changes the priority of a blocked task must walk on from it. One step:
//!
//! 1. Take the task's `pi_lock`, and the `wait_lock` of the lock it waits for.
//! 2. Sort its waiter into the queue under its present rank, and drop the `pi_lock`.
//! 3. If it was or is the top waiter, take the owner's `pi_lock`, put the top waiter in the owner's
//!    `pi_waiters`, and adjust the owner's priority.
//! 4. Drop both locks. If the owner has changed and is blocked, the next step is from there.
//!
//! A step trusts nothing that an earlier one saw: it makes one link of the graph agree with the
//! present. So a step is never wrong, however the graph has changed, and walks may overtake one
//! another. A walk ends where the *owner* has not changed, once its [`Reach`] is used up. Unlike
//! the kernel's, it does not ask whether the waiter is still the owner's top donor.

use super::expiry;
use super::kind::{Change, Plain};
use super::locked::{remind_repair_of, try_lock_awaited, Awaited, Locked};
use super::priority::MustWalk;
use super::reach::{Reach, Walker};
use super::waiter::Waiter;
use crate::rtmutex::stack::Stack;
use crate::rtmutex::sys::{self, Cpu, IrqsOff, Pi, Queue, RawWaiter, Start, Task, TaskRef};
use crate::rtmutex::Rank;
use core::ptr;

/// Walks from `task` to the end, preemptibly.
pub(crate) fn walk_from(task: TaskRef, reach: Reach) {
    let mut walk = Walk::new(task, reach);
    while !walk.is_done() {
        walk.next = match walk.next.take() {
            Some(task) => walk.follow_chain(&task),
            None => walk.sweeps.step(Walker::CurrentTask),
        };
    }
}

pub(super) struct Walk {
    next: Option<TaskRef>,
    reach: Reach,
    /// How many links in a row the repair has found up to date.
    up_to_date: usize,
    sweeps: OpenSweeps,
}

impl Walk {
    pub(super) fn new(first: TaskRef, reach: Reach) -> Self {
        Self {
            next: Some(first),
            reach,
            up_to_date: 0,
            sweeps: OpenSweeps(Stack::new()),
        }
    }

    pub(super) fn is_done(&self) -> bool {
        self.next.is_none() && self.sweeps.0.is_empty()
    }

    /// Takes steps until the chain ends or the CPU is wanted. Returns the task to go on from.
    ///
    /// Two things here keep the `chain-*` rows of the benchmark ahead of C. A step is inlined whole,
    /// down to `adjust_prio`. And between two steps only interrupts come back on, not preemption,
    /// which saves counting a reference to each task.
    fn follow_chain(&mut self, first: &Task) -> Option<TaskRef> {
        let mut irqs = IrqsOff::new();
        let mut task = first;
        loop {
            let next = match try_lock_awaited(task, &irqs) {
                Awaited::Nothing => return None,
                Awaited::Busy => task.address(),
                Awaited::Lock {
                    queue,
                    waiter,
                    task,
                } => self.mend_link(&queue, waiter, task)?.address(),
            };
            // SAFETY: The task was alive with preemption off, and RCU waits for that to end. It is not
            // used once `irqs` has gone.
            task = unsafe { Task::at(next, first) }?;
            if irqs.let_interrupts_in() == Cpu::IsWanted {
                // A task that is blocked has not exited, so it can be counted.
                return task.lock_pi(&irqs).blocked_on().map(|_| task.into());
            }
        }
    }

    /// Returns the task that the next step is from.
    #[inline(always)]
    fn mend_link<'q>(
        &mut self,
        queue: &'q Queue<'q>,
        waiter: &'q RawWaiter,
        task: Pi<'_>,
    ) -> MustWalk<'q> {
        let old_top = queue.top()?;
        // A waiter whose rank is unchanged keeps its place among its equals.
        if waiter.rank() != task.rank() {
            queue.resort(&task, waiter);
        }
        drop(task);

        // The owner's part is the same for every kind of lock.
        let locked = Locked::new(queue, &Plain);
        let mut next = None;
        if ptr::eq(old_top, waiter) || locked.is_top(waiter) {
            next = locked.follow_top(old_top);
            if self.reach.take_link() {
                next = locked.owner();
            }
        }
        if let Some(ours) = Waiter::of(waiter).filter(|ours| ours.lock_has_readers) {
            ours.kind().note(queue, waiter, Change::Moved);
            self.sweeps.keep_if_due(queue, ours);
        }
        next
    }

    /// One step, or one try at it, for the repair.
    pub(super) fn repair_step(&mut self, urgency: Rank) {
        self.next = match self.next.take() {
            Some(task) => self.repair_link(&task, urgency),
            None => {
                self.up_to_date = 0;
                self.sweeps.step(Walker::Repair)
            }
        };
    }

    /// A step that also ends a wait that is over. No task does that, as it could starve half-way.
    ///
    /// The repair goes on through links that are up to date, as far as the next lock of ours. It may
    /// have carried a boost to the last link of a cycle that a futex then refused, and the kernel's
    /// walk, which may be just ahead with the de-boost, stops short of that link.
    fn repair_link(&mut self, from: &Task, urgency: Rank) -> Option<TaskRef> {
        let irqs = IrqsOff::new();
        let (queue, waiter, task) = match try_lock_awaited(from, &irqs) {
            Awaited::Nothing => return None,
            Awaited::Busy => return Some(from.into()),
            Awaited::Lock { waiter, .. } if self.up_to_date > 0 && waiter.is_ours() => return None,
            Awaited::Lock {
                queue,
                waiter,
                task,
            } => (queue, waiter, task),
        };
        let changed = match Waiter::of(waiter).filter(|ours| expiry::must_evict(&queue, ours)) {
            Some(over) => {
                drop(task);
                expiry::evict(&queue, over)
            }
            None => self.mend_link(&queue, waiter, task),
        };
        Waiter::of(waiter).inspect(|ours| expiry::wake_if_due(ours));
        if let Some(changed) = changed {
            self.up_to_date = 0;
            return Some(changed.into());
        }
        let owner = Locked::new(&queue, &Plain).owner()?;
        // The kernel's walk may have made it the donor.
        queue.top().inspect(|top| remind_repair_of(&queue, top));

        self.up_to_date += 1;
        // A normal task has had no boost to carry, and any user can make long chains.
        let limit = if urgency.is_realtime() {
            sys::max_lock_depth()
        } else {
            0
        };
        let goes_on = self.up_to_date < limit && owner.lock_pi(&irqs).blocked_on().is_some();
        goes_on.then(|| owner.into())
    }
}

/// The read-held locks that the walk has passed, whose other readers are still to do.
///
/// Each is known by a task that waits for it. If that task stops waiting, it does the sweep itself.
struct OpenSweeps(Stack<TaskRef, 8>);

impl OpenSweeps {
    /// One step of the latest sweep. Returns a reader to walk on from.
    #[cold]
    fn step(&mut self, walker: Walker) -> Option<TaskRef> {
        let waiting = self.0.pop()?;
        let irqs = IrqsOff::new();
        let reader = match try_lock_awaited(&waiting, &irqs) {
            Awaited::Nothing => None,
            Awaited::Busy => self.0.push(waiting.clone()).err(),
            Awaited::Lock {
                queue,
                waiter,
                task,
            } => {
                drop(task);
                let waiter = Waiter::of(waiter)?;
                let reader = waiter.kind().sweep_step(&queue, walker).map(TaskRef::from);
                self.keep_if_due(&queue, waiter);
                reader
            }
        };
        reader
    }

    /// The repair takes on the sweeps that there is no room for.
    #[cold]
    fn keep_if_due(&mut self, queue: &Queue<'_>, waiter: &Waiter<'_>) {
        let task = waiter.raw().task();
        if waiter.kind().needs_sweep(queue) && self.0.push(task.into()).is_err() {
            waiter.request_walk(task.rank(), Start::AtOnce, queue.irqs());
        }
    }
}
