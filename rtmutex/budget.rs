// SPDX-License-Identifier: GPL-2.0

//! Lending deadline budgets, and getting them back.
//!
//! A task that a deadline task boosts points to that task's budget (`dl.pi_se`), and passes the
//! pointer on if it blocks in turn. The scheduler zeroes a budget when its task exits or changes
//! policy, and loops for ever on one that is empty. So:
//!
//! - **A budget is lent only while its task waits, and has the deadline policy.** Both are checked
//!   under that task's `pi_lock`.
//! - **A wait does not end while anybody points to its budget.** The owner of the lock gives it back
//!   as the waiter leaves the queue. But a chain can be cut, or close into a cycle, and whoever is
//!   left to walk the rest has just lost its boost and can starve. So the waiter keeps a list of all
//!   who got the budget at second hand, and takes it back from each of them itself.
//!
//! Where the list falls short, the waiter looks at every thread.

use super::chain;
use super::lock::Contended;
use super::priority::adjust_prio;
use super::stack::Stack;
use super::waiter::Waiter;
use crate::sys::{self, trace, AtomicUsize, IrqsOff, Pi, PiGuarded, Relaxed, Task, TaskRef};
use core::ptr;

sys::global! {
    /// Counts the loans that the kernel made, and that we could not put on a list.
    static UNLISTED_LOANS: AtomicUsize = AtomicUsize::new(0);
}

/// Who may have one waiter's budget at second hand.
pub(super) struct Loans {
    borrowers: PiGuarded<Option<Borrowers>>,
    unlisted_before: usize,
}

struct Borrowers {
    listed: Stack<TaskRef, { sys::LISTED_BORROWERS }>,
    has_overflowed: bool,
}

impl Loans {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self {
            borrowers: PiGuarded::new(None),
            unlisted_before: UNLISTED_LOANS.load(Relaxed),
        }
    }

    /// `lender` is the waiter's task.
    fn list(&self, lender: &Pi<'_>, borrower: &Task) {
        let add = |borrowers: &mut Option<Borrowers>| {
            let borrowers = borrowers.get_or_insert_with(|| Borrowers {
                listed: Stack::new(),
                has_overflowed: false,
            });
            if !borrowers.listed.iter().any(|it| ptr::eq(&**it, borrower)) {
                borrowers.has_overflowed |= borrowers.listed.push(borrower.into()).is_err();
            }
        };
        // SAFETY: The one caller has this waiter from `lender`'s `pi_blocked_on`.
        unsafe { self.borrowers.with(lender, add) };
    }

    /// Takes back the budget of `me`, which has left the queue.
    #[inline(always)]
    pub(super) fn recall(&mut self, me: &Task) {
        if self.borrowers.get_mut().is_some() || me.has_budget() {
            self.recall_from_borrowers(me);
        }
    }

    #[cold]
    fn recall_from_borrowers(&mut self, me: &Task) {
        if let Some(mut borrowers) = self.borrowers.get_mut().take() {
            while let Some(borrower) = borrowers.listed.pop() {
                take_back(me, &borrower);
                chain::walk_from(borrower, 0);
            }
            if borrowers.has_overflowed {
                take_back_from_everybody(me);
            }
        }
        recall_unlisted(me, self.unlisted_before);
    }
}

/// A deadline task exits. Its last wait may have been for a lock of the kernel's, which keeps no list.
pub(super) fn recall_at_exit(me: &Task) {
    let unlisted_before = UNLISTED_LOANS.load(Relaxed);
    take_back_from_everybody(me);
    recall_unlisted(me, unlisted_before);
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
        if take_back(me, task) {
            chain::walk_from(task.into(), 0);
        }
    });
}

/// Returns whether `task` had the budget of `me`, which is on offer no longer.
fn take_back(me: &Task, task: &Task) -> bool {
    let irqs = IrqsOff::new();
    let pi = task.lock_pi(&irqs);
    let has_it = !ptr::eq(task, me) && pi.budget() == me.address();
    if has_it {
        adjust_prio(pi);
    }
    has_it
}

/// Whether the budget that `donor` runs on could be lent a moment ago.
pub(super) fn is_on_offer(donor: &Task, irqs: &IrqsOff) -> bool {
    let lender = donor.lender(irqs);
    lender.has_budget() && lender.is_blocked_hint()
}

/// Has `borrower` inherit from `donor`, which runs on a budget.
#[cold]
pub(super) fn lend(borrower: &Pi<'_>, donor: &Pi<'_>) -> Result<(), Contended> {
    let lender = donor.task().lender(donor.irqs());
    let taken;
    let lender = match [borrower, donor]
        .into_iter()
        .find(|pi| ptr::eq(pi.task(), lender))
    {
        Some(held) => held,
        None => {
            taken = lender.try_lock_pi(donor.irqs()).ok_or(Contended)?;
            &taken
        }
    };
    if !lender.task().has_budget() {
        return Err(Contended);
    }
    note_loan(lender, borrower)?;
    borrower.inherit_from(Some(donor.task()));
    Ok(())
}

/// Fails if the lender has stopped waiting.
fn note_loan(lender: &Pi<'_>, borrower: &Pi<'_>) -> Result<(), Contended> {
    let raw = lender.blocked_on().ok_or(Contended)?;
    let is_first_hand = borrower.top_donor().is_some_and(|top| ptr::eq(top, raw));
    if let Some(waiter) = Waiter::of(raw).filter(|_| !is_first_hand) {
        waiter.loans.list(lender, borrower.task());
    }
    Ok(())
}

/// The kernel is having `borrower` inherit from `donor`, which runs on a budget. We cannot wait here.
pub(super) fn kernel_lends(borrower: &Pi<'_>, donor: &Task) {
    let lender = donor.lender(borrower.irqs());
    let is_kernels_own =
        ptr::eq(lender, donor) && !borrower.top_donor().is_some_and(|top| top.is_ours());
    if is_kernels_own || ptr::eq(lender, borrower.task()) || !lender.has_budget() {
        return;
    }
    let lender = lender.try_lock_pi(borrower.irqs());
    if lender.is_none_or(|lender| note_loan(&lender, borrower).is_err()) {
        UNLISTED_LOANS.fetch_add(1, Relaxed);
        sys::smp_mb();
    }
}
