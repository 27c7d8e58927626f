// SPDX-License-Identifier: GPL-2.0

//! Publishing a claimed lock: writing its holders to the words, and handing it back to them.
//!
//! The words name the holders even while they are marked, because a forked child has nothing else to
//! go by. No fast path changes what is marked, so an exchange that fails on it has met a scribbler,
//! and is not tried again.

use super::anonymous::{KeptHandles, ANONYMOUS};
use super::claim::Section;
use super::threads::{self, Handle};
use super::words::{Shape, Value, SLOTS};
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::stack::Stack;
use crate::rtmutex::sys::{self, Fault, Task};
use core::{iter, ptr};

/// How much of a lock's reads its slots have room for.
#[derive(PartialEq)]
enum Fit {
    AllHolds,
    /// The rest have no handle, and the words count them. No fast path looks there, so the marks stay.
    AllNames,
    NotAllNames,
}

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
        let writer = || Locked::new(self.queue, mirrored).owner();
        let handle = writer().and_then(|it| {
            self.handle_of(it).or_else(|| {
                // The writer has exited during this section. With no waiter, nothing led it to this lock.
                mirrored.robust.release_dead(self.queue, it);
                self.handle_of(writer()?)
            })
        });
        let word = self.word_for(handle);
        let hands_back = self.may_hand_back();
        self.write_word(if hands_back { word } else { word.marked() })?;
        if hands_back {
            self.hand_back();
        } else {
            self.anonymise_callers_semaphore();
        }
        Ok(())
    }

    #[inline(never)]
    fn publish_slots_and_word(&self) -> Result<(), Fault> {
        let (slots, fit) = self.mirror_readers()?;
        let readers = self.turnstile.readers();
        if readers.reader_count(self.queue) == 0 {
            return self.publish_word();
        }
        let word = self.word_for(None);
        self.write_word(word.marked())?;
        if fit != Fit::NotAllNames && self.may_hand_back() && readers.may_disown_all(self.queue) {
            self.hand_back();
            if fit == Fit::AllHolds {
                // Marks that a fault leaves behind cost the next caller a claim, and no more.
                let _ = self.unmark(slots, word);
            }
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
        mirrored.kept.set(queue, KeptHandles::default());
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

    /// Returns the slots as they now are.
    ///
    /// A fork can come between any two writes, and its child must find no fewer holds than there are. So a
    /// hold that has a slot keeps it if it can, and is counted before it loses it.
    fn mirror_readers(&self) -> Result<([Value; SLOTS], Fit), Fault> {
        let readers = self.turnstile.readers();
        let (mut homeless, nameless) = self.first_read_holds();
        let unlisted = readers.reads(self.queue).saturating_sub(homeless.len());
        let mut slots = self.words.read_slots(self.queue)?;
        let limit = readers.limit(self.queue);
        let mut is_stale = [false; SLOTS];
        for (index, (slot, is_stale)) in slots.iter().zip(&mut is_stale).enumerate() {
            match homeless.iter().position(|hold| hold == slot) {
                Some(hold) if index < limit => drop(homeless.swap_remove(hold)),
                _ => *is_stale = slot.is_marked(),
            }
        }
        self.write_overflow(unlisted + homeless.len())?;
        for (index, (slot, is_stale)) in slots.iter_mut().zip(is_stale).enumerate() {
            if is_stale {
                self.replace(index, slot, Value::EMPTY)?;
            }
        }
        let no_name = Value::new(Some(ANONYMOUS), false).marked();
        for (index, slot) in slots.iter_mut().enumerate().take(limit) {
            let Some(&hold) = homeless.last() else {
                break;
            };
            // A reader may have got there first, on its way to backing out.
            if *slot == Value::EMPTY && self.replace(index, slot, hold)? {
                homeless.pop();
            }
        }
        self.write_overflow(unlisted + homeless.len())?;
        let fit = match unlisted + homeless.len() {
            0 => Fit::AllHolds,
            _ if unlisted <= nameless && homeless.iter().all(|hold| *hold == no_name) => {
                Fit::AllNames
            }
            _ => Fit::NotAllNames,
        };
        Ok((slots, fit))
    }

    /// On a robust lock the count would outlast the readers that die.
    fn write_overflow(&self, count: usize) -> Result<(), Fault> {
        match self.turnstile.readers().is_stalled(self.queue) {
            true => self.words.write_overflow(self.queue, count),
            false => Ok(()),
        }
    }

    /// Gives them as they would be in slots, and how many reads in all have no handle. Kept handles come
    /// first, as no thread keeps the turnstile for them.
    fn first_read_holds(&self) -> (Stack<Value, SLOTS>, usize) {
        let (queue, readers) = (self.queue, self.turnstile.readers());
        let anonymous = readers.anonymous_reads(queue) as usize;
        // With no anonymous read, a kept handle is the writer's.
        let kept = self.turnstile.mirrored().kept.get(queue);
        let nameless = anonymous.saturating_sub(kept.len() as usize);
        let named = (readers
            .nestings(queue)
            .filter(|(reader, _)| !reader.is_anonymous()))
        .flat_map(|(reader, nesting)| iter::repeat_n(self.handle_of(reader), nesting as usize));
        let all = (kept.iter().take(anonymous).map(Some).chain(named))
            .chain(iter::repeat_n(Some(ANONYMOUS), nameless));
        let mut holds = Stack::new();
        for handle in all.take(SLOTS) {
            // There is room for every slot.
            let _ = holds.push(Value::new(handle, false).marked());
        }
        (holds, nameless)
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
        } else if holder.is_anonymous() {
            let kept = self.turnstile.mirrored().kept.get(self.queue);
            return kept.iter().next().or(Some(ANONYMOUS));
        }
        threads::handle_of(holder, self.queue.irqs())
    }
}
