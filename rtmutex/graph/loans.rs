// SPDX-License-Identifier: GPL-2.0

//! A waiter's list of the tasks that may have its deadline budget at second hand.

use crate::rtmutex::stack::Stack;
use crate::rtmutex::sys::{self, AtomicUsize, Pi, PiGuarded, Relaxed, Task, TaskRef};
use core::ptr;

sys::global! {
    /// Counts the loans that the kernel made, and that we could not put on a list.
    pub(super) static UNLISTED_LOANS: AtomicUsize = AtomicUsize::new(0);
}

pub(super) struct Loans {
    pub(super) borrowers: PiGuarded<Borrowers>,
    /// [`UNLISTED_LOANS`] when the wait began.
    pub(super) unlisted_before: usize,
}

pub(super) struct Borrowers {
    pub(super) listed: Stack<TaskRef, { sys::LISTED_BORROWERS }>,
    pub(super) has_overflowed: bool,
}

impl Loans {
    pub(super) fn new() -> Self {
        Self {
            borrowers: PiGuarded::new(Borrowers {
                listed: Stack::new(),
                has_overflowed: false,
            }),
            unlisted_before: UNLISTED_LOANS.load(Relaxed),
        }
    }

    /// # Safety
    ///
    /// `lender` must be the task whose waiter this is part of.
    pub(super) unsafe fn list(&self, lender: &Pi<'_>, borrower: &Task) {
        let add = |borrowers: &mut Borrowers| {
            if !borrowers.listed.iter().any(|it| ptr::eq(&**it, borrower)) {
                borrowers.has_overflowed |= borrowers.listed.push(borrower.into()).is_err();
            }
        };
        // SAFETY: The caller's promise, and `add` calls nothing that could come back here.
        unsafe { self.borrowers.with(lender, add) };
    }
}
