// SPDX-License-Identifier: GPL-2.0

//! Lending the waiters' priority to every reader.
//!
//! A waiter fits in one task's `pi_waiters`, so each reader gets a stand-in there that names the
//! same task. When the *lender* changes, a *sweep* brings the stand-ins up to date, one reader for
//! each hold of `wait_lock`. The sweep's position is kept in the lock, and everyone who takes or
//! gives up on the lock helps it on its way before returning. That is what keeps a stand-in from
//! naming a task that has gone.
//!
//! The sweep goes round the readers in the order of their addresses, and a change asks for one more
//! lap from wherever it is. So no stream of changes keeps it from a reader, or a helper from leaving.

use super::chain::Walker;
use super::lock::Locked;
use super::priority::{adjust_prio, Rank};
use super::repair::Work;
use crate::sys::Task;

/// A point on the sweep's way.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    lap: u64,
    address: usize,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Sweep {
    /// The address and rank of the lender, when the sweep last looked.
    lender: Option<(usize, Rank)>,
    /// The readers in `next..end` are still to do.
    pub(super) next: Position,
    pub(super) end: Position,
}

impl Sweep {
    fn add_lap(&mut self) {
        self.end = Position {
            lap: self.next.lap.saturating_add(1),
            ..self.next
        };
    }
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

    /// The sweep, with another lap to go if the lender has changed.
    pub(super) fn sweep(&mut self) -> Sweep {
        let lender = self.lender().map(|(task, rank)| (task.address(), rank));
        let Some(set) = self.readers_mut() else {
            return Sweep::default();
        };
        if set.sweep.lender != lender {
            set.sweep.lender = lender;
            set.sweep.add_lap();
        }
        set.sweep
    }

    /// The next reader for the sweep, and the position just past it.
    fn next_to_sweep(&mut self) -> Option<(&'q Task, Position)> {
        let Sweep { next, end, .. } = self.sweep();
        if next >= end {
            return None;
        }
        let (reader, lap) = match self.reader_from(next.address) {
            Some(reader) => (reader, next.lap),
            None => (self.reader_from(0)?, next.lap.saturating_add(1)),
        };
        let address = reader.address() + 1;
        let past = Position { lap, address };
        if past > end {
            self.readers_mut()?.sweep.next = end;
            return None;
        }
        Some((reader, past))
    }

    /// Whether there is a reader to admit, or one whose stand-in may be out of date.
    #[inline(always)]
    pub(super) fn is_unsettled(&mut self) -> bool {
        self.is_read_held() && self.aside(Self::has_work_for_readers)
    }

    fn has_work_for_readers(&mut self) -> bool {
        self.next_to_sweep().is_some() || self.admissible().is_some()
    }

    /// Does one piece of what makes the lock unsettled. Returns a reader that `walker` must visit.
    pub(super) fn settle_step(&mut self, walker: Walker) -> Option<&'q Task> {
        if let Some(waiter) = self.admissible() {
            self.admit(waiter);
            return None;
        }
        let (reader, past) = self.next_to_sweep()?;
        self.readers_mut()?.sweep.next = past;
        if !self.lend_to(reader) {
            return None;
        }
        if walker.can_carry(reader.rank()) {
            return Some(reader);
        }
        let hold = self.hold_of(reader)?;
        // SAFETY: A holder is alive or counted, and `forget_reader` cancels before the hold goes.
        unsafe {
            hold.repair
                .make(Work::Visit(reader), reader.rank(), self.queue.irqs())
        };
        None
    }

    /// Has the sweep go round again if `task`, whose priority has changed, is the lender. Its rank
    /// may be back to what it was, while a reader has inherited the one in between.
    #[inline]
    pub(super) fn note_change_of(&mut self, task: &Task) {
        if let Some(set) = self.readers_mut() {
            if matches!(set.sweep.lender, Some((lender, _)) if lender == task.address()) {
                set.sweep.add_lap();
            }
        }
    }

    /// Has the sweep hand `reader` to a walk.
    pub(super) fn mark_reader_for_visit(&mut self, reader: &Task) {
        if let Some(hold) = self.hold_of(reader) {
            hold.needs_visit.set(true);
        }
        if let Some(set) = self.readers_mut() {
            set.sweep.add_lap();
        }
    }

    /// A new reader gets its stand-in at once, since the sweep may already be past its address.
    #[inline]
    pub(super) fn lend_to_new_reader(&mut self, reader: &Task) {
        // The sweep must learn who lends now, or it could miss the next change.
        self.sweep();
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
            // or a waiter, which sees the sweep through a lap after it leaves the queue.
            unsafe { pi.add_stand_in(&hold.stand_in.raw, task, rank) };
        }
        adjust_prio(pi) | hold.needs_visit.take()
    }
}
