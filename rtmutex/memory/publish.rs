// SPDX-License-Identifier: GPL-2.0

//! Publishing a claimed lock: writing its holders to the words, and handing it back to them.
//!
//! The words name the holders even while they are marked, because a forked child has nothing else to
//! go by. No fast path changes what is marked, so an exchange that fails on it has met a scribbler,
//! and is not tried again.

use super::claim::Section;
use super::threads::{self, Handle};
use super::words::{Shape, Value, SLOTS};
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::stack::Stack;
use crate::rtmutex::sys::{self, Fault, Task};
use core::{iter, ptr};

impl Section<'_> {
    /// If it faults, the lock stays claimed.
    #[inline(always)]
    pub(super) fn publish(&self) -> Result<(), Fault> {
        let (queue, mirrored) = (self.queue, self.turnstile.mirrored());
        match self.words.shape {
            _ if !mirrored.is_claimed.get(queue) => Ok(()),
            Shape::Mutex => self.publish_word(),
            Shape::RwLock => self.publish_slots_and_word(),
        }
    }

    /// For a lock with no readers.
    fn publish_word(&self) -> Result<(), Fault> {
        let mirrored = self.turnstile.mirrored();
        let writer = Locked::new(self.queue, mirrored).owner();
        let handle = writer.and_then(|writer| self.handle_of(writer));
        if let (Some(dead), None) = (writer, handle) {
            // It has exited during this section. With no waiter, nothing led it to this lock.
            mirrored.robust.release_dead(self.queue, dead);
        }
        let word = self.word_for(handle);
        let hands_back = self.may_hand_back();
        self.write_word(if hands_back { word } else { word.marked() })?;
        if hands_back {
            self.hand_back();
        }
        Ok(())
    }

    #[inline(never)]
    fn publish_slots_and_word(&self) -> Result<(), Fault> {
        let (slots, all_fit) = self.mirror_readers()?;
        let readers = self.turnstile.readers();
        if readers.reader_count(self.queue) == 0 {
            return self.publish_word();
        }
        let word = self.word_for(None);
        self.write_word(word.marked())?;
        if all_fit && self.may_hand_back() && readers.may_disown_all(self.queue) {
            self.hand_back();
            // Marks that a fault leaves behind cost the next caller a claim, and no more.
            let _ = self.unmark(slots, word);
        }
        Ok(())
    }

    fn word_for(&self, writer: Option<Handle>) -> Value {
        Value::new(writer, self.turnstile.mirrored().robust.owner_died())
    }

    #[inline(always)]
    pub(super) fn hand_back(&self) {
        let (queue, mirrored) = (self.queue, self.turnstile.mirrored());
        self.turnstile.readers().disown_all(queue);
        // INVARIANT: No holder is left. If there is a top waiter there was none, so it is awake.
        mirrored.is_claimed.set(queue, false);
        mirrored.was_opened.set(queue, queue.top().is_some());
    }

    #[inline(always)]
    fn may_hand_back(&self) -> bool {
        let (queue, mirrored) = (self.queue, self.turnstile.mirrored());
        mirrored.guests.get(queue) == mirrored.robust.waiters(queue)
            && (queue.top().is_none() || mirrored.may_be_opened(queue))
    }

    /// Returns the slots, and whether they now name every read hold.
    ///
    /// A hold that has a slot keeps it, so that no fork can come upon it between two.
    fn mirror_readers(&self) -> Result<([Value; SLOTS], bool), Fault> {
        let (mut homeless, all_listed) = self.first_read_holds();
        let mut slots = self.words.read_slots(self.queue)?;
        let limit = self.turnstile.readers().limit(self.queue);
        for (index, slot) in slots.iter_mut().enumerate() {
            if !slot.is_marked() {
                continue;
            }
            match homeless.iter().position(|hold| hold == slot) {
                Some(hold) if index < limit => drop(homeless.swap_remove(hold)),
                _ => drop(self.replace(index, slot, Value::EMPTY)?),
            }
        }
        for (index, slot) in slots.iter_mut().enumerate().take(limit) {
            let Some(&hold) = homeless.last() else {
                break;
            };
            // A reader may have got there first, on its way to backing out.
            if *slot == Value::EMPTY && self.replace(index, slot, hold)? {
                homeless.pop();
            }
        }
        Ok((slots, all_listed && homeless.is_empty()))
    }

    /// As they would be in slots, and whether that is all of them.
    fn first_read_holds(&self) -> (Stack<Value, SLOTS>, bool) {
        let mut holds = Stack::new();
        let readers = self.turnstile.readers().nestings(self.queue);
        let mut all = readers.flat_map(|(reader, nesting)| {
            let slot = Value::new(self.handle_of(reader), false).marked();
            iter::repeat_n(slot, nesting as usize)
        });
        let all_listed = all.all(|hold| holds.push(hold).is_ok());
        (holds, all_listed)
    }

    /// The word comes last: once it is clear, the next holder may free the memory.
    fn unmark(&self, slots: [Value; SLOTS], word: Value) -> Result<(), Fault> {
        for (index, mut slot) in slots.into_iter().enumerate() {
            let unmarked = slot.unmarked();
            if slot != unmarked {
                self.replace(index, &mut slot, unmarked)?;
            }
        }
        let cell = self.words.word();
        cell.cmpxchg(self.queue, word.marked(), word).map(drop)
    }

    /// Returns whether the slot was as `seen`, which is kept up to date.
    fn replace(&self, index: usize, seen: &mut Value, new: Value) -> Result<bool, Fault> {
        let found = self.words.slot(index).cmpxchg(self.queue, *seen, new)?;
        let is_replaced = found == *seen;
        *seen = if is_replaced { new } else { found };
        Ok(is_replaced)
    }

    /// It comes after the slots, so the words are then up to date.
    #[inline(always)]
    fn write_word(&self, new: Value) -> Result<(), Fault> {
        let (cell, queue) = (self.words.word(), self.queue);
        // The guess saves a read, and is wrong only if somebody has scribbled.
        let guess = self.turnstile.mirrored().word.get(queue);
        let seen = cell.cmpxchg(queue, guess, new)?;
        if seen != guess {
            cell.cmpxchg(queue, seen, new)?;
        }
        self.turnstile.mirrored().word.set(queue, new);
        let publications = &self.turnstile.mirrored().publications;
        publications.update(queue, |count| *count = count.wrapping_add(1));
        Ok(())
    }

    /// A reader keeps its handle for as long as it is in a turnstile. A writer that exits may not.
    fn handle_of(&self, holder: &Task) -> Option<Handle> {
        if ptr::eq(holder, sys::current()) {
            return Some(self.caller.handle);
        }
        threads::handle_of(holder, self.queue.irqs())
    }
}
