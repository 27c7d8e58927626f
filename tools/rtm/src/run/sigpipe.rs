// SPDX-License-Identifier: GPL-2.0

//! Rust ignores `SIGPIPE` before `main`, and gives a command the default. But a program that was to
//! inherit it ignored, as systemd's services do, would then die of a closed pipe.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{mem, ptr};

static INHERITED: AtomicUsize = AtomicUsize::new(libc::SIG_DFL);

extern "C" fn note_inherited() {
    // SAFETY: All zeros is a valid `sigaction`, and the call only writes to it.
    let action = unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(libc::SIGPIPE, ptr::null(), &mut action);
        action
    };
    INHERITED.store(action.sa_sigaction, Relaxed);
}

#[used]
#[link_section = ".init_array"]
static BEFORE_MAIN: extern "C" fn() = note_inherited;

/// Gives `command` the disposition that this process started with.
pub fn pass_on(command: &mut Command) {
    let restore = || {
        // SAFETY: No handler survives an `exec`, so this is `SIG_DFL` or `SIG_IGN`.
        unsafe { libc::signal(libc::SIGPIPE, INHERITED.load(Relaxed)) };
        Ok(())
    };
    // SAFETY: `signal` is async-signal-safe.
    unsafe { command.pre_exec(restore) };
}
