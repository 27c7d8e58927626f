// SPDX-License-Identifier: GPL-2.0

//! How tasks rank, and how a task's priority follows from its donors.

use super::budget;
use super::lock::Contended;
use crate::sys::{self, trace, Pi, Task, DEFAULT_PRIO, MAX_RT_PRIO};

/// How many of a task's donors are compared, with interrupts off.
const DONORS_COMPARED: usize = 16;

/// The sort key of a waiter. The kernel's walk sorts the same trees, so the order is its order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rank {
    /// On the kernel's scale: lower is more urgent, and negative is a deadline task.
    pub(crate) prio: i32,
    /// Means something only for a deadline task.
    pub(crate) deadline: u64,
}

impl Rank {
    /// The one rank of all tasks that are not real-time.
    pub(crate) const NORMAL: Self = Self {
        prio: DEFAULT_PRIO,
        deadline: 0,
    };

    #[inline]
    pub(crate) fn new(prio: i32, deadline: u64) -> Self {
        let prio = if prio < MAX_RT_PRIO {
            prio
        } else {
            DEFAULT_PRIO
        };
        Self { prio, deadline }
    }

    #[inline]
    pub(crate) fn is_deadline(self) -> bool {
        self.prio < 0
    }

    #[inline]
    pub(crate) fn is_realtime(self) -> bool {
        self.prio < MAX_RT_PRIO
    }

    /// Whether `self` is served strictly before `other`.
    #[inline]
    pub(crate) fn outranks(self, other: Self) -> bool {
        if self.is_deadline() && other.is_deadline() {
            // The scheduler's clock wraps.
            (self.deadline.wrapping_sub(other.deadline) as i64) < 0
        } else {
            self.prio < other.prio
        }
    }

    #[inline]
    pub(crate) fn best_of(self, other: Self) -> Self {
        if other.outranks(self) {
            other
        } else {
            self
        }
    }

    /// The priority as users count it: 0 for a normal task, 1 to 99, and 100 for deadline.
    #[inline]
    pub(crate) fn user_priority(self) -> u32 {
        (MAX_RT_PRIO - 1).saturating_sub(self.prio).max(0) as u32
    }
}

impl PartialEq for Rank {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.prio == other.prio && (!self.is_deadline() || self.deadline == other.deadline)
    }
}

/// Gives a task the higher of its own priority and its best donor's: `rt_mutex_adjust_prio`.
///
/// Returns whether the task is blocked and has news for the lock it waits on. The caller must then
/// see to it that a walk visits the task.
#[inline(always)]
pub(super) fn adjust_prio(mut pi: Pi<'_>) -> bool {
    let (old_rank, old_budget) = loop {
        let old = (pi.rank(), pi.budget());
        if inherit(&pi).is_ok() {
            break old;
        }
        // In a cycle, whoever has the donor's lock may want this one.
        let (task, irqs) = (pi.task(), pi.irqs());
        drop(pi);
        sys::cpu_relax();
        pi = task.lock_pi(irqs);
    };

    let rank = pi.rank();
    if rank.prio != old_rank.prio {
        trace::boost(pi.task(), old_rank);
    }
    let Some(waiter) = pi.blocked_on() else {
        return false;
    };
    // A change counts even if it restores the queued rank: the scheduler reads a donor's present
    // priority, so the next owner may have inherited the one in between.
    rank != old_rank || pi.budget() != old_budget || rank != waiter.rank()
}

#[inline(always)]
fn inherit(pi: &Pi<'_>) -> Result<(), Contended> {
    let Some(donor) = best_donor(pi) else {
        pi.inherit_from(None);
        return Ok(());
    };
    // The scheduler reads the donor's priority and then its budget, and a change between the two
    // would lend an empty one. Both change only under this lock.
    let donor = donor.try_lock_pi(pi.irqs()).ok_or(Contended)?;
    if donor.rank().is_deadline() {
        return budget::lend(pi, &donor);
    }
    pi.inherit_from(Some(donor.task()));
    Ok(())
}

/// The donor whose task now has the highest priority. The tree's order is only a guide, because the
/// kernel leaves some of its waiters there under old keys.
///
/// Normal tasks all rank equal, so they have nothing to lend, and the runqueue is left alone.
#[inline(always)]
fn best_donor<'p>(pi: &'p Pi<'_>) -> Option<&'p Task> {
    let (mut best, mut best_prio) = (None, MAX_RT_PRIO);
    for donor in pi.donors().take(DONORS_COMPARED) {
        let (task, rank) = (donor.task(), donor.task().rank());
        let can_lend = || !rank.is_deadline() || budget::is_on_offer(task, pi.irqs());
        if rank.prio < best_prio && can_lend() {
            (best, best_prio) = (Some(task), rank.prio);
        }
    }
    best
}
