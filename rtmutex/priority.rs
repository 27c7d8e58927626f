// SPDX-License-Identifier: GPL-2.0

//! How tasks rank, and how a task's priority follows from its donors.

use crate::sys::{trace, Pi, RawWaiter, DEFAULT_PRIO, MAX_RT_PRIO};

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

/// Gives a task the higher of its own priority and its top donor's: `rt_mutex_adjust_prio`.
///
/// Returns whether the task is blocked and has news for the lock it waits on. The caller must then
/// see to it that a walk visits the task.
#[inline(always)]
pub(super) fn adjust_prio(pi: &Pi<'_>) -> bool {
    let (old_rank, old_budget) = (pi.rank(), pi.budget());
    // Normal tasks all rank equal, so they have nothing to lend, and the runqueue is left alone.
    let donor = pi
        .top_donor()
        .filter(|top| top.donor_rank(pi).is_realtime());
    pi.inherit_from(donor.map(RawWaiter::task));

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
