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
