// SPDX-License-Identifier: GPL-2.0

//! The harness in the kernel, whose source is `selftests/bench`.

use super::rows::Side;
use anyhow::{bail, Context, Result};
use rustix::ioctl::{ioctl, opcode, NoArg};
use std::fs::File;
use std::io::{Read, Write};

const DEVICE: &str = "/dev/rtm_bench";

pub struct Harness(File);

impl Harness {
    pub fn open() -> Result<Self> {
        let file = File::options().read(true).write(true).open(DEVICE);
        Ok(Self(file.with_context(|| format!("cannot open {DEVICE}"))?))
    }

    /// Plays one of the scenes that `selftests/bench/device.c` lists, and returns its figure.
    pub fn play(&self, scene: &str, side: Side, size: u32) -> Result<f64> {
        let side = match side {
            Side::Ours => "ours",
            Side::Peer => "peer",
        };
        match (&self.0).write_all(format!("{scene} {side} {size}").as_bytes()) {
            Err(error) if error.raw_os_error() == Some(libc::ENODATA) => {
                bail!("a boost, a wait or the exclusion was not as it should be ({side})")
            }
            written => written.with_context(|| format!("cannot play {scene} ({side})"))?,
        }
        let mut figure = [0; 8];
        (&self.0).read_exact(&mut figure)?;
        Ok(i64::from_ne_bytes(figure) as f64)
    }

    /// Made in the same way as the client crate's calls.
    #[inline]
    pub fn empty_ioctl(&self) -> Result<()> {
        // SAFETY: The device ignores every command.
        Ok(unsafe { ioctl(&self.0, NoArg::<{ opcode::none(b'B', 0) }>::new()) }?)
    }
}
