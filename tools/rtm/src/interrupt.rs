// SPDX-License-Identifier: GPL-2.0

//! Ctrl-C as a request to wind up. A second one ends the process at once.

use libc::{c_int, c_void, siginfo_t};
use rustix::time::{clock_gettime, ClockId};
use std::sync::atomic::{AtomicI32, AtomicI64, Ordering::SeqCst};
use std::{io, mem, process, ptr};

/// `timeout` signals its child and then its process group, which is one request and not two.
const ECHO_MS: i64 = 500;

const NEVER: i64 = -1;

static FIRST_AT_MS: AtomicI64 = AtomicI64::new(NEVER);
static FIRST_SIGNAL: AtomicI32 = AtomicI32::new(0);

/// From now on `SIGINT`, `SIGTERM` and `SIGHUP` only set [`signal`], which the caller must poll.
/// When the command has returned, `main` ends the process by that signal.
pub fn catch() -> io::Result<()> {
    // SAFETY: All zeros is a valid `sigaction`, with an empty mask.
    let [mut action, mut on_hangup]: [libc::sigaction; 2] = unsafe { mem::zeroed() };
    // SAFETY: The call only writes to `on_hangup`.
    unsafe { libc::sigaction(libc::SIGHUP, ptr::null(), &mut on_hangup) };
    let under_nohup = on_hangup.sa_sigaction == libc::SIG_IGN;
    let hangup = (!under_nohup).then_some(libc::SIGHUP);

    action.sa_sigaction = on_signal as extern "C" fn(_, _, _) as usize;
    action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
    for signal in [libc::SIGINT, libc::SIGTERM].into_iter().chain(hangup) {
        // SAFETY: The handler has the form of `SA_SIGINFO`, and is async-signal-safe.
        if unsafe { libc::sigaction(signal, &action, ptr::null_mut()) } != 0 {
            return Err(io::Error::last_os_error());
        }
    }
    Ok(())
}

/// The signal that has asked the command to wind up.
pub fn signal() -> Option<c_int> {
    Some(FIRST_SIGNAL.load(SeqCst)).filter(|&signal| signal != 0)
}

extern "C" fn on_signal(signal: c_int, info: *mut siginfo_t, _: *mut c_void) {
    let now = clock_gettime(ClockId::Monotonic);
    let now_ms = now.tv_sec * 1000 + now.tv_nsec / 1_000_000;
    // SAFETY: The kernel passes a valid `info` to a handler with `SA_SIGINFO`.
    let is_typed = signal == libc::SIGINT && unsafe { (*info).si_code } == libc::SI_KERNEL;
    match FIRST_AT_MS.compare_exchange(NEVER, now_ms, SeqCst, SeqCst) {
        Ok(_) => FIRST_SIGNAL.store(signal, SeqCst),
        Err(first_ms) if is_typed || now_ms - first_ms > ECHO_MS => raise_uncaught(signal),
        Err(_) => {}
    }
}

fn raise_uncaught(signal: c_int) {
    // SAFETY: Both calls are async-signal-safe, and neither touches our memory.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}

/// Ends the process as `signal` would have, so that a shell knows to stop its script too.
pub fn die_of(signal: c_int) -> ! {
    raise_uncaught(signal);
    // The signal is blocked, or this is a container's first process.
    process::exit(128 + signal)
}
