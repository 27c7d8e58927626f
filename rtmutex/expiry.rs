// SPDX-License-Identifier: GPL-2.0

//! Ending a wait that is over, on behalf of a waiter that cannot run.
//!
//! A boosted holder has its waiter's priority, so on one CPU the waiter cannot preempt it, not even
//! to time out or to die. The timer and the signal therefore hand the waiter to the repair, whose
//! visit *evicts* it: takes it off the queue, and its boost from the holders.

use super::lock::Locked;
use super::repair;
use super::waiter::{Status, Waiter};
use super::Error;
use crate::sys::{Pi, Queue, Relaxed, Task, Timer};

impl Waiter<'_> {
    #[inline(always)]
    pub(super) fn reason_to_give_up(&self) -> Option<Error> {
        if self.wait.timer.is_some_and(Timer::has_expired) {
            return Some(Error::TimedOut);
        }
        let interrupted = self.raw().task().is_interrupted(self.wait.sleep);
        interrupted.then_some(Error::Interrupted)
    }

    /// A normal task's timer fires in a thread, which a hog could starve. That will not do once the
    /// task is real-time, by a boost or otherwise.
    #[inline(always)]
    pub(super) fn follow_rank(&self, queue: &Queue<'_>, pi: &Pi<'_>) {
        if let Some(timer) = self.wait.timer.filter(|_| pi.rank().is_realtime()) {
            timer.make_hard(queue);
        }
    }

    /// It was left in the queue to take a free lock, which a higher task has now taken.
    #[inline]
    pub(super) fn was_passed(&self, queue: &Queue<'_>) {
        if self.is_over.load(Relaxed) != 0 {
            repair::request(self, queue.irqs());
        }
    }
}

/// The timer of the task whose `pi_lock` is held has fired, or a signal has come for it.
pub(crate) fn wait_may_be_over(pi: &Pi<'_>) {
    let Some(waiter) = pi.blocked_on().and_then(Waiter::of) else {
        return;
    };
    if waiter.reason_to_give_up().is_some() {
        waiter.is_over.store(1, Relaxed);
        repair::request(waiter, pi.irqs());
    }
}

impl<'q> Locked<'q> {
    /// A waiter that can have the lock takes it, and one that has closed a cycle is to learn so.
    #[inline(always)]
    pub(super) fn must_evict(&self, waiter: &Waiter<'_>) -> bool {
        waiter.is_over.load(Relaxed) != 0
            && waiter.status.get(self.queue) != Status::Searching
            && !(self.owner().is_none() && self.is_top(waiter.raw()))
    }

    /// Returns the owner if a walk must visit it.
    #[cold]
    pub(super) fn evict(&mut self, waiter: &Waiter<'_>) -> Option<&'q Task> {
        let owner = self.leave(waiter);
        waiter.status.set(self.queue, Status::Evicted);
        waiter.raw().wake();
        if self.is_unsettled() {
            repair::request_sweep(waiter, self.queue);
        }
        owner
    }
}
