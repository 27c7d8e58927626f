// SPDX-License-Identifier: GPL-2.0

//! Statics that are made anew for each execution.

use std::cell::RefCell;
use std::ops::Deref;
use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

thread_local! {
    static MADE: RefCell<Vec<Box<dyn FnOnce()>>> = const { RefCell::new(Vec::new()) };
}

/// Only the one real thread of the process uses it.
pub struct Global<T: 'static> {
    make: fn() -> T,
    value: AtomicPtr<T>,
}

impl<T> Global<T> {
    pub const fn new(make: fn() -> T) -> Self {
        let value = AtomicPtr::new(ptr::null_mut());
        Self { make, value }
    }

    #[cold]
    fn make(&self) {
        let value = Box::into_raw(Box::new((self.make)()));
        self.value.store(value, Relaxed);
        let slot = ptr::from_ref(&self.value);
        // SAFETY: Every `Global` is a static, and `reset` has been promised that the value is unused.
        let unmake = move || drop(unsafe { Box::from_raw((*slot).swap(ptr::null_mut(), Relaxed)) });
        MADE.with_borrow_mut(|made| made.push(Box::new(unmake)));
    }
}

impl<T> Deref for Global<T> {
    type Target = T;

    fn deref(&self) -> &T {
        if self.value.load(Relaxed).is_null() {
            self.make();
        }
        // SAFETY: From a box that lives until `reset`.
        unsafe { &*self.value.load(Relaxed) }
    }
}

/// # Safety
///
/// No reference into any `Global` may be used again.
pub unsafe fn reset() {
    MADE.take().into_iter().rev().for_each(|unmake| unmake());
}
