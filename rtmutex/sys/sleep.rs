// SPDX-License-Identifier: GPL-2.0

//! Sleeping, spinning and timing out.

use super::bindings::{self, hrtimer_sleeper};
use super::current;
use super::task::read_once;
use kernel::types::{NotThreadSafe, Opaque};

/// Which signals end a sleep.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Sleep {
    Uninterruptible = bindings::TASK_UNINTERRUPTIBLE,
    Killable = bindings::TASK_UNINTERRUPTIBLE | bindings::TASK_WAKEKILL,
    Interruptible = bindings::TASK_INTERRUPTIBLE,
}

/// The running task may become blocked on a PI lock.
///
/// What the scheduler does for a task that sleeps can take PI locks itself, and a task can wait for
/// only one. So it is done before the wait and after it, and the sleeps in between leave it out.
pub(crate) struct Blocking(NotThreadSafe);

impl Blocking {
    #[inline(always)]
    pub(crate) fn begin() -> Self {
        // SAFETY: Paired with `drop`.
        unsafe { bindings::rtm_pre_schedule() };
        Self(NotThreadSafe)
    }

    /// From now on a wake-up makes [`Blocking::schedule`] return at once.
    #[inline(always)]
    pub(crate) fn prepare_to_sleep(&self, sleep: Sleep) {
        // SAFETY: A valid task state.
        unsafe { bindings::rtm_set_state(sleep as u32) }
    }

    #[inline(always)]
    pub(crate) fn stay_awake(&self) {
        if !self.is_woken() {
            // SAFETY: Always safe to call.
            unsafe { bindings::rtm_set_running() }
        }
    }

    #[inline(always)]
    pub(crate) fn is_woken(&self) -> bool {
        read_once!(current(), __state) == bindings::TASK_RUNNING
    }

    #[inline(always)]
    pub(crate) fn is_interrupted(&self, sleep: Sleep) -> bool {
        // SAFETY: Always safe to call.
        sleep != Sleep::Uninterruptible && unsafe { bindings::rtm_signal_pending(sleep as u32) }
    }

    #[inline(always)]
    pub(crate) fn schedule(&self) {
        // SAFETY: Between `begin` and `drop`.
        unsafe { bindings::rtm_schedule() }
    }
}

impl Drop for Blocking {
    #[inline(always)]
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

/// A point in time, in nanoseconds on one of the kernel's own clocks.
#[derive(Clone, Copy)]
pub(crate) struct Deadline {
    clock: i32,
    ns: i64,
}

impl Deadline {
    /// A time as the running task's time namespace reads `clock`, if that is one we support.
    pub(crate) fn from_user(clock: i32, ns: u64) -> Option<Self> {
        let supported = [bindings::CLOCK_MONOTONIC, bindings::CLOCK_REALTIME];
        supported.contains(&u32::try_from(clock).ok()?).then(|| {
            let ns = match i64::try_from(ns) {
                // SAFETY: Always safe to call.
                Ok(ns) if ns < i64::MAX => unsafe { bindings::rtm_time_to_host(clock, ns) },
                _ => i64::MAX,
            };
            Self { clock, ns }
        })
    }

    pub(crate) fn after(ns: i64) -> Self {
        // SAFETY: Always safe to call.
        let now = unsafe { bindings::ktime_get() };
        Self {
            clock: bindings::CLOCK_MONOTONIC as i32,
            ns: now.saturating_add(ns.max(0)),
        }
    }
}

/// A running hrtimer that will wake the task that started it.
pub(crate) struct Timer(Opaque<hrtimer_sleeper>);

impl Timer {
    /// Runs `wait` with a timer set for `deadline`. Cancelling a timer can take a PI lock, so the
    /// timer goes round the whole wait.
    pub(crate) fn with<R>(deadline: Deadline, wait: impl FnOnce(&Self) -> R) -> R {
        let timer = Self(Opaque::uninit());
        // A soft timer fires in a thread, which a hog could starve. The kernel avoids that for
        // real-time policies only; a task that is boosted needs it as much.
        let hard = current().rank().is_realtime();
        // SAFETY: The timer stays in this frame until it is cancelled below.
        unsafe { bindings::rtm_timer_start(timer.0.get(), deadline.clock, deadline.ns, hard) };
        let result = wait(&timer);
        // SAFETY: Started above.
        unsafe { bindings::rtm_timer_cancel(timer.0.get()) };
        result
    }

    #[inline]
    pub(crate) fn has_expired(&self) -> bool {
        // SAFETY: The timer is set up, and clears this word before it wakes the task.
        unsafe { (&raw const (*self.0.get()).task).read_volatile() }.is_null()
    }
}
