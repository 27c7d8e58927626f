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

use super::lock::{try_with_blocker, Contended, Locked};
use super::priority::Rank;
use super::repair;
use super::waiter::Waiter;
use crate::sys::{self, Pi, RawWaiter, Task};
use core::ops::Deref;
use core::ptr;

/// How many sweeps a walk keeps open. The repair takes on any that nest deeper.
const OPEN_SWEEPS: usize = 8;

/// Who takes the steps: the current task, or the repair.
pub(super) trait Walker: Copy {
    /// A task that is not freed between two steps.
    type Kept: Deref<Target = Task>;

    fn keep(self, task: &Task) -> Self::Kept;

    /// Whether the walker may be left alone with a boost to `rank`.
    fn can_carry(self, rank: Rank) -> bool;
}

/// The visits that one walker still owes.
pub(super) struct Walk<W: Walker> {
    walker: W,
    next: Option<W::Kept>,
    /// Links to follow even where they are in order already.
    insist: usize,
    /// A stack of tasks that wait for read-held locks with readers still to do. If such a task stops
    /// waiting, it finishes the sweep itself.
    sweeps: [Option<W::Kept>; OPEN_SWEEPS],
    open_sweeps: usize,
}

impl<W: Walker> Walk<W> {
    #[inline(always)]
    pub(super) fn new(walker: W, first: W::Kept, insist: usize) -> Self {
        Self {
            walker,
            next: Some(first),
            insist,
            sweeps: [const { None }; OPEN_SWEEPS],
            open_sweeps: 0,
        }
    }

    /// Takes one step, or tries to. Returns false if there was none left to take.
    #[inline(always)]
    pub(super) fn step(&mut self) -> bool {
        let Some(task) = self.next.take() else {
            return self.open_sweeps != 0 && self.step_in_sweep();
        };
        let visited = try_with_blocker(
            &task,
            #[inline(always)]
            |locked, waiter, pi| self.visit(locked, waiter, pi),
        );
        if let Err(Contended) = visited {
            self.next = Some(task);
            sys::cpu_relax();
        }
        true
    }

    #[inline(always)]
    fn visit(&mut self, locked: &mut Locked<'_>, waiter: &RawWaiter, pi: Pi<'_>) {
        let Some(old_top) = locked.queue.top() else {
            return;
        };
        // A waiter whose rank is unchanged keeps its place among its equals.
        if waiter.rank() != pi.rank() {
            locked.queue.resort(&pi, waiter);
        }
        drop(pi);

        if ptr::eq(old_top, waiter) || locked.is_top(waiter) {
            let changed = locked.follow_top(old_top);
            let next = changed.or_else(|| locked.owner().filter(|_| self.insist > 0));
            self.insist = self.insist.saturating_sub(1);
            self.next = next.map(|task| self.walker.keep(task));
        }
        if locked.is_read_held() {
            locked.aside(|locked| {
                locked.note_change_of(waiter.task());
                self.keep_if_unsettled(locked, waiter);
            });
        }
    }

    #[inline(never)]
    fn step_in_sweep(&mut self) -> bool {
        let Some(task) = self.pop_sweep() else {
            return false;
        };
        let stepped = try_with_blocker(&task, |locked, waiter, pi| {
            drop(pi);
            let reader = locked.settle_step(self.walker);
            self.next = reader.map(|reader| self.walker.keep(reader));
            self.keep_if_unsettled(locked, waiter);
        });
        if let Err(Contended) = stepped {
            self.push_sweep(&task);
            sys::cpu_relax();
        }
        true
    }

    fn keep_if_unsettled(&mut self, locked: &mut Locked<'_>, waiter: &RawWaiter) {
        if !locked.is_unsettled() {
            return;
        }
        // The task is our only way back to the lock. If it has just been admitted, it takes over.
        if !self.push_sweep(waiter.task()) {
            if let Some(waiter) = Waiter::of(waiter) {
                repair::request(waiter, locked.queue.irqs());
            }
        }
    }

    fn push_sweep(&mut self, task: &Task) -> bool {
        let Some(free) = self.sweeps.get_mut(self.open_sweeps) else {
            return false;
        };
        *free = Some(self.walker.keep(task));
        self.open_sweeps += 1;
        true
    }

    #[inline]
    fn pop_sweep(&mut self) -> Option<W::Kept> {
        self.open_sweeps = self.open_sweeps.checked_sub(1)?;
        self.sweeps.get_mut(self.open_sweeps)?.take()
    }
}
