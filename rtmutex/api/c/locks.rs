// SPDX-License-Identifier: GPL-2.0

//! The two locks. A handle is a boxed [`KernelLock`].

use crate::rtmutex::any_lock::AnyLock;
use crate::rtmutex::api::raw::{KernelLock, KernelMutex as Mutex, KernelRwLock as RwLock};
use crate::rtmutex::api::ReaderLimit;
use crate::rtmutex::graph::kind::{Kind, Plain};
use crate::rtmutex::lock::Lock;
use crate::rtmutex::sys::compat::nanoseconds;
use crate::rtmutex::sys::Sleep;
use crate::rtmutex::Mode::{Exclusive, Shared};
use core::num::NonZeroU32;
use kernel::error::{from_err_ptr, from_result};
use kernel::prelude::*;
use kernel::sync::LockClassKey;

type Key = Pin<&'static LockClassKey>;

/// # Safety
///
/// `name` must be a string that outlives the lock.
unsafe fn create<K: Kind>(
    kind: Result<K>,
    name: *const c_char,
    key: Key,
) -> *mut KernelLock<Lock<K>>
where
    Lock<K>: AnyLock,
{
    // SAFETY: The caller's promise.
    let name = unsafe { CStr::from_char_ptr(name) };
    match kind.and_then(|kind| KBox::pin_init(KernelLock::new(kind, name, key), GFP_KERNEL)) {
        // SAFETY: The lock stays where it is until `destroy` drops it.
        Ok(lock) => KBox::into_raw(unsafe { Pin::into_inner_unchecked(lock) }),
        Err(error) => error.to_ptr(),
    }
}

/// # Safety
///
/// `lock` must be null or from [`create`], and not be used again unless it is held.
unsafe fn destroy<L: AnyLock>(lock: *mut KernelLock<L>) {
    if lock.is_null() || from_err_ptr(lock).is_err() {
        return;
    }
    // SAFETY: The caller's promise.
    let is_held = unsafe { &*lock }.is_held();
    kernel::warn_on!(is_held);
    if !is_held {
        // SAFETY: The caller's promise; `create` made it of a box.
        drop(unsafe { KBox::from_raw(lock) });
    }
}

fn errno(result: Result) -> c_int {
    from_result(|| result.map(|()| 0))
}

/// # Safety
///
/// As for [`create`].
#[no_mangle]
unsafe extern "C" fn __rust_rtmutex_create(name: *const c_char, key: Key) -> *mut Mutex {
    // SAFETY: The caller's promise.
    unsafe { create(Ok(Plain), name, key) }
}

/// # Safety
///
/// As for [`create`].
#[no_mangle]
unsafe extern "C" fn __rust_rtrwlock_create(
    name: *const c_char,
    key: Key,
    max_readers: u32,
) -> *mut RwLock {
    let limit = NonZeroU32::new(max_readers).map_or(ReaderLimit::Cpus, ReaderLimit::AtMost);
    // SAFETY: The caller's promise.
    unsafe { create(limit.readers(), name, key) }
}

/// # Safety
///
/// As for [`destroy`].
#[no_mangle]
unsafe extern "C" fn rust_rtmutex_destroy(lock: *mut Mutex) {
    // SAFETY: The caller's promise.
    unsafe { destroy(lock) }
}

/// # Safety
///
/// As for [`destroy`].
#[no_mangle]
unsafe extern "C" fn rust_rtrwlock_destroy(lock: *mut RwLock) {
    // SAFETY: The caller's promise.
    unsafe { destroy(lock) }
}

#[no_mangle]
extern "C" fn rust_rtrwlock_downgrade(lock: &RwLock) {
    lock.downgrade();
}

/// Defines the five ways to take a `$lock` in `$mode`, and the way to release it.
macro_rules! forms {
    ($lock:ty, $mode:expr, $plain:ident, $killable:ident, $interruptible:ident, $timeout:ident,
     $nowait:ident, $unlock:ident) => {
        #[no_mangle]
        extern "C" fn $plain(lock: &$lock) -> c_int {
            errno(lock.acquire($mode, Sleep::Uninterruptible))
        }

        #[no_mangle]
        extern "C" fn $killable(lock: &$lock) -> c_int {
            errno(lock.acquire($mode, Sleep::Killable))
        }

        #[no_mangle]
        extern "C" fn $interruptible(lock: &$lock) -> c_int {
            errno(lock.acquire($mode, Sleep::Interruptible))
        }

        #[no_mangle]
        extern "C" fn $timeout(lock: &$lock, timeout_ns: i64) -> c_int {
            errno(lock.acquire_within($mode, nanoseconds(timeout_ns)))
        }

        #[no_mangle]
        extern "C" fn $nowait(lock: &$lock) -> c_int {
            errno(lock.try_acquire($mode))
        }

        #[no_mangle]
        extern "C" fn $unlock(lock: &$lock) {
            lock.release($mode);
        }
    };
}

forms!(
    Mutex,
    Exclusive,
    rust_rtmutex_lock,
    rust_rtmutex_lock_killable,
    rust_rtmutex_lock_interruptible,
    rust_rtmutex_lock_timeout,
    rust_rtmutex_lock_nowait,
    rust_rtmutex_unlock
);
forms!(
    RwLock,
    Exclusive,
    rust_rtrwlock_write,
    rust_rtrwlock_write_killable,
    rust_rtrwlock_write_interruptible,
    rust_rtrwlock_write_timeout,
    rust_rtrwlock_write_nowait,
    rust_rtrwlock_write_unlock
);
forms!(
    RwLock,
    Shared,
    rust_rtrwlock_read,
    rust_rtrwlock_read_killable,
    rust_rtrwlock_read_interruptible,
    rust_rtrwlock_read_timeout,
    rust_rtrwlock_read_nowait,
    rust_rtrwlock_read_unlock
);
