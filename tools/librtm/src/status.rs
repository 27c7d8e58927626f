// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Results as C takes them: 0 or an errno.

use libc::c_int;
use rust_rtmutex::memory::bare::{self, WaitError, Woken};
use rust_rtmutex::Acquired;
use rustix::io::{Errno, Result};
use std::io::IoSlice;
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[inline(always)]
pub fn taken(result: Result<Acquired>) -> c_int {
    match result {
        Ok(Acquired::Consistent) => 0,
        _ => failed(result.err().unwrap_or(Errno::OWNERDEAD)),
    }
}

#[inline(always)]
pub fn done(result: Result<()>) -> c_int {
    result.map_or_else(failed, |()| 0)
}

/// A dead owner matters more than the time, which the caller can read for itself.
pub fn woken(result: std::result::Result<Woken, WaitError>) -> c_int {
    match result {
        Ok(woken) if woken.timed_out && woken.acquired == Acquired::Consistent => libc::ETIMEDOUT,
        Ok(woken) => taken(Ok(woken.acquired)),
        Err(error) => failed(error.errno()),
    }
}

/// Few programs check a lock's result, and one whose locks do nothing must not run on in silence.
#[cold]
#[inline(never)]
fn failed(errno: Errno) -> c_int {
    static HAS_REPORTED: AtomicBool = AtomicBool::new(false);
    if !bare::is_attached() && !HAS_REPORTED.swap(true, Relaxed) {
        let line = ["librtm: cannot lock: ", bare::advice(errno), "\n"];
        // SAFETY: Descriptor 2 is taken to be open, as the standard library takes it.
        let stderr = unsafe { BorrowedFd::borrow_raw(libc::STDERR_FILENO) };
        let _ = rustix::io::writev(stderr, &line.map(|part| IoSlice::new(part.as_bytes())));
    }
    errno.raw_os_error()
}
