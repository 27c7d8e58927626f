// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The locks as [`lock_api`] wants them.
//!
//! The module releases the holds of a thread that ends, yet a reference from its leaked guard lives
//! on. After an exclusive holder the module tells every taker, and nothing here makes the lock
//! consistent again. After a reader it tells nobody, so read guards are counted here too. A taker
//! that meets either gives the lock back, and is refused.

use super::atomic::{decrement_release, increment_relaxed};
use super::bare::{self, Wait, WaitError};
use crate::{Acquired, Deadline, Error};
use lock_api::GuardNoSend;
use rustix::io::{Errno, Result};
use std::io::{self, Write};
use std::process;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Acquire;
use std::time::{Duration, Instant};

/// The lock of a [`Mutex`](super::Mutex), for code that is generic over [`lock_api::RawMutex`].
/// Where `Mutex` would panic, its blocking form aborts.
pub struct RawMutex(bare::Mutex);

/// The lock of an [`RwLock`](super::RwLock), for code that is generic over [`lock_api::RawRwLock`].
/// Where `RwLock` would panic, its blocking forms abort.
pub struct RawRwLock {
    lock: bare::RwLock,
    /// Rises after a read hold begins and falls before it ends, so a writer sees only leaked ones.
    read_guards: AtomicUsize,
}

/// Gives the lock back unless it came `Consistent` and `is_clear` of leaked guards.
#[inline(always)]
fn admit(
    acquired: Acquired,
    is_clear: impl FnOnce() -> bool,
    unlock: impl FnOnce() -> Result<()>,
) -> Result<()> {
    if acquired == Acquired::Consistent && is_clear() {
        return Ok(());
    }
    give_back(unlock)
}

#[cold]
#[inline(never)]
fn give_back(unlock: impl FnOnce() -> Result<()>) -> Result<()> {
    unlock().and(Err(Errno::OWNERDEAD))
}

#[inline(always)]
#[track_caller]
pub(super) fn or_panic(result: Result<()>) {
    if let Err(errno) = result {
        refuse(errno)
    }
}

#[inline(always)]
#[track_caller]
pub(super) fn or_panic_doing<T>(action: &str, result: Result<T>) -> T {
    match result {
        Ok(value) => value,
        Err(errno) => panic!("cannot {action}: {}", Error::from_memory(errno)),
    }
}

/// A guard's `unlocked` relocks through the traits. If that unwound, the guard would live on without
/// its lock.
#[inline(always)]
fn or_abort(result: Result<()>) {
    if let Err(errno) = result {
        abort(errno)
    }
}

#[cold]
fn abort(errno: Errno) -> ! {
    let _ = writeln!(io::stderr(), "{}", refusal(errno));
    process::abort()
}

/// A thread that cannot attach would otherwise try for ever, and never learn why.
#[inline(always)]
#[track_caller]
fn succeeded(result: Result<()>) -> bool {
    match result {
        Err(errno) if !bare::is_attached() => refuse(errno),
        result => result.is_ok(),
    }
}

#[cold]
#[track_caller]
fn refuse(errno: Errno) -> ! {
    panic!("{}", refusal(errno))
}

fn refusal(errno: Errno) -> String {
    match errno {
        Errno::OWNERDEAD => "cannot lock: a thread ended without dropping its guard".into(),
        errno => format!("cannot lock: {}", Error::from_memory(errno)),
    }
}

impl RawMutex {
    #[inline(always)]
    pub(super) fn take(&self, wait: impl FnOnce() -> Wait) -> Result<()> {
        admit(self.0.lock(wait)?, || true, || self.0.unlock())
    }

    /// Waits on `cond`, and says whether that timed out. After a failure nothing has changed.
    pub(super) fn wait(&self, cond: &bare::Cond, deadline: Option<Deadline>) -> Result<bool> {
        match cond.wait(&self.0, deadline) {
            Ok(woken) if woken.acquired == Acquired::Consistent => Ok(woken.timed_out),
            Ok(_) => abort(Errno::OWNERDEAD),
            Err(WaitError::NotRelocked(errno)) => abort(errno),
            Err(WaitError::NotBegun(errno)) => Err(errno),
        }
    }
}

// SAFETY: The lock has one holder at a time, and nobody is admitted after one that died.
unsafe impl lock_api::RawMutex for RawMutex {
    #[allow(
        clippy::declare_interior_mutable_const,
        reason = "the trait asks for it"
    )]
    const INIT: Self = Self(bare::Mutex::new());
    type GuardMarker = GuardNoSend;

    #[inline]
    fn lock(&self) {
        or_abort(self.take(|| Wait::Forever));
    }

    #[inline]
    fn try_lock(&self) -> bool {
        succeeded(self.take(|| Wait::Never))
    }

    #[inline]
    unsafe fn unlock(&self) {
        // This fails only for a guard from more forks ago than a thread remembers.
        let _ = self.0.unlock();
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}

// SAFETY: These take the lock as `lock` does.
unsafe impl lock_api::RawMutexTimed for RawMutex {
    type Duration = Duration;
    type Instant = Instant;

    #[inline]
    fn try_lock_for(&self, timeout: Duration) -> bool {
        succeeded(self.take(|| Wait::Until(Deadline::after(timeout))))
    }

    #[inline]
    fn try_lock_until(&self, deadline: Instant) -> bool {
        succeeded(self.take(|| Wait::Until(deadline.into())))
    }
}

impl RawRwLock {
    /// A free lock that at most `max_readers` threads read at once, or any number for 0.
    pub const fn with_max_readers(max_readers: u32) -> Self {
        Self {
            lock: bare::RwLock::new(max_readers),
            read_guards: AtomicUsize::new(0),
        }
    }

    #[inline(always)]
    pub(super) fn write(&self, wait: impl FnOnce() -> Wait) -> Result<()> {
        let is_clear = || self.read_guards.load(Acquire) == 0;
        admit(self.lock.write(wait)?, is_clear, || self.lock.unlock())
    }

    #[inline(always)]
    pub(super) fn read(&self, wait: impl FnOnce() -> Wait) -> Result<()> {
        admit(self.lock.read(wait)?, || true, || self.lock.unlock())?;
        increment_relaxed(&self.read_guards);
        Ok(())
    }
}

// SAFETY: A writer holds the lock alone, and is not admitted while a read guard is counted. Nobody
// is admitted after a writer that died.
unsafe impl lock_api::RawRwLock for RawRwLock {
    #[allow(
        clippy::declare_interior_mutable_const,
        reason = "the trait asks for it"
    )]
    const INIT: Self = Self::with_max_readers(0);
    type GuardMarker = GuardNoSend;

    #[inline]
    fn lock_shared(&self) {
        or_abort(self.read(|| Wait::Forever));
    }

    #[inline]
    fn try_lock_shared(&self) -> bool {
        succeeded(self.read(|| Wait::Never))
    }

    #[inline]
    unsafe fn unlock_shared(&self) {
        decrement_release(&self.read_guards);
        let _ = self.lock.unlock_read();
    }

    #[inline]
    fn lock_exclusive(&self) {
        or_abort(self.write(|| Wait::Forever));
    }

    #[inline]
    fn try_lock_exclusive(&self) -> bool {
        succeeded(self.write(|| Wait::Never))
    }

    #[inline]
    unsafe fn unlock_exclusive(&self) {
        let _ = self.lock.unlock_write();
    }

    fn is_locked(&self) -> bool {
        self.lock.is_locked()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.lock.is_locked_exclusive()
    }
}

// SAFETY: These take the lock as `lock_shared` and `lock_exclusive` do.
unsafe impl lock_api::RawRwLockTimed for RawRwLock {
    type Duration = Duration;
    type Instant = Instant;

    #[inline]
    fn try_lock_shared_for(&self, timeout: Duration) -> bool {
        succeeded(self.read(|| Wait::Until(Deadline::after(timeout))))
    }

    #[inline]
    fn try_lock_shared_until(&self, deadline: Instant) -> bool {
        succeeded(self.read(|| Wait::Until(deadline.into())))
    }

    #[inline]
    fn try_lock_exclusive_for(&self, timeout: Duration) -> bool {
        succeeded(self.write(|| Wait::Until(Deadline::after(timeout))))
    }

    #[inline]
    fn try_lock_exclusive_until(&self, deadline: Instant) -> bool {
        succeeded(self.write(|| Wait::Until(deadline.into())))
    }
}

// SAFETY: These are the ordinary reads, which always let a reader in again.
unsafe impl lock_api::RawRwLockRecursive for RawRwLock {
    #[inline]
    fn lock_shared_recursive(&self) {
        lock_api::RawRwLock::lock_shared(self);
    }

    #[inline]
    fn try_lock_shared_recursive(&self) -> bool {
        lock_api::RawRwLock::try_lock_shared(self)
    }
}

// SAFETY: As above.
unsafe impl lock_api::RawRwLockRecursiveTimed for RawRwLock {
    #[inline]
    fn try_lock_shared_recursive_for(&self, timeout: Duration) -> bool {
        lock_api::RawRwLockTimed::try_lock_shared_for(self, timeout)
    }

    #[inline]
    fn try_lock_shared_recursive_until(&self, deadline: Instant) -> bool {
        lock_api::RawRwLockTimed::try_lock_shared_until(self, deadline)
    }
}

// SAFETY: The guard is counted as a reader's while it still holds the lock alone.
unsafe impl lock_api::RawRwLockDowngrade for RawRwLock {
    unsafe fn downgrade(&self) {
        increment_relaxed(&self.read_guards);
        // Should this fail, the write hold stays, and serves a reader as well.
        let _ = self.lock.downgrade();
    }
}
