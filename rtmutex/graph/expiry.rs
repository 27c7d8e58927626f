// SPDX-License-Identifier: GPL-2.0

//! Ending a wait that is over, on behalf of a waiter that cannot run.
//!
//! A boosted holder has its waiter's priority, so on one CPU the waiter cannot preempt it, not even
//! to time out or to die. The timer and the signal therefore have the repair walk from the waiter,
//! and the first step *evicts* it: takes it off the queue, and its boost from the holders.

use super::locked::Locked;
use super::priority::MustWalk;
use super::story;
use super::waiter::{Status, Waiter};
use crate::rtmutex::sys::{Pi, Queue, Relaxed, Start};

/// The timer of `task` has fired, or a signal has come for it.
pub(crate) fn wait_may_be_over(task: &Pi<'_>) {
    let Some(waiter) = task.blocked_on().and_then(Waiter::of) else {
        return;
    };
    if waiter.reason_to_give_up().is_some() {
        waiter.has_expired.store(1, Relaxed);
        // Most waiters can run, and leave by themselves before the pause is over.
        waiter.request_walk(task.rank(), Start::AfterPause, task.irqs());
    }
}

/// A waiter that can have the lock takes it.
pub(super) fn must_evict(queue: &Queue<'_>, waiter: &Waiter<'_>) -> bool {
    waiter.is_over()
        && !waiter.kind().is_condition()
        && !Locked::new(queue, waiter.kind()).is_free_for(waiter.raw())
}

/// A waiter on a condition boosts nobody, and leaves by itself. But its timer may not have woken it.
pub(super) fn wake_if_due(waiter: &Waiter<'_>) {
    if waiter.is_over() && waiter.kind().is_condition() {
        waiter.raw().wake();
    }
}

#[cold]
pub(super) fn evict<'q>(queue: &'q Queue<'q>, waiter: &Waiter<'q>) -> MustWalk<'q> {
    story::leaves(waiter);
    let owner = Locked::new(queue, waiter.kind()).dequeue(waiter.raw());
    waiter.tell(queue, Status::Evicted);
    if waiter.kind().needs_sweep(queue) {
        waiter.request_sweep(queue);
    }
    owner
}
