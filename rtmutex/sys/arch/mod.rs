// SPDX-License-Identifier: GPL-2.0

//! `current`, atomics, and taking a free spinlock. In the `kernel` crate each is a call to a C helper, which costs more than
//! the rest of a fast path, so on x86-64 and arm64 they are inline. `PORTABLE=1` builds the fallback anywhere.

#[cfg(all(CONFIG_X86_64, CONFIG_SMP, not(rtm_portable)))]
mod x86_64;
#[cfg(all(CONFIG_X86_64, CONFIG_SMP, not(rtm_portable)))]
use x86_64 as imp;

#[cfg(all(CONFIG_ARM64, not(rtm_portable)))]
mod arm64;
#[cfg(all(CONFIG_ARM64, not(rtm_portable)))]
use arm64 as imp;

#[cfg(not(all(any(CONFIG_X86_64, CONFIG_ARM64), CONFIG_SMP, not(rtm_portable))))]
mod imp {
    pub(crate) type AtomicUsize = kernel::sync::atomic::Atomic<usize>;

    #[inline]
    pub(in crate::rtmutex::sys) fn current_task() -> *mut kernel::bindings::task_struct {
        kernel::task::Task::current_raw()
    }

    /// Leaves it to the kernel.
    ///
    /// # Safety
    ///
    /// None here; the signature is that of the inline ones.
    #[inline]
    pub(in crate::rtmutex::sys) unsafe fn take_free_spinlock(
        _: *mut kernel::bindings::raw_spinlock_t,
    ) -> bool {
        false
    }
}

/// Leaves it to the kernel, which on x86-64 may have a hypervisor to tell.
///
/// # Safety
///
/// None here; the signature is that of arm64.
#[cfg(not(all(CONFIG_ARM64, not(rtm_portable))))]
#[inline]
pub(super) unsafe fn release_spinlock(_: *mut kernel::bindings::raw_spinlock_t) -> bool {
    false
}
#[cfg(all(CONFIG_ARM64, not(rtm_portable)))]
pub(super) use arm64::release_spinlock;

pub(crate) use imp::AtomicUsize;
pub(super) use imp::{current_task, take_free_spinlock};
