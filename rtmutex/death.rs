// SPDX-License-Identifier: GPL-2.0

//! Robust locks: those whose holder may die, or be left holding a lock that is closed.
//!
//! Each holder of a robust lock is counted once in its task's reference count, so the lock never
//! points to a freed task. A dead holder is *buried* by one of two parties:
//!
//! - If the lock has a donor in its `pi_waiters`, the dying task finds the lock there, as it exits.
//! - If not, the next task to need the lock sees that the holder is exiting.
//!
//! The second look is taken under the holder's `pi_lock` before it gets its first donor. So one of
//! the two always happens, and a task that is past its exit hook is never boosted.

use super::lock::Locked;
use super::waiter::Donor;
use super::{budget, chain, Error, Lock};
use crate::sys::{self, trace, AtomicUsize, IrqsOff, Pi, Relaxed, Task, TaskRef};

/// What a robust lock has beyond a plain one.
pub(crate) struct Robust {
    id: u64,
    /// Written only by the exclusive holder, or in its name, so the lock itself orders it.
    owner_died: AtomicUsize,
    /// The length of the queue, under `wait_lock`.
    pub(super) waiters: AtomicUsize,
}

impl Robust {
    /// `id` names the lock in traces.
    pub(crate) fn new(id: u64) -> Self {
        Self {
            id,
            owner_died: AtomicUsize::new(0),
            waiters: AtomicUsize::new(0),
        }
    }
}

impl Lock<'_> {
    #[inline]
    pub(crate) fn id(self) -> u64 {
        self.robust.map_or(0, |robust| robust.id)
    }

    /// Whether an exclusive holder has died since the lock was last made consistent.
    #[inline]
    pub(crate) fn owner_died(self) -> bool {
        self.robust
            .is_some_and(|robust| robust.owner_died.load(Relaxed) != 0)
    }

    pub(crate) fn make_consistent(self) -> Result<(), Error> {
        self.with(|locked| {
            if !locked.is_exclusive_holder(sys::current()) {
                return Err(Error::NotHeld);
            }
            locked.set_owner_died(false);
            Ok(())
        })
    }

    /// `me` has become a holder.
    #[inline(always)]
    pub(super) fn count_holder(self, me: &Task) {
        if self.robust.is_some() {
            me.get();
        }
    }

    /// `task`, which was a holder until now, is one no longer.
    #[inline(always)]
    pub(super) fn uncount_holder(self, task: &Task) {
        if self.robust.is_some() {
            // SAFETY: `count_holder` took this reference when the hold began. A holder counts itself
            // before it can exit or return, so nobody ends the hold sooner.
            unsafe { task.put() };
        }
    }

    /// Buries the readers that died while nobody waited.
    #[inline]
    pub(super) fn bury_dead_readers(self) {
        if self.robust.is_none() || self.readers.is_none() {
            return;
        }
        let mut next = Some(0);
        while let Some(from) = next {
            next = self.with(|locked| {
                let reader = locked.reader_from(from)?;
                let is_lead_with_donor = locked.queue.top().is_some() && locked.is_owner(reader);
                if reader.is_exiting() && !is_lead_with_donor && !locked.is_lent_to(reader) {
                    locked.bury(reader);
                }
                Some(reader.address() + 1)
            });
        }
    }

    /// A lock that is not robust goes, perhaps with holds whose guards were leaked. Their tasks may
    /// be gone too, so none is touched that the repair was not about to visit.
    pub(crate) fn abandon(self) {
        let has_holds = self.readers.is_some() && self.word().get().has_waiters_bit();
        let mut next = has_holds.then_some(0);
        while let Some(from) = next {
            let mut due = None;
            next = self.with(|locked| {
                let holds = &locked.readers()?.holds;
                let address = holds.first_from(from)?;
                if holds.get(address)?.repair.cancel() {
                    due = locked.reader_from(address).map(TaskRef::from);
                }
                Some(address + 1)
            });
            if let Some(reader) = due {
                chain::walk_from(reader, 0);
            }
        }
    }

    /// Ends every hold on a lock that nobody is using any more, or ever will.
    pub(crate) fn close(self) {
        let evict_one = |locked: &mut Locked<'_>| {
            let holder = locked.owner()?;
            let due = locked
                .hold_of(holder)
                .is_some_and(|hold| hold.repair.cancel());
            let due = due.then(|| TaskRef::from(holder));
            locked.release(holder);
            self.uncount_holder(holder);
            Some(due)
        };
        while let Some(due) = self.with(evict_one) {
            // A reader that is blocked elsewhere may have yet to pass on the end of its boost.
            if let Some(reader) = due {
                chain::walk_from(reader, 0);
            }
        }
    }
}

impl Locked<'_> {
    #[inline]
    pub(super) fn count_waiter(&self, change: isize) {
        if let Some(Robust { waiters, .. }) = self.lock.robust {
            waiters.store(waiters.load(Relaxed).wrapping_add_signed(change), Relaxed);
        }
    }

    fn set_owner_died(&self, died: bool) {
        if let Some(robust) = self.lock.robust {
            robust.owner_died.store(usize::from(died), Relaxed);
        }
    }

    #[inline(always)]
    fn is_lent_to(&self, reader: &Task) -> bool {
        self.hold_of(reader).is_some_and(|hold| hold.lent.get())
    }

    /// Whether a holder that does not have the top waiter as a donor may be past its exit hook.
    #[inline(always)]
    pub(super) fn is_abandoned_by(&self, holder: &Pi<'_>) -> bool {
        self.lock.robust.is_some() && holder.task().is_exiting() && !self.is_lent_to(holder.task())
    }

    /// Buries an exclusive holder that died while nobody waited.
    #[inline(always)]
    pub(super) fn bury_dead_owner(&mut self) {
        if self.lock.robust.is_some() && self.queue.top().is_none() && !self.is_read_held() {
            if let Some(owner) = self.owner().filter(|owner| owner.is_exiting()) {
                self.aside(|locked| locked.bury(owner));
            }
        }
    }

    #[cold]
    pub(super) fn bury(&mut self, holder: &Task) {
        if !self.is_read_held() {
            self.set_owner_died(true);
        }
        self.release(holder);
        self.write_off(holder);
    }

    pub(super) fn write_off(&self, holder: &Task) {
        trace::owner_death(self.lock.id(), holder);
        self.lock.uncount_holder(holder);
    }
}

/// The exit hook.
pub(crate) fn task_exiting(me: &Task) {
    release_awaited_locks(me);
    if me.has_budget() {
        budget::recall_at_exit(me);
    }
}

/// Releases the robust locks of the dying task `me` that somebody waits for.
fn release_awaited_locks(me: &Task) {
    loop {
        let irqs = IrqsOff::new();
        let pi = me.lock_pi(&irqs);
        let mut ours = pi.donors().filter_map(Donor::of);
        let Some(donor) = ours.find(|donor| donor.lock.robust.is_some()) else {
            return;
        };
        let locked = donor.raw.try_lock_queue(&irqs);
        drop(ours);
        drop(pi);
        if let Some((queue, raw)) = locked {
            if let Some(donor) = Donor::of(raw) {
                Locked::new(donor.lock, &queue).bury(me);
            }
        } else {
            sys::cpu_relax();
        }
    }
}
