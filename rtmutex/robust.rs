// SPDX-License-Identifier: GPL-2.0

//! Robust locks: those whose holder may die.
//!
//! Each holder of a robust lock is counted once in its task's reference count, so the lock never
//! points to a freed task. One of two parties takes the lock from a dead holder:
//!
//! - If the lock has a donor in its `pi_waiters`, the dying task finds the lock there, as it exits.
//! - If not, the next task to need the lock sees that the holder is exiting.
//!
//! The second look is taken under the holder's `pi_lock` before it gets its first donor. So one of
//! the two always happens, and a task that is past its exit hook is never boosted.
//!
//! On a *stalled* lock the hold does not end then. It passes to [`Task::anonymous`].

use crate::rtmutex::graph::kind::{Change, Kind};
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::graph::waiter::Head;
use crate::rtmutex::lock::Lock;
use crate::rtmutex::sys::{
    self, trace, AtomicUsize, Guarded, IrqsOff, Name, Pi, Queue, RawWaiter, Relaxed, Task,
};
use crate::rtmutex::Error;

/// What a robust lock has beyond a plain one.
pub(crate) struct Robust {
    id: u64,
    name: Name,
    /// Written only by the exclusive holder, or in its name, so the lock itself orders it.
    owner_died: AtomicUsize,
    /// The length of the queue, under `wait_lock`.
    waiters: AtomicUsize,
    is_stalled: Guarded<bool>,
}

impl Robust {
    pub(crate) fn new(id: u64, name: Name) -> Self {
        Self {
            id,
            name,
            owner_died: AtomicUsize::new(0),
            waiters: AtomicUsize::new(0),
            is_stalled: Guarded::new(false),
        }
    }

    pub(crate) fn id(&self) -> u64 {
        self.id
    }

    /// For a lock that nobody is using, and that is to stand for another.
    pub(crate) fn rename(&mut self, id: u64) {
        self.id = id;
    }

    /// For a lock that has no holder yet, and learns its state from user memory.
    pub(crate) fn set_owner_died(&self, _queue: &Queue<'_>, has_died: bool) {
        self.owner_died.store(has_died.into(), Relaxed);
    }

    pub(crate) fn set_stalled(&self, queue: &Queue<'_>, is_stalled: bool) {
        self.is_stalled.set(queue, is_stalled);
    }

    /// User memory names an exclusive holder whose task has gone.
    pub(crate) fn note_unknown_death(&self, queue: &Queue<'_>) {
        self.set_owner_died(queue, true);
        trace::owner_death(self.id, Task::nobody());
    }

    /// Whether an exclusive holder has died since the lock was last made consistent.
    pub(crate) fn owner_died(&self) -> bool {
        self.owner_died.load(Relaxed) != 0
    }

    pub(crate) fn waiters(&self, _queue: &Queue<'_>) -> usize {
        self.waiters.load(Relaxed)
    }

    /// `lock` is the one that this belongs to.
    pub(crate) fn make_consistent(&self, lock: &Lock<dyn Kind + '_>) -> Result<(), Error> {
        lock.with(|locked| {
            if !locked.is_owner(sys::current()) || locked.kind.reader_count(locked.queue) > 0 {
                return Err(Error::NotHeld);
            }
            self.owner_died.store(0, Relaxed);
            Ok(())
        })
    }

    #[cold]
    pub(crate) fn release_dead(&self, queue: &Queue<'_>, owner: &Task) {
        let locked = Locked::new(queue, self);
        if self.is_stalled(queue) {
            trace::owner_death(self.id, owner);
            return locked.replace_owner(owner, Task::anonymous());
        }
        self.owner_died.store(1, Relaxed);
        locked.release(owner);
        trace::owner_death(self.id, owner);
        self.hold_ends(owner);
    }
}

impl Kind for Robust {
    #[inline]
    fn refresh_owner(&self, queue: &Queue<'_>) {
        let unawaited = Locked::new(queue, self)
            .owner()
            .filter(|_| queue.top().is_none());
        if let Some(dead) = unawaited.filter(|owner| owner.is_exiting()) {
            self.release_dead(queue, dead);
        }
    }

    fn note(&self, queue: &Queue<'_>, _waiter: &RawWaiter, change: Change) {
        let waiters = match change {
            Change::Joined => self.waiters(queue).wrapping_add(1),
            Change::TookLock | Change::Left => self.waiters(queue).wrapping_sub(1),
            Change::Moved => return,
        };
        self.waiters.store(waiters, Relaxed);
    }

    fn robust_id(&self) -> Option<u64> {
        Some(self.id)
    }

    fn name(&self) -> Option<Name> {
        Some(self.name)
    }

    fn hold_begins(&self, holder: &Task) {
        holder.get();
    }

    fn hold_ends(&self, holder: &Task) {
        // SAFETY: `hold_begins` took this reference. A holder calls that before it can exit or
        // return. Only `Call::release_other` can come sooner, and an attached thread has one to spare.
        unsafe { holder.put() };
    }

    fn is_stalled(&self, queue: &Queue<'_>) -> bool {
        self.is_stalled.get(queue)
    }

    fn release_if_dead<'t>(&self, queue: &Queue<'_>, holder: Pi<'t>) -> Option<Pi<'t>> {
        let task = holder.task();
        if !task.is_exiting() {
            return Some(holder);
        }
        drop(holder);
        self.release_dead(queue, task);
        None
    }
}

/// Releases the robust locks of the dying task `me` that somebody waits for.
pub(crate) fn release_at_exit(me: &Task) {
    loop {
        let irqs = IrqsOff::new();
        let pi = me.lock_pi(&irqs);
        let is_robust = |donor: &&Head<'_>| donor.kind.robust_id().is_some();
        let Some(donor) = pi.donors().filter_map(Head::of).find(is_robust) else {
            return;
        };
        let Some((queue, donor)) = donor.raw.try_lock_queue(&irqs) else {
            drop(pi);
            sys::cpu_relax();
            continue;
        };
        if let Some(donor) = Head::of(donor) {
            donor.kind.release_if_dead(&queue, pi);
        }
    }
}
