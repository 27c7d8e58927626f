// SPDX-License-Identifier: GPL-2.0

//! The owner word: a task pointer with two flags in its low bits.
//!
//! | task | `READER` | `WAITERS` | state |
//! |------|---|---|---|
//! | null | 0 | 0 | free: one cmpxchg takes it |
//! | null | 0 | 1 | free, but the woken top waiter is on its way, or a slow path is looking |
//! | task | 0 | 0 | held exclusively: one cmpxchg releases it |
//! | task | 1 | 0 | read by this task alone, once: one cmpxchg releases it |
//! | null | 1 | 0 | read by the tasks in its seats, if any: one cmpxchg takes or leaves a seat |
//! | task | 0 | 1 | held, and a release takes `wait_lock`; if there are readers, this is one of them |
//! | any | 1 | 1 | only under `wait_lock`: readers are being moved to or from the set of readers |
//!
//! A mutex never has `READER`. `WAITERS` makes every cmpxchg of the word fail, so while it is set the
//! word changes only under `wait_lock`. The kernel knows nothing of `READER`, and never meets it: its
//! walk arrives through a waiter, and the flag is gone before the first waiter queues.

use crate::rtmutex::sys::{
    Acquire, AtomicUsize, Queue, RawLock, Relaxed, Release, Task, FAST_PATHS,
};

const WAITERS: usize = 1;
const READER: usize = 2;

/// A value of the owner word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Owner(usize);

impl Owner {
    pub(crate) const NONE: Self = Self(0);
    /// Whoever reads it is in one of its seats.
    pub(crate) const SEATED: Self = Self(READER);

    #[inline]
    pub(crate) fn task(task: &Task) -> Self {
        Self(task.address())
    }

    #[inline]
    pub(crate) fn lone_reader(task: &Task) -> Self {
        Self(task.address() | READER)
    }

    /// The address of the owning task, or 0.
    #[inline]
    pub(crate) fn address(self) -> usize {
        self.0 & !(WAITERS | READER)
    }

    #[inline]
    pub(crate) fn has_reader_flag(self) -> bool {
        self.0 & READER != 0
    }

    #[inline]
    pub(crate) fn has_waiters_bit(self) -> bool {
        self.0 & WAITERS != 0
    }
}

/// The owner word of one lock.
#[derive(Clone, Copy)]
pub(crate) struct Word<'a>(&'a AtomicUsize);

impl<'a> Word<'a> {
    #[inline]
    pub(crate) fn of(lock: &'a RawLock) -> Self {
        Self(lock.word())
    }

    #[inline]
    pub(crate) fn get(self) -> Owner {
        Owner(self.0.load(Relaxed))
    }

    #[inline]
    pub(crate) fn try_acquire(self, owner: Owner) -> bool {
        FAST_PATHS && self.0.cmpxchg(0, owner.0, Acquire).is_ok()
    }

    #[inline]
    pub(crate) fn try_release(self, owner: Owner) -> bool {
        FAST_PATHS && self.0.cmpxchg(owner.0, 0, Release).is_ok()
    }

    /// Sets `WAITERS`, so that the owner can no longer change unseen: `mark_rt_mutex_waiters`.
    #[inline]
    pub(crate) fn mark_waiters(self, queue: &Queue<'_>) {
        let mut seen = self.get();
        if !FAST_PATHS {
            return self.set(queue, seen);
        }
        while !seen.has_waiters_bit() {
            // Acquire: the caller may go on to take a lock that a fast path has just released.
            match self.0.cmpxchg(seen.0, seen.0 | WAITERS, Acquire) {
                Ok(_) => break,
                Err(now) => seen = Owner(now),
            }
        }
    }

    /// Changes the owner of a word that has `WAITERS` set.
    #[inline]
    pub(crate) fn set(self, _queue: &Queue<'_>, owner: Owner) {
        self.0.store(owner.0 | WAITERS, Relaxed);
    }

    /// Lets the fast paths back in: `fixup_rt_mutex_waiters`.
    #[inline]
    pub(crate) fn clear_waiters(self, _queue: &Queue<'_>) {
        // Release: if the lock is free, this is the store that its next owner acquires.
        self.0.store(self.get().0 & !WAITERS, Release);
    }
}
