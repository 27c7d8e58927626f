// SPDX-License-Identifier: GPL-2.0

//! [`RtMutex`] and its guard.

use super::raw::KernelMutex;
use crate::rtmutex::graph::kind::Plain;
use crate::rtmutex::sys::Sleep;
use crate::rtmutex::Mode::Exclusive;
use core::cell::UnsafeCell;
use core::mem::ManuallyDrop;
use core::ops::{Deref, DerefMut};
use kernel::prelude::*;
use kernel::sync::LockClassKey;
use kernel::time::Delta;
use kernel::types::NotThreadSafe;

/// Creates an [`RtMutex`] initialiser with a lockdep class of its own, and an optional name.
#[macro_export]
macro_rules! new_rt_mutex {
    ($value:expr $(, $name:literal)? $(,)?) => {
        $crate::RtMutex::new(
            $value,
            ::kernel::optional_name!($($name)?),
            ::kernel::static_lock_class!(),
        )
    };
}

/// A priority-inheritance mutex around a `T`.
///
/// Every way to wait fails with `EDEADLK` where it would close a cycle. All are for task context.
///
/// ```ignore
/// let counter = KBox::pin_init(new_rt_mutex!(0u32), GFP_KERNEL)?;
/// *counter.lock()? += 1;
/// ```
#[pin_data]
pub struct RtMutex<T> {
    #[pin]
    lock: KernelMutex,
    data: UnsafeCell<T>,
}

// SAFETY: The lock gives the data to one task at a time.
unsafe impl<T: Send> Sync for RtMutex<T> {}

impl<T> RtMutex<T> {
    /// A free mutex. [`new_rt_mutex!`] fills in the name and the class.
    pub fn new(
        value: T,
        name: &'static CStr,
        key: Pin<&'static LockClassKey>,
    ) -> impl PinInit<Self> {
        pin_init!(Self {
            lock <- KernelMutex::new(Plain, name, key),
            data: UnsafeCell::new(value),
        })
    }

    /// Waits for the mutex, whatever signals come.
    #[inline]
    pub fn lock(&self) -> Result<RtMutexGuard<'_, T>> {
        self.guard(self.lock.acquire(Exclusive, Sleep::Uninterruptible))
    }

    /// Runs `section` with the mutex held, waiting as [`RtMutex::lock`] does.
    ///
    /// Unlike a guard, this gives safe code no way to exit with the mutex.
    #[inline]
    pub fn with<R>(&self, section: impl FnOnce(&mut T) -> R) -> Result<R> {
        self.lock().map(|mut guard| section(&mut guard))
    }

    /// Waits for the mutex, or fails with `EINTR` on a signal.
    #[inline]
    pub fn lock_interruptible(&self) -> Result<RtMutexGuard<'_, T>> {
        self.guard(self.lock.acquire(Exclusive, Sleep::Interruptible))
    }

    /// Waits for the mutex, or fails with `EINTR` on a fatal signal.
    #[inline]
    pub fn lock_killable(&self) -> Result<RtMutexGuard<'_, T>> {
        self.guard(self.lock.acquire(Exclusive, Sleep::Killable))
    }

    /// As [`RtMutex::lock_interruptible`], and fails with `ETIMEDOUT` after `timeout`.
    #[inline]
    pub fn lock_timeout(&self, timeout: Delta) -> Result<RtMutexGuard<'_, T>> {
        self.guard(self.lock.acquire_within(Exclusive, timeout))
    }

    /// Takes the mutex if that needs no wait.
    #[inline]
    pub fn try_lock(&self) -> Option<RtMutexGuard<'_, T>> {
        self.guard(self.lock.try_acquire(Exclusive)).ok()
    }

    #[inline]
    fn guard(&self, acquired: Result) -> Result<RtMutexGuard<'_, T>> {
        // INVARIANT: The running task has just taken the mutex.
        acquired.map(|()| RtMutexGuard(self, NotThreadSafe))
    }
}

/// Holds an [`RtMutex`] until it is dropped, by the task that took it.
///
/// # Leaking
///
/// **A guard is not sound against leaks.** If it is forgotten and its task exits, the lock points to
/// a freed task. Preventing that would take a reference to the task, and so a second atomic
/// operation in each fast path. [`RtMutex::with`] cannot leak.
///
/// # Invariants
///
/// The running task holds the mutex.
#[must_use = "the mutex is released as soon as the guard is dropped"]
pub struct RtMutexGuard<'a, T>(&'a RtMutex<T>, NotThreadSafe);

// SAFETY: A shared guard gives nothing but `&T`.
unsafe impl<T: Sync> Sync for RtMutexGuard<'_, T> {}

impl<T> RtMutexGuard<'_, T> {
    /// `wait` returns with the mutex held again, or fails without it.
    pub(super) fn lend<R>(self, wait: impl FnOnce(&KernelMutex) -> Result<R>) -> Result<(Self, R)> {
        let guard = ManuallyDrop::new(self);
        let result = wait(&guard.0.lock)?;
        Ok((ManuallyDrop::into_inner(guard), result))
    }
}

impl<T> Deref for RtMutexGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: By the type invariant.
        unsafe { &*self.0.data.get() }
    }
}

impl<T> DerefMut for RtMutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the type invariant, and there is no second guard.
        unsafe { &mut *self.0.data.get() }
    }
}

impl<T> Drop for RtMutexGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.lock.release(Exclusive);
    }
}
