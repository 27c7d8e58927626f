// SPDX-License-Identifier: GPL-2.0

//! The same instructions as the kernel's C uses on x86-64.
//!
//! There every load acquires, every store releases and every locked instruction is a full barrier.
//! The `asm!` blocks may touch any memory, so the compiler keeps to that too, whatever is asked for.

use core::arch::asm;
use kernel::bindings;
use kernel::sync::atomic::ordering::{AcquireOrRelaxed, Ordering, ReleaseOrRelaxed};
use kernel::sync::atomic::Atomic;

#[inline]
pub(in crate::rtmutex::sys) fn current_task() -> *mut bindings::task_struct {
    let task;
    // SAFETY: Reads this CPU's `current_task`, which for the running code is a constant.
    unsafe {
        asm!(
            "mov {task}, gs:[rip + {current}]",
            task = out(reg) task,
            current = sym bindings::current_task,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    task
}

/// The fast path of `queued_spin_lock`. A step of a walk takes five spinlocks, and as calls they put
/// the `chain-*` rows of the benchmark behind C.
///
/// # Safety
///
/// `lock` must be initialised, and interrupts and preemption off.
#[inline]
pub(in crate::rtmutex::sys) unsafe fn take_free_spinlock(
    lock: *mut bindings::raw_spinlock_t,
) -> bool {
    const LOCKED: u32 = 1;
    if !cfg!(CONFIG_QUEUED_SPINLOCKS) || cfg!(CONFIG_DEBUG_SPINLOCK) {
        return false;
    }
    let seen: u32;
    // SAFETY: Without debugging, the lock is this one word.
    unsafe {
        asm!(
            "lock cmpxchg [{lock}], {locked:e}",
            lock = in(reg) lock,
            locked = in(reg) LOCKED,
            inout("eax") 0 => seen,
            options(nostack),
        );
    }
    seen == 0
}

/// The part of [`Atomic`]'s interface that the algorithm uses.
#[repr(transparent)]
pub(crate) struct AtomicUsize(Atomic<usize>);

impl AtomicUsize {
    #[inline]
    pub(crate) const fn new(value: usize) -> Self {
        Self(Atomic::new(value))
    }

    #[inline]
    pub(crate) fn load(&self, _: impl AcquireOrRelaxed) -> usize {
        let value;
        // SAFETY: An atomic load from our own word.
        unsafe {
            asm!(
                "mov {value}, [{word}]",
                word = in(reg) self.0.as_ptr(),
                value = lateout(reg) value,
                options(nostack, preserves_flags),
            );
        }
        value
    }

    #[inline]
    pub(crate) fn store(&self, value: usize, _: impl ReleaseOrRelaxed) {
        // SAFETY: An atomic store to our own word.
        unsafe {
            asm!(
                "mov [{word}], {value}",
                word = in(reg) self.0.as_ptr(),
                value = in(reg) value,
                options(nostack, preserves_flags),
            );
        }
    }

    #[inline]
    pub(crate) fn cmpxchg(&self, old: usize, new: usize, _: impl Ordering) -> Result<usize, usize> {
        let seen: usize;
        // SAFETY: An atomic compare-and-exchange on our own word.
        unsafe {
            asm!(
                "lock cmpxchg [{word}], {new}",
                word = in(reg) self.0.as_ptr(),
                new = in(reg) new,
                inout("rax") old => seen,
                options(nostack),
            );
        }
        if seen == old {
            Ok(seen)
        } else {
            Err(seen)
        }
    }

    pub(crate) fn xchg(&self, value: usize, order: impl Ordering) -> usize {
        self.0.xchg(value, order)
    }

    pub(crate) fn fetch_add(&self, value: usize, order: impl Ordering) -> usize {
        self.0.fetch_add(value, order)
    }
}
