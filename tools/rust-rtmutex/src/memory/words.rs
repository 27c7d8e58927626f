// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! A lock's words, and all that a thread does to them without the kernel.
//! `docs/memory-protocol.md` lists their states.
//!
//! No function here waits for another thread. One that fails has changed nothing, and the module
//! then decides. The model check compiles this file against the module's half, on its own `atomic`.

use super::atomic::{compare_exchange, fence_after_exchange, AtomicU32};
use crate::uapi::{SLOTS, WORD_HANDLE, WORD_OWNER_DIED, WORD_PENDING};
use std::cell::Cell;
use std::num::NonZeroU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The module's name for a thread.
pub(crate) type Handle = NonZeroU32;

/// The slot that a thread last filled, of whichever lock. Trying that first spares it the search, so
/// the eighth reader costs what the first does.
pub(crate) struct Habit(Cell<usize>);

impl Habit {
    pub(crate) const fn new() -> Self {
        Self(Cell::new(0))
    }

    #[inline]
    fn slot(&self) -> usize {
        self.0.get() % SLOTS
    }
}

/// `struct rtm_mutex_words`.
#[derive(Default)]
#[repr(C)]
pub(crate) struct MutexWords {
    pub(crate) word: AtomicU32,
    pub(crate) flags: AtomicU32,
    pub(crate) library: [AtomicU32; 2],
}

/// `struct rtm_rwlock_words`.
#[derive(Default)]
#[repr(C)]
pub(crate) struct RwLockWords {
    pub(crate) word: AtomicU32,
    pub(crate) flags: AtomicU32,
    pub(crate) library: AtomicU32,
    pub(crate) max_readers: AtomicU32,
    pub(crate) slots: [AtomicU32; SLOTS],
}

/// `struct rtm_cond_words`.
#[derive(Default)]
#[repr(C)]
pub(crate) struct CondWords {
    pub(crate) word: AtomicU32,
    pub(crate) flags: AtomicU32,
    pub(crate) library: [AtomicU32; 2],
}

/// What came of [`RwLockWords::try_read`].
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Read {
    Entered,
    /// It has entered, and a writer has died.
    EnteredAfterDeath,
    Failed,
}

#[inline]
fn take(word: &AtomicU32, from: u32, to: u32) -> bool {
    compare_exchange(word, from, to, Acquire, Relaxed).is_ok()
}

#[inline]
fn release(word: &AtomicU32, me: Handle) -> bool {
    compare_exchange(word, me.get(), 0, Release, Relaxed).is_ok()
}

/// Ends the hold that `word` was `seen` to name, unless that has a flag.
fn release_seen(word: &AtomicU32, seen: u32) -> bool {
    Handle::new(seen).is_some_and(|holder| seen & !WORD_HANDLE == 0 && release(word, holder))
}

/// A pending writer holds nothing yet, so anybody may push it aside. Nobody waits for one that has
/// been preempted, or has died.
#[inline]
fn is_pending(word: u32) -> bool {
    word & !WORD_HANDLE == WORD_PENDING
}

impl MutexWords {
    #[inline]
    pub(crate) fn try_lock(&self, me: Handle) -> bool {
        take(&self.word, 0, me.get())
    }

    #[inline]
    pub(crate) fn try_unlock(&self, me: Handle) -> bool {
        release(&self.word, me)
    }

    pub(crate) fn try_unlock_other(&self) -> bool {
        release_seen(&self.word, self.word.load(Relaxed))
    }
}

impl CondWords {
    /// The word is set before a waiter releases its mutex, so whoever has held that since sees it.
    #[inline]
    pub(crate) fn may_have_waiters(&self) -> bool {
        self.word.load(Relaxed) != 0
    }
}

impl RwLockWords {
    /// A writer announces itself and then looks for readers. A reader does the opposite, so at least
    /// one sees the other.
    #[inline]
    pub(crate) fn try_write(&self, me: Handle) -> bool {
        let pending = me.get() | WORD_PENDING;
        if let Err(seen) = compare_exchange(&self.word, 0, pending, Acquire, Relaxed) {
            if !(is_pending(seen) && take(&self.word, seen, pending)) {
                return false;
            }
        }
        fence_after_exchange();
        let has_readers = self.slots.iter().any(|slot| slot.load(Acquire) != 0);
        let outcome = if has_readers { 0 } else { me.get() };
        take(&self.word, pending, outcome) && !has_readers
    }

    #[inline]
    pub(crate) fn try_unlock_write(&self, me: Handle) -> bool {
        release(&self.word, me)
    }

    #[inline]
    pub(crate) fn try_read(&self, me: Handle, habit: &Habit) -> Read {
        let Some(slot) = self.fill_slot(me, habit) else {
            return Read::Failed;
        };
        fence_after_exchange();
        match self.word.load(Acquire) {
            0 => Read::Entered,
            seen => self.enter_or_back_out(slot, seen, me),
        }
    }

    #[cold]
    fn enter_or_back_out(&self, slot: &AtomicU32, seen: u32, me: Handle) -> Read {
        if is_pending(seen) && take(&self.word, seen, 0) {
            return Read::Entered;
        }
        if compare_exchange(slot, me.get(), 0, Release, Acquire).is_ok() {
            return Read::Failed;
        }
        // The module has found the handle there, with no writer in the word, and made it a reader.
        match self.word.load(Relaxed) & WORD_OWNER_DIED {
            0 => Read::Entered,
            _ => Read::EnteredAfterDeath,
        }
    }

    #[inline]
    pub(crate) fn try_unlock_read(&self, me: Handle, habit: &Habit) -> bool {
        release(&self.slots[habit.slot()], me) || self.clear_other_slot(me)
    }

    #[inline(never)]
    fn clear_other_slot(&self, me: Handle) -> bool {
        let mut slots = self.slots.iter();
        let mine = slots.find(|slot| slot.load(Relaxed) == me.get());
        mine.is_some_and(|slot| release(slot, me))
    }

    /// For a caller that does not know in which mode it holds the lock.
    #[inline]
    pub(crate) fn try_unlock(&self, me: Handle, habit: &Habit) -> bool {
        if self.word.load(Relaxed) == me.get() {
            self.try_unlock_write(me)
        } else {
            self.try_unlock_read(me, habit)
        }
    }

    pub(crate) fn try_unlock_other(&self) -> bool {
        release_seen(&self.word, self.word.load(Relaxed)) || self.try_unlock_sole_reader()
    }

    /// Among several readers it is for the module to choose, and to take the names of the others.
    pub(crate) fn try_unlock_sole_reader(&self) -> bool {
        let slots = self.slots.iter().map(|slot| (slot, slot.load(Relaxed)));
        let mut filled = slots.filter(|(_, seen)| *seen != 0);
        filled.next().is_some_and(|(slot, seen)| {
            self.word.load(Relaxed) == 0
                && filled.all(|(_, other)| other == seen)
                && release_seen(slot, seen)
        })
    }

    pub(crate) fn try_downgrade(&self, me: Handle, habit: &Habit) -> bool {
        let is_writer = self.word.load(Relaxed) == me.get();
        let Some(slot) = is_writer.then(|| self.fill_slot(me, habit)).flatten() else {
            return false;
        };
        let is_done = release(&self.word, me);
        if !is_done {
            // The module leaves slots alone while the word names a writer.
            release(slot, me);
        }
        is_done
    }

    /// Only the first `max_readers` slots are ever used, which is what enforces the limit.
    #[inline]
    fn fill_slot(&self, me: Handle, habit: &Habit) -> Option<&AtomicU32> {
        // No limit is 0, which wraps to the highest.
        let last = self.max_readers.load(Relaxed).wrapping_sub(1) as usize;
        let usual = &self.slots[habit.slot()];
        if habit.slot() <= last && take(usual, 0, me.get()) {
            return Some(usual);
        }
        self.fill_other_slot(me, habit, last)
    }

    #[inline(never)]
    fn fill_other_slot(&self, me: Handle, habit: &Habit, last: usize) -> Option<&AtomicU32> {
        let mut usable = self.slots.iter().zip(0..=last);
        let (slot, index) =
            usable.find(|(slot, _)| slot.load(Relaxed) == 0 && take(slot, 0, me.get()))?;
        habit.0.set(index);
        Some(slot)
    }
}
