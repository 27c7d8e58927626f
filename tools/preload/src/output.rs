// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Writing, without harm to the program.

use libc::{c_int, c_long};
use rust_rtmutex::memory::bare::syscall;
use rustix::io::Errno;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

const STDERR: usize = libc::STDERR_FILENO as usize;

/// The kernel's `sigset_t`.
type Signals = u64;
const SIGPIPE: Signals = 1 << (libc::SIGPIPE - 1);

/// The device and inode that standard error had at the start. They stay 0 if it was closed.
static FIRST_STDERR: [AtomicU64; 2] = [const { AtomicU64::new(0) }; 2];

fn identify_stderr() -> Option<[u64; 2]> {
    // SAFETY: It consists of integers, and the call only writes it.
    unsafe {
        let mut status: libc::stat = std::mem::zeroed();
        syscall(libc::SYS_fstat, [STDERR, &raw mut status as usize, 0, 0, 0]).ok()?;
        Some([status.st_dev, status.st_ino])
    }
}

/// Only the first call counts.
pub fn remember_stderr() {
    static IS_DONE: AtomicBool = AtomicBool::new(false);
    if !IS_DONE.swap(true, Relaxed) {
        let identity = identify_stderr().unwrap_or_default();
        FIRST_STDERR
            .iter()
            .zip(identity)
            .for_each(|(to, it)| to.store(it, Relaxed));
    }
}

/// The number may since have been given to a file or a socket of the program's.
pub fn write_to_stderr(bytes: &[u8]) {
    if identify_stderr() == Some(FIRST_STDERR.each_ref().map(|it| it.load(Relaxed))) {
        write(STDERR, bytes);
    }
}

/// Raises no `SIGPIPE`.
pub fn write(descriptor: usize, bytes: &[u8]) {
    let mask = change_mask(libc::SIG_BLOCK, SIGPIPE);
    let was_pending = pending() & SIGPIPE != 0;
    let arguments = [descriptor, bytes.as_ptr() as usize, bytes.len(), 0, 0];
    let result = loop {
        // SAFETY: This only reads the bytes.
        match unsafe { syscall(libc::SYS_write, arguments) } {
            Err(Errno::INTR) => {}
            result => break result,
        }
    };
    if result == Err(Errno::PIPE) && !was_pending {
        discard(SIGPIPE);
    }
    if mask & SIGPIPE == 0 {
        change_mask(libc::SIG_UNBLOCK, SIGPIPE);
    }
}

/// Returns the mask as it was.
fn change_mask(how: c_int, signals: Signals) -> Signals {
    let mut old: Signals = 0;
    let (from, to) = (&raw const signals as usize, &raw mut old as usize);
    // SAFETY: This reads the one set and writes the other.
    let _ = unsafe {
        syscall(
            libc::SYS_rt_sigprocmask,
            [how as usize, from, to, size_of::<Signals>(), 0],
        )
    };
    old
}

fn pending() -> Signals {
    let mut signals: Signals = 0;
    // SAFETY: This only writes the set.
    let _ = unsafe {
        syscall(
            libc::SYS_rt_sigpending,
            [&raw mut signals as usize, size_of::<Signals>(), 0, 0, 0],
        )
    };
    signals
}

fn discard(signals: Signals) {
    let no_time: [c_long; 2] = [0; 2];
    let (set, time) = (&raw const signals as usize, &raw const no_time as usize);
    // SAFETY: This only reads the set and the time.
    let _ = unsafe {
        syscall(
            libc::SYS_rt_sigtimedwait,
            [set, 0, time, size_of::<Signals>(), 0],
        )
    };
}
