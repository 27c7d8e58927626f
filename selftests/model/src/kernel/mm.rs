// SPDX-License-Identifier: GPL-2.0

//! User memory: a page for each lock, which can be paged out, made unusable, copied and freed.

use crate::engine;
use crate::journal::note;
use crate::library::atomic::AtomicU32;
use crate::library::words::{CondWords, MutexWords, RwLockWords};
use crate::uapi::{rtm_rwlock_words, RTM_RWLOCK_OVERFLOW, RTM_RWLOCK_READERS_PASS};
use std::cell::Cell;
use std::mem::offset_of;
use std::sync::atomic::Ordering::Relaxed;

/// An address space.
pub type Space = usize;

pub const FIRST_SPACE: Space = 1;

pub enum Words {
    Mutex(MutexWords),
    RwLock(RwLockWords),
    Cond(CondWords),
}

pub struct Page {
    pub number: usize,
    pub words: Words,
    /// The lock that every process has at a known distance from this.
    pub is_beside: Cell<Option<usize>>,
    /// More than one makes it shared.
    spaces: Vec<Space>,
    /// One of those, while it does not have it mapped.
    unmapped_by: Cell<Option<Space>>,
    is_present: Cell<bool>,
    is_usable: Cell<bool>,
    may_lag: Cell<bool>,
    goes_at_next_call: Cell<bool>,
}

impl Page {
    /// A `limit` of 0 makes a mutex.
    pub fn new(number: usize, limit: usize, spaces: &[Space]) -> Self {
        let words = match limit {
            0 => Words::Mutex(MutexWords::default()),
            _ => Words::RwLock(RwLockWords {
                max_readers: AtomicU32::new(limit as u32),
                ..Default::default()
            }),
        };
        Self::of(number, words, spaces)
    }

    pub fn of(number: usize, words: Words, spaces: &[Space]) -> Self {
        Self {
            number,
            words,
            is_beside: Cell::new(None),
            spaces: spaces.into(),
            unmapped_by: Cell::new(None),
            is_present: Cell::new(true),
            is_usable: Cell::new(true),
            may_lag: Cell::new(false),
            goes_at_next_call: Cell::new(false),
        }
    }

    pub fn is_shared(&self) -> bool {
        self.spaces.len() > 1
    }

    pub fn is_mapped_by(&self, space: Space) -> bool {
        self.spaces.contains(&space) && self.unmapped_by.get() != Some(space)
    }

    pub fn set_unmapped_by(&self, space: Option<Space>) {
        self.unmapped_by.set(space);
    }

    /// The word, and then the slots.
    pub fn cells(&self) -> Vec<&AtomicU32> {
        match &self.words {
            Words::Mutex(words) => vec![&words.word],
            Words::Cond(words) => vec![&words.word],
            Words::RwLock(words) => [&words.word].into_iter().chain(&words.slots).collect(),
        }
    }

    pub fn word_at(&self, offset: usize) -> &AtomicU32 {
        const LIMIT: usize = offset_of!(rtm_rwlock_words, max_readers);
        const SLOTS: usize = offset_of!(rtm_rwlock_words, slots);
        match (&self.words, offset) {
            (Words::Mutex(words), 0) => &words.word,
            (Words::Mutex(words), 4) => &words.flags,
            (Words::Cond(words), 0) => &words.word,
            (Words::Cond(words), 4) => &words.flags,
            (Words::RwLock(words), 0) => &words.word,
            (Words::RwLock(words), 4) => &words.flags,
            (Words::RwLock(words), LIMIT) => &words.max_readers,
            (Words::RwLock(words), SLOTS..) => &words.slots[(offset - SLOTS) / 4],
            _ => panic!("the module touches byte {offset} of a lock"),
        }
    }

    pub fn let_readers_pass(&self) {
        self.set_flag(RTM_RWLOCK_READERS_PASS);
        (self.word_at(offset_of!(rtm_rwlock_words, max_readers))).store(0, Relaxed);
    }

    pub fn lets_readers_pass(&self) -> bool {
        self.has_flag(RTM_RWLOCK_READERS_PASS)
    }

    pub fn set_flag(&self, flag: u32) {
        self.word_at(4)
            .store(self.word_at(4).peek() | flag, Relaxed);
    }

    pub fn has_flag(&self, flag: u32) -> bool {
        self.word_at(4).peek() & flag != 0
    }

    /// How many read holds the words count, for want of slots.
    pub fn overflow(&self) -> usize {
        ((self.word_at(4).peek() & RTM_RWLOCK_OVERFLOW) >> RTM_RWLOCK_OVERFLOW.trailing_zeros())
            as usize
    }

    pub fn is_present(&self) -> bool {
        self.is_present.get()
    }

    /// Returns whether it could be.
    pub fn bring_in(&self) -> bool {
        self.is_present.set(self.is_usable.get());
        self.is_present()
    }

    #[track_caller]
    pub fn page_out(&self) {
        engine::pause();
        note("pages L# out", [self.number, 0]);
        self.is_present.set(false);
        self.may_lag.set(true);
    }

    /// Has it paged out between a fast path and the call that follows.
    pub fn page_out_at_next_call(&self) {
        self.goes_at_next_call.set(true);
    }

    pub fn call_begins(&self) {
        if self.goes_at_next_call.take() {
            self.page_out();
        }
    }

    /// As `mprotect` does.
    pub fn set_usable(&self, is_usable: bool) {
        self.page_out();
        self.is_usable.set(is_usable);
    }

    pub fn is_usable(&self) -> bool {
        self.is_usable.get()
    }

    /// Whether a fault, a fork or the scenario may have left marks that no turnstile stands behind.
    pub fn may_lag(&self) -> bool {
        self.may_lag.get()
    }

    /// Writes to the word, for 0, or to a slot, as no library would.
    #[track_caller]
    pub fn scribble(&self, cell: usize, value: u32) {
        self.may_lag.set(true);
        self.cells()[cell].store(value, Relaxed);
        note("scribbles # on L#", [value as usize, self.number]);
    }

    /// Makes it what `original` is at this instant, as `fork` does.
    pub fn copy_from(&self, original: &Self) {
        // A step, so that the checkers move the instant about.
        original.word_at(0).load(Relaxed);
        let values = Vec::from_iter(original.cells().into_iter().map(AtomicU32::peek));
        self.set_flag(original.word_at(4).peek());
        for (cell, value) in values.into_iter().enumerate() {
            self.scribble(cell, value);
        }
    }

    pub fn free(&self) {
        self.cells().iter().for_each(|cell| cell.life.end());
    }

    pub fn is_freed(&self) -> bool {
        !self.word_at(0).life.is_alive()
    }
}
