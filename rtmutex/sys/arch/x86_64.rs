// SPDX-License-Identifier: GPL-2.0

//! The same instructions as the kernel's C uses on x86-64.
//!
//! There every load acquires, every store releases and every locked instruction is a full barrier.
//! The `asm!` blocks may touch any memory, so the compiler keeps to that too, whatever is asked for.

use core::arch::asm;
use kernel::bindings;
use kernel::sync::atomic::ordering::{AcquireOrRelaxed, Ordering, ReleaseOrRelaxed};
use kernel::sync::atomic::Atomic;

#[inline(always)]
pub(in crate::sys) fn current_task() -> *mut bindings::task_struct {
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

/// The part of [`Atomic`]'s interface that the algorithm uses.
#[repr(transparent)]
pub(crate) struct AtomicUsize(Atomic<usize>);

impl AtomicUsize {
    #[inline(always)]
    pub(crate) const fn new(value: usize) -> Self {
        Self(Atomic::new(value))
    }

    #[inline(always)]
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

    #[inline(always)]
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

    #[inline(always)]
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

    pub(crate) fn fetch_add(&self, value: usize, order: impl Ordering) -> usize {
        self.0.fetch_add(value, order)
    }
}
