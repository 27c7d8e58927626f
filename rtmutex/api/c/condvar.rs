// SPDX-License-Identifier: GPL-2.0

//! The condition variable. A handle is an [`Arc`], and each call holds a reference of its own: it may be
//! destroyed while those that it has woken, and the task that woke them, are still on their way out.

use crate::rtmutex::api::raw::KernelMutex as Mutex;
use crate::rtmutex::api::{RtCondVar, Woken};
use crate::rtmutex::sys::compat::nanoseconds;
use crate::rtmutex::sys::Sleep;
use kernel::error::{from_err_ptr, from_result};
use kernel::prelude::*;
use kernel::sync::{Arc, ArcBorrow};

/// # Invariants
///
/// It is from [`rust_rtcondvar_create`], and was not destroyed before the call that has it began.
#[repr(transparent)]
struct Handle(*const RtCondVar);

impl Handle {
    fn get(self) -> Arc<RtCondVar> {
        // SAFETY: By the type invariant. Only this call can yet lead to its being destroyed.
        unsafe { ArcBorrow::from_raw(self.0) }.into()
    }
}

fn errno(woken: Result<Woken>) -> c_int {
    from_result(|| match woken? {
        Woken::Notified => Ok(0),
        Woken::Interrupted => Err(EINTR),
        Woken::TimedOut => Err(ETIMEDOUT),
    })
}

#[no_mangle]
extern "C" fn rust_rtcondvar_create() -> *const RtCondVar {
    match Arc::new(RtCondVar::new(), GFP_KERNEL) {
        Ok(condvar) => Arc::into_raw(condvar),
        Err(error) => Error::from(error).to_ptr(),
    }
}

/// # Safety
///
/// `condvar` must be null or from [`rust_rtcondvar_create`], and get no new call unless it has waiters.
#[no_mangle]
unsafe extern "C" fn rust_rtcondvar_destroy(condvar: *mut RtCondVar) {
    if condvar.is_null() || from_err_ptr(condvar).is_err() {
        return;
    }
    // SAFETY: The caller's promise.
    let has_waiters = unsafe { &*condvar }.has_waiters();
    kernel::warn_on!(has_waiters);
    if !has_waiters {
        // SAFETY: The caller's promise, and the reference is the one that it was created with.
        drop(unsafe { Arc::from_raw(condvar) });
    }
}

#[no_mangle]
extern "C" fn rust_rtcondvar_wait(condvar: Handle, mutex: &Mutex) -> c_int {
    errno(condvar.get().wait_with(mutex, Sleep::Uninterruptible))
}

#[no_mangle]
extern "C" fn rust_rtcondvar_wait_killable(condvar: Handle, mutex: &Mutex) -> c_int {
    errno(condvar.get().wait_with(mutex, Sleep::Killable))
}

#[no_mangle]
extern "C" fn rust_rtcondvar_wait_interruptible(condvar: Handle, mutex: &Mutex) -> c_int {
    errno(condvar.get().wait_with(mutex, Sleep::Interruptible))
}

#[no_mangle]
extern "C" fn rust_rtcondvar_wait_timeout(
    condvar: Handle,
    mutex: &Mutex,
    timeout_ns: i64,
) -> c_int {
    errno(condvar.get().wait_within(mutex, nanoseconds(timeout_ns)))
}

#[no_mangle]
extern "C" fn rust_rtcondvar_signal(condvar: Handle) {
    condvar.get().notify_one();
}

#[no_mangle]
extern "C" fn rust_rtcondvar_broadcast(condvar: Handle) {
    condvar.get().notify_all();
}
