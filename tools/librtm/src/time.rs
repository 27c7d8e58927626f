// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Deadlines as C gives them. `None` is `EINVAL`.

use libc::{clockid_t, timespec};
use rust_rtmutex::Deadline;
use rustix::time::ClockId;
use std::time::Duration;

pub fn clock(id: clockid_t) -> Option<ClockId> {
    match id {
        libc::CLOCK_MONOTONIC => Some(ClockId::Monotonic),
        libc::CLOCK_REALTIME => Some(ClockId::Realtime),
        _ => None,
    }
}

pub fn deadline(clock: ClockId, time: Option<&timespec>) -> Option<Deadline> {
    let time = time.filter(|time| (0..1_000_000_000).contains(&time.tv_nsec))?;
    let since_zero = match u64::try_from(time.tv_sec) {
        Ok(seconds) => Duration::new(seconds, time.tv_nsec as u32),
        Err(_) => Duration::ZERO,
    };
    Some(Deadline::on_clock(clock, since_zero))
}
