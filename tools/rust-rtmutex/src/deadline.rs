// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! When a timed wait ends.

use crate::uapi;
use rustix::time::{clock_gettime, ClockId};
use std::time::{Duration, Instant, SystemTime};

/// A moment on the monotonic clock (from [`Deadline::after`] or an [`Instant`]) or on the wall
/// clock (from a [`SystemTime`]). One too far away to represent never comes.
#[derive(Clone, Copy, Debug)]
pub struct Deadline {
    clock: ClockId,
    since_zero: Duration,
}

impl Deadline {
    /// The moment `timeout` from now.
    pub fn after(timeout: Duration) -> Self {
        let clock = ClockId::Monotonic;
        let now = Duration::try_from(clock_gettime(clock)).unwrap_or_default();
        let since_zero = now.saturating_add(timeout);
        Self { clock, since_zero }
    }

    /// A reading of `clock`, for the C library.
    #[doc(hidden)]
    pub fn on_clock(clock: ClockId, since_zero: Duration) -> Self {
        Self { clock, since_zero }
    }

    /// As the kernel takes it.
    #[doc(hidden)]
    pub fn to_uapi(self) -> uapi::Timeout {
        uapi::Timeout {
            deadline_ns: self.since_zero.as_nanos().try_into().unwrap_or(u64::MAX),
            clockid: self.clock as i32,
            ..Default::default()
        }
    }
}

impl From<Instant> for Deadline {
    /// `Instant` hides its clock reading, so the result is later by the time this call takes.
    fn from(instant: Instant) -> Self {
        Self::after(instant.saturating_duration_since(Instant::now()))
    }
}

impl From<SystemTime> for Deadline {
    fn from(time: SystemTime) -> Self {
        let since_epoch = time.duration_since(SystemTime::UNIX_EPOCH);
        Self {
            clock: ClockId::Realtime,
            since_zero: since_epoch.unwrap_or_default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_distant_deadline_does_not_wrap() {
        let timeout = Deadline::after(Duration::MAX).to_uapi();
        assert_eq!(timeout.deadline_ns, u64::MAX);
        assert_eq!(timeout.clockid, libc::CLOCK_MONOTONIC);
    }

    #[test]
    fn wall_clock_deadlines_count_from_the_epoch() {
        let offset = Duration::new(3, 7);
        let after = Deadline::from(SystemTime::UNIX_EPOCH + offset).to_uapi();
        assert_eq!(after.deadline_ns, 3_000_000_007);
        assert_eq!(after.clockid, libc::CLOCK_REALTIME);
        let before = Deadline::from(SystemTime::UNIX_EPOCH - offset).to_uapi();
        assert_eq!(before.deadline_ns, 0);
    }
}
