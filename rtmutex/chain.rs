// SPDX-License-Identifier: GPL-2.0

//! The chain walk: carries a change of priority from a blocked task to all that it waits for.
//!
//! Whoever changes the priority of a blocked task owes it a *visit*, which is one step:
//!
//! 1. Take the task's `pi_lock`, and the `wait_lock` of the lock it waits for.
//! 2. Sort its waiter into the queue under its present rank, and drop the `pi_lock`.
//! 3. If it was or is the top waiter, take the owner's `pi_lock`, put the top waiter in the owner's
//!    `pi_waiters`, and adjust the owner's priority.
//! 4. Drop both locks. If the owner has changed and is blocked, it is owed a visit in turn.
//!
//! A step trusts nothing that an earlier one saw: it makes one link of the graph agree with the
//! present. So a visit is never wrong, however the graph has changed, and walks may overtake one
//! another. The only question that ends a walk is whether the *owner* changed, not whether the
//! waiter is still its top donor.

use super::lock::{with_blocker, Locked};
use super::waiter::Waiter;
use super::{repair, Lock};
use crate::sys::{RawWaiter, Rcu, Task, TaskRef};
use core::ptr;

/// How many sweeps a walk keeps open. The repair takes on any that nest deeper.
const OPEN_SWEEPS: usize = 8;

/// The visits that one walker still owes.
#[derive(Default)]
pub(super) struct Walk {
    next: Option<TaskRef>,
    /// Links to follow even where they are in order already.
    insist: usize,
    /// A stack of tasks that wait for read-held locks with readers still to do. If such a task stops
    /// waiting, it finishes the sweep itself.
    sweeps: [Option<TaskRef>; OPEN_SWEEPS],
    open_sweeps: usize,
}

impl Walk {
    #[inline]
    pub(super) fn visiting(task: TaskRef) -> Self {
        Self {
            next: Some(task),
            ..Self::default()
        }
    }

    /// Takes one step. Returns false if there was none left to take.
    #[inline]
    pub(super) fn step(&mut self) -> bool {
        if let Some(task) = self.next.take() {
            self.visit(&task);
        } else if let Some(task) = self.pop_sweep() {
            with_blocker(&task, |locked, waiter, pi| {
                drop(pi);
                self.next = locked.settle_step().map(TaskRef::from);
                self.keep_if_unsettled(locked, waiter);
            });
        } else {
            return false;
        }
        true
    }

    #[inline(always)]
    fn visit(&mut self, task: &Task) {
        with_blocker(task, |locked, waiter, pi| {
            let Some(old_top) = locked.queue.top() else {
                return;
            };
            // A waiter whose rank is unchanged keeps its place among its equals.
            if waiter.rank() != pi.rank() {
                locked.queue.resort(&pi, waiter);
            }
            drop(pi);

            if ptr::eq(old_top, waiter) || locked.is_top(waiter) {
                let insisting = self.insist > 0;
                self.insist -= usize::from(insisting);
                let changed = locked.follow_top(old_top);
                let next = changed.or_else(|| locked.owner().filter(|_| insisting));
                self.next = next.map(TaskRef::from);
            }
            if locked.is_read_held() {
                locked.note_change_of(task);
                self.keep_if_unsettled(locked, waiter);
            }
        });
    }

    fn keep_if_unsettled(&mut self, locked: &mut Locked<'_>, waiter: &RawWaiter) {
        if !locked.is_unsettled() {
            return;
        }
        // The task is our only way back to the lock. If it has just been admitted, it takes over.
        if let Some(free) = self.sweeps.get_mut(self.open_sweeps) {
            *free = Some(waiter.task().into());
            self.open_sweeps += 1;
        } else if let Some(waiter) = Waiter::of(waiter) {
            repair::request(waiter, locked.queue.irqs());
        }
    }

    #[inline]
    fn pop_sweep(&mut self) -> Option<TaskRef> {
        self.open_sweeps = self.open_sweeps.checked_sub(1)?;
        self.sweeps.get_mut(self.open_sweeps)?.take()
    }
}

/// A visit that the current task owes.
///
/// Tasks down the chain may run on the budget of a deadline task that has stopped waiting, until the
/// walk reaches them. The RCU section, which begins before the lock is dropped, keeps that task's
/// memory for as long.
pub(super) struct Visit(TaskRef, Rcu);

impl Visit {
    #[inline]
    pub(super) fn to(task: &Task) -> Self {
        Self(task.into(), Rcu::read_lock())
    }

    /// Walks to the end, preemptibly, and for at least `insist` links.
    ///
    /// A task that boosts insists on its whole chain. A lowly walker may be just ahead of it,
    /// carrying the boost, and be preempted before the last link.
    #[inline(never)]
    pub(super) fn walk(self, insist: usize) {
        let Self(task, _rcu) = self;
        let mut walk = Walk::visiting(task);
        walk.insist = insist;
        while walk.step() {}
    }
}

impl Lock<'_> {
    /// Admits every reader that may enter, and brings every reader's priority up to date.
    #[inline(never)]
    pub(super) fn settle(self) {
        loop {
            let (visit, more) =
                self.with(|locked| (locked.settle_step().map(Visit::to), locked.is_unsettled()));
            if let Some(visit) = visit {
                visit.walk(0);
            }
            if !more {
                return;
            }
        }
    }
}
