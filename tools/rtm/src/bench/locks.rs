// SPDX-License-Identifier: GPL-2.0

//! Every lock that is measured in user space, behind two traits. Each call's result is checked.

use crate::pthread::{self, check};
use anyhow::Result;
use libc::c_int;
use rust_rtmutex::memory::{lock_api, RawMutex, RawRwLock};
use rust_rtmutex::RawLock;
use std::ops::Deref;
use std::sync::atomic::AtomicU32;

pub trait Mutex: Sync {
    fn hold<R>(&self, body: impl FnOnce() -> R) -> Result<R>;
}

pub trait RwLock: Sync {
    fn reading<R>(&self, body: impl FnOnce() -> R) -> Result<R>;
    fn writing<R>(&self, body: impl FnOnce() -> R) -> Result<R>;
}

impl Mutex for RawLock {
    #[inline]
    fn hold<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        // No holder dies here.
        let _consistent = self.lock()?;
        let result = body();
        self.unlock()?;
        Ok(result)
    }
}

impl<P: Deref<Target = pthread::MutexCell>> Mutex for pthread::Mutex<P> {
    #[inline]
    fn hold<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        self.lock()?;
        let result = body();
        // SAFETY: This thread has just locked it.
        unsafe { self.unlock() }?;
        Ok(result)
    }
}

impl RwLock for pthread::RwLock {
    #[inline]
    fn reading<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        self.read()?;
        let result = body();
        // SAFETY: This thread has just locked it.
        unsafe { self.unlock() }?;
        Ok(result)
    }

    #[inline]
    fn writing<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        self.write()?;
        let result = body();
        // SAFETY: This thread has just locked it.
        unsafe { self.unlock() }?;
        Ok(result)
    }
}

/// What `memory::Mutex` dereferences to.
pub type RustMutex = lock_api::Mutex<RawMutex, ()>;
/// What `memory::RwLock` dereferences to.
pub type RustRwLock = lock_api::RwLock<RawRwLock, ()>;

impl<Raw: lock_api::RawMutex + Sync> Mutex for lock_api::Mutex<Raw, ()> {
    #[inline]
    fn hold<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        let _guard = self.lock();
        Ok(body())
    }
}

impl<Raw: lock_api::RawRwLock + Sync> RwLock for lock_api::RwLock<Raw, ()> {
    #[inline]
    fn reading<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        let _guard = self.read();
        Ok(body())
    }

    #[inline]
    fn writing<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        let _guard = self.write();
        Ok(body())
    }
}

/// `rtm_mutex_t`.
#[derive(Default)]
#[repr(C)]
pub struct CMutex([AtomicU32; 4]);

/// `rtm_rwlock_t`.
#[derive(Default)]
#[repr(C)]
pub struct CRwLock([AtomicU32; 12]);

// The C library's own crate. Its functions are known only by their symbols, so none is inlined.
use rtm_c as _;

// SAFETY: These are as in `include/rtm.h`, and the library checks whatever a lock's words say.
unsafe extern "C" {
    safe fn rtm_thread_init() -> c_int;
    safe fn rtm_mutex_lock(mutex: &CMutex) -> c_int;
    safe fn rtm_mutex_unlock(mutex: &CMutex) -> c_int;
    safe fn rtm_rwlock_rdlock(lock: &CRwLock) -> c_int;
    safe fn rtm_rwlock_wrlock(lock: &CRwLock) -> c_int;
    safe fn rtm_rwlock_unlock(lock: &CRwLock) -> c_int;
}

pub fn attach_this_thread() -> Result<()> {
    Ok(check(rtm_thread_init())?)
}

impl Mutex for CMutex {
    #[inline]
    fn hold<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        check(rtm_mutex_lock(self))?;
        let result = body();
        check(rtm_mutex_unlock(self))?;
        Ok(result)
    }
}

impl RwLock for CRwLock {
    #[inline]
    fn reading<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        check(rtm_rwlock_rdlock(self))?;
        let result = body();
        check(rtm_rwlock_unlock(self))?;
        Ok(result)
    }

    #[inline]
    fn writing<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        check(rtm_rwlock_wrlock(self))?;
        let result = body();
        check(rtm_rwlock_unlock(self))?;
        Ok(result)
    }
}
