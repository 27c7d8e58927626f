// SPDX-License-Identifier: GPL-2.0

//! A file for results. It is opened before the trace, which is then not made in vain, but stays as
//! it was until the trace has begun.

use super::event::{now, Time};
use super::watch;
use anyhow::{Context, Result};
use rustix::event::{PollFd, PollFlags};
use rustix::io::ioctl_fionbio;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const LONGEST_STALL: Time = 2_000_000_000;

pub struct Destination {
    file: File,
    path: PathBuf,
    is_ours_to_remove: bool,
}

impl Destination {
    pub fn open(path: &Path) -> Result<Self> {
        let is_ours_to_remove = path.symlink_metadata().is_err();
        let file = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(path);
        Ok(Self {
            file: file.with_context(|| cannot_write(path))?,
            path: path.into(),
            is_ours_to_remove,
        })
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.identity().is_some() && self.identity() == other.identity()
    }

    /// `None` for a pipe or a device.
    fn identity(&self) -> Option<(u64, u64)> {
        let metadata = self.file.metadata().ok().filter(|it| it.is_file())?;
        Some((metadata.dev(), metadata.ino()))
    }

    /// Empties it.
    pub fn claim(&mut self) -> Result<File> {
        self.is_ours_to_remove = false;
        if self.identity().is_some() {
            self.file.set_len(0).with_context(|| self.failure())?;
        }
        self.file.try_clone().with_context(|| self.failure())
    }

    /// As [`Self::claim`], for what is written during the trace.
    pub fn claim_impatiently(&mut self) -> Result<Impatient> {
        let file = self.claim()?;
        ioctl_fionbio(&file, true).with_context(|| self.failure())?;
        Ok(Impatient(file))
    }

    pub fn failure(&self) -> String {
        cannot_write(&self.path)
    }
}

/// Gives up on a pipe that nobody reads, as the thread that writes must also end the trace.
pub struct Impatient(File);

impl Write for Impatient {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let deadline = now() + LONGEST_STALL;
        loop {
            match self.0.write(bytes) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => return result,
            }
            if now() >= deadline {
                return Err(io::Error::other("nothing is reading it"));
            }
            watch::sleep(&mut [PollFd::new(&self.0, PollFlags::OUT)], Some(deadline));
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write to {path:?}")
}

impl Drop for Destination {
    fn drop(&mut self) {
        if self.is_ours_to_remove {
            let _ = fs::remove_file(&self.path);
        }
    }
}
