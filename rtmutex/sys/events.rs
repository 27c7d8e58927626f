// SPDX-License-Identifier: GPL-2.0

//! Switching on the two ways in which the kernel calls us: its events, and debugfs.

use super::bindings;
use kernel::error::{to_result, Result};

/// Binds the scheduler's functions, and has `hooks.c` call the functions of `rtmutex/hooks.rs`.
///
/// If it fails, it leaves things as [`detach`] does.
///
/// # Safety
///
/// Must be called once.
pub(crate) unsafe fn attach() -> Result {
    // SAFETY: The caller's promise.
    to_result(unsafe { bindings::rtm_hooks_attach() })
}

/// When it returns, no hook and no tick of the repair is running.
///
/// # Safety
///
/// Must be called once, after [`attach`] has succeeded.
pub(crate) unsafe fn detach() {
    // SAFETY: The caller's promise.
    unsafe { bindings::rtm_hooks_detach() }
}

/// What a thread must know to attach. Whoever can open the device may learn it.
pub(crate) fn pass() -> u64 {
    // SAFETY: Always safe to call.
    unsafe { bindings::rtm_pass() }
}

/// Has `rtm_on_thread_end` called for the running task, once that may sleep.
///
/// # Safety
///
/// The task must be attached, and be exiting or in `exec`. Must be called once for each attachment.
pub(crate) unsafe fn finish_ending_later() {
    // SAFETY: The caller's promise; the attachment keeps the module loaded.
    unsafe { bindings::rtm_calls_finish_ending_later() }
}

/// The module's debugfs folder.
pub(crate) struct DebugFiles(());

impl DebugFiles {
    /// # Safety
    ///
    /// There must be only one at a time.
    pub(crate) unsafe fn create() -> Self {
        // SAFETY: The caller's promise.
        unsafe { bindings::rtm_debugfs_create() };
        Self(())
    }
}

impl Drop for DebugFiles {
    fn drop(&mut self) {
        // SAFETY: Created by `create`.
        unsafe { bindings::rtm_debugfs_remove() }
    }
}
