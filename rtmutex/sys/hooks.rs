// SPDX-License-Identifier: GPL-2.0

//! Where the kernel calls us: `hooks.c` attaches these functions.

use super::bindings::{self, seq_file, task_struct};
use super::{IrqsOff, Pi, Task};
use crate::rtmutex::{death, expiry, repair};
use kernel::error::{to_result, Result};
use kernel::seq_file::SeqFile;

/// The scheduler's functions are bound, and its events reach us. No lock works without this.
pub(crate) struct Hooks(());

impl Hooks {
    /// # Safety
    ///
    /// Must be called once, and the result outlive every use of a lock.
    pub(crate) unsafe fn attach() -> Result<Self> {
        // SAFETY: The caller's promise.
        to_result(unsafe { bindings::rtm_hooks_attach() }).map(|()| Self(()))
    }
}

impl Drop for Hooks {
    fn drop(&mut self) {
        // SAFETY: Attached by `attach`.
        unsafe { bindings::rtm_hooks_detach() };
        // A walk may have gone on into the kernel's own locks, which outlive ours.
        while repair::tick() {}
    }
}

/// Has [`repair::tick`] called until it returns false, starting as soon as interrupts are on.
pub(crate) fn start_repair() {
    // SAFETY: Safe in any context, even under a runqueue lock.
    unsafe { bindings::rtm_start_repair() }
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

/// # Safety
///
/// `task` must be the running task.
#[no_mangle]
unsafe extern "C" fn rtm_on_exit(task: *mut task_struct) {
    // SAFETY: The caller's promise.
    death::task_exiting(unsafe { Task::from_ptr(task) });
}

/// # Safety
///
/// The caller must hold the `pi_lock` of `task`, with interrupts off. `donor` must be null, or one
/// of its donors.
#[no_mangle]
unsafe extern "C" fn rtm_on_setprio(task: *mut task_struct, donor: *mut task_struct) {
    // SAFETY: The caller's promise.
    unsafe {
        Pi::assume(Task::from_ptr(task), |pi| {
            repair::priority_changing(pi, Task::at(donor as usize, pi))
        })
    }
}

/// # Safety
///
/// `task` must be alive, and the caller have dropped its `pi_lock` since changing it.
#[no_mangle]
unsafe extern "C" fn rtm_on_setattr(task: *mut task_struct) {
    // SAFETY: The caller's promise.
    let task = unsafe { Task::from_ptr(task) };
    // A task that blocks after the change queues at its new priority.
    if task.is_blocked_hint() || task.rank().is_deadline() {
        repair::policy_changed(&task.lock_pi(&IrqsOff::new()));
    }
}

/// # Safety
///
/// `task` must be alive, and the caller hold no `pi_lock`.
#[no_mangle]
unsafe extern "C" fn rtm_on_wait_news(task: *mut task_struct) {
    // SAFETY: The caller's promise.
    expiry::wait_may_be_over(&unsafe { Task::from_ptr(task) }.lock_pi(&IrqsOff::new()));
}

/// # Safety
///
/// The caller must hold the `pi_lock` of `task`, with interrupts off.
#[no_mangle]
unsafe extern "C" fn rtm_on_signal_waking(task: *mut task_struct) {
    // SAFETY: The caller's promise.
    unsafe { Pi::assume(Task::from_ptr(task), expiry::wait_may_be_over) }
}

#[no_mangle]
extern "C" fn rtm_on_repair_tick() -> bool {
    repair::tick()
}

/// # Safety
///
/// `file` must be the argument of a running `show` function.
#[no_mangle]
unsafe extern "C" fn rtm_on_show_graph(file: *mut seq_file) {
    // SAFETY: The caller's promise.
    crate::device::show_graph(unsafe { SeqFile::from_raw(file) });
}
