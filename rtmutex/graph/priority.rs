// SPDX-License-Identifier: GPL-2.0

//! How one task's priority follows from its donors: `rt_mutex_adjust_prio`.
//!
//! The common case is always inlined, for the `chain-*` rows of the benchmark.

use super::budget::{self, LookAgain};
use super::waiter::Head;
use crate::rtmutex::sys::{self, trace, Pi, RawWaiter, Task};

/// How many of a task's donors are compared, with interrupts off.
pub(super) const DONORS_COMPARED: usize = 16;

/// A task that has changed while it is blocked. The caller must see to it that a walk goes on from
/// there.
pub(crate) type MustWalk<'a> = Option<&'a Task>;

/// Gives a task the higher of its own priority and its best donor's.
#[inline(always)]
pub(crate) fn adjust_prio(mut pi: Pi<'_>) -> MustWalk<'_> {
    let task = pi.task();
    let (old_rank, old_budget) = loop {
        let old = (pi.rank(), pi.budget());
        if inherit(&pi).is_ok() {
            break old;
        }
        // In a cycle, whoever has the donor's `pi_lock` may want this one.
        let irqs = pi.irqs();
        drop(pi);
        sys::cpu_relax();
        pi = task.lock_pi(irqs);
    };

    let rank = pi.rank();
    if rank.prio != old_rank.prio {
        trace::boost(task, old_rank);
    }
    let queued_rank = pi.blocked_on()?.rank();
    // A change counts even if it restores the queued rank: the scheduler reads a donor's present
    // priority, so the next owner may have inherited the one in between.
    (rank != old_rank || pi.budget() != old_budget || rank != queued_rank).then_some(task)
}

#[inline(always)]
fn inherit(pi: &Pi<'_>) -> Result<(), LookAgain> {
    let Some(donor) = best_donor(pi) else {
        pi.inherit_from(None);
        return Ok(());
    };
    // The scheduler reads the donor's priority and then its budget, and a change between the two
    // would lend an empty one. Both change only under this lock.
    let donor = donor.try_lock_pi(pi.irqs()).ok_or(LookAgain)?;
    if donor.rank().is_deadline() {
        return budget::lend(pi, &donor);
    }
    pi.inherit_from(Some(donor.task()));
    Ok(())
}

/// Of the tasks that the donors name, the one that now has the highest priority.
///
/// The tree's order is only a guide, because the
/// kernel leaves some of its waiters there under old keys.
#[inline(always)]
fn best_donor<'p>(pi: &'p Pi<'_>) -> Option<&'p Task> {
    let top = pi.top_donor().filter(|_| !pi.task().is_anonymous())?;
    if pi.has_several_donors() {
        return best_of_several(pi);
    }
    can_lend(top, pi).then(|| top.task())
}

fn best_of_several<'p>(pi: &'p Pi<'_>) -> Option<&'p Task> {
    (pi.donors().take(DONORS_COMPARED))
        .filter(|donor| can_lend(donor, pi))
        .map(RawWaiter::task)
        .min_by_key(|task| task.rank().prio)
}

/// Normal tasks all rank equal, so they have nothing to lend, and the runqueue is left alone.
fn can_lend(donor: &RawWaiter, pi: &Pi<'_>) -> bool {
    let rank = donor.task().rank();
    rank.is_realtime()
        && !Head::of(donor).is_some_and(|ours| ours.is_spent_on(pi))
        && (!rank.is_deadline() || budget::is_on_offer(donor.task(), pi.irqs()))
}
