// SPDX-License-Identifier: GPL-2.0

//! Raw spinlocks, for callers that have interrupts off.

use super::arch;
use super::bindings::{self, raw_spinlock_t};

/// # Safety
///
/// `lock` must be initialised, and interrupts and preemption off.
#[inline]
pub(super) unsafe fn lock(lock: *mut raw_spinlock_t) {
    // SAFETY: The caller's promise.
    unsafe {
        if !arch::take_free_spinlock(lock) {
            bindings::rtm_spin_lock(lock);
        }
    }
}

/// # Safety
///
/// As for [`lock`].
#[inline]
pub(super) unsafe fn try_lock(lock: *mut raw_spinlock_t) -> bool {
    // SAFETY: The caller's promise.
    unsafe { arch::take_free_spinlock(lock) || bindings::rtm_spin_trylock(lock) }
}

/// # Safety
///
/// This CPU must hold `lock`.
#[inline]
pub(super) unsafe fn unlock(lock: *mut raw_spinlock_t) {
    // SAFETY: The caller's promise.
    unsafe {
        if !arch::release_spinlock(lock) {
            bindings::rtm_spin_unlock(lock);
        }
    }
}
