// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! For a program that must also run on processors without the LSE atomics. There the compiler calls a
//! function for each operation, which chooses the instructions. These make the same choice inline.

use std::arch::asm;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

/// Until it is set, the loops are used, which are right on every processor.
static HAS_LSE: AtomicBool = AtomicBool::new(false);

pub(crate) fn choose_instructions() {
    // SAFETY: Always safe to call.
    let features = unsafe { libc::getauxval(libc::AT_HWCAP) };
    HAS_LSE.store(features & libc::HWCAP_ATOMICS != 0, Relaxed);
}

#[inline(always)]
fn has_lse() -> bool {
    #[cold]
    fn rarely() {}

    HAS_LSE.load(Relaxed) || {
        rarely();
        false
    }
}

/// Gives the value that it found at `$word`.
macro_rules! compare_and_swap {
    ($word:expr, $old:expr, $new:expr, $cas:literal or $load:literal, $store:literal) => {{
        let seen: u32;
        if has_lse() {
            asm!(
                ".arch_extension lse",
                concat!($cas, " {seen:w}, {new:w}, [{word}]"),
                word = in(reg) $word,
                new = in(reg) $new,
                seen = inout(reg) $old => seen,
                options(nostack, preserves_flags),
            );
        } else {
            asm!(
                concat!("2: ", $load, " {seen:w}, [{word}]"),
                "cmp {seen:w}, {old:w}",
                "b.ne 3f",
                concat!($store, " {failed:w}, {new:w}, [{word}]"),
                "cbnz {failed:w}, 2b",
                "3:",
                word = in(reg) $word,
                old = in(reg) $old,
                new = in(reg) $new,
                seen = out(reg) seen,
                failed = out(reg) _,
                options(nostack),
            );
        }
        seen
    }};
}

/// Adds `$amount` to the 64 bits at `$word`.
macro_rules! add {
    ($word:expr, $amount:expr, $add:literal or $store:literal) => {
        if has_lse() {
            asm!(
                ".arch_extension lse",
                concat!($add, " {amount}, [{word}]"),
                word = in(reg) $word,
                amount = in(reg) $amount,
                options(nostack, preserves_flags),
            );
        } else {
            asm!(
                "2: ldxr {sum}, [{word}]",
                "add {sum}, {sum}, {amount}",
                concat!($store, " {failed:w}, {sum}, [{word}]"),
                "cbnz {failed:w}, 2b",
                word = in(reg) $word,
                amount = in(reg) $amount,
                sum = out(reg) _,
                failed = out(reg) _,
                options(nostack, preserves_flags),
            );
        }
    };
}

#[inline(always)]
pub(crate) fn compare_exchange(
    word: &AtomicU32,
    old: u32,
    new: u32,
    success: Ordering,
    failure: Ordering,
) -> Result<u32, u32> {
    // SAFETY: An atomic operation on an atomic, with the instructions that the compiler has for these
    // orders, and only such as the processor has.
    let seen = unsafe {
        match (success, failure) {
            (Acquire, Relaxed) => compare_and_swap!(word, old, new, "casa" or "ldaxr", "stxr"),
            (Release, Relaxed) => compare_and_swap!(word, old, new, "casl" or "ldxr", "stlxr"),
            (Release, Acquire) => compare_and_swap!(word, old, new, "casal" or "ldaxr", "stlxr"),
            _ => return word.compare_exchange(old, new, success, failure),
        }
    };
    if seen == old {
        Ok(seen)
    } else {
        Err(seen)
    }
}

#[inline(always)]
pub(crate) fn increment_relaxed(count: &AtomicUsize) {
    // SAFETY: As in `compare_exchange`.
    unsafe { add!(count, 1usize, "stadd" or "stxr") }
}

#[inline(always)]
pub(crate) fn decrement_release(count: &AtomicUsize) {
    // SAFETY: As in `compare_exchange`.
    unsafe { add!(count, usize::MAX, "staddl" or "stlxr") }
}
