// SPDX-License-Identifier: GPL-2.0

//! Holds that begin or end without `wait_lock`, in [seats](super::seats) or in user memory.
//!
//! The lock *adopts* them when somebody has to wait, and *disowns* them when nobody does any more.
//! Neither allocates: the set keeps a reserve of records for as many as can be adopted at once.
//!
//! What is always inlined here is so for the `memory-round` row of the benchmark.

use super::kind::Readers;
use super::set::{Hold, LockedReaders};
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::graph::story;
use crate::rtmutex::sys::{Queue, Task};
use crate::rtmutex::{Error, Mode};
use core::iter;

impl<K: Kind> Readers<K> {
    /// Begins the hold of `writer`, on a lock that has no holder.
    pub(crate) fn adopt_writer(&self, queue: &Queue<'_>, writer: &Task) {
        self.hold_begins(writer);
        self.open(queue, |readers| readers.adopt_writer(writer));
    }

    /// Begins the holds of a lock that has none. Each task comes with a number of reads, and may come again.
    pub(crate) fn adopt_readers<'t>(
        &self,
        queue: &Queue<'_>,
        all: impl Iterator<Item = (&'t Task, u32)>,
    ) {
        self.open(queue, |readers| {
            all.for_each(|(reader, reads)| readers.begin_reads(reader, reads));
            readers.finish_adoption();
        });
    }

    /// Each reader, and how many times it reads.
    pub(crate) fn nestings<'q>(
        &'q self,
        queue: &'q Queue<'q>,
    ) -> impl Iterator<Item = (&'q Task, u32)> {
        let mut from = 0;
        iter::from_fn(move || {
            let (reader, nesting) = self.open(queue, |readers| readers.nesting_from(from))?;
            from = reader.address() + 1;
            Some((reader, nesting))
        })
    }

    /// Nested ones too.
    pub(crate) fn reads(&self, queue: &Queue<'_>) -> usize {
        self.open(queue, |readers| readers.set.reads())
    }

    /// For a lock with few readers and no waiter.
    pub(crate) fn may_disown_all(&self, queue: &Queue<'_>) -> bool {
        self.open(queue, |readers| readers.may_disown_all())
    }

    /// Ends the few holds of a lock that has no waiter, if [`Readers::may_disown_all`].
    #[inline(always)]
    pub(crate) fn disown_all(&self, queue: &Queue<'_>) {
        while self.disown_one(queue) {}
    }

    /// Ends a hold of a lock that has no waiter. Returns false if there is none that can be ended yet.
    #[inline(always)]
    pub(crate) fn disown_one(&self, queue: &Queue<'_>) -> bool {
        let holder = self.open(queue, |readers| match readers.set.is_empty() {
            true => readers
                .mutex()
                .owner()
                .inspect(|_| readers.mutex().clear_owner()),
            false => readers.forget_one(),
        });
        holder.inspect(|holder| self.hold_ends(holder)).is_some()
    }

    /// Releases a hold of either mode, on a lock that will outlive this section. Unless `holder` is the
    /// running task, the caller must walk on from it.
    pub(crate) fn release_in_place(&self, queue: &Queue<'_>, holder: &Task) -> Result<(), Error> {
        self.open(queue, |readers| readers.release_in_place(holder))
    }

    /// Returns whether `me`, the running task, was a reader.
    pub(crate) fn release_dead_reader(&self, queue: &Queue<'_>, me: &Task) -> bool {
        self.open(queue, |readers| {
            let is_reader = readers.set.hold_of(me).is_some();
            if is_reader {
                readers.release_dead(me);
            }
            is_reader
        })
    }
}

impl<'q, K: Kind> LockedReaders<'q, K> {
    pub(super) fn release_in_place(&mut self, holder: &Task) -> Result<(), Error> {
        match self.set.end_nested_read(holder) {
            Some(true) => {
                // Each anonymous read has a place under the limit.
                if let Some(waiter) = self.admissible().filter(|_| holder.is_anonymous()) {
                    self.admit(waiter);
                }
                return Ok(());
            }
            Some(false) => self.release(holder),
            None if self.mutex().is_owner(holder) => self.mutex().release(holder),
            None => return Err(Error::NotHeld),
        }
        self.mutex_kind.hold_ends(holder);
        Ok(())
    }

    /// If there are waiters, the top one is awake, and will see to all that is left undone here.
    fn adopt_writer(&mut self, writer: &Task) {
        let mutex = self.mutex();
        mutex.word().set(self.queue, Owner::task(writer));
        if self.queue.top().is_none() {
            return;
        }
        story::holds(&mutex, writer, Mode::Exclusive);
        let writer = mutex.lock_pi(writer);
        let Some(writer) = self.mutex_kind.release_if_dead(self.queue, writer) else {
            return;
        };
        // It did not see our waiters when it blocked, so it may have closed a cycle.
        let is_blocked = writer.blocked_on().is_some();
        if mutex.replace_donor(writer, None).is_some() || is_blocked {
            self.ask_for_search();
        }
    }

    /// Returns whether `reader` is new. Its stand-in is left to a sweep.
    pub(super) fn adopt(&mut self, reader: &Task) -> bool {
        let is_new = self.set.nest(reader, 1).is_none();
        if is_new {
            self.record(reader);
        }
        is_new
    }

    /// Adopts one or more reads that the lock has not counted a reference for.
    pub(super) fn begin_reads(&mut self, reader: &Task, reads: u32) {
        if self.adopt(reader) {
            self.mutex_kind.hold_begins(reader);
        }
        self.set.nest(reader, reads.saturating_sub(1));
    }

    pub(super) fn finish_adoption(&mut self) {
        self.pass_lead_or_free();
        // What the sweep remembers is of earlier readers, and the next waiter may be the same again.
        self.notice_new_source();
        if self.queue.top().is_some() {
            self.set.sweep.add_round();
            // As for a writer. Choosing the lead has seen to that one.
            if self.set.len() > 1 {
                self.ask_for_search();
            }
        }
    }

    /// The reader with the lowest address from `from` on, and how many times it reads.
    pub(super) fn nesting_from(&self, from: usize) -> Option<(&'q Task, u32)> {
        let reader = self.reader_from(from)?;
        Some((reader, self.set.reads_of(reader)))
    }

    pub(super) fn may_disown_all(&self) -> bool {
        let mut next = self.reader_from(0);
        while let Some(reader) = next {
            if !self.is_settled(reader) {
                return false;
            }
            next = self.reader_from(reader.address() + 1);
        }
        true
    }

    /// Forgets the lead, if it can yet. Its hold goes on, unless the caller ends it.
    pub(super) fn forget_one(&mut self) -> Option<&'q Task> {
        let holder = self.mutex().owner().filter(|it| self.is_settled(it))?;
        self.remove(holder);
        self.pass_lead_or_free();
        Some(holder)
    }

    /// Whether it has nothing left from this lock's waiters, and has passed on that it has not.
    fn is_settled(&self, holder: &Task) -> bool {
        self.set.hold_of(holder).is_none_or(|hold: &Hold| {
            !(hold.has_stand_in.get()
                || hold.needs_walk.get()
                || hold.repair.is_due(self.queue.irqs()))
        })
    }
}
