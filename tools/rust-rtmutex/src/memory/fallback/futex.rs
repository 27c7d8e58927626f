// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Sleeping on a word. Any lock may be in shared memory, so no futex is a private one.

use crate::memory::bare::Wait;
use rustix::io::{Errno, Result};
use rustix::thread::futex::{self, Flags, Timespec};
use std::num::NonZeroU32;
use std::sync::atomic::AtomicU32;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// Sleeps while `word` is `expected`, or for less.
pub(super) fn sleep(word: &AtomicU32, expected: u32, wait: Wait) -> Result<()> {
    match sleep_once(word, expected, wait) {
        Err(Errno::AGAIN | Errno::INTR) => Ok(()),
        result => result,
    }
}

/// Succeeds only if it was woken.
pub(super) fn sleep_once(word: &AtomicU32, expected: u32, wait: Wait) -> Result<()> {
    let timeout = wait.timeout();
    let flags = match &timeout {
        Some(timeout) if timeout.clockid == libc::CLOCK_REALTIME => Flags::CLOCK_REALTIME,
        _ => Flags::empty(),
    };
    let deadline = timeout.map(|timeout| Timespec {
        tv_sec: (timeout.deadline_ns / NANOS_PER_SECOND) as _,
        tv_nsec: (timeout.deadline_ns % NANOS_PER_SECOND) as _,
    });
    futex::wait_bitset(word, flags, expected, deadline.as_ref(), NonZeroU32::MAX)
}

pub(super) fn wake_one(word: &AtomicU32) {
    wake(word, 1);
}

pub(super) fn wake_all(word: &AtomicU32) {
    wake(word, i32::MAX as u32);
}

fn wake(word: &AtomicU32, count: u32) {
    // This fails if the next holder has unmapped the lock, and then nobody is asleep on it.
    let _ = futex::wake(word, Flags::empty(), count);
}
