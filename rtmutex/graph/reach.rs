// SPDX-License-Identifier: GPL-2.0

//! How far a walk must go, and how far its walker can be trusted.

use crate::rtmutex::{sys, Rank};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Walker {
    CurrentTask,
    /// In an interrupt.
    Repair,
}

impl Walker {
    /// Whether it may be left alone with a boost to `rank`. A task below that could be preempted by
    /// the very hog that the boost is to get past.
    pub(crate) fn can_carry(self, rank: Rank) -> bool {
        matches!(self, Self::Repair) || sys::current().rank().prio <= rank.prio
    }
}

/// How many links a walk follows even if they are up to date already.
///
/// A link that is up to date does not mean that the rest are: another walker may be just ahead with
/// the same change, and be preempted before the end.
#[derive(Clone, Copy)]
pub(crate) struct Reach(usize);

impl Reach {
    /// The walk ends at the first owner that it does not change.
    pub(crate) const WHILE_CHANGING: Self = Self(0);

    /// To the end of a graph that is `locks` deep. A walk starts behind the first of them.
    pub(crate) fn of_depth(locks: usize) -> Self {
        Self(locks.saturating_sub(1))
    }

    pub(crate) fn whole_chain() -> Self {
        Self::of_depth(sys::max_lock_depth())
    }

    /// Counts one link. Returns whether the walk must go on past it.
    pub(super) fn take_link(&mut self) -> bool {
        let goes_on = self.0 > 0;
        self.0 = self.0.saturating_sub(1);
        goes_on
    }
}
