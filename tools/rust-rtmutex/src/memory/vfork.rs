// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The child of a `vfork`, which runs on the thread-local data of its parent.

use super::sys::syscall;
use libc::c_long;

/// How the kernel makes a clock of a thread id: it inverts the id, and shifts it by this.
const CLOCK_ID_SHIFT: u32 = 3;

/// The thread id that libc has for the caller. Finding it takes no system call.
pub(super) fn id_on_record() -> Option<u32> {
    let mut clock = 0;
    // SAFETY: This only writes the clock, which is where libc shows that id.
    let error = unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
    (error == 0).then_some(!(clock >> CLOCK_ID_SHIFT) as u32)
}

/// Whether the caller leads a process, while libc takes it for another thread. That is also so
/// after a raw `clone`.
pub(super) fn may_be_child() -> bool {
    // SAFETY: It is given only calls that have no arguments.
    let ask = |number: c_long| unsafe { syscall(number, [0; 5]) }.ok();
    id_on_record().is_some_and(|on_record| {
        let is_child = |id| id != on_record as usize && ask(libc::SYS_getpid) == Some(id);
        ask(libc::SYS_gettid).is_some_and(is_child)
    })
}

/// Has the kernel zero `word` when the child exits or calls `exec`, before the parent runs again.
/// It keeps one such address for each thread, and libc gives it none for a child like this.
///
/// # Safety
///
/// `word` may be zeroed then.
pub(super) unsafe fn clear_on_leaving(word: *mut u32) {
    // SAFETY: The caller's promise.
    let _ = unsafe { syscall(libc::SYS_set_tid_address, [word as usize, 0, 0, 0, 0]) };
}
