// SPDX-License-Identifier: GPL-2.0

//! Busy-waiting for a task that is running, since it may be done sooner than a sleep would take:
//! `rtmutex_spin_on_owner`.

use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::graph::owner::{Owner, Word};
use crate::rtmutex::sys::{Blocking, RawWaiter, Rcu, SpinBudget, Task};

#[derive(PartialEq)]
pub(super) enum Spun {
    UntilNews,
    InVain,
}

pub(super) fn is_worth_it<K: Kind>(locked: &Locked<'_, K>, waiter: &RawWaiter) -> bool {
    match locked.owner() {
        Some(owner) => {
            owner.is_running()
                && locked.is_top(waiter)
                && locked.kind.reader_count(locked.queue) <= 1
        }
        // A woken top waiter that runs is about to take the lock, and we may then be first.
        None => locked
            .queue
            .top()
            .is_some_and(|top| top.task().is_running()),
    }
}

/// Spins while the owner word is as it was `seen`.
pub(super) fn spin(seen: Owner, waiter: &RawWaiter, blocking: &Blocking) -> Spun {
    let lock = waiter.raw_lock();
    let mut budget = SpinBudget::new();
    let rcu = Rcu::read_lock();
    // A signal, the timer and every other reason to look again come as a wake-up.
    while Word::of(lock).get() == seen && !blocking.is_woken() {
        // SAFETY: The task held the lock inside this RCU section, so it is freed only after it.
        let owner = unsafe { Task::at(seen.address(), &rcu) };
        let in_vain = owner.is_some_and(|owner| !owner.is_running() || !lock.is_top_hint(waiter));
        if in_vain || !budget.spend() {
            return Spun::InVain;
        }
    }
    Spun::UntilNews
}
