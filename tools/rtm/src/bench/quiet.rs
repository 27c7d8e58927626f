// SPDX-License-Identifier: GPL-2.0

//! Waits out the kernel's own work after a boot, which would halve the speed of normal threads.

use crate::{interrupt, output};
use anyhow::{Context, Result};
use std::time::{Duration, Instant};
use std::{fs, thread};

const QUIET_LOOKS: u32 = 10;
const BETWEEN_LOOKS: Duration = Duration::from_millis(20);
const PATIENCE: Duration = Duration::from_secs(20);

/// Returns once this thread has been the only runnable one, several times in a row.
pub fn wait() -> Result<()> {
    let start = Instant::now();
    let mut quiet_looks = 0;
    while quiet_looks < QUIET_LOOKS && interrupt::signal().is_none() {
        if start.elapsed() > PATIENCE {
            output::note("the machine is not idle, so the figures may be off")?;
            break;
        }
        thread::sleep(BETWEEN_LOOKS);
        quiet_looks = match runnable_threads()? {
            1 => quiet_looks + 1,
            _ => 0,
        };
    }
    Ok(())
}

/// The fourth field is `runnable/all`.
fn runnable_threads() -> Result<u32> {
    let load = fs::read_to_string("/proc/loadavg").context("cannot read /proc/loadavg")?;
    let runnable = || load.split([' ', '/']).nth(3)?.parse().ok();
    runnable().context("no count of threads in /proc/loadavg")
}
