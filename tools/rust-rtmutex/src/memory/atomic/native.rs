// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! For the targets on which the compiler's own atomics are inline.

use std::sync::atomic::Ordering::{self, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};

#[inline(always)]
pub(crate) fn choose_instructions() {}

#[inline(always)]
pub(crate) fn compare_exchange(
    word: &AtomicU32,
    old: u32,
    new: u32,
    success: Ordering,
    failure: Ordering,
) -> Result<u32, u32> {
    word.compare_exchange(old, new, success, failure)
}

#[inline(always)]
pub(crate) fn increment_relaxed(count: &AtomicUsize) {
    count.fetch_add(1, Relaxed);
}

#[inline(always)]
pub(crate) fn decrement_release(count: &AtomicUsize) {
    count.fetch_sub(1, Release);
}
