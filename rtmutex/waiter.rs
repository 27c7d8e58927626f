// SPDX-License-Identifier: GPL-2.0

//! What we put in the kernel's trees: a `struct rt_mutex_waiter`, with our own fields behind it.

use super::budget::Loans;
use super::repair::Request;
use super::{Lock, Wait};
use crate::sys::{AtomicUsize, Guarded, Queue, RawWaiter, Task};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Exclusive,
    Shared,
}

/// An entry of ours in a task's `pi_waiters`: a [`Waiter`], or a stand-in for one.
///
/// # Invariants
///
/// Every [`RawWaiter`] that [`RawWaiter::is_ours`] is the head of a `Donor`, and `lock` stays alive
/// while it is in a tree.
#[repr(C)]
pub(super) struct Donor<'a> {
    pub(super) raw: RawWaiter,
    pub(super) lock: Lock<'a>,
}

impl<'a> Donor<'a> {
    #[inline]
    pub(super) fn new(lock: Lock<'a>, task: &Task) -> Self {
        // INVARIANT: This is the only caller of `RawWaiter::new`.
        let raw = RawWaiter::new(lock.raw, task);
        Self { raw, lock }
    }

    #[inline]
    pub(super) fn of(raw: &'a RawWaiter) -> Option<&'a Self> {
        // SAFETY: By the type invariant, one of ours is the first field of a `Donor`.
        raw.is_ours().then(|| unsafe { raw.container() })
    }
}

/// What others have told a waiter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    Waiting,
    /// It has yet to learn whether it has closed a cycle.
    Searching,
    /// The lead has passed to a reader that is itself blocked: search for a cycle again.
    MustRecheck,
    Rechecking,
    /// Another task took this reader off the queue and gave it the lock.
    Admitted,
    /// Its wait was over, and another task or an interrupt took it off the queue.
    Evicted,
}

impl Status {
    #[inline(always)]
    pub(super) fn is_recheck(self) -> bool {
        matches!(self, Self::MustRecheck | Self::Rechecking)
    }
}

/// A task in a lock's queue. It lives on that task's stack.
///
/// # Invariants
///
/// A [`Donor`] that is in a queue, or is a task's `pi_blocked_on`, is the head of a `Waiter`.
#[repr(C)]
pub(super) struct Waiter<'a> {
    pub(super) donor: Donor<'a>,
    pub(super) mode: Mode,
    pub(super) status: Guarded<Status>,
    /// The deadlock epoch in which the wait began.
    pub(super) epoch: Guarded<usize>,
    pub(super) repair: Request,
    pub(super) wait: Wait<'a>,
    /// Not 0 once a timeout or a signal has been seen to end the wait.
    pub(super) is_over: AtomicUsize,
    pub(super) loans: Loans,
}

impl<'a> Waiter<'a> {
    #[inline]
    pub(super) fn new(lock: Lock<'a>, mode: Mode, wait: Wait<'a>, task: &Task) -> Self {
        Self {
            donor: Donor::new(lock, task),
            mode,
            status: Guarded::new(Status::Searching),
            epoch: Guarded::new(0),
            repair: Request::new(),
            wait,
            is_over: AtomicUsize::new(0),
            loans: Loans::new(),
        }
    }

    /// The `Waiter` that `raw` heads, unless it is one of the kernel's.
    #[inline]
    pub(super) fn of(raw: &'a RawWaiter) -> Option<&'a Self> {
        // SAFETY: Callers have `raw` from a queue or from `pi_blocked_on`, never a stand-in, so the
        // type invariant applies.
        raw.is_ours().then(|| unsafe { raw.container() })
    }

    #[inline]
    pub(super) fn raw(&self) -> &RawWaiter {
        &self.donor.raw
    }

    pub(super) fn ask_to_recheck(&self, queue: &Queue<'_>) {
        self.status.set(queue, Status::MustRecheck);
        self.raw().wake();
    }
}
