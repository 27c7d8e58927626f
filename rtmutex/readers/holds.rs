// SPDX-License-Identifier: GPL-2.0

//! Who reads a read/write lock: admitting readers, releasing them, and choosing the lead.
//!
//! The *lead* is the reader that the owner word names. To the kernel it is the lock's one owner: it
//! has the top waiter as a donor, and with it the kernel's walk and any deadline budget.

use super::lend::Sweep;
use super::lock::Locked;
use super::owner::Owner;
use super::priority::adjust_prio;
use super::repair::Request;
use super::waiter::{Donor, Status, Waiter};
use super::{Error, Lock, Mode};
use crate::sys::{trace, Guarded, Slot, Task, TaskMap};
use core::cell::Cell;
use core::mem;

/// One task's read hold.
pub(super) struct Hold {
    /// Stands for the waiters in this reader's `pi_waiters`, while `lent`.
    pub(super) stand_in: Donor<'static>,
    pub(super) lent: Cell<bool>,
    /// The reader is blocked, and has a change of priority that no walk has passed on yet.
    pub(super) needs_visit: Cell<bool>,
    pub(super) repair: Request,
    pub(super) nesting: Cell<u32>,
}

/// What a read/write lock has beyond a mutex.
pub(crate) struct Readers(pub(super) Guarded<ReaderSet>);

/// # Invariants
///
/// `holds` has a spare slot for each of `promised`, and one more while it is empty. So neither
/// admitting a queued reader, nor recording a lone one, nor a downgrade allocates.
pub(super) struct ReaderSet {
    pub(super) holds: TaskMap<Hold>,
    /// Readers that have made sure of a slot, and have not yet entered or given up.
    promised: usize,
    limit: usize,
    pub(super) sweep: Sweep,
}

impl Readers {
    /// At most `limit` tasks, but at least one, will read at once.
    pub(crate) fn new(limit: usize) -> Result<Self, Error> {
        let mut holds = TaskMap::new();
        holds.add_spare(Slot::new().ok_or(Error::NoMemory)?);
        // INVARIANT: Empty, with one spare.
        Ok(Self(Guarded::new(ReaderSet {
            holds,
            promised: 0,
            limit: limit.max(1),
            sweep: Sweep::default(),
        })))
    }
}

impl ReaderSet {
    /// Sets a slot aside for one more reader, if there is one to spare. A reader that enters in this
    /// same section may have the one that is kept for the first.
    #[inline]
    pub(super) fn promise_slot(&mut self, enters_now: bool) -> bool {
        let spoken_for = self.promised + usize::from(self.holds.len() == 0 && !enters_now);
        let available = self.holds.spares() > spoken_for;
        self.promised += usize::from(available);
        available
    }

    #[inline]
    pub(super) fn end_promise(&mut self) {
        self.promised = self.promised.saturating_sub(1);
    }
}

impl<'q> Locked<'q> {
    #[inline]
    pub(super) fn reader_count(&self) -> usize {
        self.readers().map_or(0, |set| set.holds.len())
    }

    #[inline]
    pub(super) fn is_read_held(&self) -> bool {
        self.reader_count() != 0
    }

    /// Whether the lock is read-held, by fewer than its limit.
    #[inline]
    pub(super) fn has_room(&self) -> bool {
        self.readers()
            .is_some_and(|set| (1..set.limit).contains(&set.holds.len()))
    }

    #[inline(always)]
    pub(super) fn hold_of(&self, task: &Task) -> Option<&Hold> {
        self.readers()?.holds.get(task.address())
    }

    /// The reader with the lowest address from `from` on. Addresses order the readers, so that a
    /// pass over them can let go of the lock after each.
    #[inline]
    pub(super) fn reader_from(&self, from: usize) -> Option<&'q Task> {
        let address = self.readers()?.holds.first_from(from)?;
        // SAFETY: A reader needs `wait_lock` to let go, and a holder is alive or, on a robust lock,
        // counted.
        unsafe { Task::at(address, self.queue) }
    }

    /// Moves a reader that came by the fast path from the word into the set.
    pub(super) fn record_lone_reader(&mut self) {
        if let Some(reader) = self.owner() {
            self.lock.word().set(self.queue, Owner::task(reader));
            self.record_reader(reader);
        }
    }

    /// Adds a reader that was promised a slot.
    #[inline]
    pub(super) fn add_reader(&mut self, reader: &Task) {
        if let Some(set) = self.readers_mut() {
            set.end_promise();
        }
        self.record_reader(reader);
    }

    /// Adds a reader, which is not blocked, to the set of a lock that already has its lead.
    pub(super) fn record_reader(&mut self, reader: &Task) {
        // SAFETY: Only the lifetime changes, and the hold is stored inside the lock it points to.
        let lock = unsafe { mem::transmute::<Lock<'q>, Lock<'static>>(self.lock) };
        let hold = Hold {
            stand_in: Donor::new(lock, reader),
            lent: Cell::new(false),
            needs_visit: Cell::new(false),
            repair: Request::new(),
            nesting: Cell::new(1),
        };
        if let Some(set) = self.readers_mut() {
            set.holds.insert(reader.address(), hold);
        }
        self.lend_to_new_reader(reader);
    }

    /// The top waiter, if it is a reader that may join those who hold the lock.
    #[inline]
    pub(super) fn admissible(&self) -> Option<&'q Waiter<'q>> {
        let top = Waiter::of(self.queue.top()?)?;
        (top.mode == Mode::Shared && self.has_room()).then_some(top)
    }

    /// Hands the lock to a queued reader, which will settle the lock before it returns.
    pub(super) fn admit(&mut self, waiter: &Waiter<'_>) {
        let reader = waiter.raw().task();
        self.leave(waiter);
        self.add_reader(reader);
        waiter.status.set(self.queue, Status::Admitted);
        waiter.raw().wake();
        trace::handover(self.lock.id(), reader);
    }

    /// Takes the lock from a reader that is not blocked, or has no donor from this lock.
    ///
    /// Whatever needs more than this one section is left to a waiter: the reader has lost its
    /// boost and may not run again soon, and its caller may be about to free the lock.
    pub(super) fn release_reader(&mut self, reader: &Task) {
        self.forget_reader(reader);
        if self.is_owner(reader) {
            self.pass_lead();
        }
        if let Some(waiter) = self.admissible() {
            self.admit(waiter);
        }
    }

    /// Takes a reader out of the set, and this lock's donors out of its `pi_waiters`.
    pub(super) fn forget_reader(&mut self, reader: &Task) {
        let top = self.queue.top().filter(|_| self.is_owner(reader));
        let Some(hold) = self.hold_of(reader) else {
            return;
        };
        hold.repair.cancel();
        let stand_in = hold.lent.get().then_some(&hold.stand_in.raw);
        if top.is_some() || stand_in.is_some() {
            let pi = self.lock_pi(reader);
            // The top waiter is no donor of a lead that was dead before the waiter came.
            let mut was_donor = top.is_some_and(|top| pi.remove_donor(top));
            was_donor |= stand_in.is_some_and(|stand_in| pi.remove_donor(stand_in));
            if was_donor {
                adjust_prio(pi);
            }
        }
        if let Some(set) = self.readers_mut() {
            set.holds.remove(reader.address());
        }
    }

    fn pass_lead(&mut self) {
        // Goes round again only for a reader that has died since the top waiter arrived.
        while let Some(lead) = self.reader_from(0) {
            self.lock.word().set(self.queue, Owner::task(lead));
            if self.queue.top().is_none() {
                return;
            }
            let pi = self.lock_pi(lead);
            if self.is_abandoned_by(&pi) {
                drop(pi);
                self.forget_reader(lead);
                self.write_off(lead);
                continue;
            }
            let blocked = pi.blocked_on().is_some();
            self.replace_donor(pi, None);
            if blocked {
                // The kernel's walk did not see this reader when it blocked, so a futex may have
                // closed a cycle through it.
                self.recheck_cycles();
            }
            return;
        }
        self.vacate();
    }
}
