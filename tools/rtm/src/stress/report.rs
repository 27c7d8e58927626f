// SPDX-License-Identifier: GPL-2.0

//! The counts of a stress run, as they grow and as they are printed.

use super::worker::Run;
use super::Args;
use serde::Serialize;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// Bucket `n` counts waits under 2ⁿ µs that fit no earlier one. Any `u64` of nanoseconds fits.
const BUCKETS: usize = 56;
const BAR_WIDTH: u64 = 40;

pub struct Tally {
    pub busy: AtomicU64,
    pub timeouts: AtomicU64,
    pub refused: AtomicU64,
    histogram: [AtomicU64; BUCKETS],
    by_priority: BTreeMap<u8, Waits>,
}

#[derive(Default)]
struct Waits {
    count: AtomicU64,
    longest_ns: AtomicU64,
}

fn bucket(wait_ns: u64) -> usize {
    (u64::BITS - (wait_ns / 1000).leading_zeros()) as usize
}

impl Tally {
    pub fn new(priorities: &[u8]) -> Self {
        Self {
            busy: AtomicU64::new(0),
            timeouts: AtomicU64::new(0),
            refused: AtomicU64::new(0),
            histogram: [const { AtomicU64::new(0) }; BUCKETS],
            by_priority: priorities.iter().map(|&p| (p, Waits::default())).collect(),
        }
    }

    pub fn acquired(&self, priority: u8, wait: Duration) {
        let wait_ns = wait.as_nanos().try_into().unwrap_or(u64::MAX);
        self.histogram[bucket(wait_ns)].fetch_add(1, Relaxed);
        if let Some(waits) = self.by_priority.get(&priority) {
            waits.count.fetch_add(1, Relaxed);
            waits.longest_ns.fetch_max(wait_ns, Relaxed);
        }
    }

    /// The number of acquisitions so far, and the longest wait for one.
    pub fn progress(&self) -> (u64, Duration) {
        let all = || self.by_priority.values();
        let longest_ns = all().map(|waits| waits.longest_ns.load(Relaxed)).max();
        (
            all().map(|waits| waits.count.load(Relaxed)).sum(),
            Duration::from_nanos(longest_ns.unwrap_or(0)),
        )
    }
}

#[derive(Serialize)]
pub struct Report<'a> {
    settings: &'a Args,
    seconds: f64,
    interrupted: bool,
    acquisitions: u64,
    busy: u64,
    timeouts: u64,
    refused: u64,
    max_wait_us: u128,
    histogram: Vec<Bucket>,
    priorities: Vec<Priority>,
    pub violations: Vec<String>,
}

#[derive(Serialize)]
struct Bucket {
    below_us: u64,
    count: u64,
}

#[derive(Serialize)]
struct Priority {
    priority: u8,
    acquisitions: u64,
    max_wait_us: u64,
}

impl<'a> Report<'a> {
    pub fn new(run: &'a Run, elapsed: Duration, interrupted: bool) -> Self {
        let tally = &run.tally;
        let (acquisitions, longest) = tally.progress();
        let buckets = tally.histogram.iter().enumerate().map(|(n, count)| Bucket {
            below_us: 1 << n,
            count: count.load(Relaxed),
        });
        let mut histogram: Vec<_> = buckets.skip_while(|bucket| bucket.count == 0).collect();
        while histogram.last().is_some_and(|bucket| bucket.count == 0) {
            histogram.pop();
        }
        let priorities = tally.by_priority.iter().map(|(&priority, waits)| Priority {
            priority,
            acquisitions: waits.count.load(Relaxed),
            max_wait_us: waits.longest_ns.load(Relaxed) / 1000,
        });
        Self {
            settings: &run.args,
            seconds: elapsed.as_secs_f64(),
            interrupted,
            acquisitions,
            busy: tally.busy.load(Relaxed),
            timeouts: tally.timeouts.load(Relaxed),
            refused: tally.refused.load(Relaxed),
            max_wait_us: longest.as_micros(),
            histogram,
            priorities: priorities.collect(),
            violations: run.violations(),
        }
    }

    pub fn print(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(
            out,
            "{} acquisitions in {:.1} s; {} tries found a lock busy, {} waits timed out",
            self.acquisitions, self.seconds, self.busy, self.timeouts
        )?;
        if self.interrupted {
            let planned = crate::duration::show(self.settings.duration);
            writeln!(out, "interrupted: the run was to take {planned}")?;
        }
        if self.refused > 0 {
            writeln!(out, "{} waits were past the search's bounds", self.refused)?;
        }

        writeln!(out, "\n   wait (us)  acquisitions")?;
        let tallest = self.histogram.iter().map(|bucket| bucket.count).max();
        for Bucket { below_us, count } in &self.histogram {
            let bar = "#".repeat((count * BAR_WIDTH).div_ceil(tallest.unwrap_or(1)) as usize);
            writeln!(out, "{:>12}  {count:12}  {bar}", format!("< {below_us}"))?;
        }
        writeln!(out, "{:>12}", format!("max {}", self.max_wait_us))?;

        writeln!(out, "\n    priority  acquisitions  max wait (us)")?;
        for row in &self.priorities {
            writeln!(
                out,
                "{:12}  {:12}  {:13}",
                row.priority, row.acquisitions, row.max_wait_us
            )?;
        }

        writeln!(out, "\nviolations: {}", self.violations.len())?;
        self.violations
            .iter()
            .try_for_each(|violation| writeln!(out, "  {violation}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_wait_has_a_bucket() {
        let waits_ns = [0, 999, 1_000, 1_999, 2_000, 1_023_999, 1_024_000];
        assert_eq!(waits_ns.map(bucket), [0, 0, 1, 1, 2, 10, 11]);
        assert!(bucket(u64::MAX) < BUCKETS);
    }
}
