// SPDX-License-Identifier: GPL-2.0

//! Deadlines, and the timer of a timed wait.

use super::bindings;
use kernel::types::Opaque;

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

/// A running hrtimer that will end the wait of the task that started it.
pub(crate) struct Timer(Opaque<bindings::hrtimer_sleeper>);

impl Timer {
    /// Runs `wait` with a timer set for `deadline`.
    pub(crate) fn with<R>(deadline: Deadline, wait: impl FnOnce(&Self) -> R) -> R {
        let timer = Self(Opaque::uninit());
        // SAFETY: The timer stays in this frame until it is cancelled below.
        unsafe { bindings::rtm_timer_start(timer.0.get(), deadline.clock, deadline.ns) };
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
