// SPDX-License-Identifier: GPL-2.0

//! A tracefs instance of our own: a buffer and settings that no other tracer sees.

use super::decode::{Decoder, TRACEPOINTS};
use super::merge::Merge;
use super::requirements::TRACEFS;
use crate::output;
use anyhow::{anyhow, Context, Result};
use rustix::fs::{flock, FlockOperation};
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

const PREFIX: &str = "rtm-trace-";

/// How full a CPU's buffer is when `poll` reports it.
const WATERMARK_PERCENT: &str = "50";

/// It is removed when dropped, so whatever has been opened in it must be dropped first.
pub struct Instance {
    path: PathBuf,
    /// While this is open, the instance cannot be removed. If we are killed, closing it stops the
    /// trace and frees the buffer.
    free_buffer: Option<File>,
}

/// How many events never reached us.
#[derive(Default)]
pub struct Lost {
    /// The next page of the buffer shows where these were.
    pub overwritten: u64,
    /// Nothing shows where these were.
    pub dropped: u64,
}

impl Instance {
    /// Makes one that is ready, but does not yet record.
    pub fn new(buffer_kib: u64) -> Result<Self> {
        let instance = Self::create()?;
        instance.set("tracing_on", "0")?;
        instance.set("options/disable_on_free", "1")?;
        instance.set("options/overwrite", "1")?;
        // The default clock is each CPU's own.
        instance.set("trace_clock", "mono")?;
        instance.set("buffer_percent", WATERMARK_PERCENT)?;
        (instance.set("buffer_size_kb", &buffer_kib.to_string()))
            .context("--buffer-size, which is for each CPU, may be too large")?;
        for tracepoint in TRACEPOINTS {
            instance.set(&format!("events/{tracepoint}/enable"), "1")?;
        }
        Ok(instance)
    }

    fn create() -> Result<Self> {
        let all = Path::new(TRACEFS).join("instances");
        let context = || format!("cannot make an instance in {}", all.display());
        // Keeps another run from sweeping ours away before a file in it is open.
        let turn = File::open(&all).with_context(context)?;
        flock(&turn, FlockOperation::LockExclusive).with_context(context)?;
        for entry in fs::read_dir(&all).with_context(context)?.flatten() {
            let name = entry.file_name();
            let pid = name.to_str().and_then(|name| name.strip_prefix(PREFIX));
            if pid.is_some_and(|pid| pid.parse::<u32>().is_ok()) {
                // This fails unless the run that made it has been killed.
                let _ = fs::remove_dir(entry.path());
            }
        }
        let path = all.join(format!("{PREFIX}{}", std::process::id()));
        fs::create_dir(&path).with_context(context)?;
        let free_buffer = None;
        let mut instance = Self { path, free_buffer };
        instance.free_buffer = Some(instance.open("free_buffer")?);
        Ok(instance)
    }

    /// Opens one of its settings.
    pub fn open(&self, setting: &str) -> Result<File> {
        let path = self.path.join(setting);
        let file = File::options().write(true).open(&path);
        file.with_context(|| format!("cannot open {}", path.display()))
    }

    pub fn set(&self, setting: &str, value: &str) -> Result<()> {
        (self.open(setting)?.write_all(value.as_bytes()))
            .with_context(|| format!("cannot set {setting} to {value}"))
    }

    /// The file `name` of each CPU.
    fn of_each_cpu(&self, name: &str) -> Result<Vec<PathBuf>> {
        let mut paths = Vec::new();
        for cpu in fs::read_dir(self.path.join("per_cpu")).context("cannot list the CPUs")? {
            paths.push(cpu?.path().join(name));
        }
        Ok(paths)
    }

    /// Opens each CPU's buffer.
    pub fn buffers(&self) -> Result<Vec<File>> {
        let mut options = File::options();
        options.read(true).custom_flags(libc::O_NONBLOCK);
        let mut buffers = Vec::new();
        for path in self.of_each_cpu("trace_pipe_raw")? {
            let buffer = options.open(&path);
            buffers.push(buffer.with_context(|| format!("cannot open {}", path.display()))?);
        }
        Ok(buffers)
    }

    pub fn events(&self) -> Result<Merge> {
        let mut decoder = Decoder::default();
        for tracepoint in TRACEPOINTS {
            let format = fs::read_to_string(self.path.join(format!("events/{tracepoint}/format")));
            let learnt = format.map_err(Into::into).and_then(|it| decoder.learn(&it));
            learnt.with_context(|| format!("cannot understand the tracepoint {tracepoint}"))?;
        }
        Ok(Merge::new(self.buffers()?, decoder))
    }

    pub fn lost(&self) -> Result<Lost> {
        let mut lost = Lost::default();
        for path in self.of_each_cpu("stats")? {
            let context = || format!("cannot read {}", path.display());
            for line in fs::read_to_string(&path).with_context(context)?.lines() {
                let (sum, count) = match line.split_once(": ") {
                    Some(("overrun", count)) => (&mut lost.overwritten, count),
                    Some(("commit overrun" | "dropped events", count)) => {
                        (&mut lost.dropped, count)
                    }
                    _ => continue,
                };
                *sum += count.parse::<u64>().with_context(context)?;
            }
        }
        Ok(lost)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        self.free_buffer = None;
        // Another run may have swept it away just now.
        if let (Err(error), true) = (fs::remove_dir(&self.path), self.path.exists()) {
            let path = self.path.display();
            output::complain(&anyhow!("cannot remove {path}: {error}"));
        }
    }
}
