// SPDX-License-Identifier: GPL-2.0

//! Claiming a lock: shutting the fast paths out, and having the turnstile adopt the holders that
//! the words name.
//!
//! It is all or nothing. One that fails leaves marks, but the words still tell who holds the lock,
//! and the next claim takes them as it finds them. So does the claim of a forked child's copy.

use super::anonymous::{KeptHandles, ANONYMOUS};
use super::threads::{self, Adoptee, Caller, Handle, Named, Role};
use super::turnstile::Turnstile;
use super::words::{Cell, Flags, Shape, Value, Words, SLOTS};
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::readers::NoRecord;
use crate::rtmutex::stack::Stack;
use crate::rtmutex::sys::{Fault, Queue, Task};
use crate::rtmutex::Error;
use core::ptr;

/// How often a word may change under us while interrupts are off.
const EXCHANGES: usize = 8;

/// Why a claim has failed. All but the last are overcome without `wait_lock`.
#[derive(Clone, Copy)]
pub(super) enum Obstacle {
    Fault,
    /// It is not yet known whether this thread has the lock mapped.
    Stranger {
        handle: Handle,
        space: usize,
        publications: usize,
    },
    /// Only that interrupts have been off for long enough.
    NotYet,
    /// The turnstile needs memory for another reader.
    NoRecord,
    Refusal(Error),
}

impl From<Fault> for Obstacle {
    fn from(_: Fault) -> Self {
        Self::Fault
    }
}

impl From<NoRecord> for Obstacle {
    fn from(_: NoRecord) -> Self {
        Self::NoRecord
    }
}

impl From<Error> for Obstacle {
    fn from(error: Error) -> Self {
        Self::Refusal(error)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum IfEmpty {
    Mark,
    /// For a slot, as a reader that fills it sees the word.
    Leave,
}

/// Whose hold a handle in the words stands for.
enum Holder<'q> {
    Thread(Adoptee<'q>),
    Anonymous,
    /// The hold has ended with its thread.
    Dead,
}

/// One caller's view of a lock, under the turnstile's `wait_lock`.
#[derive(Clone, Copy)]
pub(super) struct Section<'q> {
    pub(super) turnstile: &'q Turnstile,
    pub(super) queue: &'q Queue<'q>,
    pub(super) words: Words,
    pub(super) caller: Caller,
}

impl<'q> Section<'q> {
    /// It fails on a reader that has `max_reads` on record.
    #[inline(always)]
    pub(super) fn claim(&self, max_reads: usize) -> Result<(), Obstacle> {
        let (queue, mirrored) = (self.queue, self.turnstile.mirrored());
        // A lock that somebody is in a call on is still the lock that it was.
        if mirrored.is_claimed.get(queue) && mirrored.guests.get(queue) > 0 {
            return Ok(());
        }
        self.claim_from_words(max_reads)
    }

    /// The claim of a thread's own call, as against that of a queued waiter or a signaller.
    #[inline(always)]
    pub(super) fn claim_for_caller(&self, max_reads: usize) -> Result<(), Obstacle> {
        self.claim(max_reads)?;
        match self.turnstile.mirrored().kept.get(self.queue).len() {
            0 => Ok(()),
            _ => self.name_callers_holds(),
        }
    }

    fn claim_from_words(&self, max_reads: usize) -> Result<(), Obstacle> {
        let (queue, mirrored) = (self.queue, self.turnstile.mirrored());
        if mirrored.is_claimed.get(queue) {
            if self.words.word().read(queue)?.is_marked() {
                return Ok(());
            }
            // The memory has become a new lock.
            self.forget_holders()?;
        }
        let (word, flags) = self.words.read_known(queue)?.ok_or(Error::UnknownLayout)?;
        let word = self.mark(self.words.word(), word, IfEmpty::Mark)?;
        if self.words.shape == Shape::RwLock {
            let (limit, readers_pass) = self.words.read_policy(queue, flags)?;
            self.turnstile
                .readers()
                .set_policy(queue, limit, readers_pass);
        }
        mirrored.robust.set_stalled(queue, flags.is_stalled());
        mirrored.is_semaphore.set(queue, flags.is_semaphore());
        match word.holder() {
            // The lock was robust when its holder died, and nobody has unlocked it since.
            _ if flags.is_stalled() && word.owner_died() => self.adopt_writer(ANONYMOUS, false)?,
            Some(writer) => self.adopt_writer(writer, word.owner_died())?,
            None => self.adopt_readers(word.owner_died(), flags, max_reads)?,
        }
        // INVARIANT: Nothing can fail after an adoption.
        mirrored.is_claimed.set(queue, true);
        mirrored.word.set(queue, word.marked());
        Ok(())
    }

    /// One for each section, as there can be any number.
    #[cold]
    fn forget_holders(&self) -> Result<(), Obstacle> {
        self.turnstile.readers().disown_one(self.queue);
        self.turnstile.drop_spare_handles(self.queue);
        if Locked::new(self.queue, self.turnstile.readers())
            .owner()
            .is_some()
        {
            return Err(Obstacle::NotYet);
        }
        // INVARIANT: No holder is left, and with no guests there is no waiter.
        self.turnstile.mirrored().is_claimed.set(self.queue, false);
        Ok(())
    }

    /// Returns what was marked.
    #[inline(always)]
    fn mark(&self, cell: Cell, mut seen: Value, if_empty: IfEmpty) -> Result<Value, Obstacle> {
        for _ in 0..EXCHANGES {
            if seen.is_marked() || (seen == Value::EMPTY && if_empty == IfEmpty::Leave) {
                return Ok(seen);
            }
            match cell.cmpxchg(self.queue, seen, seen.marked())? {
                found if found == seen => return Ok(seen),
                found => seen = found,
            }
        }
        Err(Obstacle::NotYet)
    }

    /// Whoever is in a slot has yet to see the word, and will back out.
    fn adopt_writer(&self, handle: Handle, owner_died: bool) -> Result<(), Obstacle> {
        let (queue, mirrored) = (self.queue, self.turnstile.mirrored());
        let holder = self.find(handle, Role::Writer)?;
        let writer = match &holder {
            Holder::Thread(writer) => &*writer.task,
            Holder::Anonymous => {
                mirrored.kept.set(queue, KeptHandles::of(handle));
                Task::anonymous()
            }
            Holder::Dead => {
                mirrored.robust.note_unknown_death(queue);
                return Ok(());
            }
        };
        mirrored.robust.set_owner_died(queue, owner_died);
        self.turnstile.readers().adopt_writer(queue, writer);
        Ok(())
    }

    /// That includes those who have yet to see the word. They learn of it from their slots.
    #[inline(never)]
    fn adopt_readers(
        &self,
        owner_died: bool,
        flags: Flags,
        max_reads: usize,
    ) -> Result<(), Obstacle> {
        let (queue, mirrored) = (self.queue, self.turnstile.mirrored());
        let (mut found, mut kept) = (Stack::<Adoptee<'_>, SLOTS>::new(), KeptHandles::default());
        if self.words.shape == Shape::RwLock {
            let limit = self.turnstile.readers().limit(queue);
            for (index, seen) in self.words.read_slots(queue)?.into_iter().enumerate() {
                let slot = self.mark(self.words.slot(index), seen, IfEmpty::Leave)?;
                // No fast path fills a slot past the limit, and no publication would find it one.
                let Some(handle) = slot.holder().filter(|_| index < limit) else {
                    continue;
                };
                match self.find(handle, Role::Reader { max_reads })? {
                    // There is room for every slot.
                    Holder::Thread(reader) => drop(found.push(reader)),
                    Holder::Anonymous => kept.add(handle),
                    Holder::Dead => {}
                }
            }
        }
        mirrored.robust.set_owner_died(queue, owner_died);
        let anonymous = kept.len().saturating_add(flags.overflow());
        if !found.is_empty() || anonymous > 0 {
            mirrored.kept.set(queue, kept);
            let named = found.iter().map(|reader| (&*reader.task, 1));
            let all = named.chain((anonymous > 0).then(|| (Task::anonymous(), anonymous)));
            self.turnstile.readers().adopt_readers(queue, all);
        }
        Ok(())
    }

    #[inline(always)]
    fn find(&self, handle: Handle, role: Role) -> Result<Holder<'q>, Obstacle> {
        let (queue, mirrored) = (self.queue, self.turnstile.mirrored());
        let named = match role {
            _ if handle == ANONYMOUS => return Ok(Holder::Anonymous),
            // A signaller usually holds the mutex.
            Role::Writer if handle == self.caller.handle => threads::resolve_caller(),
            _ => self.look_up(handle, role)?,
        };
        let is_semaphore = mirrored.is_semaphore.get(queue);
        let is_watched = || threads::watch(handle, queue.irqs());
        Ok(match named {
            Named::Holder(holder) if !is_semaphore && !self.is_queued(&holder) => {
                Holder::Thread(holder)
            }
            _ if mirrored.is_stalled(queue) => Holder::Anonymous,
            Named::Holder(_) if is_semaphore && is_watched() => Holder::Anonymous,
            // The thread may map the lock again, and unlock it.
            Named::Stranger { .. } if self.turnstile.is_shared() && is_watched() => {
                Holder::Anonymous
            }
            _ => Holder::Dead,
        })
    }

    #[inline(always)]
    fn look_up(&self, handle: Handle, role: Role) -> Result<Named<'q>, Obstacle> {
        let (caller, irqs) = (self.caller, self.queue.irqs());
        let (mirrored, is_shared) = (self.turnstile.mirrored(), self.turnstile.is_shared());
        let publications = mirrored.publications.get(self.queue);
        let look_up = || mirrored.verdicts.get(self.queue).on(handle, publications);
        let verdict = is_shared.then(look_up).flatten();
        let is_allowed = |space| space == caller.space || verdict == Some(true);
        Ok(match threads::resolve(handle, role, is_allowed, irqs)? {
            Named::Stranger { space } if is_shared && verdict.is_none() => {
                return Err(Obstacle::Stranger {
                    handle,
                    space,
                    publications,
                });
            }
            Named::Stranger { .. } | Named::Nobody if !is_shared => {
                threads::resolve_former(handle, role, caller, irqs)?
            }
            named => named,
        })
    }

    /// Only a forged word names a waiter, which would then be its own donor.
    fn is_queued(&self, named: &Adoptee<'_>) -> bool {
        self.queue.top().is_some()
            && (named.task.lock_pi(self.queue.irqs()).blocked_on())
                .is_some_and(|waiter| ptr::eq(waiter.raw_lock(), self.queue.raw_lock()))
    }
}
