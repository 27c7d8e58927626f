// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The read/write lock and its guards.

use crate::cell::{impl_guard, Exclusive, LockCell, Shared};
use crate::{Deadline, Error, LockResult, MaxReaders, RawLock, State};
use std::time::Duration;
use std::{fmt, sync};

/// A read/write lock whose holders, every reader included, run at the priority of its highest
/// waiter. It uses one file descriptor.
///
/// Readers and writers wait in one queue, by priority, so writers do not starve. A thread that
/// already reads may read again, even while a writer waits. Reading and writing at once is a
/// [`Deadlock`](crate::LockError::Deadlock). Signals do not end a wait.
///
/// Readers share the data, so it must be `Sync`:
///
/// ```compile_fail,E0277
/// fn shared(_: impl Sync) {}
/// shared(rust_rtmutex::RwLock::new(std::cell::Cell::new(0)).unwrap());
/// ```
pub struct RwLock<T: ?Sized>(LockCell<T>);

// SAFETY: Other threads get either one `&mut T`, which needs `Send`, or `&T`s, which need `Sync`.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

impl<T> RwLock<T> {
    /// Makes a lock with no name, which admits as many readers as there are CPUs.
    pub fn new(value: T) -> Result<Self, Error> {
        Self::named("", MaxReaders::Cpus, value)
    }

    /// Makes a lock that `rtm graph` shows as `name`, of up to 31 bytes.
    pub fn named(name: &str, max_readers: MaxReaders, value: T) -> Result<Self, Error> {
        let raw = RawLock::rwlock(name, max_readers)?;
        Ok(Self(LockCell::new(raw, value)))
    }

    /// Gives up the lock for its data, which is inside the error if it is poisoned.
    pub fn into_inner(self) -> sync::LockResult<T> {
        self.0.into_inner()
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits for shared access.
    pub fn read(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        self.0.shared(RawLock::read, RwLockReadGuard)
    }

    /// Takes shared access if that needs no wait.
    pub fn try_read(&self) -> LockResult<RwLockReadGuard<'_, T>> {
        self.0.shared(RawLock::try_read, RwLockReadGuard)
    }

    /// Waits for shared access, for at most `timeout`.
    pub fn try_read_for(&self, timeout: Duration) -> LockResult<RwLockReadGuard<'_, T>> {
        self.try_read_until(Deadline::after(timeout))
    }

    /// Waits for shared access until `deadline`.
    pub fn try_read_until(
        &self,
        deadline: impl Into<Deadline>,
    ) -> LockResult<RwLockReadGuard<'_, T>> {
        let deadline = deadline.into();
        self.0
            .shared(|raw| raw.try_read_until(deadline), RwLockReadGuard)
    }

    /// Waits for exclusive access.
    pub fn write(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        self.0.exclusive(RawLock::lock, RwLockWriteGuard)
    }

    /// Takes exclusive access if that needs no wait.
    pub fn try_write(&self) -> LockResult<RwLockWriteGuard<'_, T>> {
        self.0.exclusive(RawLock::try_lock, RwLockWriteGuard)
    }

    /// Waits for exclusive access, for at most `timeout`.
    pub fn try_write_for(&self, timeout: Duration) -> LockResult<RwLockWriteGuard<'_, T>> {
        self.try_write_until(Deadline::after(timeout))
    }

    /// Waits for exclusive access until `deadline`.
    pub fn try_write_until(
        &self,
        deadline: impl Into<Deadline>,
    ) -> LockResult<RwLockWriteGuard<'_, T>> {
        let deadline = deadline.into();
        self.0
            .exclusive(|raw| raw.try_lock_until(deadline), RwLockWriteGuard)
    }

    /// Waits for exclusive access and ends [poisoning](crate#poisoning) of both kinds. Repair the
    /// data before dropping the guard.
    ///
    /// # Safety
    ///
    /// No guard of a thread that has ended, no guard inherited through `fork`, and no reference
    /// taken from one of those, is used or dropped from now on.
    pub unsafe fn recover(&self) -> Result<RwLockWriteGuard<'_, T>, Error> {
        // SAFETY: Those are the guards that do not hold the lock, and the caller vouches for them.
        unsafe { self.0.recover() }.map(RwLockWriteGuard)
    }

    /// Whether a writer panicked or died, or a writer has met the guard of a reader that died.
    pub fn is_poisoned(&self) -> bool {
        self.0.is_poisoned()
    }

    /// Ends poisoning by a panic. A death needs [`recover`](Self::recover).
    pub fn clear_poison(&self) {
        self.0.clear_poison();
    }

    /// The data, with no locking. It is inside the error if the lock is poisoned.
    pub fn get_mut(&mut self) -> sync::LockResult<&mut T> {
        self.0.get_mut()
    }

    /// Who holds the lock, and how many wait.
    pub fn state(&self) -> Result<State, Error> {
        self.0.state()
    }
}

impl<T: ?Sized> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RwLock").field(&self.state()).finish()
    }
}

/// Shared access to the data of an [`RwLock`], until this is dropped. It stays on its thread:
///
/// ```compile_fail,E0277
/// fn sent(_: impl Send) {}
/// let lock = rust_rtmutex::RwLock::new(0).unwrap();
/// sent(lock.read().unwrap());
/// ```
#[must_use = "the lock is released at once if the guard is not kept"]
pub struct RwLockReadGuard<'a, T: ?Sized>(Shared<'a, T>);

impl_guard!(RwLockReadGuard);

/// Exclusive access to the data of an [`RwLock`], until this is dropped. It stays on its thread:
///
/// ```compile_fail,E0277
/// fn sent(_: impl Send) {}
/// let lock = rust_rtmutex::RwLock::new(0).unwrap();
/// sent(lock.write().unwrap());
/// ```
#[must_use = "the lock is released at once if the guard is not kept"]
pub struct RwLockWriteGuard<'a, T: ?Sized>(Exclusive<'a, T>);

impl_guard!(mut RwLockWriteGuard);

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// Goes on as a reader, with no writer in between, and lets other readers in.
    pub fn downgrade(guard: Self) -> RwLockReadGuard<'a, T> {
        RwLockReadGuard(guard.0.downgrade())
    }
}
