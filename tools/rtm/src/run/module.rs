// SPDX-License-Identifier: GPL-2.0

//! Whether the loaded module will serve the library.

use anyhow::{bail, Context, Result};
use rust_rtmutex::memory::{self, bare};
use rustix::io::Errno;

pub fn check() -> Result<()> {
    memory::init_thread()?;
    match bare::require_stalled_locks().and_then(|()| bare::Cond::new().state()) {
        Err(Errno::INVAL | bare::OLD_MODULE) => bail!(
            "the loaded rust_rtmutex module is too old for rtm run; install a newer one, then run \
             `sudo rmmod rust_rtmutex && sudo modprobe rust_rtmutex`"
        ),
        result => result
            .map(drop)
            .context("the rust_rtmutex module does not answer"),
    }
}
