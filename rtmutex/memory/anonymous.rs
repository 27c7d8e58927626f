// SPDX-License-Identifier: GPL-2.0

//! Anonymous holds, which exclude as any other does and boost nobody.
//!
//! A turnstile records such a hold under [`Task::anonymous`], so the lock's own code needs no case for
//! it. A hold becomes anonymous when:
//!
//! - its thread is alive, but has no mapping of the shared lock just now;
//! - the lock is stalled, and its thread has died or is not in this process;
//! - the lock is stalled, and a thread has ended a read that could have been any of several;
//! - the mutex serves as a semaphore.
//!
//! If the words gave a handle for the hold, the turnstile keeps that and publishes it again. So the
//! thread's fast paths still work, and its next call gets the hold back.

use super::claim::{Obstacle, Section};
use super::threads::{self, Handle};
use super::turnstile::Turnstile;
use super::words::SLOTS;
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::sys::uapi::RTM_HANDLE_ANONYMOUS;
use crate::rtmutex::sys::{self, Queue, Task};

pub(super) const ANONYMOUS: Handle = Handle::MIN.saturating_add(RTM_HANDLE_ANONYMOUS - 1);

/// The handles that the words gave for a turnstile's anonymous holds. There are never more than holds.
#[derive(Clone, Copy, Default)]
pub(super) struct KeptHandles {
    handles: [u32; SLOTS],
    len: u8,
}

impl KeptHandles {
    pub(super) fn of(handle: Handle) -> Self {
        let mut kept = Self::default();
        kept.add(handle);
        kept
    }

    pub(super) fn len(&self) -> u32 {
        self.len.into()
    }

    /// There is room for the handle of every slot.
    pub(super) fn add(&mut self, handle: Handle) {
        if let Some(free) = self.handles.get_mut(usize::from(self.len)) {
            *free = handle.get();
            self.len += 1;
        }
    }

    /// Returns whether `handle` was there.
    fn remove(&mut self, handle: Handle) -> bool {
        let Some(index) = self.iter().position(|kept| kept == handle) else {
            return false;
        };
        self.len -= 1;
        self.handles.swap(index, self.len.into());
        true
    }

    pub(super) fn iter(self) -> impl Iterator<Item = Handle> {
        let handles = self.handles.into_iter().take(self.len.into());
        handles.filter_map(Handle::new)
    }
}

impl Turnstile {
    pub(super) fn anonymous_holds(&self, queue: &Queue<'_>) -> u32 {
        let is_owner = Locked::new(queue, self.mirrored()).is_owner(Task::anonymous());
        self.readers().anonymous_reads(queue).max(is_owner.into())
    }

    /// An anonymous hold has ended, and there is no telling whose it was.
    pub(super) fn drop_spare_handles(&self, queue: &Queue<'_>) {
        let holds = self.anonymous_holds(queue);
        (self.mirrored().kept).update(queue, |kept| kept.len = kept.len().min(holds) as u8);
    }

    /// The thread that had `handle` has died, so on a robust lock its anonymous holds end.
    pub(super) fn release_anonymous(&self, queue: &Queue<'_>, handle: Handle) {
        let (mirrored, readers) = (self.mirrored(), self.readers());
        let mut kept = mirrored.kept.get(queue);
        while !mirrored.is_stalled(queue) && kept.remove(handle) {
            match readers.reader_count(queue) {
                0 => mirrored.robust.release_dead(queue, Task::anonymous()),
                _ => drop(readers.release_in_place(queue, Task::anonymous())),
            }
        }
        mirrored.kept.set(queue, kept);
    }
}

impl Section<'_> {
    /// Gives the caller its own anonymous holds back. It is not queued, and has shown that it can reach the lock.
    #[cold]
    pub(super) fn name_callers_holds(&self) -> Result<(), Obstacle> {
        let (queue, readers) = (self.queue, self.turnstile.readers());
        let mirrored = self.turnstile.mirrored();
        let mut kept = mirrored.kept.get(queue);
        while kept.remove(self.caller.handle) {
            match readers.reader_count(queue) {
                0 => Locked::new(queue, mirrored).replace_owner(Task::anonymous(), sys::current()),
                _ => readers.name_read(queue, sys::current())?,
            }
            mirrored.kept.set(queue, kept);
        }
        Ok(())
    }

    /// A library sets the flag just before it unlocks for another thread, so perhaps after the claim.
    pub(super) fn notice_semaphore(&self) {
        if let Ok(Some((_, flags))) = self.words.read_known(self.queue) {
            (self.turnstile.mirrored().is_semaphore).set(self.queue, flags.is_semaphore());
        }
    }

    /// If the caller holds a semaphore, it has not promised to be the one that unlocks it.
    pub(super) fn anonymise_callers_semaphore(&self) {
        let mirrored = self.turnstile.mirrored();
        let locked = Locked::new(self.queue, mirrored);
        if mirrored.is_semaphore.get(self.queue) && locked.is_owner(sys::current()) {
            locked.replace_owner(sys::current(), Task::anonymous());
            (mirrored.kept).set(self.queue, KeptHandles::of(self.caller.handle));
            if !mirrored.is_stalled(self.queue) {
                threads::watch(self.caller.handle, self.queue.irqs());
            }
        }
    }

    /// Whether ending a read for another thread would mean guessing whose.
    pub(super) fn must_guess_reader(&self) -> bool {
        let (queue, readers) = (self.queue, self.turnstile.readers());
        readers.is_stalled(queue)
            && readers.reader_count(queue) > 1
            && readers.anonymous_reads(queue) == 0
    }
}
