// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! `librtm-preload.so`, which `docs/unmodified.md` describes. Its first rule: a program that works
//! on glibc works here, and sees no error that glibc would not give.
//!
//! `tools/preload/link` exports each `preload_NAME` as NAME, with glibc's aliases and versions.
//! Nothing here may allocate, format, panic, change `errno` or reach a cancellation point.

mod cond;
mod cycle;
mod exports;
mod failure;
mod glibc;
mod layout;
mod loaded;
mod lock;
mod mutex;
mod namespace;
mod notice;
mod output;
mod process;
mod redirect;
mod report;
mod room;
mod rwlock;
mod sleep;
mod stats;
mod symbol;
mod text;
#[path = "../../librtm/src/time.rs"]
mod time;
mod wait;
mod waiters;

use libc::c_int;
use rustix::io::Result;

/// A result as pthread gives it.
#[inline]
fn status(result: Result<()>) -> c_int {
    result.map_or_else(|errno| errno.raw_os_error(), |()| 0)
}

/// Takes the fast path inline, and else one call, so that the former needs no stack frame.
#[inline(always)]
fn fast_or(is_done: bool, slow: impl FnOnce() -> c_int) -> c_int {
    #[cold]
    #[inline(never)]
    fn call(slow: impl FnOnce() -> c_int) -> c_int {
        slow()
    }
    if is_done {
        0
    } else {
        call(slow)
    }
}
