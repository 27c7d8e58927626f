// SPDX-License-Identifier: GPL-2.0

//! Joining and leaving a lock's queue, and taking and releasing the lock, under `wait_lock`.
//!
//! All of it keeps one invariant, which the kernel's walk relies on too: **if a lock has an owner
//! and waiters, its top waiter is in the owner's `pi_waiters`, under its present rank.** If it has
//! waiters and no owner, the top waiter has been woken.

use super::lock::Locked;
use super::owner::Owner;
use super::priority::adjust_prio;
use super::waiter::Waiter;
use super::{deadlock, Mode};
use crate::sys::{trace, Pi, RawWaiter, Task};
use core::ptr;

/// What a new waiter finds behind the lock.
pub(super) struct Joined<'q> {
    /// Some holder may itself be blocked, so the wait may close a cycle.
    pub(super) must_search: bool,
    /// The owner, if a walk must visit it.
    pub(super) boosted: Option<&'q Task>,
}

impl<'q> Locked<'q> {
    #[inline(always)]
    pub(super) fn is_top(&self, waiter: &RawWaiter) -> bool {
        self.queue.top().is_some_and(|top| ptr::eq(top, waiter))
    }

    #[inline(always)]
    pub(super) fn is_owner(&self, task: &Task) -> bool {
        self.lock.word().get().address() == task.address()
    }

    /// Whether `me`, which is not queued, may have the lock now, ahead of all who are.
    #[inline(always)]
    pub(super) fn may_enter(&mut self, me: &Task, mode: Mode) -> bool {
        self.bury_dead_owner();
        let open = self.owner().is_none() || (mode == Mode::Shared && self.has_room());
        open && self
            .queue
            .top()
            .is_none_or(|top| me.rank().outranks(top.rank()))
    }

    /// Gives the lock to a task that may enter.
    #[inline(always)]
    pub(super) fn enter(&mut self, me: &Task, mode: Mode) {
        if self.owner().is_none() {
            self.become_owner(self.lock_pi(me));
            if let Some(passed) = self.queue.top().and_then(Waiter::of) {
                passed.was_passed(self.queue);
            }
        }
        if self.lock.is_for_reading(mode) {
            self.aside(|locked| locked.add_reader(me));
        }
    }

    #[inline(always)]
    pub(super) fn try_enter(&mut self, me: &Task, mode: Mode) -> bool {
        let enters = self.may_enter(me, mode);
        if enters {
            self.enter(me, mode);
        }
        enters
    }

    /// Gives a lock that has no owner to its top waiter.
    #[inline(always)]
    pub(super) fn take_as_top(&mut self, waiter: &Waiter<'_>) {
        let me = waiter.raw().task();
        self.become_owner(self.dequeue(waiter));
        if self.lock.is_for_reading(waiter.mode) {
            self.aside(|locked| locked.add_reader(me));
        }
        trace::handover(self.lock.id(), me);
    }

    #[inline(always)]
    fn become_owner(&self, pi: Pi<'_>) {
        self.lock.word().set(self.queue, Owner::task(pi.task()));
        if let Some(top) = self.queue.top() {
            pi.add_donor(self.queue, top);
            // The new owner outranks this donor, but the scheduler must know of it all the same,
            // in case the owner's own priority is lowered.
            adjust_prio(pi);
        }
    }

    /// Takes the lock from its exclusive holder, which is not blocked.
    ///
    /// Interrupts stay off from the de-boost to the wake-up, so no middle priority gets between.
    #[inline(always)]
    pub(super) fn release_exclusive(&self, owner: &Task) {
        if let Some(top) = self.queue.top() {
            let pi = self.lock_pi(owner);
            // The top waiter is no donor of an owner that was dead before the waiter came.
            if pi.remove_donor(top) {
                adjust_prio(pi);
            }
        }
        self.vacate();
    }

    #[inline(always)]
    pub(super) fn vacate(&self) {
        self.lock.word().set(self.queue, Owner::NONE);
        if let Some(top) = self.queue.top() {
            top.wake();
        }
    }

    /// Queues `waiter`, and lends its priority to the owner.
    ///
    /// # Safety
    ///
    /// `waiter` must stay in place until its task has seen, under `wait_lock`, that it is off the
    /// queue, and has then settled the lock's readers.
    #[inline(always)]
    pub(super) unsafe fn enqueue(&mut self, waiter: &Waiter<'_>) -> Joined<'q> {
        let old_top = self.queue.top();
        let pi = self.lock_pi(waiter.raw().task());
        waiter.epoch.set(self.queue, deadlock::epoch());
        // SAFETY: The caller's promise.
        unsafe { self.queue.insert(&pi, waiter.raw()) };
        waiter.follow_rank(self.queue, &pi);
        drop(pi);
        self.count_waiter(1);

        let mut joined = Joined {
            must_search: self.reader_count() > 1,
            boosted: None,
        };
        let Some(owner) = self.owner() else {
            return joined;
        };
        // Read under the owner's `pi_lock`, after the insert: of two tasks that close a cycle at
        // once, at least one sees the other.
        let pi = self.lock_pi(owner);
        if old_top.is_none() && self.is_abandoned_by(&pi) {
            drop(pi);
            self.aside(|locked| locked.bury(owner));
            return joined;
        }
        joined.must_search |= pi.blocked_on().is_some();
        if self.is_top(waiter.raw()) {
            joined.boosted = self.replace_donor(pi, old_top);
            // The owner may have blocked while `adjust_prio` had let go of it.
            joined.must_search |= joined.boosted.is_some();
        }
        joined
    }

    /// Takes `waiter` off the queue, and withdraws its priority from the owner. Returns the owner
    /// if a walk must visit it.
    #[inline(always)]
    pub(super) fn leave(&mut self, waiter: &Waiter<'_>) -> Option<&'q Task> {
        let was_top = self.is_top(waiter.raw());
        drop(self.dequeue(waiter));
        was_top.then(|| self.follow_top(waiter.raw())).flatten()
    }

    #[inline(always)]
    fn dequeue<'w>(&self, waiter: &'w Waiter<'_>) -> Pi<'w>
    where
        'q: 'w,
    {
        let pi = self.lock_pi(waiter.raw().task());
        self.queue.remove(&pi, waiter.raw());
        self.count_waiter(-1);
        if !waiter.status.get(self.queue).is_recheck() {
            return pi;
        }
        // It leaves a search for cycles unfinished, and the search was on behalf of all waiters.
        drop(pi);
        self.recheck_cycles();
        self.lock_pi(waiter.raw().task())
    }

    #[inline(always)]
    pub(super) fn recheck_cycles(&self) {
        if let Some(top) = self.queue.top().and_then(Waiter::of) {
            top.ask_to_recheck(self.queue);
        }
    }

    /// Restores the invariant after `old_top` has left, been passed or changed rank. Returns the
    /// owner if a walk must visit it.
    #[inline(always)]
    pub(super) fn follow_top(&mut self, old_top: &RawWaiter) -> Option<&'q Task> {
        if let Some(owner) = self.owner() {
            return self.replace_donor(self.lock_pi(owner), Some(old_top));
        }
        if let Some(top) = self.queue.top().filter(|top| !ptr::eq(*top, old_top)) {
            top.wake();
        }
        None
    }

    #[inline(always)]
    pub(super) fn replace_donor(
        &mut self,
        owner: Pi<'q>,
        old_top: Option<&RawWaiter>,
    ) -> Option<&'q Task> {
        match (old_top, self.queue.top()) {
            (Some(old), Some(top)) if ptr::eq(old, top) => owner.resort_donor(self.queue, top),
            (old, top) => {
                if let Some(old) = old {
                    owner.remove_donor(old);
                }
                if let Some(top) = top {
                    owner.add_donor(self.queue, top);
                }
            }
        }
        let (pi, owner) = {
            let task = owner.task();
            (owner, task)
        };
        if !adjust_prio(pi) {
            return None;
        }
        if !self.is_read_held() {
            return Some(owner);
        }
        // A reader's visit is left to the sweep, for the caller may be in no position to walk.
        self.aside(|locked| locked.mark_reader_for_visit(owner));
        None
    }
}
