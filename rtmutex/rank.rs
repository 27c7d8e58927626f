// SPDX-License-Identifier: GPL-2.0

//! How tasks rank: the kernel's `rt_waiter_node_less`.

pub(crate) const MAX_RT_PRIO: i32 = 100;
pub(crate) const DEFAULT_PRIO: i32 = 120;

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
