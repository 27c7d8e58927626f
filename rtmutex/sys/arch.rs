// SPDX-License-Identifier: GPL-2.0

//! `current` and atomics. In the `kernel` crate each is a call to a C helper, which costs more than
//! the rest of a fast path, so on x86-64 they are inline. `PORTABLE=1` builds the fallback anywhere.

#[cfg(all(CONFIG_X86_64, CONFIG_SMP, not(rtm_portable)))]
#[path = "arch/x86_64.rs"]
mod imp;

#[cfg(not(all(CONFIG_X86_64, CONFIG_SMP, not(rtm_portable))))]
mod imp {
    pub(crate) type AtomicUsize = kernel::sync::atomic::Atomic<usize>;

    #[inline(always)]
    pub(in crate::sys) fn current_task() -> *mut kernel::bindings::task_struct {
        kernel::task::Task::current_raw()
    }
}

pub(super) use imp::current_task;
pub(crate) use imp::AtomicUsize;
