// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The calling thread's read holds that found no free slot. The lock only counts them.

use super::identity::is_shared;
use crate::memory::words::RwLockWords;
use rustix::io::{Errno, Result};
use std::cell::Cell;
use std::ptr;

/// On how many locks at once a thread can have such holds.
const LOCKS: usize = 16;

#[derive(Clone, Copy)]
struct Entry {
    /// The lock's address, or 0.
    lock: usize,
    holds: u32,
    /// How many of them were taken while the thread already read the lock.
    repeats: u32,
}

const UNUSED: Entry = Entry {
    lock: 0,
    holds: 0,
    repeats: 0,
};

thread_local! {
    static ENTRIES: [Cell<Entry>; LOCKS] = const { [const { Cell::new(UNUSED) }; LOCKS] };
}

fn address(lock: &RwLockWords) -> usize {
    ptr::from_ref(lock).addr()
}

/// Applies `change` to the entry for the lock at `address`, if there is one.
fn update<R>(address: usize, change: impl FnOnce(&mut Entry) -> R) -> Option<R> {
    ENTRIES.with(|entries| {
        let cell = entries.iter().find(|cell| cell.get().lock == address)?;
        let mut entry = cell.get();
        let result = change(&mut entry);
        cell.set(if entry.holds == 0 { UNUSED } else { entry });
        Some(result)
    })
}

pub(super) fn has(lock: &RwLockWords) -> bool {
    update(address(lock), |_| ()).is_some()
}

pub(super) fn add(lock: &RwLockWords, is_repeat: bool) -> Result<()> {
    let add = |entry: &mut Entry| {
        entry.lock = address(lock);
        entry.holds += 1;
        entry.repeats += u32::from(is_repeat);
    };
    let added = update(address(lock), add).or_else(|| update(UNUSED.lock, add));
    added.ok_or(Errno::AGAIN)
}

/// Removes the newest hold, if there is any, and says whether it was a repeat.
pub(super) fn remove(lock: &RwLockWords) -> Option<bool> {
    update(address(lock), |entry| {
        let is_repeat = entry.repeats > 0;
        entry.holds -= 1;
        entry.repeats -= u32::from(is_repeat);
        is_repeat
    })
}

/// Drops holds that were leaked on an earlier lock at this address.
pub(super) fn forget(lock: &RwLockWords) {
    update(address(lock), |entry| entry.holds = 0);
}

/// After a fork, holds on shared locks stay the parent's.
pub(in crate::memory) fn forget_shared_holds() {
    ENTRIES.with(|entries| {
        for cell in entries {
            if cell.get().holds > 0 && is_shared(cell.get().lock) {
                cell.set(UNUSED);
            }
        }
    });
}
