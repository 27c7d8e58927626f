// SPDX-License-Identifier: GPL-2.0

//! Times an operation in nanoseconds, and marks the ends of each sample for `scripts/profile`.

use super::report::median;
use anyhow::Result;
use std::time::Instant;

const SAMPLES: usize = 31;

/// The last bytes of the no-ops in `selftests/bench/profile/marks.h`.
const START_MARK: u8 = 0x31;
const STOP_MARK: u8 = 0x30;

#[inline(always)]
fn leave_mark<const MARK: u8>() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: The bytes are one instruction, which does nothing.
    unsafe {
        std::arch::asm!(
            ".byte 0x0f, 0x1f, 0x80, 0x52, 0x54, 0x4d, {}",
            const MARK,
            options(nostack, preserves_flags),
        );
    }
}

/// The time of one operation, in one batch.
pub fn sample(batch: u32, mut operation: impl FnMut() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    leave_mark::<START_MARK>();
    for _ in 0..batch {
        operation()?;
    }
    leave_mark::<STOP_MARK>();
    Ok(start.elapsed().as_nanos() as f64 / f64::from(batch))
}

/// The median leaves out the first, cold sample, and those that an interrupt fell in.
pub fn median_of(mut sample: impl FnMut() -> Result<f64>) -> Result<f64> {
    let samples: Result<Vec<_>> = (0..SAMPLES).map(|_| sample()).collect();
    Ok(median(&samples?))
}

/// The time of one operation, in the median batch.
pub fn time(batch: u32, mut operation: impl FnMut() -> Result<()>) -> Result<f64> {
    median_of(|| sample(batch, &mut operation))
}
