// SPDX-License-Identifier: GPL-2.0

//! The calling thread's scheduling: policy, CPU, effective priority and CPU time.
//!
//! Priorities are 0 for a normal thread, 1 to 99 for a real-time one and 100 for a deadline task.

use anyhow::{bail, Context, Result};
use rustix::thread::{sched_getaffinity, sched_setaffinity, CpuSet};
use rustix::time::{clock_gettime, ClockId};
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::time::Duration;

/// Moves this thread to `SCHED_FIFO` at `priority`, or to `SCHED_OTHER` for 0.
pub fn set_priority(priority: u8) -> Result<()> {
    let policy = match priority {
        0 => libc::SCHED_OTHER,
        _ => libc::SCHED_FIFO,
    };
    let param = parameter(priority);
    // SAFETY: The thread is alive, as it is the caller, and `param` is valid for reading.
    match unsafe { libc::pthread_setschedparam(libc::pthread_self(), policy, &param) } {
        0 => Ok(()),
        libc::EPERM => bail!(
            "no permission to run at real-time priority {priority}; run as root, or raise \
             `ulimit -r` to {priority} (rtprio in /etc/security/limits.conf)"
        ),
        errno => Err(io::Error::from_raw_os_error(errno))
            .with_context(|| format!("cannot run at priority {priority}")),
    }
}

pub fn parameter(priority: u8) -> libc::sched_param {
    // SAFETY: The struct holds only integers, for which zero is valid.
    let mut param: libc::sched_param = unsafe { std::mem::zeroed() };
    param.sched_priority = priority.into();
    param
}

/// The CPUs that this thread may run on, in ascending order.
pub fn allowed_cpus() -> Result<Vec<usize>> {
    let allowed = sched_getaffinity(None).context("cannot read the CPU affinity")?;
    Ok((0..CpuSet::MAX_CPU)
        .filter(|&cpu| allowed.is_set(cpu))
        .collect())
}

/// Keeps this thread, and those it starts from now on, on one of [`allowed_cpus`].
pub fn pin(cpu: usize) -> Result<()> {
    confine(&[cpu])
}

/// Keeps this thread, and those it starts from now on, on some of [`allowed_cpus`].
pub fn confine(cpus: &[usize]) -> Result<()> {
    let mut only = CpuSet::new();
    cpus.iter().for_each(|&cpu| only.set(cpu));
    sched_setaffinity(None, &only).with_context(|| format!("cannot move to CPUs {cpus:?}"))
}

/// The CPU time that this thread has used.
pub fn cpu_time() -> Duration {
    Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default()
}

/// Keeps the CPU busy until [`cpu_time`] reaches `end`.
pub fn spin_until(end: Duration) {
    while cpu_time() < end {}
}

/// Reads the priority that a thread runs at, boosts included. No system call reports it.
pub struct PriorityProbe(File);

impl PriorityProbe {
    pub fn for_this_thread() -> Result<Self> {
        let path = "/proc/thread-self/stat";
        let stat = File::open(path).with_context(|| format!("cannot open {path}"))?;
        Ok(Self(stat))
    }

    pub fn effective(&self) -> Result<u8> {
        let mut stat = [0; 512];
        let length = self.0.read_at(&mut stat, 0)?;
        parse_priority(&stat[..length]).context("no priority in /proc/thread-self/stat")
    }
}

/// Field 18 is `-1 - priority` for a real-time thread. Field 2, the name, may hold anything.
fn parse_priority(stat: &[u8]) -> Option<u8> {
    let from_field_3 = std::str::from_utf8(stat.rsplit(|&byte| byte == b')').next()?).ok()?;
    let field: i8 = from_field_3.split_whitespace().nth(18 - 3)?.parse().ok()?;
    Some(u8::try_from(-1 - field).unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn priority_is_found_behind_an_awkward_name() {
        for (field, priority) in [(20, 0), (0, 0), (-2, 1), (-31, 30), (-101, 100)] {
            let stat = format!("7 (a) 1 (b) R 4 5 6 7 8 9 10 11 12 13 14 15 16 17 {field} 0 1");
            assert_eq!(parse_priority(stat.as_bytes()), Some(priority));
        }
        assert_eq!(parse_priority(b"7 (short) R 1"), None);
    }
}
