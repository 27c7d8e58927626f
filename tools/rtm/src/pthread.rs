// SPDX-License-Identifier: GPL-2.0

//! The C library's locks, to compare ours with.

use std::cell::UnsafeCell;
use std::io;

fn check(status: libc::c_int) -> io::Result<()> {
    match status {
        0 => Ok(()),
        errno => Err(io::Error::from_raw_os_error(errno)),
    }
}

/// A `pthread_mutex_t`, boxed because it must not move. On Linux it needs no destruction.
pub struct Mutex(Box<UnsafeCell<libc::pthread_mutex_t>>);

// SAFETY: A pthread mutex is made to be used from several threads.
unsafe impl Sync for Mutex {}

impl Mutex {
    /// A mutex with the default attributes, so without priority inheritance.
    pub fn plain() -> Self {
        Self(Box::new(UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER)))
    }

    /// A mutex with priority inheritance, which is a PI futex.
    pub fn inheriting() -> io::Result<Self> {
        let mutex = Self::plain();
        let mut attributes = std::mem::MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: The first call initialises the attributes, and nobody else has the mutex yet.
        unsafe {
            check(libc::pthread_mutexattr_init(attributes))?;
            check(libc::pthread_mutexattr_setprotocol(
                attributes,
                libc::PTHREAD_PRIO_INHERIT,
            ))?;
            check(libc::pthread_mutex_init(mutex.0.get(), attributes))?;
        }
        Ok(mutex)
    }

    pub fn lock(&self) -> io::Result<()> {
        // SAFETY: The mutex is initialised and has not moved.
        check(unsafe { libc::pthread_mutex_lock(self.0.get()) })
    }

    /// # Safety
    ///
    /// This thread holds the mutex.
    pub unsafe fn unlock(&self) -> io::Result<()> {
        // SAFETY: The mutex is initialised and has not moved, and the caller holds it.
        check(unsafe { libc::pthread_mutex_unlock(self.0.get()) })
    }
}

/// A `pthread_rwlock_t` with the default attributes, boxed like [`Mutex`].
pub struct RwLock(Box<UnsafeCell<libc::pthread_rwlock_t>>);

// SAFETY: A pthread read/write lock is made to be used from several threads.
unsafe impl Sync for RwLock {}

impl RwLock {
    pub fn plain() -> Self {
        Self(Box::new(UnsafeCell::new(libc::PTHREAD_RWLOCK_INITIALIZER)))
    }

    pub fn read(&self) -> io::Result<()> {
        // SAFETY: The lock is initialised and has not moved.
        check(unsafe { libc::pthread_rwlock_rdlock(self.0.get()) })
    }

    pub fn write(&self) -> io::Result<()> {
        // SAFETY: The lock is initialised and has not moved.
        check(unsafe { libc::pthread_rwlock_wrlock(self.0.get()) })
    }

    /// # Safety
    ///
    /// This thread holds the lock.
    pub unsafe fn unlock(&self) -> io::Result<()> {
        // SAFETY: The lock is initialised and has not moved, and the caller holds it.
        check(unsafe { libc::pthread_rwlock_unlock(self.0.get()) })
    }
}
