// SPDX-License-Identifier: GPL-2.0

//! Where the kernel calls us: `sys/hooks.c` attaches these functions.

use super::graph::repair::{self, Progress, Repair};
use super::graph::{backlog, expiry, recall, rttime};
use super::sys::{compat, events, IrqsOff, Pi, Task};
use super::{memory, robust};
use kernel::bindings::task_struct;
use kernel::error::Result;

/// The scheduler's functions are bound, and its events reach us. No lock works without this.
pub(crate) struct Hooks(());

impl Hooks {
    /// # Safety
    ///
    /// Must be called once, and the result outlive every use of a lock.
    pub(crate) unsafe fn attach() -> Result<Self> {
        // SAFETY: The caller's promise.
        if let Err(error) = unsafe { events::attach() } {
            // SAFETY: The failure has stopped the ticks, which a hook may have started meanwhile.
            unsafe { finish_repair() };
            return Err(error);
        }
        Ok(Self(()))
    }
}

impl Drop for Hooks {
    fn drop(&mut self) {
        // SAFETY: Attached by `attach`, and detaching stops the ticks.
        unsafe {
            events::detach();
            finish_repair();
        }
    }
}

/// A walk may have gone on into the kernel's own locks, which outlive ours.
///
/// # Safety
///
/// The ticks must have been stopped.
unsafe fn finish_repair() {
    // SAFETY: The caller's promise.
    while unsafe { rtm_on_repair_tick() } {}
}

/// # Safety
///
/// `task` must be the running task, and be exiting.
#[no_mangle]
unsafe extern "C" fn rtm_on_exit(task: *mut task_struct) {
    // SAFETY: The caller's promise.
    let me = unsafe { Task::from_ptr(task) };
    // SAFETY: The caller's promise.
    unsafe { end_handle(me) };
    robust::release_at_exit(me);
    recall::at_exit(me);
}

/// # Safety
///
/// `task` must be the running task, and past the point where its `exec` could return an error.
#[no_mangle]
unsafe extern "C" fn rtm_on_exec(task: *mut task_struct) {
    // SAFETY: The caller's promise.
    unsafe { end_handle(Task::from_ptr(task)) }
}

/// # Safety
///
/// `me` must be the running task, and be exiting or in `exec`.
unsafe fn end_handle(me: &Task) {
    if memory::begin_to_end(me) {
        // SAFETY: The caller's promise, and that is true once for each attachment.
        unsafe { events::finish_ending_later() };
    }
}

/// # Safety
///
/// `task` must be the running task, and able to sleep.
#[no_mangle]
unsafe extern "C" fn rtm_on_thread_end(task: *mut task_struct) {
    // SAFETY: The caller's promise.
    memory::finish_ending(unsafe { Task::from_ptr(task) });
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
        let irqs = IrqsOff::new();
        let pi = task.lock_pi(&irqs);
        repair::policy_changed(&pi);
        if compat::was_left_without_a_budget(&pi) {
            backlog::request_review(task, &irqs);
        }
    }
}

/// # Safety
///
/// `task` must be the running task, and the caller hold no `pi_lock`.
#[no_mangle]
unsafe extern "C" fn rtm_on_boosted_tick(task: *mut task_struct, is_near_limit: bool) {
    // SAFETY: The caller's promise.
    rttime::on_tick(unsafe { Task::from_ptr(task) }, is_near_limit);
}

/// # Safety
///
/// `task` must be alive, and the caller hold no `pi_lock`.
#[no_mangle]
unsafe extern "C" fn rtm_on_timeout(task: *mut task_struct) {
    // SAFETY: The caller's promise.
    expiry::wait_may_be_over(&unsafe { Task::from_ptr(task) }.lock_pi(&IrqsOff::new()));
}

/// # Safety
///
/// `task` must be alive.
#[no_mangle]
unsafe extern "C" fn rtm_on_kick(task: *mut task_struct) {
    // SAFETY: The caller's promise.
    let (task, irqs) = (unsafe { Task::from_ptr(task) }, IrqsOff::new());
    // The scheduler kicks under a runqueue's lock, where waiting for a `pi_lock` could deadlock.
    match task.try_lock_pi(&irqs) {
        Some(task) => expiry::wait_may_be_over(&task),
        None => backlog::request_review(task, &irqs),
    };
}

/// # Safety
///
/// The caller must hold the `pi_lock` of `task`, with interrupts off.
#[no_mangle]
unsafe extern "C" fn rtm_on_signal_waking(task: *mut task_struct) {
    // SAFETY: The caller's promise.
    unsafe { Pi::assume(Task::from_ptr(task), expiry::wait_may_be_over) }
}

/// Returns whether it must be called again.
///
/// # Safety
///
/// Must be called only as `start_repair` or the last call has asked, or once those calls have ended.
#[no_mangle]
unsafe extern "C" fn rtm_on_repair_tick() -> bool {
    static mut REPAIR: Repair = Repair::new();
    // SAFETY: No other tick begins until this one has returned true, or has stopped the ticks.
    let progress = unsafe { (&raw mut REPAIR).as_mut() }.map(Repair::tick);
    progress == Some(Progress::MoreToDo) || repair::stop_if_idle() == Progress::MoreToDo
}
