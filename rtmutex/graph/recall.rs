// SPDX-License-Identifier: GPL-2.0

//! Taking a deadline [budget](super::budget) back.
//!
//! The lender's own walk may not do it: the chain can be cut, or close into a cycle, and whoever is
//! left to walk the rest has just lost its boost and can starve. So the lender goes to each of its
//! borrowers itself. Where its list falls short, it looks at every thread.

use super::loans::{Loans, UNLISTED_LOANS};
use super::priority::{adjust_prio, MustWalk};
use super::reach::Reach;
use super::waiter::Waiter;
use super::walk::walk_from;
use crate::rtmutex::sys::{self, trace, IrqsOff, Relaxed, Task};
use core::ptr;

/// `waiter`, which is that of `me`, has left its queue.
pub(crate) fn after_wait(me: &Task, waiter: &mut Waiter<'_>) {
    let loans = &mut waiter.loans;
    if me.has_budget() || !loans.borrowers.get_mut().listed.is_empty() {
        recall(me, loans);
    }
}

/// `me` exits. Its last wait may have been for a lock of the kernel's, which keeps no list.
pub(crate) fn at_exit(me: &Task) {
    if me.has_budget() {
        let unlisted_before = UNLISTED_LOANS.load(Relaxed);
        take_back_from_everybody(me);
        recall_unlisted(me, unlisted_before);
    }
}

#[cold]
fn recall(me: &Task, loans: &mut Loans) {
    let borrowers = loans.borrowers.get_mut();
    while let Some(borrower) = borrowers.listed.pop() {
        take_back(me, &borrower);
        // Also if another walker was first: it may starve, and the next owner lack the borrower's
        // own priority meanwhile.
        walk_from(borrower, Reach::WHILE_CHANGING);
    }
    if borrowers.has_overflowed {
        take_back_from_everybody(me);
    }
    recall_unlisted(me, loans.unlisted_before);
}

/// Looks everywhere, for as long as the kernel has made a loan since the count was `before`.
fn recall_unlisted(me: &Task, mut before: usize) {
    loop {
        // Pairs with `kernel_lends`: we see the count, or the kernel sees the budget taken back.
        sys::smp_mb();
        let now = UNLISTED_LOANS.load(Relaxed);
        if now == before {
            return;
        }
        before = now;
        take_back_from_everybody(me);
    }
}

fn take_back_from_everybody(me: &Task) {
    trace::budget_search();
    sys::for_each_thread(|task| {
        if let Some(changed) = take_back(me, task) {
            walk_from(changed.into(), Reach::WHILE_CHANGING);
        }
    });
}

/// The budget is on offer no longer, so adjusting is enough.
fn take_back<'t>(me: &Task, task: &'t Task) -> MustWalk<'t> {
    let irqs = IrqsOff::new();
    let pi = task.lock_pi(&irqs);
    if ptr::eq(task, me) || pi.budget() != me.address() {
        return None;
    }
    adjust_prio(pi).map(|_| task)
}
