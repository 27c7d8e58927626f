// SPDX-License-Identifier: GPL-2.0

//! Busy-waiting for a task that is running, since it may be done sooner than a sleep would take.

use super::lock::Locked;
use super::owner::{Owner, Word};
use super::waiter::Waiter;
use crate::sys::{Blocking, RawLock, RawWaiter, Rcu, SpinBudget, Task};

impl Locked<'_> {
    #[inline(always)]
    pub(super) fn is_worth_spinning(&self, waiter: &Waiter<'_>) -> bool {
        match self.owner() {
            Some(owner) => {
                owner.is_running() && self.is_top(waiter.raw()) && self.reader_count() <= 1
            }
            // A pending owner that runs is about to take the lock, and we may then be first.
            None => self.queue.top().is_some_and(|top| top.task().is_running()),
        }
    }
}

/// Spins while the word is as it was `seen`. Returns true if there is news, and false if it is time
/// to sleep.
#[inline(never)]
pub(super) fn spin(lock: &RawLock, seen: Owner, waiter: &RawWaiter, blocking: &Blocking) -> bool {
    let mut budget = SpinBudget::new();
    let rcu = Rcu::read_lock();
    // A signal, the timer and every other reason to look again come as a wake-up.
    while Word(lock.word()).get() == seen && !blocking.is_woken() {
        // SAFETY: The task held the lock inside this RCU section, so it is freed only after it.
        let owner = unsafe { Task::at(seen.address(), &rcu) };
        let in_vain = owner.is_some_and(|owner| !owner.is_running() || !lock.is_top_hint(waiter));
        if in_vain || !budget.spend() {
            return false;
        }
    }
    true
}
