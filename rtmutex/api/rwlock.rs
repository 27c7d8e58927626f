// SPDX-License-Identifier: GPL-2.0

//! [`RtRwLock`] and its guards.

use super::raw::KernelRwLock;
use crate::rtmutex::graph::kind::Plain;
use crate::rtmutex::readers::Readers;
use crate::rtmutex::sys::{self, Sleep};
use crate::rtmutex::Mode::{Exclusive, Shared};
use core::cell::UnsafeCell;
use core::mem::ManuallyDrop;
use core::num::NonZeroU32;
use core::ops::{Deref, DerefMut};
use kernel::prelude::*;
use kernel::sync::LockClassKey;
use kernel::time::Delta;
use kernel::types::NotThreadSafe;

/// Creates an [`RtRwLock`] initialiser with a lockdep class of its own, and an optional name.
#[macro_export]
macro_rules! new_rt_rwlock {
    ($value:expr, $limit:expr $(, $name:literal)? $(,)?) => {
        $crate::RtRwLock::new(
            $value,
            $limit,
            ::kernel::optional_name!($($name)?),
            ::kernel::static_lock_class!(),
        )
    };
}

/// How many tasks may read at once, which bounds a writer's wait.
#[derive(Clone, Copy)]
pub enum ReaderLimit {
    /// As many as there are online CPUs.
    Cpus,
    /// This many.
    AtMost(NonZeroU32),
    /// Any number.
    Unlimited,
}

impl ReaderLimit {
    pub(super) fn readers(self) -> Result<Readers<Plain>> {
        let limit = match self {
            Self::Cpus => sys::online_cpus(),
            Self::AtMost(limit) => limit.get(),
            Self::Unlimited => u32::MAX,
        };
        Ok(Readers::new(Plain, limit as usize)?)
    }
}

/// A read/write lock around a `T`, whose waiters boost every holder.
///
/// Every way to wait fails with `EDEADLK` where it would close a cycle. All are for task context.
/// A read, even a try, allocates when the lock has more readers than it ever had, and may then
/// sleep, or fail with `ENOMEM`.
///
/// ```ignore
/// let table = KBox::pin_init(new_rt_rwlock!([0u8; 16], ReaderLimit::Cpus), GFP_KERNEL)?;
/// table.write()?[3] = 1;
/// assert_eq!(table.read()?[3], 1);
/// ```
#[pin_data]
pub struct RtRwLock<T> {
    #[pin]
    lock: KernelRwLock,
    data: UnsafeCell<T>,
}

// SAFETY: The lock gives the data to one writer, or shares it among readers.
unsafe impl<T: Send + Sync> Sync for RtRwLock<T> {}

impl<T> RtRwLock<T> {
    /// A free lock, or `ENOMEM`. [`new_rt_rwlock!`] fills in the name and the class.
    pub fn new(
        value: T,
        limit: ReaderLimit,
        name: &'static CStr,
        key: Pin<&'static LockClassKey>,
    ) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            lock <- KernelRwLock::new(limit.readers()?, name, key),
            data: UnsafeCell::new(value),
        })
    }

    /// Waits to read, whatever signals come. A task that already reads enters at once.
    #[inline]
    pub fn read(&self) -> Result<RtReadGuard<'_, T>> {
        self.read_guard(self.lock.acquire(Shared, Sleep::Uninterruptible))
    }

    /// Runs `section` as a reader, waiting as [`RtRwLock::read`] does.
    ///
    /// Unlike a guard, this gives safe code no way to exit with the lock.
    #[inline]
    pub fn with_read<R>(&self, section: impl FnOnce(&T) -> R) -> Result<R> {
        self.read().map(|guard| section(&guard))
    }

    /// Waits to read, or fails with `EINTR` on a signal.
    #[inline]
    pub fn read_interruptible(&self) -> Result<RtReadGuard<'_, T>> {
        self.read_guard(self.lock.acquire(Shared, Sleep::Interruptible))
    }

    /// Waits to read, or fails with `EINTR` on a fatal signal.
    #[inline]
    pub fn read_killable(&self) -> Result<RtReadGuard<'_, T>> {
        self.read_guard(self.lock.acquire(Shared, Sleep::Killable))
    }

    /// As [`RtRwLock::read_interruptible`], and fails with `ETIMEDOUT` after `timeout`.
    #[inline]
    pub fn read_timeout(&self, timeout: Delta) -> Result<RtReadGuard<'_, T>> {
        self.read_guard(self.lock.acquire_within(Shared, timeout))
    }

    /// Reads, or fails with `EBUSY` if that would need a wait.
    #[inline]
    pub fn try_read(&self) -> Result<RtReadGuard<'_, T>> {
        self.read_guard(self.lock.try_acquire(Shared))
    }

    /// Waits to write, whatever signals come.
    #[inline]
    pub fn write(&self) -> Result<RtWriteGuard<'_, T>> {
        self.write_guard(self.lock.acquire(Exclusive, Sleep::Uninterruptible))
    }

    /// Runs `section` as the writer, waiting as [`RtRwLock::write`] does.
    ///
    /// Unlike a guard, this gives safe code no way to exit with the lock.
    #[inline]
    pub fn with_write<R>(&self, section: impl FnOnce(&mut T) -> R) -> Result<R> {
        self.write().map(|mut guard| section(&mut guard))
    }

    /// Waits to write, or fails with `EINTR` on a signal.
    #[inline]
    pub fn write_interruptible(&self) -> Result<RtWriteGuard<'_, T>> {
        self.write_guard(self.lock.acquire(Exclusive, Sleep::Interruptible))
    }

    /// Waits to write, or fails with `EINTR` on a fatal signal.
    #[inline]
    pub fn write_killable(&self) -> Result<RtWriteGuard<'_, T>> {
        self.write_guard(self.lock.acquire(Exclusive, Sleep::Killable))
    }

    /// As [`RtRwLock::write_interruptible`], and fails with `ETIMEDOUT` after `timeout`.
    #[inline]
    pub fn write_timeout(&self, timeout: Delta) -> Result<RtWriteGuard<'_, T>> {
        self.write_guard(self.lock.acquire_within(Exclusive, timeout))
    }

    /// Writes if that needs no wait.
    #[inline]
    pub fn try_write(&self) -> Option<RtWriteGuard<'_, T>> {
        self.write_guard(self.lock.try_acquire(Exclusive)).ok()
    }

    #[inline]
    fn read_guard(&self, acquired: Result) -> Result<RtReadGuard<'_, T>> {
        // INVARIANT: The running task has just taken the lock for reading.
        acquired.map(|()| RtReadGuard(self, NotThreadSafe))
    }

    #[inline]
    fn write_guard(&self, acquired: Result) -> Result<RtWriteGuard<'_, T>> {
        // INVARIANT: The running task has just taken the lock for writing.
        acquired.map(|()| RtWriteGuard(self, NotThreadSafe))
    }
}

/// Reads an [`RtRwLock`] until it is dropped, by the task that took it.
///
/// # Leaking
///
/// **A guard is not sound against leaks.** If it is forgotten and its task exits, the lock points to
/// a freed task. Preventing that would take a reference to the task, and so a second atomic
/// operation in each fast path. [`RtRwLock::with_read`] cannot leak.
///
/// # Invariants
///
/// The running task holds the lock for reading, once for each guard.
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct RtReadGuard<'a, T>(&'a RtRwLock<T>, NotThreadSafe);

// SAFETY: A shared guard gives nothing but `&T`.
unsafe impl<T: Sync> Sync for RtReadGuard<'_, T> {}

impl<T> Deref for RtReadGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: By the type invariant there is no writer.
        unsafe { &*self.0.data.get() }
    }
}

impl<T> Drop for RtReadGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.lock.release(Shared);
    }
}

/// Writes an [`RtRwLock`] until it is dropped, by the task that took it.
///
/// # Leaking
///
/// **A guard is not sound against leaks.** If it is forgotten and its task exits, the lock points to
/// a freed task. Preventing that would take a reference to the task, and so a second atomic
/// operation in each fast path. [`RtRwLock::with_write`] cannot leak.
///
/// # Invariants
///
/// The running task holds the lock for writing.
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct RtWriteGuard<'a, T>(&'a RtRwLock<T>, NotThreadSafe);

// SAFETY: A shared guard gives nothing but `&T`.
unsafe impl<T: Sync> Sync for RtWriteGuard<'_, T> {}

impl<'a, T> RtWriteGuard<'a, T> {
    /// Goes on as a reader, with no writer in between.
    pub fn downgrade(guard: Self) -> RtReadGuard<'a, T> {
        let lock = ManuallyDrop::new(guard).0;
        lock.lock.downgrade();
        // INVARIANT: The write hold has just become a read hold.
        RtReadGuard(lock, NotThreadSafe)
    }
}

impl<T> Deref for RtWriteGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: By the type invariant.
        unsafe { &*self.0.data.get() }
    }
}

impl<T> DerefMut for RtWriteGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the type invariant, and there is no second guard.
        unsafe { &mut *self.0.data.get() }
    }
}

impl<T> Drop for RtWriteGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.0.lock.release(Exclusive);
    }
}
