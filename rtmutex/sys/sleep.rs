// SPDX-License-Identifier: GPL-2.0

//! Sleeping and spinning.

use super::bindings;
use super::task::read_once;
use super::{current, Sleep};
use kernel::types::NotThreadSafe;

/// The running task may become blocked on a PI lock.
///
/// What the scheduler does for a task that sleeps can take PI locks itself, and a task can wait for
/// only one. So it is done before the wait and after it, and the sleeps in between leave it out.
pub(crate) struct Blocking(NotThreadSafe);

impl Blocking {
    #[inline]
    pub(crate) fn begin() -> Self {
        // SAFETY: Paired with `drop`.
        unsafe { bindings::rtm_pre_schedule() };
        Self(NotThreadSafe)
    }

    /// From now on a wake-up makes [`Blocking::schedule`] return at once.
    #[inline]
    pub(crate) fn prepare_to_sleep(&self, sleep: Sleep) {
        // SAFETY: A valid task state.
        unsafe { bindings::rtm_set_state(sleep as u32) }
    }

    #[inline]
    pub(crate) fn stay_awake(&self) {
        if !self.is_woken() {
            // SAFETY: Always safe to call.
            unsafe { bindings::rtm_set_running() }
        }
    }

    #[inline]
    pub(crate) fn is_woken(&self) -> bool {
        read_once!(current(), __state) == bindings::TASK_RUNNING
    }

    #[inline]
    pub(crate) fn schedule(&self) {
        // SAFETY: Between `begin` and `drop`.
        unsafe { bindings::rtm_schedule() }
    }
}

impl Drop for Blocking {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: Paired with `begin`.
        unsafe { bindings::rtm_post_schedule() }
    }
}

/// How long a waiter may spin. An owner in user space can run for as long as it likes, and the
/// spinner keeps every lower task off its own CPU meanwhile.
///
/// Preemption is off, and a due reschedule ends the spin instead. So no spinner holds up RCU.
pub(crate) struct SpinBudget {
    start_ns: u64,
    _this_cpu: NotThreadSafe,
}

impl SpinBudget {
    const LIMIT_NS: u64 = 1_000_000;

    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            // SAFETY: Paired with `drop`.
            start_ns: unsafe { bindings::rtm_spin_wait_begin() },
            _this_cpu: NotThreadSafe,
        }
    }

    /// Pauses for a moment. Returns false if the spinning should stop.
    #[inline]
    pub(crate) fn spend(&mut self) -> bool {
        // SAFETY: Always safe to call.
        let (now, needed) = unsafe { (bindings::rtm_clock(), bindings::rtm_relax_cpu_is_needed()) };
        !needed && now.wrapping_sub(self.start_ns) < Self::LIMIT_NS
    }
}

impl Drop for SpinBudget {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: Paired with `new`.
        unsafe { bindings::rtm_spin_wait_end() }
    }
}
