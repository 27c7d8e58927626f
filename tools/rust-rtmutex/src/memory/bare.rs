// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The locks under every interface, the C library included: a fast path inline, and else
//! `slow`. Failures are errnos. This is not a stable interface.

use super::atomic::AtomicU32;
use super::slow::{self, Change, Lock, Mode};
use super::thread::{self, HABIT};
use super::words::{MutexWords, RwLockWords};
use crate::uapi::{self, SLOTS, WORD_HANDLE, WORD_PENDING, WORD_RESERVED};
use crate::{error, Acquired, Deadline};
use rustix::io::{Errno, Result};
use std::num::NonZeroU32 as Handle;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub use super::cond::{Cond, Step, WaitError, Waiting, Woken};
pub use super::module::{
    allocate_on_demand, can_be_shared, require_stalled_locks, NO_MODULE, NO_PERMISSION, OLD_MODULE,
};
pub use super::slow::allow_any_mapping;
pub use super::sys::{syscall, File};
pub use super::thread::{
    allow_fallback, had_handle, handle, handle_or_attach, stands_in_for, thread_id,
};
pub use crate::uapi::{State, Timeout, HANDLE_LOWEST, RWLOCK_READERS_PASS, WORD_OWNER_DIED};
pub use crate::uapi::{LOCK_SHARED, LOCK_STALLED, MUTEX_SEMAPHORE, WORD_KERNEL};

/// How long a call may wait.
#[derive(Clone, Copy)]
pub enum Wait {
    Never,
    Until(Deadline),
    Forever,
}

impl Wait {
    #[inline]
    pub(super) fn timeout(self) -> Option<uapi::Timeout> {
        match self {
            Self::Until(deadline) => Some(deadline.to_uapi()),
            Self::Never | Self::Forever => None,
        }
    }
}

/// See [`memory::init_thread`](super::init_thread).
pub fn init_thread() -> Result<()> {
    thread::attach().map(drop)
}

/// After a failure, false means that it was the attaching that failed.
#[inline]
pub fn is_attached() -> bool {
    handle().is_some()
}

/// What to tell the user of a thread that could not attach.
pub fn advice(errno: Errno) -> &'static str {
    match errno {
        NO_MODULE => error::NO_MODULE,
        NO_PERMISSION => error::NO_PERMISSION,
        OLD_MODULE => error::OLD_MODULE,
        Errno::MFILE | Errno::NFILE => "no descriptor is free to open /dev/rust_rtmutex with",
        Errno::NOMEM => "the kernel has no memory to attach a thread to rust_rtmutex",
        _ => "a thread cannot attach to rust_rtmutex; a sandbox must allow open, ioctl and prctl",
    }
}

/// `wait` is a function so that the fast path reads no clock.
#[inline(always)]
fn acquire(lock: &impl Lock, mode: Mode, wait: impl FnOnce() -> Wait) -> Result<Acquired> {
    match handle().and_then(|me| lock.enter(mode, me)) {
        Some(acquired) => Ok(acquired),
        None => slow::acquire(lock, mode, wait()),
    }
}

#[inline(always)]
fn change(lock: &impl Lock, change: Change, fast: impl FnOnce(Handle) -> bool) -> Result<()> {
    match handle().is_some_and(fast) {
        true => Ok(()),
        false => slow::change(lock, change),
    }
}

fn unlock_other(lock: &impl Lock, is_done: bool, options: u32) -> Result<()> {
    match is_done {
        true => Ok(()),
        false => slow::tell_module(lock, uapi::CALL_UNLOCK_OTHER | options),
    }
}

#[inline]
fn named_in(word: u32) -> Option<Handle> {
    Handle::new(word & WORD_HANDLE)
}

/// `rtm_mutex_t`.
#[derive(Default)]
#[repr(transparent)]
pub struct Mutex(MutexWords);

impl Mutex {
    pub const fn new() -> Self {
        Self(MutexWords {
            word: AtomicU32::new(0),
            flags: AtomicU32::new(0),
            library: [const { AtomicU32::new(0) }; 2],
        })
    }

    #[inline(always)]
    pub fn lock(&self, wait: impl FnOnce() -> Wait) -> Result<Acquired> {
        acquire(&self.0, Mode::Exclusive, wait)
    }

    #[inline(always)]
    pub fn unlock(&self) -> Result<()> {
        change(&self.0, Change::Unlock, |me| self.0.try_unlock(me))
    }

    /// The fast path of [`lock`](Self::lock) alone.
    #[inline(always)]
    pub fn fast_lock(&self) -> bool {
        handle().is_some_and(|me| self.0.try_lock(me))
    }

    /// The fast path of [`unlock`](Self::unlock) alone.
    #[inline(always)]
    pub fn fast_unlock(&self) -> bool {
        handle().is_some_and(|me| self.0.try_unlock(me))
    }

    /// As [`fast_lock`](Self::fast_lock), with no locked instruction. It excludes nobody, so it is
    /// only for a private mutex in a process of one thread.
    #[inline(always)]
    pub fn fast_lock_alone(&self) -> bool {
        handle().is_some_and(|me| self.replace_alone(0, me.get()))
    }

    /// As [`fast_unlock`](Self::fast_unlock), on the terms of
    /// [`fast_lock_alone`](Self::fast_lock_alone).
    #[inline(always)]
    pub fn fast_unlock_alone(&self) -> bool {
        handle().is_some_and(|me| self.replace_alone(me.get(), 0))
    }

    #[inline(always)]
    fn replace_alone(&self, from: u32, to: u32) -> bool {
        let is_expected = self.0.word.load(Acquire) == from;
        if is_expected {
            self.0.word.store(to, Release);
        }
        is_expected
    }

    /// Ends the hold of whichever thread.
    pub fn unlock_other(&self) -> Result<()> {
        unlock_other(&self.0, self.0.try_unlock_other(), 0)
    }

    /// The handle in the word. Its thread may have died.
    #[inline]
    pub fn holder(&self) -> Option<Handle> {
        named_in(self.0.word.load(Relaxed))
    }

    #[inline]
    pub fn word(&self) -> &AtomicU32 {
        &self.0.word
    }

    /// [`LOCK_STALLED`], [`LOCK_SHARED`] and [`MUTEX_SEMAPHORE`].
    #[inline]
    pub fn flags(&self) -> &AtomicU32 {
        &self.0.flags
    }

    /// Words that neither this crate nor the module uses.
    #[inline]
    pub fn library(&self) -> &[AtomicU32; 2] {
        &self.0.library
    }

    pub fn mark_consistent(&self) -> Result<()> {
        slow::change(&self.0, Change::Consistent)
    }

    /// A lock on its way to a waiter counts as held.
    #[inline]
    pub fn is_locked(&self) -> bool {
        self.0.word.load(Relaxed) & (WORD_HANDLE | WORD_KERNEL) != 0
    }

    pub fn state(&self) -> Result<State> {
        slow::state(&self.0)
    }
}

/// `rtm_rwlock_t`.
#[derive(Default)]
#[repr(transparent)]
pub struct RwLock(RwLockWords);

impl RwLock {
    /// A `max_readers` of 0 is no limit.
    pub const fn new(max_readers: u32) -> Self {
        Self(RwLockWords {
            word: AtomicU32::new(0),
            flags: AtomicU32::new(0),
            library: AtomicU32::new(0),
            max_readers: AtomicU32::new(max_readers),
            slots: [const { AtomicU32::new(0) }; SLOTS],
        })
    }

    #[inline(always)]
    pub fn write(&self, wait: impl FnOnce() -> Wait) -> Result<Acquired> {
        acquire(&self.0, Mode::Exclusive, wait)
    }

    #[inline(always)]
    pub fn read(&self, wait: impl FnOnce() -> Wait) -> Result<Acquired> {
        acquire(&self.0, Mode::Shared, wait)
    }

    #[inline(always)]
    pub fn unlock(&self) -> Result<()> {
        change(&self.0, Change::Unlock, |me| self.try_unlock(me))
    }

    #[inline]
    fn try_unlock(&self, me: Handle) -> bool {
        HABIT.with(|habit| self.0.try_unlock(me, habit))
    }

    /// The fast path of [`write`](Self::write) alone.
    #[inline(always)]
    pub fn fast_write(&self) -> bool {
        handle().is_some_and(|me| self.0.try_write(me))
    }

    /// The fast path of [`read`](Self::read) alone.
    #[inline(always)]
    pub fn fast_read(&self) -> Option<Acquired> {
        self.0.enter(Mode::Shared, handle()?)
    }

    /// The fast path of [`unlock`](Self::unlock) alone.
    #[inline(always)]
    pub fn fast_unlock(&self) -> bool {
        handle().is_some_and(|me| self.try_unlock(me))
    }

    /// A try that no waiter keeps out, if the lock has [`RWLOCK_READERS_PASS`].
    pub fn read_past_waiters(&self) -> Result<Acquired> {
        slow::read_past_waiters(&self.0)
    }

    /// Ends a hold of whichever thread: the exclusive one, or one read.
    pub fn unlock_other(&self) -> Result<()> {
        unlock_other(&self.0, self.0.try_unlock_other(), 0)
    }

    /// The same, but `EPERM` for an exclusive hold that is not anonymous.
    pub fn unlock_other_but_writer(&self) -> Result<()> {
        unlock_other(
            &self.0,
            self.0.try_unlock_sole_reader(),
            uapi::CALL_KEEP_WRITER,
        )
    }

    /// As [`unlock`](Self::unlock), and quicker for a writer.
    #[inline(always)]
    pub(super) fn unlock_write(&self) -> Result<()> {
        change(&self.0, Change::Unlock, |me| self.0.try_unlock_write(me))
    }

    /// As [`unlock`](Self::unlock), and quicker for a reader.
    #[inline(always)]
    pub(super) fn unlock_read(&self) -> Result<()> {
        change(&self.0, Change::Unlock, |me| {
            HABIT.with(|habit| self.0.try_unlock_read(me, habit))
        })
    }

    pub fn downgrade(&self) -> Result<()> {
        change(&self.0, Change::Downgrade, |me| {
            HABIT.with(|habit| self.0.try_downgrade(me, habit))
        })
    }

    pub fn mark_consistent(&self) -> Result<()> {
        slow::change(&self.0, Change::Consistent)
    }

    /// A lock on its way to a waiter counts as held.
    pub fn is_locked(&self) -> bool {
        self.is_locked_exclusive()
            || self.0.word.load(Relaxed) & (WORD_KERNEL | WORD_RESERVED) != 0
            || self.0.slots.iter().any(|slot| slot.load(Relaxed) != 0)
    }

    pub(super) fn is_locked_exclusive(&self) -> bool {
        self.writer().is_some()
    }

    /// The exclusive holder that the word names. Its thread may have died.
    #[inline]
    pub fn writer(&self) -> Option<Handle> {
        // With `WORD_RESERVED`, the fallback counts readers in place of a handle.
        let word = self.0.word.load(Relaxed);
        named_in(word).filter(|_| word & (WORD_PENDING | WORD_RESERVED) == 0)
    }

    /// The handles in the slots. Some may be about to back out, and some readers may have no slot.
    pub fn readers(&self) -> impl Iterator<Item = Handle> + '_ {
        let slots = self.0.slots.iter();
        slots.filter_map(|slot| named_in(slot.load(Relaxed)))
    }

    #[inline]
    pub fn word(&self) -> &AtomicU32 {
        &self.0.word
    }

    /// [`RWLOCK_READERS_PASS`], [`LOCK_STALLED`] and [`LOCK_SHARED`]. The module changes other bits.
    #[inline]
    pub fn flags(&self) -> &AtomicU32 {
        &self.0.flags
    }

    pub fn last_slot(&self) -> &AtomicU32 {
        &self.0.slots[SLOTS - 1]
    }

    #[inline]
    pub fn max_readers(&self) -> u32 {
        self.0.max_readers.load(Relaxed)
    }

    /// A word that only the fallback uses.
    #[inline]
    pub fn library(&self) -> &AtomicU32 {
        &self.0.library
    }

    pub fn state(&self) -> Result<State> {
        slow::state(&self.0)
    }
}
