// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! What follows when the module fails an unlock or a signal. To drop one would hang the program.

use crate::text::Line;
use rust_rtmutex::memory::bare;
use rustix::io::{Errno, Result};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// How often a page may turn out to be protected again.
const TOUCHES: usize = 100;

/// Writes `word` as it is. If a garbage collector has protected the page, that runs its handler, as
/// glibc's store would have. The compiler would make a load of `fetch_or(0)`.
pub fn touch(word: &AtomicU32) {
    let _ = word.fetch_update(Relaxed, Relaxed, Some);
}

/// Makes `call` on the object that `touch` writes to, or aborts. False if there was no hold for it to end.
#[inline(always)]
pub fn insist(touch: impl Fn(), call: impl Fn() -> Result<()>) -> bool {
    match call() {
        Ok(()) => true,
        Err(errno) => recover(errno, touch, call),
    }
}

#[cold]
#[inline(never)]
fn recover(mut errno: Errno, touch: impl Fn(), call: impl Fn() -> Result<()>) -> bool {
    if errno == Errno::PERM && !is_filtered() {
        return false;
    }
    for _ in 0..TOUCHES {
        if errno != Errno::FAULT {
            break;
        }
        touch();
        match call() {
            Ok(()) => return true,
            Err(Errno::PERM) => return false,
            Err(next) => errno = next,
        }
    }
    Line::message()
        .text("cannot unlock or signal: a call to rust_rtmutex failed with errno ")
        .decimal(errno.raw_os_error() as u64)
        .text("; a sandbox must allow prctl")
        .abort()
}

/// The module never refuses this call so.
fn is_filtered() -> bool {
    matches!(bare::Mutex::new().state(), Err(Errno::PERM))
}
