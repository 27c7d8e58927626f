// SPDX-License-Identifier: GPL-2.0

//! What `/proc` says of a process, for as long as that lives.

use super::event::{raw_text, Text, Tid};
use std::fs;
use std::path::PathBuf;

/// Where it is mounted. Tests with recorded events name a place that has nothing.
#[derive(Clone, Copy)]
pub struct Procfs(pub &'static str);

impl Procfs {
    pub fn path(&self, tid: Tid, file: &str) -> PathBuf {
        format!("{}/{tid}/{file}", self.0).into()
    }

    pub fn read(&self, tid: Tid, file: &str) -> Option<String> {
        let bytes = fs::read(self.path(tid, file)).ok()?;
        Some(String::from_utf8_lossy(&bytes).into_owned())
    }

    pub fn name_of(&self, pid: Tid) -> Option<Text> {
        let line = fs::read(self.path(pid, "comm")).ok()?;
        Some(raw_text(line.strip_suffix(b"\n")?))
    }

    pub fn process_of(&self, tid: Tid) -> Option<Tid> {
        self.status(tid, "\nTgid:\t")
    }

    pub fn parent_of(&self, pid: Tid) -> Option<Tid> {
        self.status(pid, "\nPPid:\t")
    }

    /// The kernel escapes a newline in the thread's name, so that cannot pass for a key.
    fn status(&self, tid: Tid, key: &str) -> Option<Tid> {
        let status = self.read(tid, "status")?;
        status.split_once(key)?.1.lines().next()?.parse().ok()
    }
}
