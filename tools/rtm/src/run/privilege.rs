// SPDX-License-Identifier: GPL-2.0

//! The loader preloads none of a user's libraries into a program that starts with other privileges
//! than the user's.

use anyhow::{ensure, Context, Result};
use rustix::fs::{getxattr, statvfs, Mode, StatVfsMountFlags};
use rustix::process::{getegid, geteuid, getgid, getuid};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

pub fn check(program: &Path) -> Result<()> {
    let unseen = || format!("cannot look at {program:?}");
    let file = program.metadata().with_context(unseen)?;
    let mount = statvfs(program).with_context(unseen)?;
    let mount_allows = !mount.f_flag.contains(StatVfsMountFlags::NOSUID);
    let ids_may_change = mount_allows && rustix::thread::no_new_privs() != Ok(true);
    let has = |bits| ids_may_change && Mode::from_raw_mode(file.mode()).contains(bits);

    let (user, group) = (file.uid(), file.gid());
    ensure!(
        !has(Mode::SUID) || user == getuid().as_raw(),
        "{program:?} is setuid, so the loader would ignore our library; run it as user {user}, or \
         run a copy without that bit"
    );
    ensure!(
        !has(Mode::SGID | Mode::XGRP) || group == getgid().as_raw(),
        "{program:?} is setgid, so the loader would ignore our library; run it with the primary \
         group {group}, or run a copy without that bit"
    );
    let has_capabilities = getxattr(program, "security.capability", &mut [0u8; 0]).is_ok();
    ensure!(
        !(mount_allows && has_capabilities) || getuid().is_root(),
        "{program:?} has file capabilities, so the loader would ignore our library; run it as \
         root, or run a copy without them (`ulimit -r` grants real-time priority too)"
    );
    ensure!(
        (geteuid(), getegid()) == (getuid(), getgid()),
        "rtm's real and effective ids differ, so the loader would ignore our library; start it \
         with sudo or setpriv, and without setuid or setgid"
    );
    Ok(())
}
