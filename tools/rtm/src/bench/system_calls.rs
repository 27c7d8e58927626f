// SPDX-License-Identifier: GPL-2.0

//! Counts this thread's system calls, with a perf event on the kernel's tracepoint.

use anyhow::{ensure, Context, Result};
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::{FromRawFd, RawFd};

const TRACEPOINT: &str = "/sys/kernel/tracing/events/raw_syscalls/sys_enter/id";
const PERF_TYPE_TRACEPOINT: u32 = 2;

/// The first version of `struct perf_event_attr`.
#[repr(C)]
struct Attributes {
    kind: u32,
    size: u32,
    config: u64,
    rest: [u64; 6],
}

struct Counter(File);

impl Counter {
    fn for_this_thread() -> Result<Self> {
        let id = fs::read_to_string(TRACEPOINT)
            .with_context(|| format!("cannot read {TRACEPOINT}; is tracefs mounted?"))?;
        let attributes = Attributes {
            kind: PERF_TYPE_TRACEPOINT,
            size: size_of::<Attributes>() as u32,
            config: id.trim().parse()?,
            rest: [0; 6],
        };
        let (this_thread, any_cpu, no_group, no_flags) = (0, -1, -1, 0u64);
        // SAFETY: The call reads as many bytes of the attributes as they say that they have.
        let fd = unsafe {
            let call = libc::SYS_perf_event_open;
            libc::syscall(call, &attributes, this_thread, any_cpu, no_group, no_flags)
        };
        ensure!(fd >= 0, "no perf event: {}", io::Error::last_os_error());
        // SAFETY: The descriptor is new, and nothing else owns it.
        Ok(Self(unsafe { File::from_raw_fd(fd as RawFd) }))
    }

    /// The count includes this call.
    fn read(&mut self) -> Result<u64> {
        let mut count = [0; 8];
        self.0.read_exact(&mut count)?;
        Ok(u64::from_ne_bytes(count))
    }
}

pub fn made_by(work: impl FnOnce() -> Result<()>) -> Result<u64> {
    let mut counter = Counter::for_this_thread()?;
    let (first, before) = (counter.read()?, counter.read()?);
    ensure!(before == first + 1, "the counter missed a system call");
    work()?;
    Ok(counter.read()? - before - 1)
}
