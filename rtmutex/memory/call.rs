// SPDX-License-Identifier: GPL-2.0

//! One thread's call on a lock in user memory: claim, do as with any other lock, and publish.
//!
//! What is always inlined in this folder is so for the `memory-round` row of the benchmark, which is
//! otherwise behind a PI futex.

use super::claim::{Obstacle, Section};
use super::directory::{Spare, Visit};
use super::threads::{Caller, MAX_READS};
use super::turnstile::{Turnstile, Verdict};
use super::words::{Shape, Words};
use crate::rtmutex::any_lock::AnyLock;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::graph::waiter::{CatchUp, Patience};
use crate::rtmutex::sys::{self, Fault, Place, Queue, Sleep, Timer, UserAddress};
use crate::rtmutex::{Error, Mode};
use core::cell::Cell;
use core::ptr;

/// How often one step is tried. Only a program that keeps undoing our work gets this far.
const ATTEMPTS: usize = 32;

/// For how long a normal waiter puts up with being passed.
const PASSED_AT_MOST_NS: u64 = 1_000_000;

/// The condition of a lock that the caller now holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Taken {
    Consistent,
    OwnerDied,
}

/// How a waiter has fared against those that took the lock ahead of it.
#[derive(Clone, Copy, PartialEq)]
enum Passed {
    Never,
    Since(u64),
    /// It is one of the turnstile's `insisting`.
    Enough,
}

pub(crate) struct Call<'a> {
    turnstile: &'a Turnstile,
    words: Words,
    caller: Caller,
    passed: Cell<Passed>,
}

impl Call<'_> {
    /// Runs `body` as the running thread's call on the lock at `address`.
    #[inline(always)]
    pub(crate) fn on<R, E: From<Error>>(
        address: UserAddress,
        shape: Shape,
        body: impl FnOnce(&Call<'_>) -> Result<R, E>,
    ) -> Result<R, E> {
        // SAFETY: It is used only here, and no call is made inside another.
        let (caller, kit) = unsafe { Caller::with_kit() }.ok_or(Error::NotAttached)?;
        let place = Place::of(address, &mut kit.private_range)?;
        let spare = kit.spare.take().or_else(|| Spare::new().ok());
        let visit = Visit::begin(place, shape, spare)?;
        let result = body(&Call {
            turnstile: &visit,
            words: Words { address, shape },
            caller,
            passed: Cell::new(Passed::Never),
        });
        kit.spare = visit.end().or_else(|| Spare::new().ok());
        result
    }

    pub(crate) fn acquire(&self, mode: Mode, timer: Option<&Timer>) -> Result<Taken, Error> {
        let obstacle = Cell::new(None);
        let catch_up: CatchUp<'_> = &|queue| self.catch_up(queue, &obstacle);
        let patience = Patience {
            sleep: Sleep::Interruptible,
            timer,
            catch_up: Some(&catch_up),
        };
        let lock = &self.turnstile.lock;
        self.take(mode, || {
            for _ in 0..ATTEMPTS {
                let result = match self.words.shape {
                    Shape::Mutex => lock.lock_slow(patience),
                    Shape::RwLock => lock.acquire_slow(mode, patience),
                };
                // A task that is queued cannot wait for a page, so it has left, and now joins anew.
                let Some(met) = obstacle.take() else {
                    return result;
                };
                self.overcome(met)?;
                self.claim_and(MAX_READS, |_| ())?;
            }
            Err(Error::Interrupted)
        })
    }

    #[inline(never)]
    pub(crate) fn try_acquire(&self, mode: Mode) -> Result<Taken, Error> {
        self.take(mode, || self.turnstile.lock.try_acquire_slow(mode))
    }

    #[inline(always)]
    fn take(&self, mode: Mode, take: impl FnOnce() -> Result<(), Error>) -> Result<Taken, Error> {
        if mode == Mode::Shared && !self.caller.may_read_more {
            return Err(Error::TooManyReads);
        }
        let robust = &self.turnstile.mirrored().robust;
        let (taken, published) =
            self.as_guest(|| match take().map(|()| robust.owner_died())? {
                true => Ok(Taken::OwnerDied),
                false => Ok(Taken::Consistent),
            })?;
        if let (Ok(_), Err(fault)) = (taken, published) {
            // The caller could never release what the words do not show.
            let (released, _) = self.publish_after(|section| self.release_in(section));
            // Otherwise another call has published the hold after all, and handed the lock back.
            if released.is_ok() {
                return Err(fault.into());
            }
        }
        taken
    }

    /// The claim, the release and the publication are one section. So a releaser that loses the CPU
    /// with its boost leaves nothing undone, and has finished with the words before anybody can enter.
    pub(crate) fn release(&self) -> Result<(), Error> {
        // What it adopts goes straight back to the slots, so no limit need stand in its way.
        let (released, first_try) = self.claim_and(usize::MAX, |section| {
            (self.release_in(section), Unpublished::try_in(section))
        })?;
        let published = first_try.or_else(|it| self.finish_publishing(it));
        released.and(published.map_err(Error::from))
    }

    #[inline(always)]
    fn release_in(&self, section: &Section<'_>) -> Result<(), Error> {
        let readers = self.turnstile.readers();
        readers.release_in_place(section.queue, sys::current())
    }

    #[cold]
    pub(crate) fn downgrade(&self) -> Result<(), Error> {
        if !self.caller.may_read_more {
            return Err(Error::TooManyReads);
        }
        self.while_claimed(|turnstile| turnstile.lock.downgrade())
    }

    #[cold]
    pub(crate) fn make_consistent(&self) -> Result<(), Error> {
        self.while_claimed(|turnstile| turnstile.mirrored().robust.make_consistent(&turnstile.lock))
    }

    pub(crate) fn while_claimed<R>(
        &self,
        body: impl FnOnce(&Turnstile) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let (result, published) = self.as_guest(|| body(self.turnstile))?;
        published?;
        result
    }

    /// Claims the lock, runs `body`, and publishes. The lock stays claimed unless `body` is queued.
    #[inline(always)]
    fn as_guest<R>(&self, body: impl FnOnce() -> R) -> Result<(R, Result<(), Fault>), Error> {
        let mirrored = self.turnstile.mirrored();
        self.claim_and(MAX_READS, |section| {
            mirrored.guests.update(section.queue, |guests| *guests += 1)
        })?;
        let result = body();
        let ((), published) = self.publish_after(|section| {
            mirrored.guests.update(section.queue, |guests| *guests -= 1);
            if self.passed.replace(Passed::Never) == Passed::Enough {
                mirrored
                    .insisting
                    .update(section.queue, |calls| *calls -= 1);
            }
        });
        Ok((result, published))
    }

    /// A waiter's look at a lock that has been opened. Whatever is in the way ends the wait, and is left
    /// in `obstacle`.
    fn catch_up(&self, queue: &Queue<'_>, obstacle: &Cell<Option<Obstacle>>) -> Result<(), Error> {
        let mirrored = self.turnstile.mirrored();
        let claimed = self.section(queue).claim();
        if queue
            .top()
            .is_some_and(|top| ptr::eq(top.task(), sys::current()))
        {
            // INVARIANT: It stays set unless the lock is now claimed.
            mirrored.was_opened.set(queue, claimed.is_err());
            if claimed.is_err() || Locked::new(queue, mirrored).owner().is_some() {
                self.note_being_passed(queue);
            }
        }
        obstacle.set(claimed.err());
        claimed.or(Err(Error::Interrupted))
    }

    #[cold]
    fn note_being_passed(&self, queue: &Queue<'_>) {
        match self.passed.get() {
            Passed::Never => self.passed.set(Passed::Since(sys::now_ns())),
            Passed::Since(then) if sys::now_ns().wrapping_sub(then) >= PASSED_AT_MOST_NS => {
                let insisting = &self.turnstile.mirrored().insisting;
                insisting.update(queue, |calls| *calls += 1);
                self.passed.set(Passed::Enough);
            }
            Passed::Since(_) | Passed::Enough => {}
        }
    }

    /// Runs `then` in the section in which the claim succeeds.
    #[inline(always)]
    fn claim_and<R>(&self, max_reads: usize, then: impl Fn(&Section<'_>) -> R) -> Result<R, Error> {
        for _ in 0..ATTEMPTS {
            let claim = |section: &Section<'_>| {
                Section {
                    max_reads,
                    ..*section
                }
                .claim()
            };
            match self.with(|section| claim(section).map(|()| then(section))) {
                Ok(result) => return Ok(result),
                Err(obstacle) => self.overcome(obstacle)?,
            }
        }
        Err(Error::Interrupted)
    }

    #[cold]
    fn overcome(&self, obstacle: Obstacle) -> Result<(), Error> {
        match obstacle {
            Obstacle::Fault => self.words.fault_in()?,
            Obstacle::Stranger {
                handle,
                space,
                publications,
            } => {
                let verdict = match self.turnstile.place() {
                    Some(place) if place.is_writable_from(space) => Verdict::Mapped,
                    _ => Verdict::NotMapped { publications },
                };
                let verdicts = &self.turnstile.mirrored().verdicts;
                self.with(|section| verdicts.update(section.queue, |it| it.add(handle, verdict)));
            }
            Obstacle::NotYet => {}
            Obstacle::Refusal(error) => return Err(error),
        }
        Ok(())
    }

    #[inline(always)]
    fn publish_after<R>(&self, change: impl FnOnce(&Section<'_>) -> R) -> (R, Result<(), Fault>) {
        let (result, first_try) =
            self.with(|section| (change(section), Unpublished::try_in(section)));
        (result, first_try.or_else(|it| self.finish_publishing(it)))
    }

    #[cold]
    fn finish_publishing(&self, mut unpublished: Unpublished) -> Result<(), Fault> {
        for _ in 0..ATTEMPTS {
            let faulted_in = self.words.fault_in();
            match self.with(|section| unpublished.try_again(section)) {
                Ok(()) => return Ok(()),
                Err(still) => unpublished = still,
            }
            faulted_in?;
        }
        Err(Fault)
    }

    #[inline(always)]
    fn with<R>(&self, body: impl FnOnce(&Section<'_>) -> R) -> R {
        let lock = &self.turnstile.lock;
        lock.with(|locked| body(&self.section(locked.queue)))
    }

    fn section<'q>(&'q self, queue: &'q Queue<'q>) -> Section<'q> {
        Section {
            turnstile: self.turnstile,
            queue,
            words: self.words,
            caller: self.caller,
            max_reads: MAX_READS,
        }
    }
}

/// A publication has faulted, when the turnstile had had this many.
#[derive(Clone, Copy)]
struct Unpublished(usize);

impl Unpublished {
    #[inline(always)]
    fn try_in(section: &Section<'_>) -> Result<(), Self> {
        let publications = &section.turnstile.mirrored().publications;
        section
            .publish()
            .map_err(|Fault| Self(publications.get(section.queue)))
    }

    /// Whoever has taken the lock since has published our change too, and may have freed the memory.
    fn try_again(self, section: &Section<'_>) -> Result<(), Self> {
        if section.turnstile.mirrored().publications.get(section.queue) != self.0 {
            return Ok(());
        }
        Self::try_in(section)
    }
}
