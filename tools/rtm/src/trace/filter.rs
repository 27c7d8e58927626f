// SPDX-License-Identifier: GPL-2.0

//! Whose waits are counted.

use super::event::{raw_text, Text, Thread, Tid};
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

/// The kernel cuts a thread's name to this many bytes.
const NAME_LENGTH: usize = 15;

#[derive(Default)]
pub struct Filter {
    min_priority: u8,
    /// A number may be a name too.
    threads: Vec<(Text, Option<Tid>)>,
}

impl Filter {
    /// `threads` has names and ids. If it is empty, any thread will do.
    pub fn new(min_priority: u8, threads: &[OsString]) -> Self {
        let parse = |thread: &OsString| {
            let name = thread.as_bytes();
            let tid = thread.to_str().and_then(|digits| digits.parse().ok());
            (raw_text(name.get(..NAME_LENGTH).unwrap_or(name)), tid)
        };
        let threads = threads.iter().map(parse).collect();
        Self {
            min_priority,
            threads,
        }
    }

    pub fn admits(&self, thread: &Thread) -> bool {
        let is_it = |(name, tid): &(Text, Option<Tid>)| {
            *tid == Some(thread.tid) || name.as_str() == thread.name.as_str()
        };
        thread.base >= self.min_priority
            && (self.threads.is_empty() || self.threads.iter().any(is_it))
    }

    pub fn admits_all(&self) -> bool {
        self.min_priority == 0 && self.threads.is_empty()
    }
}
