// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The slow paths on ordinary futexes, for a process that has opted to run without the module.
//!
//! The words and the fast paths are the same. [`SLEEPERS`] takes the place of the module's flag: it
//! makes the holder's fast unlock fail, so that it comes here and wakes them.

pub(super) mod cond;
mod futex;
mod identity;
mod mutex;
mod overflow;
mod rwlock;

pub(super) use identity::handle;
pub(super) use overflow::forget_shared_holds;

use super::bare::Wait;
use super::slow::{Change, Mode};
use super::words::Handle;
use rustix::io::Result;

/// In a word: threads may be asleep on it.
const SLEEPERS: u32 = crate::uapi::WORD_KERNEL;

/// The module's calls, with their results.
pub(super) trait Fallback {
    fn acquire(&self, mode: Mode, wait: Wait, me: Handle) -> Result<()>;

    /// Once this has let another thread in, it uses only the lock's address.
    fn change(&self, change: Change, me: Handle) -> Result<()>;
}
