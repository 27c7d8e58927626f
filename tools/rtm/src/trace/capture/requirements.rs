// SPDX-License-Identifier: GPL-2.0

//! What a trace needs, and advice when something is missing.

use anyhow::{bail, ensure, Context, Result};
use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

pub const TRACEFS: &str = "/sys/kernel/tracing";

/// `PID_NS_INIT_INO` of `linux/nsfs.h`.
const INITIAL_PID_NAMESPACE: u64 = 0xefff_fffc;

pub fn check_requirements() -> Result<()> {
    ensure!(
        Path::new("/sys/module/rust_rtmutex").exists(),
        "the module is not loaded; load it with `sudo modprobe rust_rtmutex`"
    );
    check_namespaces()?;
    let tracefs = Path::new(TRACEFS);
    match rustix::fs::access(tracefs.join("instances"), rustix::fs::Access::WRITE_OK) {
        Ok(()) => {}
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            bail!("only root may trace; use sudo")
        }
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!("tracefs is not mounted; run `sudo mount -t tracefs none {TRACEFS}`")
        }
        Err(error) => return Err(error).with_context(|| format!("cannot write to {TRACEFS}")),
    }
    ensure!(
        tracefs.join("events/rust_rtmutex/rtm_leave").exists(),
        "the loaded rust_rtmutex module is too old to name a lock's holder; install a newer one, \
         then run `sudo rmmod rust_rtmutex && sudo modprobe rust_rtmutex`"
    );
    Ok(())
}

/// Events have the thread ids and the clock of the initial namespaces.
fn check_namespaces() -> Result<()> {
    let pids = fs::metadata("/proc/self/ns/pid");
    ensure!(
        !pids.is_ok_and(|namespace| namespace.ino() != INITIAL_PID_NAMESPACE),
        "this is a pid namespace, where the thread ids of a trace mean nothing; run `rtm trace` on \
         the host, which sees the threads of containers too, or give the container `--pid=host`"
    );
    let offsets = fs::read_to_string("/proc/self/timens_offsets").unwrap_or_default();
    let monotonic = offsets.lines().find_map(|it| it.strip_prefix("monotonic"));
    ensure!(
        monotonic.is_none_or(|offset| offset.split_whitespace().all(|part| part == "0")),
        "this is a time namespace, whose clock is not that of a trace; run `rtm trace` on the host"
    );
    Ok(())
}
