// SPDX-License-Identifier: GPL-2.0

//! Lending deadline budgets.
//!
//! A task that a deadline task boosts points to that task's budget (`dl.pi_se`), and passes the
//! pointer on if it blocks in turn. The scheduler zeroes a budget when its task, the *lender*, exits
//! or changes policy, and loops for ever on one that is empty. So:
//!
//! - **A budget is lent only while its lender waits, and has the deadline policy.** Both are checked
//!   here, under the lender's `pi_lock`.
//! - **A wait does not end while anybody points to its budget.** [`recall`](super::recall) sees to
//!   that, from the list of borrowers that is kept here.

use super::backlog;
use super::loans::UNLISTED_LOANS;
use super::waiter::Waiter;
use crate::rtmutex::sys::{self, IrqsOff, Pi, RawWaiter, Relaxed, Task};
use core::ptr;

/// A lock was busy, or what was seen without it is so no longer.
pub(super) struct LookAgain;

/// Whether the budget that `donor` runs on could be lent a moment ago.
///
/// If not, the repair adjusts the donor, which may have another budget or a priority to pass on.
/// Nobody else might: the kernel's walk stops at a task whose budget has changed, but not its rank.
#[cold]
pub(super) fn is_on_offer(donor: &Task, irqs: &IrqsOff) -> bool {
    let lender = donor.lender(irqs);
    let is_on_offer = lender.is_some_and(|lender| lender.has_budget() && lender.is_blocked_hint());
    if !is_on_offer {
        backlog::request_review(donor, irqs);
    }
    is_on_offer
}

/// Has `borrower` inherit from `donor`, which runs on a budget.
#[cold]
pub(super) fn lend(borrower: &Pi<'_>, donor: &Pi<'_>) -> Result<(), LookAgain> {
    let lender = donor.task().lender(donor.irqs()).ok_or(LookAgain)?;
    let held = [borrower, donor]
        .into_iter()
        .find(|pi| ptr::eq(pi.task(), lender));
    let taken;
    let lender = match held {
        Some(held) => held,
        None => {
            taken = lender.try_lock_pi(donor.irqs()).ok_or(LookAgain)?;
            &taken
        }
    };
    if !lender.task().has_budget() {
        return Err(LookAgain);
    }
    list_loan(lender, borrower)?;
    borrower.inherit_from(Some(donor.task()));
    Ok(())
}

/// The kernel is having `borrower` inherit from `donor`, which runs on a budget. We cannot wait here.
#[cold]
pub(super) fn kernel_lends(borrower: &Pi<'_>, donor: &Task) {
    let Some(lender) = donor.lender(borrower.irqs()) else {
        return;
    };
    let waits_for_kernel =
        ptr::eq(lender, donor) && !borrower.top_donor().is_some_and(RawWaiter::is_ours);
    if waits_for_kernel || ptr::eq(lender, borrower.task()) || !lender.has_budget() {
        return;
    }
    let lender = lender.try_lock_pi(borrower.irqs());
    if lender.is_none_or(|lender| list_loan(&lender, borrower).is_err()) {
        UNLISTED_LOANS.fetch_add(1, Relaxed);
        // Pairs with `recall_unlisted`.
        sys::smp_mb();
    }
}

/// Fails if the lender has stopped waiting.
fn list_loan(lender: &Pi<'_>, borrower: &Pi<'_>) -> Result<(), LookAgain> {
    let raw = lender.blocked_on().ok_or(LookAgain)?;
    // The owner of the lender's own lock is adjusted as the lender leaves the queue.
    let is_first_hand = borrower.top_donor().is_some_and(|top| ptr::eq(top, raw));
    if let Some(waiter) = Waiter::of(raw).filter(|_| !is_first_hand) {
        // SAFETY: It is what `lender` is blocked on.
        unsafe { waiter.loans.list(lender, borrower.task()) };
    }
    Ok(())
}
