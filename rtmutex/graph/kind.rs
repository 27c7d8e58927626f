// SPDX-License-Identifier: GPL-2.0

//! The seam between the mutex and all that extends it.
//!
//! A lock is an owner word, a queue and a [`Kind`]. Every default here is what a plain mutex does,
//! which is nothing: to follow a mutex, pass over each call of a `Kind`. `robust`, `readers`,
//! `condition` and `memory` have the other kinds.

use super::reach::{Reach, Walker};
use crate::rtmutex::sys::{IrqsOff, Name, Pi, Queue, RawLock, RawWaiter, Task};

/// A mutex whose owner does not die. The kernel's own locks pass for this kind too.
pub(crate) struct Plain;

impl Kind for Plain {}

/// What has happened to a waiter.
#[derive(Clone, Copy)]
pub(crate) enum Change {
    Joined,
    /// Its priority may have changed.
    Moved,
    TookLock,
    /// Without taking the lock.
    Left,
}

/// Each `queue` is the guard of the `wait_lock` of this kind's own lock.
pub(crate) trait Kind {
    /// `wait_lock` has just been taken: catches up with what happened without it. That is an owner
    /// that has died, or readers that came by a fast path and are not yet in the set of readers.
    fn refresh_owner(&self, _queue: &Queue<'_>) {}

    /// `waiter` has joined, moved in or left the queue.
    fn note(&self, _queue: &Queue<'_>, _waiter: &RawWaiter, _change: Change) {}

    /// Whether it is no lock at all, but only a queue. A chain ends there.
    fn is_condition(&self) -> bool {
        false
    }

    // Holders that the lock has not seen come.

    /// Whether it was left free for anybody to take, and its top waiter has not looked since.
    fn was_opened(&self, _queue: &Queue<'_>) -> bool {
        false
    }

    /// Whether any task may still take it ahead of the top waiter, and not only a higher one.
    fn is_open(&self, _queue: &Queue<'_>) -> bool {
        false
    }

    // Holders that die.

    /// The lock's id in traces, if it survives its holders...
    fn robust_id(&self) -> Option<u64> {
        None
    }

    /// ...and its name there.
    fn name(&self) -> Option<Name> {
        None
    }

    /// A robust lock has one reference to each holder, however often that reads, from here...
    fn hold_begins(&self, _holder: &Task) {}

    /// ...to here.
    fn hold_ends(&self, _holder: &Task) {}

    /// Whether the hold of a task that dies goes on as an anonymous one.
    fn is_stalled(&self, _queue: &Queue<'_>) -> bool {
        false
    }

    /// Gives the guard back if `holder` lives on. If that is exiting, it takes the lock from it.
    fn release_if_dead<'t>(&self, _queue: &Queue<'_>, holder: Pi<'t>) -> Option<Pi<'t>> {
        Some(holder)
    }

    // Many holders. A *sweep* passes a change in the queue on to each of them, one at a time.

    fn has_readers(&self) -> bool {
        false
    }

    /// For the kind beneath the readers: `reader` is in their set from here...
    fn reader_recorded(&self, _reader: &Task, _irqs: &IrqsOff) {}

    /// ...to here.
    fn reader_removed(&self, _reader: &Task, _irqs: &IrqsOff) {}

    fn reader_count(&self, _queue: &Queue<'_>) -> usize {
        0
    }

    /// The reader with the lowest address from `from` on. Addresses order the readers, so that a
    /// pass over them can let go of the lock after each.
    fn reader_from<'q>(&'q self, _queue: &'q Queue<'q>, _from: usize) -> Option<&'q Task> {
        None
    }

    /// Whether `waiter` is a reader that is to pass the others, sooner than stay in a cycle...
    fn may_pass(&self, _queue: &Queue<'_>, _waiter: &RawWaiter) -> bool {
        false
    }

    /// ...which it does by this.
    fn admit(&self, _queue: &Queue<'_>, _waiter: &RawWaiter) {}

    /// This is also where a new top waiter is noticed, and the sweep for it becomes due.
    fn needs_sweep(&self, _queue: &Queue<'_>) -> bool {
        false
    }

    /// One reader's part of a sweep. The walk from it is for `walker` to make.
    fn sweep_step<'q>(&'q self, _queue: &'q Queue<'q>, _walker: Walker) -> Option<&'q Task> {
        None
    }

    /// Takes all the steps that are due at the call, and walks on from each reader.
    fn sweep(&self, _lock: &RawLock, _reach: Reach) {}
}
