// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Polling a busy lock before calling the module, for threads that the module says may.

use super::atomic::AtomicU32;
use crate::uapi::WORD_KERNEL;
use std::cell::Cell;
use std::hint::spin_loop;
use std::sync::atomic::Ordering::Relaxed;

/// How many times a thread looks at the lock.
const LOOKS: u32 = 40;
/// How many times it pauses before each look.
const PAUSES: u32 = 2;

thread_local! {
    /// Whether this thread's last call for a lock returned `RTM_TAKEN_MAY_SPIN`.
    static IS_ALLOWED: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn allow(is_allowed: bool) {
    IS_ALLOWED.set(is_allowed);
}

/// Calls `take` whenever the lock `looks_free`, which only loads, until it succeeds or time is up.
#[inline]
pub(super) fn poll<T>(
    word: &AtomicU32,
    looks_free: impl Fn() -> bool,
    take: impl Fn() -> Option<T>,
) -> Option<T> {
    if !IS_ALLOWED.get() {
        return None;
    }
    for _ in 0..LOOKS {
        if word.load(Relaxed) & WORD_KERNEL != 0 {
            break;
        }
        (0..PAUSES).for_each(|_| spin_loop());
        if let Some(taken) = looks_free().then(&take).flatten() {
            return Some(taken);
        }
    }
    None
}
