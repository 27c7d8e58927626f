// SPDX-License-Identifier: GPL-2.0

//! Lending the waiters' priority to every reader.
//!
//! A waiter fits in one task's `pi_waiters`, so each reader gets a stand-in there that names the
//! same task. When the *lender* changes, a *sweep* brings the stand-ins up to date, one reader for
//! each hold of `wait_lock`. The sweep's position is kept in the lock, and everyone who takes or
//! gives up on the lock helps it to the end before returning. That is what keeps a stand-in from
//! naming a task that has gone.

use super::lock::Locked;
use super::priority::{adjust_prio, Rank};
use crate::sys::Task;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Sweep {
    /// The address and rank of the lender that this sweep is for.
    lender: Option<(usize, Rank)>,
    /// Readers from this address on are still to do.
    next: usize,
}

impl Sweep {
    pub(super) const DONE: Self = Self {
        lender: None,
        next: usize::MAX,
    };
}

impl<'q> Locked<'q> {
    /// Whom the stand-ins should name: the first waiter that is not a deadline task, since a budget
    /// cannot be shared. While anyone waits there is a stand-in, if only for nobody, so that a
    /// dying reader finds the lock.
    fn lender(&self) -> Option<(&'q Task, Rank)> {
        self.queue.top()?;
        let first = self.queue.first_not(Rank::is_deadline);
        Some(match first.filter(|waiter| waiter.rank().is_realtime()) {
            Some(waiter) => (waiter.task(), waiter.rank()),
            None => (Task::nobody(), Rank::NORMAL),
        })
    }

    /// Starts the sweep afresh if the lender has changed, and returns where it stands.
    #[inline]
    fn sweep_position(&mut self) -> usize {
        let lender = self.lender().map(|(task, rank)| (task.address(), rank));
        let Some(set) = &mut self.readers else {
            return Sweep::DONE.next;
        };
        if set.sweep.lender != lender {
            set.sweep = Sweep { lender, next: 0 };
        }
        set.sweep.next
    }

    /// Whether there is a reader to admit, or one whose stand-in may be out of date.
    #[inline]
    pub(super) fn is_unsettled(&mut self) -> bool {
        self.is_read_held() && self.has_work_for_readers()
    }

    fn has_work_for_readers(&mut self) -> bool {
        let next = self.sweep_position();
        self.admissible().is_some()
            || (next != Sweep::DONE.next && self.reader_from(next).is_some())
    }

    /// Does one piece of what makes the lock unsettled. Returns a reader that a walk must visit.
    pub(super) fn settle_step(&mut self) -> Option<&'q Task> {
        if let Some(waiter) = self.admissible() {
            self.admit(waiter);
            return None;
        }
        let next = self.sweep_position();
        let reader = self.reader_from(next)?;
        let set = self.readers.as_mut()?;
        set.sweep.next = reader.address() + 1;
        self.lend_to(reader).then_some(reader)
    }

    /// Has the sweep run again if `task`, whose priority has changed, is the lender. Its rank may
    /// be back to what it was, while a reader has inherited the one in between.
    #[inline]
    pub(super) fn note_change_of(&mut self, task: &Task) {
        if let Some(set) = &mut self.readers {
            if matches!(set.sweep.lender, Some((lender, _)) if lender == task.address()) {
                set.sweep.next = 0;
            }
        }
    }

    /// If `task` is a reader, has the sweep hand it to a walk, and returns true.
    #[inline]
    pub(super) fn mark_reader_for_visit(&mut self, task: &Task) -> bool {
        let Some(set) = &mut self.readers else {
            return false;
        };
        let Some(hold) = set.holds.get(task.address()) else {
            return false;
        };
        hold.needs_visit.set(true);
        set.sweep.next = set.sweep.next.min(task.address());
        true
    }

    /// A new reader gets its stand-in at once, since the sweep may already be past its address.
    #[inline]
    pub(super) fn lend_to_new_reader(&mut self, reader: &Task) {
        // The sweep must learn who lends now, or it could miss the next change.
        self.sweep_position();
        if self.queue.top().is_some() {
            self.lend_to(reader);
        }
    }

    /// Brings one reader's stand-in up to date. Returns whether a walk must visit the reader.
    fn lend_to(&mut self, reader: &Task) -> bool {
        let lender = self.lender();
        let Some(hold) = self.hold_of(reader) else {
            return false;
        };
        let pi = self.lock_pi(reader);
        let is_lead_with_donor = lender.is_some() && self.is_owner(reader);
        if !is_lead_with_donor && self.is_abandoned_by(&pi) {
            drop(pi);
            self.bury(reader);
            return false;
        }
        if hold.lent.replace(lender.is_some()) {
            pi.remove_donor(&hold.stand_in.raw);
        }
        if let Some((task, rank)) = lender {
            // SAFETY: `forget_reader` takes the stand-in out before the hold goes. `task` is nobody,
            // or a waiter, which sees a sweep to its end after it leaves the queue.
            unsafe { pi.add_stand_in(&hold.stand_in.raw, task, rank) };
        }
        adjust_prio(&pi) | hold.needs_visit.take()
    }
}
