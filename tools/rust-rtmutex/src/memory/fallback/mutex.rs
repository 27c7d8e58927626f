// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The mutex on a futex.

use super::identity::is_mine;
use super::{futex, Change, Fallback, Handle, Mode, Wait, SLEEPERS};
use crate::memory::words::MutexWords;
use rustix::io::{Errno, Result};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

impl Fallback for MutexWords {
    fn acquire(&self, _: Mode, wait: Wait, me: Handle) -> Result<()> {
        if matches!(wait, Wait::Never) {
            return self.try_lock(me).then_some(()).ok_or(Errno::BUSY);
        }
        if is_mine(&self.word, self.word.load(Relaxed), me) {
            return Err(Errno::DEADLK);
        }
        // An unlock wakes one thread, which sets the flag again for the rest, as holder or not.
        let mark = |word| Some(SLEEPERS | if word == 0 { me.get() } else { word });
        while let Ok(held @ 1..) = self.word.fetch_update(Acquire, Relaxed, mark) {
            futex::sleep(&self.word, held | SLEEPERS, wait)?;
        }
        Ok(())
    }

    fn change(&self, change: Change, me: Handle) -> Result<()> {
        if !is_mine(&self.word, self.word.load(Relaxed), me) {
            return Err(Errno::PERM);
        }
        if matches!(change, Change::Unlock) && self.word.swap(0, Release) & SLEEPERS != 0 {
            futex::wake_one(&self.word);
        }
        Ok(())
    }
}
