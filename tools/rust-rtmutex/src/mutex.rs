// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The mutex and its guard.

use crate::cell::{impl_guard, Exclusive, LockCell};
use crate::{Deadline, Error, LockResult, RawLock, State};
use std::time::Duration;
use std::{fmt, sync};

/// A mutex whose holder runs at the priority of its highest waiter. It uses one file descriptor.
///
/// Waiters are served by priority, then in order of arrival. Signals do not end a wait.
///
/// Data that is bound to its thread cannot be shared through it:
///
/// ```compile_fail,E0277
/// fn shared(_: impl Sync) {}
/// shared(rust_rtmutex::Mutex::new(std::rc::Rc::new(0)).unwrap());
/// ```
pub struct Mutex<T: ?Sized>(LockCell<T>);

// SAFETY: A mutex hands out only exclusive guards, so one thread at a time reaches the data.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    /// Makes a mutex with no name.
    pub fn new(value: T) -> Result<Self, Error> {
        Self::named("", value)
    }

    /// Makes a mutex that `rtm graph` shows as `name`, of up to 31 bytes.
    pub fn named(name: &str, value: T) -> Result<Self, Error> {
        Ok(Self(LockCell::new(RawLock::mutex(name)?, value)))
    }

    /// Gives up the mutex for its data, which is inside the error if it is poisoned.
    pub fn into_inner(self) -> sync::LockResult<T> {
        self.0.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the mutex.
    pub fn lock(&self) -> LockResult<MutexGuard<'_, T>> {
        self.0.exclusive(RawLock::lock, MutexGuard)
    }

    /// Takes the mutex if that needs no wait.
    pub fn try_lock(&self) -> LockResult<MutexGuard<'_, T>> {
        self.0.exclusive(RawLock::try_lock, MutexGuard)
    }

    /// Waits for the mutex, for at most `timeout`.
    pub fn try_lock_for(&self, timeout: Duration) -> LockResult<MutexGuard<'_, T>> {
        self.try_lock_until(Deadline::after(timeout))
    }

    /// Waits for the mutex until `deadline`. A free mutex is taken even past it.
    pub fn try_lock_until(&self, deadline: impl Into<Deadline>) -> LockResult<MutexGuard<'_, T>> {
        let deadline = deadline.into();
        self.0
            .exclusive(|raw| raw.try_lock_until(deadline), MutexGuard)
    }

    /// Waits for the mutex and ends [poisoning](crate#poisoning) of both kinds. Repair the data
    /// before dropping the guard.
    ///
    /// # Safety
    ///
    /// No guard of a thread that has ended, no guard inherited through `fork`, and no reference
    /// taken from one of those, is used or dropped from now on.
    pub unsafe fn recover(&self) -> Result<MutexGuard<'_, T>, Error> {
        // SAFETY: Those are the guards that do not hold the lock, and the caller vouches for them.
        unsafe { self.0.recover() }.map(MutexGuard)
    }

    /// Whether a thread panicked or died while holding the mutex.
    pub fn is_poisoned(&self) -> bool {
        self.0.is_poisoned()
    }

    /// Ends poisoning by a panic. A death needs [`recover`](Self::recover).
    pub fn clear_poison(&self) {
        self.0.clear_poison();
    }

    /// The data, with no locking. It is inside the error if the mutex is poisoned.
    pub fn get_mut(&mut self) -> sync::LockResult<&mut T> {
        self.0.get_mut()
    }

    /// Who holds the mutex, and how many wait.
    pub fn state(&self) -> Result<State, Error> {
        self.0.state()
    }
}

impl<T: ?Sized> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mutex").field(&self.state()).finish()
    }
}

/// Access to the data of a [`Mutex`], which is released when this is dropped.
///
/// The kernel knows which thread holds the mutex, so a guard can be lent to another thread:
///
/// ```no_run
/// fn sent(_: impl Send) {}
/// let mutex = rust_rtmutex::Mutex::new(0).unwrap();
/// sent(&mutex.lock().unwrap());
/// ```
///
/// but not given away:
///
/// ```compile_fail,E0277
/// fn sent(_: impl Send) {}
/// let mutex = rust_rtmutex::Mutex::new(0).unwrap();
/// sent(mutex.lock().unwrap());
/// ```
///
/// nor lent, if the data is not `Sync`:
///
/// ```compile_fail,E0277
/// fn sent(_: impl Send) {}
/// let mutex = rust_rtmutex::Mutex::new(std::cell::Cell::new(0)).unwrap();
/// sent(&mutex.lock().unwrap());
/// ```
#[must_use = "the mutex is released at once if the guard is not kept"]
pub struct MutexGuard<'a, T: ?Sized>(Exclusive<'a, T>);

impl_guard!(mut MutexGuard);
