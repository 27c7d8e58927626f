// SPDX-License-Identifier: GPL-2.0

//! One thread's call on a lock in user memory: claim, do as with any other lock, and publish.
//!
//! What is always inlined in this folder is so for the `memory-round` row of the benchmark, which is
//! otherwise behind a PI futex.

use super::claim::{Obstacle, Section};
use super::retake::{Retake, Signaller};
use super::threads::{Caller, LockKit, MAX_READS};
use super::turnstile::{Mirrored, Turnstile, Verdict};
use super::words::{Shape, Target, Value, Words};
use crate::rtmutex::any_lock::AnyLock;
use crate::rtmutex::condition::{self, Receive};
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::graph::reach::Reach;
use crate::rtmutex::graph::repair;
use crate::rtmutex::graph::waiter::{CatchUp, Patience};
use crate::rtmutex::graph::walk::walk_from;
use crate::rtmutex::readers::Readers;
use crate::rtmutex::sys::{self, Fault, Queue, Sleep, Task, TaskRef, Timer};
use crate::rtmutex::{Error, Mode};
use core::cell::Cell;
use core::ptr;

/// How often one step is tried. Only a program that keeps undoing our work gets this far.
pub(super) const ATTEMPTS: usize = 32;

/// For how long a normal waiter puts up with being passed.
const PASSED_AT_MOST_NS: u64 = 1_000_000;

/// The condition of a lock that the caller now holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Taken {
    Consistent,
    OwnerDied,
}

/// What an unlock for another thread does to an exclusive hold that is not anonymous.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Writer {
    Release,
    Keep,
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
    /// It is one of the turnstile's `faulted`.
    has_faulted: Cell<bool>,
}

impl Call<'_> {
    /// Runs `body` as the running thread's call on a lock.
    #[inline(always)]
    pub(crate) fn on<R, E: From<Error>>(
        target: Target,
        shape: Shape,
        body: impl FnOnce(&Call<'_>) -> Result<R, E>,
    ) -> Result<R, E> {
        // SAFETY: It is used only here, and no call is made inside another.
        let (caller, kit) = unsafe { Caller::with_kit() }.ok_or(Error::NotAttached)?;
        Self::with_kit(caller, &mut kit.locks, target, shape, body)
    }

    #[inline(always)]
    pub(super) fn with_kit<R, E: From<Error>>(
        caller: Caller,
        kit: &mut LockKit,
        target: Target,
        shape: Shape,
        body: impl FnOnce(&Call<'_>) -> Result<R, E>,
    ) -> Result<R, E> {
        let (place, address) = (target.place(&mut kit.private_range)?, target.address);
        let call = Call {
            turnstile: kit.turnstile.visit(place, shape)?,
            words: Words { address, shape },
            caller,
            passed: Cell::new(Passed::Never),
            has_faulted: Cell::new(false),
        };
        let result = body(&call);
        if call.has_faulted.get() {
            call.leave_no_stale_claim();
        }
        kit.turnstile.end_call();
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

    #[cold]
    pub(crate) fn read_past_waiters(&self) -> Result<Taken, Error> {
        self.take(Mode::Shared, || self.turnstile.lock.read_past_waiters())
    }

    #[inline(always)]
    fn take(&self, mode: Mode, take: impl FnOnce() -> Result<(), Error>) -> Result<Taken, Error> {
        if mode == Mode::Shared && !self.caller.may_read_more {
            return Err(Error::TooManyReads);
        }
        // Under a debugger's single steps every call begins with one, and must still be able to succeed.
        let had_signal = sys::current().is_interrupted(Sleep::Interruptible);
        self.become_guest()?;
        self.finish_taking(take(), had_signal)
    }

    /// The caller is a guest, and has the turnstile if `result` says so.
    #[inline(always)]
    pub(super) fn finish_taking(
        &self,
        mut result: Result<(), Error>,
        had_signal: bool,
    ) -> Result<Taken, Error> {
        if result.is_ok() && sys::current().is_interrupted(Sleep::Interruptible) {
            result = self.give_back_for_signal(had_signal);
        }
        let taken = result.map(|()| match self.turnstile.mirrored().robust.owner_died() {
            true => Taken::OwnerDied,
            false => Taken::Consistent,
        });
        if let (Ok(_), Err(fault)) = (taken, self.cease_to_be_guest()) {
            // The caller could never release what the words do not show.
            let (released, _) = self.publish_after(|section| self.release_in(section));
            // Otherwise another call has published the hold after all, and handed the lock back.
            if released.is_ok() {
                return Err(fault.into());
            }
        }
        taken
    }

    /// A waiter that was killed must not die with a lock that it never saw. On a stalled lock it must not
    /// stop with one either, or enter a handler that may never return.
    #[cold]
    fn give_back_for_signal(&self, had_signal: bool) -> Result<(), Error> {
        let gives_back = self.with(|section| {
            let heeds_any = !had_signal && self.turnstile.readers().is_stalled(section.queue);
            (heeds_any || sys::current().is_being_killed()) && self.release_in(section).is_ok()
        });
        if gives_back {
            return Err(Error::Interrupted);
        }
        Ok(())
    }

    pub(crate) fn release(&self) -> Result<(), Error> {
        let (released, published) = self.release_by(|section| self.release_in(section))?;
        released.and(published.map_err(Error::from))
    }

    /// The claim, `release` and the publication are one section. So a releaser that loses the CPU
    /// with its boost leaves nothing undone, and has finished with the words before anybody can enter.
    #[inline(always)]
    fn release_by<R>(
        &self,
        release: impl Fn(&Section<'_>) -> R,
    ) -> Result<(R, Result<(), Fault>), Error> {
        let (released, first_try) = self.persist(|section| {
            // What it adopts goes straight back to the slots, so no limit need stand in its way.
            section.claim_for_caller(usize::MAX)?;
            // A caller that repeats an unlock after a fault must not end a second hold.
            if section.turnstile.readers().is_stalled(section.queue) {
                section.words.touch(section.queue)?;
            }
            Ok((release(section), self.try_to_publish(section)))
        })?;
        Ok((released, first_try.or_else(|it| self.finish_publishing(it))))
    }

    /// Releases a mutex without sleeping, under the `wait_lock` of a `condition`.
    pub(super) fn release_now(
        &self,
        condition: &Queue<'_>,
    ) -> Result<Option<Unpublished>, Obstacle> {
        let mine = Value::new(Some(self.caller.handle), false);
        let is_known = self.words.read_known(condition)?.is_some();
        // The library's fast path.
        if is_known && self.words.word().cmpxchg(condition, mine, Value::EMPTY)? == mine {
            return Ok(None);
        }
        self.with(|section| {
            section.claim_for_caller(MAX_READS)?;
            let (released, published) = (self.release_in(section), self.try_to_publish(section));
            released?;
            Ok(published.err())
        })
    }

    /// Ends an anonymous hold, or else the exclusive one, or one of the lead's reads.
    #[cold]
    pub(crate) fn release_other(&self, writer: Writer) -> Result<(), Error> {
        let readers = self.turnstile.readers();
        if self.words.shape == Shape::RwLock
            && self.claim_and(usize::MAX, |it| it.must_guess_reader())?
        {
            self.anonymise_readers()?;
        }
        let (released, published) = self.release_by(|section @ Section { queue, .. }| {
            section.notice_semaphore();
            let holder = match Locked::new(queue, readers).owner()? {
                _ if self.turnstile.anonymous_holds(queue) > 0 => Task::anonymous(),
                // It has only now become a semaphore, whose every hold counts as anonymous.
                owner if self.turnstile.mirrored().is_semaphore.get(queue) => owner,
                _ if writer == Writer::Keep && readers.reader_count(queue) == 0 => return None,
                owner => owner,
            };
            let holder = TaskRef::from(holder);
            readers.release_in_place(queue, &holder).ok()?;
            self.turnstile.drop_spare_handles(queue);
            Some(Lowered::new(queue, holder))
        })?;
        released.ok_or(Error::NotHeld)?.pass_on();
        Ok(published?)
    }

    /// Takes one reader in each section, to bound the time with interrupts off.
    fn anonymise_readers(&self) -> Result<(), Error> {
        let mut from = 0;
        while let Some(reader) = self.claim_and(usize::MAX, |Section { queue, .. }| {
            let reader = self.turnstile.readers().anonymise_from(queue, from)?;
            Some(Lowered::new(queue, reader))
        })? {
            from = reader.task.address() + 1;
            reader.pass_on();
        }
        Ok(())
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
        self.become_guest()?;
        let result = body(self.turnstile);
        self.cease_to_be_guest()?;
        result
    }

    /// Claims the lock. It stays claimed until the caller ceases to be a guest, or is queued.
    #[inline(always)]
    fn become_guest(&self) -> Result<(), Error> {
        let guests = &self.turnstile.mirrored().guests;
        self.claim_and(MAX_READS, |it| {
            guests.update(it.queue, |guests| *guests += 1)
        })
    }

    /// Publishes.
    #[inline(always)]
    fn cease_to_be_guest(&self) -> Result<(), Fault> {
        let mirrored = self.turnstile.mirrored();
        let ((), published) = self.publish_after(|section| {
            mirrored.guests.update(section.queue, |guests| *guests -= 1);
            if self.passed.replace(Passed::Never) == Passed::Enough {
                mirrored
                    .insisting
                    .update(section.queue, |calls| *calls -= 1);
            }
        });
        published
    }

    /// Gives `wait` the mutex, for a wait on a condition. If that is moved, the caller is then a guest.
    #[inline(always)]
    pub(super) fn lend_to_wait<R>(
        &self,
        was_dying: &Cell<bool>,
        wait: impl FnOnce(condition::Mutex<'_, Readers<Mirrored>, Signaller>) -> R,
    ) -> R {
        let retake = Retake {
            turnstile: self.turnstile,
            address: self.words.address,
            space: self.caller.space,
            was_dying,
        };
        // An obstacle ends the wait, and the lock call that follows meets it again.
        let catch_up: CatchUp<'_> = &|queue| self.catch_up(queue, &Cell::new(None));
        let receive: Receive<'_, Signaller> = &|waiter, signaller| {
            // SAFETY: `Condition::wait` has made the waiter for this lock, and goes on to `wait_as`.
            unsafe { retake.receive(waiter, signaller) }
        };
        wait(condition::Mutex {
            lock: &self.turnstile.lock,
            patience: Patience {
                sleep: Sleep::Interruptible,
                timer: None,
                catch_up: Some(&catch_up),
            },
            receive,
        })
    }

    /// A waiter's look at a lock that has been opened. Whatever is in the way ends the wait, and is left
    /// in `obstacle`.
    fn catch_up(&self, queue: &Queue<'_>, obstacle: &Cell<Option<Obstacle>>) -> Result<(), Error> {
        let mirrored = self.turnstile.mirrored();
        let claimed = self.section(queue).claim(MAX_READS);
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
        self.persist(|section| section.claim_for_caller(max_reads).map(|()| then(section)))
    }

    /// Makes `step`, in a section of its own, until nothing is in its way.
    #[inline(always)]
    fn persist<R>(&self, step: impl Fn(&Section<'_>) -> Result<R, Obstacle>) -> Result<R, Error> {
        for _ in 0..ATTEMPTS {
            match self.with(&step) {
                Ok(result) => return Ok(result),
                Err(obstacle) => self.overcome(obstacle)?,
            }
        }
        Err(Error::Interrupted)
    }

    #[cold]
    pub(super) fn overcome(&self, obstacle: Obstacle) -> Result<(), Error> {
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
            Obstacle::NoRecord => self.turnstile.lock.add_record()?,
            Obstacle::Refusal(error) => return Err(error),
        }
        Ok(())
    }

    #[inline(always)]
    fn publish_after<R>(&self, change: impl FnOnce(&Section<'_>) -> R) -> (R, Result<(), Fault>) {
        let (result, first_try) =
            self.with(|section| (change(section), self.try_to_publish(section)));
        (result, first_try.or_else(|it| self.finish_publishing(it)))
    }

    #[inline(always)]
    fn try_to_publish(&self, section: &Section<'_>) -> Result<(), Unpublished> {
        Unpublished::try_in(section).inspect_err(|_| {
            if !self.has_faulted.replace(true) {
                let faulted = &self.turnstile.mirrored().faulted;
                faulted.update(section.queue, |calls| *calls += 1);
            }
        })
    }

    /// A mutex's turnstile can outlast its memory, and a signaller that cannot read the word trusts its
    /// claim. So that ends with the last call that could have published it. The word names any holder.
    #[cold]
    fn leave_no_stale_claim(&self) {
        let mirrored = self.turnstile.mirrored();
        self.with(|section @ Section { queue, .. }| {
            mirrored.faulted.update(queue, |calls| *calls -= 1);
            let calls = mirrored.faulted.get(queue) + mirrored.guests.get(queue);
            if calls == 0 && self.words.shape == Shape::Mutex {
                section.hand_back();
            }
        });
    }

    #[cold]
    pub(super) fn finish_publishing(&self, mut unpublished: Unpublished) -> Result<(), Fault> {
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
        }
    }
}

/// Another thread has lost its hold, and with that its boost.
struct Lowered {
    task: TaskRef,
    /// The repair has not taken the walk on.
    must_walk: bool,
}

impl Lowered {
    fn new(queue: &Queue<'_>, task: TaskRef) -> Self {
        let must_walk = repair::take_on_walk(&task.lock_pi(queue.irqs())).is_some();
        Self { task, must_walk }
    }

    fn pass_on(self) {
        if self.must_walk {
            walk_from(self.task, Reach::WHILE_CHANGING);
        }
    }
}

/// A publication has faulted, when the turnstile had had this many.
#[derive(Clone, Copy)]
pub(super) struct Unpublished(usize);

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
