// SPDX-License-Identifier: GPL-2.0

//! Places for a lock: a cache line of its own, or memory that a child process shares.

use std::io;
use std::ops::Deref;
use std::ptr;

/// Keeps its neighbours' traffic away from a value. Some processors fetch lines in pairs.
#[derive(Default)]
#[repr(align(128))]
pub struct CacheLine<T>(pub T);

/// A value in a shared mapping, which a `fork` does not copy. The value is never dropped.
pub struct Shared<T>(*mut T);

// SAFETY: It gives out nothing but `&T`.
unsafe impl<T: Sync> Sync for Shared<T> {}

impl<T> Shared<T> {
    pub fn new(value: T) -> io::Result<Self> {
        const { assert!(align_of::<T>() <= 4096) };
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
        // SAFETY: The kernel chooses the address, so no other mapping is replaced.
        let start = unsafe { libc::mmap(ptr::null_mut(), size_of::<T>(), access, kind, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: The mapping is writable, large enough, and aligned to a page.
        unsafe { start.cast::<T>().write(value) };
        Ok(Self(start.cast()))
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: `new` wrote the value, which stays mapped until `self` is dropped.
        unsafe { &*self.0 }
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        // SAFETY: `new` made this mapping, and nothing borrows it any more.
        unsafe { libc::munmap(self.0.cast(), size_of::<T>()) };
    }
}
