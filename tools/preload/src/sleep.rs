// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Sleeping on a futex, for the waits that the module will not take on.

use libc::{c_int, clockid_t, timespec};
use rust_rtmutex::memory::bare::{syscall, Wait};
use rustix::io::{Errno, Result};
use std::sync::atomic::AtomicU32;

pub const MILLISECOND: u64 = 1_000_000;
pub const SECOND: u64 = 1_000_000_000;

pub fn now(clock: clockid_t) -> u64 {
    let mut time = to_timespec(0);
    let arguments = [clock as usize, &raw mut time as usize, 0, 0, 0];
    // SAFETY: This only writes the time.
    let _ = unsafe { syscall(libc::SYS_clock_gettime, arguments) };
    time.tv_sec as u64 * SECOND + time.tv_nsec as u64
}

fn to_timespec(nanoseconds: u64) -> timespec {
    timespec {
        tv_sec: (nanoseconds / SECOND) as _,
        tv_nsec: (nanoseconds % SECOND) as _,
    }
}

/// On `CLOCK_MONOTONIC`.
pub fn time_in(nanoseconds: u64) -> timespec {
    to_timespec(now(libc::CLOCK_MONOTONIC) + nanoseconds)
}

/// How long `wait` has left. If nothing, the error with which it ends.
pub fn time_left(wait: Wait) -> Result<u64> {
    match wait {
        Wait::Never => Err(Errno::BUSY),
        Wait::Forever => Ok(u64::MAX),
        Wait::Until(deadline) => {
            let timeout = deadline.to_uapi();
            match timeout.deadline_ns.saturating_sub(now(timeout.clockid)) {
                0 => Err(Errno::TIMEDOUT),
                left => Ok(left),
            }
        }
    }
}

/// Sleeps if `word` is still `seen`, and may return early. It fails only if `wait` is over.
pub fn on(word: &AtomicU32, seen: u32, wait: Wait, at_most: u64) -> Result<()> {
    let time = to_timespec(time_left(wait)?.min(at_most));
    futex(word, libc::FUTEX_WAIT, seen, Some(&time));
    Ok(())
}

pub fn briefly() {
    let _ = on(&AtomicU32::new(0), 0, Wait::Forever, MILLISECOND);
}

/// Uses only the address, so the lock may have been freed.
pub fn wake_all(word: *const AtomicU32) {
    futex(word, libc::FUTEX_WAKE, i32::MAX as u32, None);
}

fn futex(word: *const AtomicU32, operation: c_int, value: u32, time: Option<&timespec>) {
    let time = time.map_or(0, |time| std::ptr::from_ref(time) as usize);
    let arguments = [word as usize, operation as usize, value as usize, time, 0];
    // SAFETY: Waiting and waking write nothing.
    let _ = unsafe { syscall(libc::SYS_futex, arguments) };
}
