// SPDX-License-Identifier: GPL-2.0

//! `struct rt_mutex_base`, ours or the kernel's.

use super::bindings::{self, rt_mutex_base};
use super::AtomicUsize;
use kernel::types::Opaque;

#[repr(transparent)]
pub(crate) struct RawLock(Opaque<rt_mutex_base>);

// SAFETY: The word is atomic, and the rest is guarded by `wait_lock`.
unsafe impl Sync for RawLock {}
// SAFETY: Nothing in it belongs to the task that made it.
unsafe impl Send for RawLock {}

impl RawLock {
    pub(crate) fn new() -> Self {
        Self::made_by(bindings::rtm_lock_init)
    }

    /// To lockdep, its `wait_lock` is of a class of its own.
    pub(crate) fn of_condition() -> Self {
        Self::made_by(bindings::rtm_condition_init)
    }

    /// Nothing in a new lock points to the lock, so it can still be moved.
    #[inline]
    fn made_by(init: unsafe extern "C" fn(*mut rt_mutex_base)) -> Self {
        let lock = Opaque::uninit();
        // SAFETY: The memory is ours, and either function of the shim initialises every field.
        unsafe { init(lock.get()) };
        Self(lock)
    }

    #[inline]
    pub(super) fn as_ptr(&self) -> *mut rt_mutex_base {
        self.0.get()
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.as_ptr() as usize
    }

    #[inline]
    pub(crate) fn word(&self) -> &AtomicUsize {
        // SAFETY: The owner field is an aligned word that all sides access atomically.
        unsafe { &*(&raw const (*self.as_ptr()).owner).cast() }
    }
}
