// SPDX-License-Identifier: GPL-2.0

//! Keeping a boost from killing a normal task at `RLIMIT_RTTIME`.
//!
//! The limit is a watchdog, so the boost ends and the count is left alone. The task's present donors
//! are marked as *spent*, and lend it nothing more. The kernel knows of no such mark, and brings the
//! boost back whenever it adjusts the task itself, so each tick looks again.

use super::priority::{adjust_prio, DONORS_COMPARED};
use super::repair;
use super::waiter::Head;
use crate::rtmutex::sys::{IrqsOff, Task};

/// A timer has interrupted `me`, which is a boosted normal task and has such a limit.
pub(crate) fn on_tick(me: &Task, is_near_limit: bool) {
    let irqs = IrqsOff::new();
    let pi = me.lock_pi(&irqs);
    let mut has_spent_donor = false;
    // A lock that is not robust is another module's, and is released before the task leaves the kernel.
    let is_for_user = |donor: &&Head<'_>| donor.kind.robust_id().is_some();
    let donors = pi.donors().take(DONORS_COMPARED).filter_map(Head::of);
    for donor in donors.filter(is_for_user) {
        if is_near_limit {
            donor.spend_on(&pi);
        }
        has_spent_donor |= donor.is_spent_on(&pi);
    }
    // The task may be spinning in a wait of its own.
    if has_spent_donor && adjust_prio(pi).is_some() {
        repair::take_on_walk(&me.lock_pi(&irqs));
    }
}
