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
use super::stack::Stack;
use super::waiter::Waiter;
use super::{repair, Lock};
use crate::sys::{self, Pi, RawWaiter, Task, TaskRef};
use core::{mem, ptr};

/// How many sweeps a walk keeps open. The repair takes on any that nest deeper.
const OPEN_SWEEPS: usize = 8;

/// Who takes the steps.
#[derive(Clone, Copy)]
pub(super) enum Walker {
    CurrentTask,
    Repair,
}

impl Walker {
    /// Whether it may be left alone with a boost to `rank`. A task below that could be preempted by
    /// the very hog that the boost is to get past.
    pub(super) fn can_carry(self, rank: Rank) -> bool {
        matches!(self, Self::Repair) || sys::current().rank().prio <= rank.prio
    }
}

/// The chain that one walker is on.
pub(super) struct Walk {
    next: Option<TaskRef>,
    /// Links to follow even where they are in order already.
    insist: usize,
}

/// A stack of tasks that wait for read-held locks with readers still to do. If such a task stops
/// waiting, it finishes the sweep itself.
pub(super) struct Sweeps(Stack<TaskRef, OPEN_SWEEPS>);

impl Walk {
    #[inline(always)]
    pub(super) fn new(first: TaskRef, insist: usize) -> Self {
        let next = Some(first);
        Self { next, insist }
    }

    pub(super) fn is_done(&self, sweeps: &Sweeps) -> bool {
        self.next.is_none() && sweeps.0.is_empty()
    }

    /// Takes one step, or tries to. Returns false if there was none left to take.
    #[inline(always)]
    pub(super) fn step(&mut self, sweeps: &mut Sweeps, walker: Walker) -> bool {
        let Some(task) = self.next.take() else {
            let Some(task) = sweeps.0.pop() else {
                return false;
            };
            self.next = sweeps.step(&task, walker);
            return true;
        };
        let visited = try_with_blocker(
            &task,
            #[inline(always)]
            |locked, waiter, pi| self.visit(locked, waiter, pi, sweeps),
        );
        self.next = match visited {
            Ok(next) => next.flatten(),
            Err(Contended) => Some(task),
        };
        true
    }

    /// Returns the task to visit next.
    #[inline(always)]
    fn visit(
        &mut self,
        locked: &mut Locked<'_>,
        waiter: &RawWaiter,
        pi: Pi<'_>,
        sweeps: &mut Sweeps,
    ) -> Option<TaskRef> {
        if let Some(ours) = Waiter::of(waiter) {
            if locked.must_evict(ours) {
                drop(pi);
                return locked.aside(|locked| locked.evict(ours)).map(TaskRef::from);
            }
            ours.follow_rank(locked.queue, &pi);
        }
        let old_top = locked.queue.top()?;
        // A waiter whose rank is unchanged keeps its place among its equals.
        if waiter.rank() != pi.rank() {
            locked.queue.resort(&pi, waiter);
        }
        drop(pi);

        let mut next = None;
        if ptr::eq(old_top, waiter) || locked.is_top(waiter) {
            let changed = locked.follow_top(old_top);
            next = changed.or_else(|| locked.owner().filter(|_| self.insist > 0));
            self.insist = self.insist.saturating_sub(1);
        }
        if locked.is_read_held() {
            locked.aside(|locked| {
                locked.note_change_of(waiter.task());
                sweeps.keep_if_unsettled(locked, waiter);
            });
        }
        next.map(TaskRef::from)
    }
}

impl Sweeps {
    pub(super) fn new() -> Self {
        Self(Stack::new())
    }

    /// One step of the sweep that `task` waits behind. Returns a reader to visit.
    #[inline(never)]
    fn step(&mut self, task: &Task, walker: Walker) -> Option<TaskRef> {
        let stepped = try_with_blocker(task, |locked, waiter, pi| {
            drop(pi);
            let reader = locked.settle_step(walker).map(TaskRef::from);
            self.keep_if_unsettled(locked, waiter);
            reader
        });
        if let Err(Contended) = stepped {
            self.push(task);
        }
        stepped.ok()??
    }

    fn keep_if_unsettled(&mut self, locked: &mut Locked<'_>, waiter: &RawWaiter) {
        // The task is our only way back to the lock. If it has just been admitted, it takes over.
        if locked.is_unsettled() && !self.push(waiter.task()) {
            if let Some(waiter) = Waiter::of(waiter) {
                repair::request(waiter, locked.queue.irqs());
            }
        }
    }

    fn push(&mut self, task: &Task) -> bool {
        self.0.push(task.into()).is_ok()
    }
}

/// Walks from `task` to the end, preemptibly, and for at least `insist` links.
///
/// A task that boosts insists on its whole chain. A lowly walker may be just ahead of it, carrying
/// the boost, and be preempted before the last link.
#[inline(never)]
pub(super) fn walk_from(task: TaskRef, insist: usize) {
    let mut sweeps = Sweeps::new();
    let mut walk = Walk::new(task, insist);
    while walk.step(&mut sweeps, Walker::CurrentTask) {}
    // It is empty again.
    mem::forget(sweeps);
}

impl Lock<'_> {
    /// Admits every reader that may enter, and takes the sweep as far as is due at the call. The
    /// walks from the readers each `insist`.
    #[inline(never)]
    pub(super) fn settle(self, insist: usize) {
        let mut goal = None;
        loop {
            let (reader, more) = self.with(|locked| {
                let goal = *goal.get_or_insert_with(|| locked.sweep().end);
                let reader = locked.settle_step(Walker::CurrentTask);
                let more = locked.is_unsettled()
                    && (locked.sweep().next < goal || locked.admissible().is_some());
                (reader.map(TaskRef::from), more)
            });
            if let Some(reader) = reader {
                walk_from(reader, insist);
            }
            if !more {
                return;
            }
        }
    }
}
