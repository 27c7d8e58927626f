// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The locks under every interface, the C library included: a fast path inline, and else
//! `slow`. Failures are errnos. This is not a stable interface.

use super::atomic::AtomicU32;
use super::slow::{self, Change, Lock, Mode};
use super::thread::{self, handle, HABIT};
use super::words::{Handle, MutexWords, RwLockWords};
use crate::uapi::{self, SLOTS, WORD_HANDLE, WORD_KERNEL, WORD_PENDING, WORD_RESERVED};
use crate::{error, Acquired, Deadline};
use rustix::io::{Errno, Result};
use std::sync::atomic::Ordering::Relaxed;

pub use super::module::{NO_MODULE, NO_PERMISSION, OLD_MODULE};
pub use super::thread::allow_fallback;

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

    pub fn mark_consistent(&self) -> Result<()> {
        slow::change(&self.0, Change::Consistent)
    }

    /// A lock on its way to a waiter counts as held.
    #[inline]
    pub fn is_locked(&self) -> bool {
        self.0.word.load(Relaxed) & (WORD_HANDLE | WORD_KERNEL) != 0
    }

    pub(super) fn state(&self) -> Result<uapi::State> {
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
        change(&self.0, Change::Unlock, |me| {
            HABIT.with(|habit| self.0.try_unlock(me, habit))
        })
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
        // With `WORD_RESERVED`, the fallback counts readers in place of a handle.
        let word = self.0.word.load(Relaxed);
        word & WORD_HANDLE != 0 && word & (WORD_PENDING | WORD_RESERVED) == 0
    }

    pub(super) fn state(&self) -> Result<uapi::State> {
        slow::state(&self.0)
    }
}
