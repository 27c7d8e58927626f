// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Threads and processes for the tests.

use std::thread;
use std::time::Duration;

macro_rules! assert_fails {
    ($result:expr, $error:pat) => {
        match $result {
            Err($error) => {}
            other => panic!("expected {}, got {other:?}", stringify!($error)),
        }
    };
}
pub(crate) use assert_fails;

/// Runs `body` on a thread of its own, and returns when that has ended.
pub fn elsewhere<R: Send>(body: impl FnOnce() -> R + Send) -> R {
    thread::scope(|scope| scope.spawn(body).join()).unwrap()
}

pub fn wait_until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::sleep(Duration::from_millis(1));
    }
}

/// Returns 0 in the child, which must end by `finish_child`.
pub fn fork() -> libc::pid_t {
    // SAFETY: The children of these tests need no lock that glibc does not reset, unless they fail.
    let pid = unsafe { libc::fork() };
    assert!(pid >= 0);
    pid
}

pub fn finish_child(success: bool) -> ! {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(i32::from(!success)) }
}

pub fn assert_child_succeeds(pid: libc::pid_t) {
    let mut status = -1;
    // SAFETY: `status` is valid for writing.
    assert_eq!(unsafe { libc::waitpid(pid, &mut status, 0) }, pid);
    assert_eq!(status, 0);
}
