// SPDX-License-Identifier: GPL-2.0

//! Which threads are the command's, or its descendants'.

use crate::trace::event::{Thread, Tid};
use crate::trace::procfs::Procfs;
use std::iter;

/// `PID_MAX_LIMIT`.
const THREAD_IDS: usize = 4 << 20;

/// Ends a walk up the parents that the reuse of ids has made endless.
const GENERATIONS: usize = 1000;

const UNKNOWN: u8 = 0;
const MEMBER: u8 = 1;
const STRANGER: u8 = 2;

pub struct Family {
    /// By thread id. Only the pages that are written take memory.
    kinship: Vec<u8>,
    /// Some births may have been among lost events.
    is_in_doubt: bool,
    procfs: Procfs,
}

impl Family {
    /// All that `founders` start from now on belong too.
    pub fn new(founders: &[Tid], procfs: Procfs) -> Self {
        let mut family = Self {
            kinship: vec![UNKNOWN; THREAD_IDS],
            is_in_doubt: false,
            procfs,
        };
        founders.iter().for_each(|&tid| family.set(tid, MEMBER));
        family
    }

    pub fn born(&mut self, parent: Tid, child: Tid) {
        self.set(child, self.get(parent));
    }

    pub fn doubt(&mut self) {
        self.is_in_doubt = true;
    }

    pub fn includes(&mut self, thread: &Thread) -> bool {
        if self.is_in_doubt && self.get(thread.pid) == UNKNOWN {
            let line = iter::successors(Some(thread.pid), |&pid| self.procfs.parent_of(pid));
            let is_member = line.take(GENERATIONS).any(|pid| self.get(pid) == MEMBER);
            self.set(thread.pid, if is_member { MEMBER } else { STRANGER });
        }
        self.get(thread.pid) == MEMBER
    }

    fn get(&self, tid: Tid) -> u8 {
        self.kinship.get(tid as usize).copied().unwrap_or(UNKNOWN)
    }

    fn set(&mut self, tid: Tid, kinship: u8) {
        if let Some(entry) = self.kinship.get_mut(tid as usize) {
            *entry = kinship;
        }
    }
}
