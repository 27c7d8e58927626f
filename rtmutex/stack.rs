// SPDX-License-Identifier: GPL-2.0

//! A stack of fixed size, for code that must not allocate.

use core::mem::MaybeUninit;
use core::ops::{Deref, DerefMut};
use core::slice;

/// It reads as a slice, from the bottom up.
///
/// # Invariants
///
/// The first `len` items are initialised.
pub(crate) struct Stack<T, const N: usize> {
    items: [MaybeUninit<T>; N],
    len: usize,
}

impl<T, const N: usize> Stack<T, N> {
    pub(crate) const fn new() -> Self {
        Self {
            // SAFETY: The items need no initialising. Written as a repeated element, the array is
            // built on the stack and then copied.
            items: unsafe { MaybeUninit::uninit().assume_init() },
            len: 0,
        }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.len == N
    }

    /// Gives `item` back if there is no room.
    pub(crate) fn push(&mut self, item: T) -> Result<(), T> {
        let Some(free) = self.items.get_mut(self.len) else {
            return Err(item);
        };
        free.write(item);
        // INVARIANT: Just written.
        self.len += 1;
        Ok(())
    }

    pub(crate) fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        // SAFETY: It was initialised by the type invariant, which now leaves it out.
        Some(unsafe { self.items.get(self.len)?.assume_init_read() })
    }

    /// The top item takes the place of the one that is returned.
    pub(crate) fn swap_remove(&mut self, index: usize) -> Option<T> {
        let top = self.len.checked_sub(1).filter(|top| index <= *top)?;
        self.swap(index, top);
        self.pop()
    }
}

impl<T, const N: usize> Deref for Stack<T, N> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: By the type invariant.
        unsafe { slice::from_raw_parts(self.items.as_ptr().cast(), self.len) }
    }
}

impl<T, const N: usize> DerefMut for Stack<T, N> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: By the type invariant.
        unsafe { slice::from_raw_parts_mut(self.items.as_mut_ptr().cast(), self.len) }
    }
}

impl<T, const N: usize> Drop for Stack<T, N> {
    fn drop(&mut self) {
        while self.pop().is_some() {}
    }
}
