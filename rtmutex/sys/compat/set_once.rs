// SPDX-License-Identifier: GPL-2.0

//! As much of the `kernel` crate's `SetOnce` as we use, for Linux 6.18.

use crate::rtmutex::sys::{Acquire, AtomicUsize, Relaxed, Release};
use core::cell::UnsafeCell;

const EMPTY: usize = 0;
const FILLING: usize = 1;
const FULL: usize = 2;

/// # Invariants
///
/// Only the task that made `state` `FILLING` touches `value` until it is `FULL`, and from then on
/// nobody writes it.
pub(crate) struct SetOnce<T> {
    state: AtomicUsize,
    value: UnsafeCell<Option<T>>,
}

// SAFETY: By the type invariant, any task may give the value, and all may then share it.
unsafe impl<T: Send + Sync> Sync for SetOnce<T> {}

impl<T> SetOnce<T> {
    pub(crate) const fn new() -> Self {
        Self {
            state: AtomicUsize::new(EMPTY),
            value: UnsafeCell::new(None),
        }
    }

    #[inline]
    pub(crate) fn as_ref(&self) -> Option<&T> {
        if self.state.load(Acquire) != FULL {
            return None;
        }
        // SAFETY: By the type invariant.
        unsafe { &*self.value.get() }.as_ref()
    }

    /// Returns false, and drops `value`, unless this is the first call.
    pub(crate) fn populate(&self, value: T) -> bool {
        let is_first = self.state.cmpxchg(EMPTY, FILLING, Relaxed).is_ok();
        if is_first {
            // SAFETY: By the type invariant.
            unsafe { *self.value.get() = Some(value) };
            self.state.store(FULL, Release);
        }
        is_first
    }
}
