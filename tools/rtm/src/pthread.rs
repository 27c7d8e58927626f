// SPDX-License-Identifier: GPL-2.0

//! The C library's locks, to compare ours with.

use crate::placement::{CacheLine, Shared};
use std::cell::UnsafeCell;
use std::io;
use std::ops::Deref;

#[inline]
pub(crate) fn check(status: libc::c_int) -> io::Result<()> {
    match status {
        0 => Ok(()),
        errno => Err(io::Error::from_raw_os_error(errno)),
    }
}

pub type MutexCell = CacheLine<UnsafeCell<libc::pthread_mutex_t>>;

fn free_mutex() -> MutexCell {
    CacheLine(UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER))
}

/// A `pthread_mutex_t`, behind a pointer because it must not move. On Linux it needs no destruction.
pub struct Mutex<P = Box<MutexCell>>(P);

// SAFETY: A pthread mutex is made to be used from several threads, and `P` only points to it.
unsafe impl<P> Sync for Mutex<P> {}

impl Mutex {
    /// A mutex with the default attributes, so without priority inheritance.
    pub fn plain() -> Self {
        Self(Box::new(free_mutex()))
    }

    /// A mutex with priority inheritance, which is a PI futex.
    pub fn inheriting() -> io::Result<Self> {
        Self::plain().with_inheritance(libc::PTHREAD_PROCESS_PRIVATE)
    }
}

impl Default for Mutex {
    fn default() -> Self {
        Self::plain()
    }
}

impl Mutex<Shared<MutexCell>> {
    /// A PI futex that the children of this process share.
    pub fn inheriting_shared() -> io::Result<Self> {
        Self(Shared::new(free_mutex())?).with_inheritance(libc::PTHREAD_PROCESS_SHARED)
    }
}

impl<P: Deref<Target = MutexCell>> Mutex<P> {
    fn as_ptr(&self) -> *mut libc::pthread_mutex_t {
        let CacheLine(cell) = &*self.0;
        cell.get()
    }

    fn with_inheritance(self, sharing: libc::c_int) -> io::Result<Self> {
        let mut attributes = std::mem::MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: The first call initialises the attributes, and nobody else has the mutex yet.
        unsafe {
            check(libc::pthread_mutexattr_init(attributes))?;
            check(libc::pthread_mutexattr_setprotocol(
                attributes,
                libc::PTHREAD_PRIO_INHERIT,
            ))?;
            check(libc::pthread_mutexattr_setpshared(attributes, sharing))?;
            check(libc::pthread_mutex_init(self.as_ptr(), attributes))?;
        }
        Ok(self)
    }

    #[inline]
    pub fn lock(&self) -> io::Result<()> {
        // SAFETY: The mutex is initialised and has not moved.
        check(unsafe { libc::pthread_mutex_lock(self.as_ptr()) })
    }

    /// # Safety
    ///
    /// This thread holds the mutex.
    #[inline]
    pub unsafe fn unlock(&self) -> io::Result<()> {
        // SAFETY: The mutex is initialised and has not moved, and the caller holds it.
        check(unsafe { libc::pthread_mutex_unlock(self.as_ptr()) })
    }
}

/// A `pthread_rwlock_t` with the default attributes, boxed like [`Mutex`].
pub struct RwLock(Box<CacheLine<UnsafeCell<libc::pthread_rwlock_t>>>);

// SAFETY: A pthread read/write lock is made to be used from several threads.
unsafe impl Sync for RwLock {}

impl Default for RwLock {
    fn default() -> Self {
        Self::plain()
    }
}

impl RwLock {
    pub fn plain() -> Self {
        let free = UnsafeCell::new(libc::PTHREAD_RWLOCK_INITIALIZER);
        Self(Box::new(CacheLine(free)))
    }

    #[inline]
    fn as_ptr(&self) -> *mut libc::pthread_rwlock_t {
        let CacheLine(cell) = &*self.0;
        cell.get()
    }

    #[inline]
    pub fn read(&self) -> io::Result<()> {
        // SAFETY: The lock is initialised and has not moved.
        check(unsafe { libc::pthread_rwlock_rdlock(self.as_ptr()) })
    }

    #[inline]
    pub fn write(&self) -> io::Result<()> {
        // SAFETY: The lock is initialised and has not moved.
        check(unsafe { libc::pthread_rwlock_wrlock(self.as_ptr()) })
    }

    /// # Safety
    ///
    /// This thread holds the lock.
    #[inline]
    pub unsafe fn unlock(&self) -> io::Result<()> {
        // SAFETY: The lock is initialised and has not moved, and the caller holds it.
        check(unsafe { libc::pthread_rwlock_unlock(self.as_ptr()) })
    }
}

/// A `pthread_cond_t` with the default attributes, boxed like [`Mutex`].
pub struct Cond(Box<CacheLine<UnsafeCell<libc::pthread_cond_t>>>);

// SAFETY: A pthread condition variable is made to be used from several threads.
unsafe impl Sync for Cond {}

impl Default for Cond {
    fn default() -> Self {
        let unused = UnsafeCell::new(libc::PTHREAD_COND_INITIALIZER);
        Self(Box::new(CacheLine(unused)))
    }
}

impl Cond {
    #[inline]
    fn as_ptr(&self) -> *mut libc::pthread_cond_t {
        let CacheLine(cell) = &*self.0;
        cell.get()
    }

    /// # Safety
    ///
    /// This thread holds `mutex`, and any other waiter named the same one.
    #[inline]
    pub unsafe fn wait(&self, mutex: &Mutex) -> io::Result<()> {
        // SAFETY: Both are initialised and have not moved, and the caller promises the rest.
        check(unsafe { libc::pthread_cond_wait(self.as_ptr(), mutex.as_ptr()) })
    }

    #[inline]
    pub fn signal(&self) -> io::Result<()> {
        // SAFETY: It is initialised and has not moved.
        check(unsafe { libc::pthread_cond_signal(self.as_ptr()) })
    }

    #[inline]
    pub fn broadcast(&self) -> io::Result<()> {
        // SAFETY: It is initialised and has not moved.
        check(unsafe { libc::pthread_cond_broadcast(self.as_ptr()) })
    }
}
