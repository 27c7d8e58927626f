// SPDX-License-Identifier: GPL-2.0

//! The same instructions as the kernel's C uses on arm64.
//!
//! The processor keeps only the order that is asked for. The `asm!` blocks may touch any memory, so
//! the compiler keeps all of it.

use core::arch::asm;
use kernel::bindings;
use kernel::sync::atomic::ordering::{AcquireOrRelaxed, Ordering, OrderingType, ReleaseOrRelaxed};
use kernel::sync::atomic::Atomic;

#[inline]
pub(in crate::rtmutex::sys) fn current_task() -> *mut bindings::task_struct {
    let task;
    // SAFETY: The kernel keeps the running task in this register, so for the running code it is a
    // constant.
    unsafe {
        asm!(
            "mrs {task}, sp_el0",
            task = out(reg) task,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    task
}

/// Gives the value that it found at `$word`. `$size` is `w` for 32 bits, or `x` for 64.
///
/// As built it is a loop of `$load` and `$store`, and then `$barrier`, which any processor can run. On
/// one with the LSE atomics, the module loader turns the first two instructions into `$cas` and a jump
/// past the rest.
macro_rules! compare_and_swap {
    ($size:literal, $word:expr, $old:expr, $new:expr, $cas:literal or $load:literal, $store:literal $(, $barrier:literal)?) => {{
        let mut seen = $old;
        asm!(
            concat!("2: mov {old:", $size, "}, {seen:", $size, "}"),
            "prfm pstl1strm, [{word}]",
            concat!("3: ", $load, " {seen:", $size, "}, [{word}]"),
            concat!("cmp {seen:", $size, "}, {old:", $size, "}"),
            "b.ne 4f",
            concat!($store, " {failed:w}, {new:", $size, "}, [{word}]"),
            "cbnz {failed:w}, 3b",
            $($barrier,)?
            "4:",
            ".subsection 1",
            ".arch_extension lse",
            concat!("5: ", $cas, " {seen:", $size, "}, {new:", $size, "}, [{word}]"),
            "b 4b",
            ".previous",
            ".pushsection .altinstructions, \"a\"",
            ".word 2b - ., 5b - .",
            ".hword {has_lse}",
            ".byte 8, 8",
            ".popsection",
            word = in(reg) $word,
            new = in(reg) $new,
            seen = inout(reg) seen,
            old = out(reg) _,
            failed = out(reg) _,
            has_lse = const bindings::ARM64_HAS_LSE_ATOMICS,
            options(nostack),
        );
        seen
    }};
}

/// Whether a spinlock is one word, and nothing watches its use.
const PLAIN_SPINLOCKS: bool = cfg!(CONFIG_QUEUED_SPINLOCKS) && !cfg!(CONFIG_DEBUG_SPINLOCK);

/// The fast path of `queued_spin_lock`.
///
/// # Safety
///
/// `lock` must be initialised, and interrupts and preemption off.
#[inline]
pub(in crate::rtmutex::sys) unsafe fn take_free_spinlock(
    lock: *mut bindings::raw_spinlock_t,
) -> bool {
    const LOCKED: u32 = 1;
    if !PLAIN_SPINLOCKS {
        return false;
    }
    // SAFETY: The lock is this one word.
    unsafe { compare_and_swap!("w", lock, 0u32, LOCKED, "casa" or "ldaxr", "stxr") == 0 }
}

/// `queued_spin_unlock`. Returns false if that is left to the kernel.
///
/// # Safety
///
/// This CPU must hold `lock`.
#[inline]
pub(in crate::rtmutex::sys) unsafe fn release_spinlock(
    lock: *mut bindings::raw_spinlock_t,
) -> bool {
    if !PLAIN_SPINLOCKS
        || cfg!(any(
            CONFIG_QUEUED_SPINLOCKS_TRACE_CONTENDED_RELEASE,
            CONFIG_CPU_BIG_ENDIAN
        ))
    {
        return false;
    }
    // SAFETY: The first byte is the holder's.
    unsafe { asm!("stlrb wzr, [{}]", in(reg) lock, options(nostack, preserves_flags)) };
    true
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
    pub(crate) fn load<O: AcquireOrRelaxed>(&self, _: O) -> usize {
        let word = self.0.as_ptr();
        let value;
        // SAFETY: An atomic load from our own word.
        unsafe {
            match O::TYPE {
                OrderingType::Relaxed => {
                    asm!("ldr {}, [{}]", lateout(reg) value, in(reg) word, options(nostack, preserves_flags))
                }
                _ => {
                    asm!("ldar {}, [{}]", lateout(reg) value, in(reg) word, options(nostack, preserves_flags))
                }
            }
        }
        value
    }

    #[inline]
    pub(crate) fn store<O: ReleaseOrRelaxed>(&self, value: usize, _: O) {
        let word = self.0.as_ptr();
        // SAFETY: An atomic store to our own word.
        unsafe {
            match O::TYPE {
                OrderingType::Relaxed => {
                    asm!("str {}, [{}]", in(reg) value, in(reg) word, options(nostack, preserves_flags))
                }
                _ => {
                    asm!("stlr {}, [{}]", in(reg) value, in(reg) word, options(nostack, preserves_flags))
                }
            }
        }
    }

    /// As in the kernel, one that fails orders nothing.
    #[inline]
    pub(crate) fn cmpxchg<O: Ordering>(
        &self,
        old: usize,
        new: usize,
        _: O,
    ) -> Result<usize, usize> {
        use OrderingType::{Acquire, Full, Relaxed, Release};
        let word = self.0.as_ptr();
        // SAFETY: An atomic compare-and-exchange on our own word.
        let seen = unsafe {
            match O::TYPE {
                Relaxed => compare_and_swap!("x", word, old, new, "cas" or "ldxr", "stxr"),
                Acquire => compare_and_swap!("x", word, old, new, "casa" or "ldaxr", "stxr"),
                Release => compare_and_swap!("x", word, old, new, "casl" or "ldxr", "stlxr"),
                Full => {
                    compare_and_swap!("x", word, old, new, "casal" or "ldxr", "stlxr", "dmb ish")
                }
            }
        };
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
