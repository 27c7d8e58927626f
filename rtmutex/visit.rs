// SPDX-License-Identifier: GPL-2.0

//! The walks that the current task makes, for what it has changed.
//!
//! They run in an RCU section, which begins before the lock is dropped. That keeps the tasks on the
//! way. It also keeps a deadline task that has stopped waiting, on whose budget the tasks down the
//! chain run until the walk reaches them.

use super::chain::{Walk, Walker};
use super::priority::Rank;
use super::Lock;
use crate::sys::{self, Rcu, Task, TaskRef};

#[derive(Clone, Copy)]
struct CurrentTask<'r>(&'r Rcu);

impl<'r> Walker for CurrentTask<'r> {
    type Kept = &'r Task;

    #[inline(always)]
    fn keep(self, task: &Task) -> &'r Task {
        self.0.keep(task)
    }

    /// A lower task could be preempted by the very hog that the boost is to get past.
    fn can_carry(self, rank: Rank) -> bool {
        sys::current().rank().prio <= rank.prio
    }
}

/// A visit that the current task owes.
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
    #[inline(always)]
    pub(super) fn walk(self, insist: usize) {
        let Self(task, rcu) = self;
        walk_from(rcu.keep(&task), insist, &rcu);
    }
}

#[inline(never)]
fn walk_from<'r>(task: &'r Task, insist: usize, rcu: &'r Rcu) {
    let mut walk = Walk::new(CurrentTask(rcu), task, insist);
    while walk.step() {}
}

impl Lock<'_> {
    /// Admits every reader that may enter, and takes the sweep as far as is due at the call. The
    /// walks from the readers each `insist`.
    #[inline(never)]
    pub(super) fn settle(self, insist: usize) {
        let rcu = Rcu::read_lock();
        let mut goal = None;
        loop {
            let (reader, more) = self.with(|locked| {
                let goal = *goal.get_or_insert_with(|| locked.sweep().end);
                let reader = locked.settle_step(CurrentTask(&rcu));
                let more = locked.is_unsettled()
                    && (locked.sweep().next < goal || locked.admissible().is_some());
                (reader.map(|reader| rcu.keep(reader)), more)
            });
            if let Some(reader) = reader {
                walk_from(reader, insist, &rcu);
            }
            if !more {
                return;
            }
        }
    }
}
