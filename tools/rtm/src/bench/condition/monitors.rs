// SPDX-License-Identifier: GPL-2.0

//! A mutex with a condition variable: the trait, ours and glibc's.

use crate::bench::locks::{CMutex, Mutex};
use crate::pthread::{self, check};
use anyhow::Result;
use libc::c_int;
use std::marker::PhantomData;
use std::sync::atomic::AtomicU32;

pub trait Monitor: Mutex {
    /// # Safety
    ///
    /// This thread holds the mutex.
    unsafe fn wait(&self) -> Result<()>;
    fn signal(&self) -> Result<()>;
    fn broadcast(&self) -> Result<()>;

    /// Holds the mutex for `body`, which is given the means to wait.
    #[inline]
    fn enter<R>(&self, body: impl FnOnce(Held<'_, Self>) -> Result<R>) -> Result<R> {
        self.hold(|| body(Held(self, PhantomData)))?
    }
}

/// Proof that this thread holds a monitor's mutex.
pub struct Held<'a, M: ?Sized>(&'a M, PhantomData<*const ()>);

impl<M: Monitor + ?Sized> Held<'_, M> {
    #[inline]
    pub fn wait_until(&self, is_ready: impl Fn() -> bool) -> Result<()> {
        while !is_ready() {
            // SAFETY: Only `enter` makes a `Held`, which can leave neither its body nor its thread.
            unsafe { self.0.wait() }?;
        }
        Ok(())
    }
}

/// `rtm_cond_t`.
#[derive(Default)]
#[repr(C)]
pub struct CCond([AtomicU32; 4]);

// SAFETY: These are as in `include/rtm.h`, and the library checks whatever the words say.
unsafe extern "C" {
    safe fn rtm_cond_wait(cond: &CCond, mutex: &CMutex) -> c_int;
    safe fn rtm_cond_signal(cond: &CCond) -> c_int;
    safe fn rtm_cond_broadcast(cond: &CCond) -> c_int;
}

#[derive(Default)]
pub struct Pair<M, C> {
    mutex: M,
    cond: C,
}

pub type Ours = Pair<CMutex, CCond>;
pub type Glibc = Pair<pthread::Mutex, pthread::Cond>;

impl<M: Mutex, C: Sync> Mutex for Pair<M, C> {
    #[inline]
    fn hold<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        self.mutex.hold(body)
    }
}

impl Monitor for Ours {
    #[inline]
    unsafe fn wait(&self) -> Result<()> {
        Ok(check(rtm_cond_wait(&self.cond, &self.mutex))?)
    }

    #[inline]
    fn signal(&self) -> Result<()> {
        Ok(check(rtm_cond_signal(&self.cond))?)
    }

    #[inline]
    fn broadcast(&self) -> Result<()> {
        Ok(check(rtm_cond_broadcast(&self.cond))?)
    }
}

impl Glibc {
    pub fn on(mutex: pthread::Mutex) -> Self {
        let cond = pthread::Cond::default();
        Self { mutex, cond }
    }
}

impl Monitor for Glibc {
    #[inline]
    unsafe fn wait(&self) -> Result<()> {
        // SAFETY: The caller holds the mutex, which is the only one used with this condition.
        Ok(unsafe { self.cond.wait(&self.mutex) }?)
    }

    #[inline]
    fn signal(&self) -> Result<()> {
        Ok(self.cond.signal()?)
    }

    #[inline]
    fn broadcast(&self) -> Result<()> {
        Ok(self.cond.broadcast()?)
    }
}
