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

#[cfg(test)]
mod tests {
    use super::*;

    /// How often `poll` looks at a lock that stays busy.
    fn looks(word: u32) -> u32 {
        let count = Cell::new(0);
        let looks_free = || {
            count.set(count.get() + 1);
            false
        };
        assert_eq!(poll(&AtomicU32::new(word), looks_free, || Some(())), None);
        count.get()
    }

    #[test]
    fn a_thread_polls_only_if_allowed_and_nobody_waits() {
        assert_eq!(looks(1), 0);
        allow(true);
        assert_eq!(looks(1), LOOKS);
        assert_eq!(looks(1 | WORD_KERNEL), 0);
        assert_eq!(poll(&AtomicU32::new(0), || true, || Some(())), Some(()));
        allow(false);
        assert_eq!(looks(1), 0);
    }
}
