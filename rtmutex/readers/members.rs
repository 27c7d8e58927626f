// SPDX-License-Identifier: GPL-2.0

//! Letting readers in and out, choosing the lead, and giving each reader its stand-in.
//!
//! A waiter fits in one task's `pi_waiters` only. So every reader gets a *stand-in* there, a donor
//! that names the same task as the best waiter does.

use super::set::{Hold, LockedReaders};
use crate::rtmutex::graph::backlog::Request;
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::graph::priority::{adjust_prio, MustWalk};
use crate::rtmutex::graph::story;
use crate::rtmutex::graph::waiter::{Head, Status, Waiter};
use crate::rtmutex::sys::{trace, RawWaiter, Task};
use crate::rtmutex::{Mode, Rank};
use core::cell::Cell;
use core::mem;

impl<'q, K: Kind> LockedReaders<'q, K> {
    /// Moves the readers that came by a fast path into the set.
    pub(super) fn adopt_fast_readers(&mut self) {
        let mutex = self.mutex();
        match mutex.owner() {
            Some(lone) => {
                mutex.word().set(self.queue, Owner::task(lone));
                self.add(lone);
            }
            None => self.close_seats(),
        }
    }

    pub(super) fn add_promised(&mut self, reader: &Task) {
        self.set.end_promise();
        self.add(reader);
    }

    /// Adds a reader, which is not blocked, to the set of a lock that already has its lead.
    pub(super) fn add(&mut self, reader: &Task) {
        self.record(reader);
        // The sweep must learn whom this stand-in names, or it could miss the next change. And it may
        // already be past this address.
        self.notice_new_source();
        if self.queue.top().is_some() {
            self.update_stand_in(reader);
        }
    }

    /// Puts `reader` in the set, and no more.
    pub(super) fn record(&mut self, reader: &Task) {
        // SAFETY: Only the lifetime changes, and the hold is stored inside the kind it points to.
        let kind = unsafe { mem::transmute::<&dyn Kind, &'static dyn Kind>(self.lock_kind) };
        let hold = Hold {
            stand_in: Head::new(self.queue.raw_lock(), kind, reader),
            has_stand_in: Cell::new(false),
            needs_walk: Cell::new(false),
            repair: Request::new(),
            nesting: Cell::new(1),
        };
        self.set.insert(reader, hold);
        self.mutex_kind.reader_recorded(reader, self.queue.irqs());
    }

    /// Hands the lock to a queued reader, which will do the sweep that is due before it returns.
    pub(super) fn admit(&mut self, waiter: &Waiter<'_>) {
        let reader = waiter.raw().task();
        let lead = self.mutex().dequeue(waiter.raw());
        self.set.queued_readers -= 1;
        self.leave_walk_to_sweep(lead);
        self.hand_on_search(waiter);
        self.add_promised(reader);
        waiter.tell(self.queue, Status::Admitted);
        trace::handover(self.mutex().id(), reader);
    }

    /// Puts the top waiter behind its equals. A search of the queue for readers would have no bound.
    #[cold]
    pub(super) fn send_to_the_back(&mut self, top: &RawWaiter) {
        let mutex = self.mutex();
        self.queue.resort(&mutex.lock_pi(top.task()), top);
        self.leave_walk_to_sweep(mutex.follow_top(top));
    }

    /// Takes the lock from a reader. If that is blocked and had a donor from this lock, the caller must
    /// walk on from it.
    ///
    /// Whatever needs more than this one section is left to a waiter: the reader has lost its
    /// boost and may not run again soon, and its caller may be about to free the lock.
    pub(super) fn release(&mut self, reader: &Task) {
        self.remove(reader);
        self.go_on_without(reader);
    }

    /// `reader` has just left the set.
    pub(super) fn go_on_without(&mut self, reader: &Task) {
        if self.mutex().is_owner(reader) {
            self.pass_lead_or_free();
        }
        if let Some(waiter) = self.admissible() {
            self.admit(waiter);
        }
    }

    #[cold]
    pub(super) fn release_dead(&mut self, reader: &Task) {
        self.remove_dead(reader);
        self.go_on_without(reader);
        self.report_death(reader);
    }

    fn remove_dead(&mut self, reader: &Task) {
        match self.mutex_kind.is_stalled(self.queue) {
            true => self.remove_but_keep_reads(reader),
            false => self.remove(reader),
        }
    }

    fn report_death(&self, reader: &Task) {
        trace::owner_death(self.mutex().id(), reader);
        self.mutex_kind.hold_ends(reader);
    }

    /// Takes a reader out of the set, and this lock's donors out of its `pi_waiters`.
    pub(super) fn remove(&mut self, reader: &Task) {
        let Some(hold) = self.set.hold_of(reader) else {
            return;
        };
        story::reader_releases(&self.mutex(), reader, || hold.has_stand_in.get());
        hold.repair.cancel(self.queue.irqs());
        let top = self.queue.top().filter(|_| self.mutex().is_owner(reader));
        let stand_in = hold.has_stand_in.get().then_some(&hold.stand_in.raw);
        if top.is_some() || stand_in.is_some() {
            let pi = self.mutex().lock_pi(reader);
            // The top waiter is no donor of a lead that was dead before the waiter came.
            let mut was_donor = top.is_some_and(|top| pi.remove_donor(top));
            was_donor |= stand_in.is_some_and(|stand_in| pi.remove_donor(stand_in));
            if was_donor {
                adjust_prio(pi);
            }
        }
        self.set.remove(reader);
        self.mutex_kind.reader_removed(reader, self.queue.irqs());
    }

    pub(super) fn pass_lead_or_free(&mut self) {
        let mutex = self.mutex();
        // Goes round again only for a reader that has died since the top waiter arrived.
        while let Some(lead) = self.reader_from(0) {
            mutex.word().set(self.queue, Owner::task(lead));
            if self.queue.top().is_none() {
                return;
            }
            let pi = mutex.lock_pi(lead);
            if self.is_abandoned_by(lead) {
                drop(pi);
                self.remove_dead(lead);
                self.report_death(lead);
                continue;
            }
            story::holds(&mutex, lead, Mode::Shared);
            let is_blocked = pi.blocked_on().is_some();
            self.leave_walk_to_sweep(mutex.replace_donor(pi, None));
            if is_blocked {
                // The kernel's walk did not see this reader when it blocked, so a futex may have
                // closed a cycle through it.
                self.ask_for_search();
            }
            return;
        }
        mutex.clear_owner();
    }

    /// For a caller that is in no position to walk on from `reader`.
    fn leave_walk_to_sweep(&mut self, reader: MustWalk<'_>) {
        if let Some(hold) = reader.and_then(|reader| self.set.hold_of(reader)) {
            hold.needs_walk.set(true);
            self.set.sweep.add_round();
        }
    }

    pub(super) fn ask_for_search(&self) {
        if let Some(top) = self.queue.top().and_then(Waiter::of) {
            top.tell(self.queue, Status::MustSearchAgain);
        }
    }

    /// `waiter` has left the queue, perhaps with a search unfinished that was for all waiters.
    pub(super) fn hand_on_search(&self, waiter: &Waiter<'_>) {
        if let Status::MustSearchAgain | Status::SearchingAgain = waiter.status.get(self.queue) {
            self.ask_for_search();
        }
    }

    /// Whom the stand-ins should name: the first waiter that is not a deadline task, since a budget
    /// cannot be shared. While anyone waits there is a stand-in, if only for nobody, so that a
    /// dying reader finds the lock.
    fn source(&self) -> Option<(&'q Task, Rank)> {
        self.queue.top()?;
        let first = self.queue.first_not(Rank::is_deadline);
        Some(match first.filter(|waiter| waiter.rank().is_realtime()) {
            Some(waiter) => (waiter.task(), waiter.rank()),
            None => (Task::nobody(), Rank::NORMAL),
        })
    }

    /// Gives the sweep another round to go if the stand-ins should name somebody else.
    pub(super) fn notice_new_source(&mut self) {
        let source = self.source().map(|(task, rank)| (task.address(), rank));
        if self.set.sweep.source != source {
            self.set.sweep.source = source;
            self.set.sweep.add_round();
        }
    }

    pub(super) fn update_stand_in<'t>(&mut self, reader: &'t Task) -> MustWalk<'t> {
        let source = self.source();
        let hold = self.set.hold_of(reader)?;
        let pi = self.mutex().lock_pi(reader);
        if !self.has_top_as_donor(reader) && self.is_abandoned_by(reader) {
            drop(pi);
            self.release_dead(reader);
            return None;
        }
        story::holds(&self.mutex(), reader, Mode::Shared);
        if hold.has_stand_in.replace(source.is_some()) {
            pi.remove_donor(&hold.stand_in.raw);
        }
        if let Some((task, rank)) = source {
            // SAFETY: `remove` takes the stand-in out before the hold goes. `task` is nobody, or a
            // waiter, which sees the sweep through a round after it leaves the queue.
            unsafe { pi.add_stand_in(&hold.stand_in.raw, task, rank) };
        }
        let has_changed = adjust_prio(pi).is_some();
        (hold.needs_walk.take() || has_changed).then_some(reader)
    }
}
