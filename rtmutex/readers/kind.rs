// SPDX-License-Identifier: GPL-2.0

//! How the readers attach to the mutex.

use super::seats::{Seats, SEATS};
use super::set::{LockedReaders, ReaderSet};
use crate::rtmutex::graph::kind::{Change, Kind};
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::graph::owner::{Owner, Word};
use crate::rtmutex::graph::reach::{Reach, Walker};
use crate::rtmutex::graph::waiter::Waiter;
use crate::rtmutex::graph::walk::walk_from;
use crate::rtmutex::lock::{critical_section, Lock};
use crate::rtmutex::sys::{self, Guarded, Name, Pi, Queue, RawLock, RawWaiter, Task, TaskRef};
use crate::rtmutex::{Error, Mode};
use core::ptr;

/// What a read/write lock has beyond a mutex of kind `K`.
pub(crate) struct Readers<K> {
    pub(super) seats: Seats,
    set: Guarded<ReaderSet>,
    /// False while it stands for a mutex in user memory.
    may_be_read: bool,
    mutex: K,
}

impl<K: Kind> Readers<K> {
    /// At most `limit` tasks, but at least one, will read at once.
    pub(crate) fn new(mutex: K, limit: usize) -> Result<Self, Error> {
        let mut set = ReaderSet::new(1, 1)?;
        set.limit = limit.max(1);
        // A robust lock has one reference to each task, and a seat does not know of the task's others.
        set.max_seats = mutex.robust_id().map_or(SEATS, |_| 0);
        Ok(Self::of(mutex, set))
    }

    /// For a lock whose fast paths are elsewhere. It adopts up to `at_once` readers from there, and
    /// has memory for `records` to begin with.
    pub(crate) fn adopting(mutex: K, at_once: usize, records: usize) -> Result<Self, Error> {
        Ok(Self::of(mutex, ReaderSet::new(at_once, records)?))
    }

    fn of(mutex: K, set: ReaderSet) -> Self {
        Self {
            seats: Seats::new(),
            set: Guarded::new(set),
            may_be_read: true,
            mutex,
        }
    }

    /// For a lock that nobody is using, and that is to stand for another.
    pub(crate) fn reuse(&mut self, may_be_read: bool) -> &mut K {
        self.may_be_read = may_be_read;
        &mut self.mutex
    }

    pub(crate) fn mutex_kind_mut(&mut self) -> &mut K {
        &mut self.mutex
    }

    /// How many readers it has memory for.
    pub(crate) fn capacity(&mut self) -> usize {
        self.set.get_mut().capacity()
    }

    pub(crate) fn limit(&self, queue: &Queue<'_>) -> usize {
        self.open(queue, |readers| readers.set.limit)
    }

    /// For a lock that has no readers.
    pub(crate) fn set_policy(&self, queue: &Queue<'_>, limit: usize, readers_pass: bool) {
        self.open(queue, |readers| {
            (readers.set.limit, readers.set.readers_pass) = (limit.max(1), readers_pass);
        });
    }

    pub(crate) fn mutex_kind(&self) -> &K {
        &self.mutex
    }

    #[inline(never)]
    fn adopt_fast_readers(&self, queue: &Queue<'_>) {
        self.open(queue, |readers| readers.adopt_fast_readers());
    }

    /// Runs `change` on the set, and on the mutex beneath it. It is inlined for the `memory-round` row.
    #[inline(always)]
    pub(super) fn open<'q, R>(
        &'q self,
        queue: &'q Queue<'q>,
        change: impl FnOnce(&mut LockedReaders<'q, K>) -> R,
    ) -> R {
        change(&mut LockedReaders {
            // SAFETY: A kind is only ever given the guard of its own lock. And the borrow is the only
            // one: no `change` calls `Readers`, and the mutex that it works on is of kind `K`.
            set: unsafe { self.set.borrow_mut(queue) },
            seats: &self.seats,
            queue,
            mutex_kind: &self.mutex,
            lock_kind: self,
        })
    }
}

impl<K: Kind> Lock<Readers<K>> {
    /// Whether anybody held it, or waited, a moment ago.
    pub(crate) fn is_in_use(&self) -> bool {
        match self.word().get() {
            Owner::SEATED => self.kind().seats.has_reader(),
            owner => owner != Owner::NONE,
        }
    }

    pub(super) fn with_readers<R>(
        &self,
        section: impl FnOnce(&mut LockedReaders<'_, K>) -> R,
    ) -> R {
        self.with(|locked| self.kind().open(locked.queue, section))
    }
}

impl<K: Kind> Kind for Readers<K> {
    #[inline]
    fn refresh_owner(&self, queue: &Queue<'_>) {
        if Word::of(queue.raw_lock()).get().has_reader_flag() {
            self.adopt_fast_readers(queue);
        }
        if self.reader_count(queue) == 0 {
            self.mutex.refresh_owner(queue);
        }
    }

    #[inline]
    fn note(&self, queue: &Queue<'_>, raw: &RawWaiter, change: Change) {
        self.mutex.note(queue, raw, change);
        let Some(waiter) = Waiter::of(raw) else {
            return;
        };
        let reads = usize::from(waiter.mode == Mode::Shared);
        self.open(queue, |readers| match change {
            // If it is the new best waiter, `needs_sweep` will notice.
            Change::Joined => readers.set.queued_readers += reads,
            Change::Moved => readers.set.sweep.note_change_of(raw.task()),
            Change::Left => {
                readers.set.queued_readers -= reads;
                readers.hand_on_search(waiter);
            }
            Change::TookLock => {
                readers.hand_on_search(waiter);
                if waiter.mode == Mode::Shared {
                    readers.set.queued_readers -= 1;
                    readers.add_promised(raw.task());
                }
            }
        });
    }

    fn was_opened(&self, queue: &Queue<'_>) -> bool {
        self.mutex.was_opened(queue)
    }

    fn is_open(&self, queue: &Queue<'_>) -> bool {
        self.mutex.is_open(queue)
    }

    fn robust_id(&self) -> Option<u64> {
        self.mutex.robust_id()
    }

    fn name(&self) -> Option<Name> {
        self.mutex.name()
    }

    #[inline]
    fn hold_begins(&self, holder: &Task) {
        self.mutex.hold_begins(holder);
    }

    #[inline]
    fn hold_ends(&self, holder: &Task) {
        self.mutex.hold_ends(holder);
    }

    fn is_stalled(&self, queue: &Queue<'_>) -> bool {
        self.mutex.is_stalled(queue)
    }

    #[inline]
    fn release_if_dead<'t>(&self, queue: &Queue<'_>, holder: Pi<'t>) -> Option<Pi<'t>> {
        if self.reader_count(queue) == 0 {
            return self.mutex.release_if_dead(queue, holder);
        }
        self.open(queue, |readers| {
            let reader = holder.task();
            let is_in_exit_hook = ptr::eq(reader, sys::current());
            if !(is_in_exit_hook || readers.is_abandoned_by(reader)) {
                return Some(holder);
            }
            drop(holder);
            readers.release_dead(reader);
            None
        })
    }

    fn has_readers(&self) -> bool {
        self.may_be_read
    }

    fn reader_count(&self, queue: &Queue<'_>) -> usize {
        self.open(queue, |readers| readers.set.len())
    }

    fn reader_from<'q>(&'q self, queue: &'q Queue<'q>, from: usize) -> Option<&'q Task> {
        self.open(queue, |readers| readers.reader_from(from))
    }

    fn may_pass(&self, queue: &Queue<'_>, waiter: &RawWaiter) -> bool {
        Waiter::of(waiter).is_some_and(|waiter| waiter.mode == Mode::Shared)
            && self.open(queue, |readers| readers.set.lets_readers_pass())
    }

    #[cold]
    fn admit(&self, queue: &Queue<'_>, waiter: &RawWaiter) {
        if let Some(waiter) = Waiter::of(waiter) {
            self.open(queue, |readers| readers.admit(waiter));
        }
    }

    fn needs_sweep(&self, queue: &Queue<'_>) -> bool {
        self.open(queue, |readers| readers.needs_sweep())
    }

    fn sweep_step<'q>(&'q self, queue: &'q Queue<'q>, walker: Walker) -> Option<&'q Task> {
        self.open(queue, |readers| readers.sweep_step(walker))
    }

    fn sweep(&self, lock: &RawLock, reach: Reach) {
        // Changes that come later are for those who make them to pass on.
        let mut goal = None;
        let mut is_done = false;
        while !is_done {
            let step = |locked: &Locked<'_, Self>| {
                self.open(locked.queue, |readers| {
                    let goal = *goal.get_or_insert_with(|| readers.end_of_sweep());
                    let reader = readers.sweep_step(Walker::CurrentTask);
                    is_done = readers.has_swept_to(goal);
                    reader.map(TaskRef::from)
                })
            };
            if let Some(reader) = critical_section(lock, self, step) {
                walk_from(reader, reach);
            }
        }
    }
}
