// SPDX-License-Identifier: GPL-2.0

//! The top waiter's spin on an owner that is running.

use super::lock::Locked;
use super::owner::Word;
use super::waiter::Waiter;
use crate::sys::{Blocking, RawLock, RawWaiter, Rcu, SpinBudget, Task};

impl Locked<'_> {
    #[inline(always)]
    pub(super) fn is_worth_spinning(&self, waiter: &Waiter<'_>) -> bool {
        self.owner().is_some_and(Task::is_running)
            && self.is_top(waiter.raw())
            && self.reader_count() <= 1
    }
}

/// Busy-waits while the owner runs, since it may release sooner than a sleep would take. Returns true
/// if there is news, and false if it is time to sleep.
#[inline(never)]
pub(super) fn spin(lock: &RawLock, waiter: &RawWaiter, blocking: &Blocking) -> bool {
    let mut budget = SpinBudget::new();
    let rcu = Rcu::read_lock();
    let word = Word(lock.word());
    let held_by = word.get();
    // SAFETY: The task held the lock inside this RCU section, so it is freed only after it.
    let Some(owner) = (unsafe { Task::at(held_by.address(), &rcu) }) else {
        return true;
    };
    // A signal, the timer and every other reason to look again come as a wake-up.
    while word.get() == held_by && !blocking.is_woken() {
        if !owner.is_running() || !lock.is_top_hint(waiter) || !budget.spend() {
            return false;
        }
    }
    true
}
