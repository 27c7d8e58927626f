// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The read/write lock on a futex.
//!
//! A thread that finds no writer makes the word [`COUNTING`], which stops the fast paths, and
//! counts the read holds in it. Then the word alone says when to wake, so everybody sleeps on it,
//! and a release is one change to it. The last release makes it 0 again.
//!
//! Arrivals take turns, through a small lock in `library`. Releases do not need it.

use super::identity::is_mine;
use super::{futex, overflow, Change, Fallback, Handle, Mode, Wait, SLEEPERS};
use crate::memory::words::RwLockWords;
use crate::uapi::{WORD_HANDLE, WORD_KERNEL, WORD_PENDING, WORD_RESERVED};
use rustix::io::{Errno, Result};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{fence, AtomicU32};

/// In the word: in place of a handle it has [`HOLDS`].
const COUNTING: u32 = WORD_RESERVED;
/// The read holds, and one for the arrival whose turn it is.
const HOLDS: u32 = WORD_HANDLE;
/// With [`COUNTING`]: a writer waits, so new readers do too.
const WANTED: u32 = WORD_PENDING;

/// In a slot: the word counts this hold.
const COUNTED: u32 = WORD_KERNEL;

/// In `library`, beside [`SLEEPERS`]: an arrival is having its turn.
const TURN: u32 = 1 << 30;
/// In `library`: holds outside the slots whose thread has another, which the limit leaves out.
const REPEATS: u32 = TURN - 1;

/// What came of an arrival's turn.
enum Outcome {
    Entered,
    /// It may sleep while the word has this value.
    Blocked(u32),
}

fn has_writer(word: u32) -> bool {
    word != 0 && word & (COUNTING | WORD_PENDING) == 0
}

impl Fallback for RwLockWords {
    fn acquire(&self, mode: Mode, wait: Wait, me: Handle) -> Result<()> {
        loop {
            let word = match self.in_turn(|| self.arrive(mode, wait, me))? {
                Outcome::Entered => return Ok(()),
                Outcome::Blocked(word) => word,
            };
            if let Err(errno) = futex::sleep(&self.word, word, wait) {
                if mode == Mode::Exclusive {
                    // Any other writer wakes, and asks again.
                    self.update_and_wake(|word| match word & COUNTING {
                        0 => word,
                        _ => word & !WANTED,
                    });
                }
                return Err(errno);
            }
        }
    }

    fn change(&self, change: Change, me: Handle) -> Result<()> {
        match (change, self.is_writer(me)) {
            (Change::Unlock, false) => return self.unlock_read(me),
            (_, false) => return Err(Errno::PERM),
            (Change::Unlock, true) => self.update_and_wake(|_| 0),
            (Change::Downgrade, true) => {
                self.record_hold(false, me)?;
                self.update_and_wake(|_| COUNTING | 1);
            }
            (Change::Consistent, true) => {}
        }
        Ok(())
    }
}

impl RwLockWords {
    fn in_turn<R>(&self, action: impl FnOnce() -> R) -> R {
        let mut flags = TURN;
        while let seen @ TURN.. = self.library.fetch_or(flags, SeqCst) {
            if flags & SLEEPERS != 0 {
                let _ = futex::sleep(&self.library, seen | flags, Wait::Forever);
            }
            flags |= SLEEPERS;
        }
        let result = action();
        if self.library.fetch_and(REPEATS, SeqCst) & SLEEPERS != 0 {
            futex::wake_one(&self.library);
        }
        result
    }

    fn arrive(&self, mode: Mode, wait: Wait, me: Handle) -> Result<Outcome> {
        let refusal = |is_holder| match wait {
            Wait::Never => Some(Errno::BUSY),
            _ => bool::then_some(is_holder, Errno::DEADLK),
        };
        while let Err(written) = self.count_arrival() {
            if let Some(errno) = refusal(is_mine(&self.word, written, me)) {
                return Err(errno);
            }
            if self.replace(written, written | SLEEPERS) {
                return Ok(Outcome::Blocked(written | SLEEPERS));
            }
        }
        let is_reader = overflow::has(self) || self.slot_of(me).is_some();
        let leave = |_: &Errno| self.uncount();
        loop {
            let word = self.word.load(SeqCst);
            let is_alone = word & HOLDS == 1;
            if mode == Mode::Shared && (is_alone || is_reader || self.admits_reader(word)) {
                self.record_hold(is_reader, me).inspect_err(leave)?;
                return Ok(Outcome::Entered);
            }
            if is_alone {
                if self.replace(word, me.get() | (word & SLEEPERS)) {
                    return Ok(Outcome::Entered);
                }
            } else if let Some(errno) = refusal(is_reader) {
                return Err(errno).inspect_err(leave);
            } else {
                let wanted = if mode == Mode::Exclusive { WANTED } else { 0 };
                let blocked = (word - 1) | SLEEPERS | wanted;
                if self.replace(word, blocked) {
                    return Ok(Outcome::Blocked(blocked));
                }
            }
        }
    }

    /// Adds one to the count, which keeps writers out. Fails with the word if it names one.
    fn count_arrival(&self) -> std::result::Result<(), u32> {
        let before = self
            .word
            .fetch_update(SeqCst, SeqCst, |word| match word & COUNTING {
                0 => (!has_writer(word)).then_some(COUNTING | 1),
                _ => Some(word + 1),
            })?;
        if before & COUNTING == 0 {
            overflow::forget(self);
            self.count_slots();
        }
        Ok(())
    }

    /// Whoever fills a slot after this sees the word, and backs out.
    fn count_slots(&self) {
        fence(SeqCst);
        for slot in &self.slots {
            let holder = slot.load(SeqCst);
            if holder != 0 && holder & COUNTED == 0 {
                // First, because the reader may leave as soon as its slot is marked.
                self.word.fetch_add(1, SeqCst);
                if slot
                    .compare_exchange(holder, holder | COUNTED, SeqCst, SeqCst)
                    .is_err()
                {
                    self.word.fetch_sub(1, SeqCst);
                }
            }
        }
    }

    /// A reader that is leaving may still be counted, and then changes the word.
    fn admits_reader(&self, word: u32) -> bool {
        let slots = self.slots.each_ref().map(|slot| slot.load(SeqCst));
        let repeated = slots.iter().enumerate().filter(|&(index, holder)| {
            holder & COUNTED != 0 && slots.iter().take(index).any(|earlier| earlier == holder)
        });
        let repeats = repeated.count() as u32 + (self.library.load(SeqCst) & REPEATS);
        let threads = (word & HOLDS).saturating_sub(repeats);
        let limit = self.max_readers.load(Relaxed);
        word & WANTED == 0 && (limit == 0 || threads <= limit)
    }

    /// Notes whose a counted hold is. A thread's holds in slots are always its oldest.
    fn record_hold(&self, is_repeat: bool, me: Handle) -> Result<()> {
        let fill = |slot: &AtomicU32| {
            slot.compare_exchange(0, me.get() | COUNTED, SeqCst, SeqCst)
                .is_ok()
        };
        if overflow::has(self) || !self.slots.iter().any(fill) {
            overflow::add(self, is_repeat)?;
            self.library.fetch_add(is_repeat.into(), SeqCst);
        }
        Ok(())
    }

    fn unlock_read(&self, me: Handle) -> Result<()> {
        let slot = self.slot_of(me);
        let is_counted = slot.is_none_or(|slot| slot.load(SeqCst) & COUNTED != 0);
        if let Some(is_repeat) = is_counted.then(|| overflow::remove(self)).flatten() {
            let one_less = |library| (is_repeat && library & REPEATS > 0).then(|| library - 1);
            let _ = self.library.fetch_update(SeqCst, SeqCst, one_less);
            self.uncount();
        } else if slot.ok_or(Errno::PERM)?.swap(0, SeqCst) & COUNTED != 0 {
            self.uncount();
        }
        Ok(())
    }

    fn uncount(&self) {
        self.update_and_wake(|word| match (word & COUNTING, word & HOLDS) {
            (0, _) => word,
            (_, 1) => 0,
            _ => word - 1,
        });
    }

    fn update_and_wake(&self, update: impl Fn(u32) -> u32) {
        let awake = |word| Some(update(word) & !SLEEPERS);
        let before = self.word.fetch_update(SeqCst, SeqCst, awake);
        if before.is_ok_and(|word| word & SLEEPERS != 0) {
            futex::wake_all(&self.word);
        }
    }

    fn replace(&self, from: u32, to: u32) -> bool {
        self.word.compare_exchange(from, to, SeqCst, SeqCst).is_ok()
    }

    fn is_writer(&self, me: Handle) -> bool {
        let word = self.word.load(SeqCst);
        has_writer(word) && is_mine(&self.word, word, me)
    }

    fn slot_of(&self, me: Handle) -> Option<&AtomicU32> {
        let mut slots = self.slots.iter();
        slots.find(|slot| is_mine(slot, slot.load(SeqCst), me))
    }
}
