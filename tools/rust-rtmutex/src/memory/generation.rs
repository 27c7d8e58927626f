// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Telling a process from those that it was forked from, with no system call.
//!
//! `_Fork` and a raw `clone` run no handlers, and their child would go on locking under its parent's
//! handle. So a handle counts only in the *generation* that it was given in, and the number of that is in a
//! page which the kernel zeroes in every child.

use super::sys::syscall;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// As large as any page of the architecture.
#[cfg_attr(target_arch = "x86_64", repr(align(4096)))]
#[cfg_attr(not(target_arch = "x86_64"), repr(align(65536)))]
struct Page(AtomicU32);

/// 0 until a thread of this process asks for a handle.
static CURRENT: Page = Page(AtomicU32::new(0));

/// A child inherits this one, so its own number is above those of all its ancestors.
static HIGHEST: AtomicU32 = AtomicU32::new(0);

#[inline]
pub(super) fn current() -> u32 {
    CURRENT.0.load(Relaxed)
}

/// Numbers this process, unless one of its threads has.
pub(super) fn begin() -> u32 {
    if current() == 0 {
        let next = HIGHEST.fetch_add(1, Relaxed).wrapping_add(1);
        let _ = CURRENT.0.compare_exchange(0, next, Relaxed, Relaxed);
    }
    current()
}

/// For a fork handler, in case the kernel has refused [`end_at_each_fork`].
pub(super) fn end() {
    if current() != 0 {
        CURRENT.0.store(0, Relaxed);
    }
}

pub(super) fn end_at_each_fork() {
    let (page, advice) = (&raw const CURRENT as usize, libc::MADV_WIPEONFORK as usize);
    // SAFETY: Nothing else is in that page, and 0 is a valid value for it at any time.
    let _ = unsafe { syscall(libc::SYS_madvise, [page, size_of::<Page>(), advice, 0, 0]) };
}
