// SPDX-License-Identifier: GPL-2.0

//! The slow path of taking a lock, in either mode: queue, search, boost, sleep, and try again.

use super::lock::Locked;
use super::owner::Owner;
use super::spin::spin;
use super::waiter::{Status, Waiter};
use super::{chain, deadlock, Error, Lock, Mode};
use crate::sys::{self, trace, Blocking, Sleep, Task, TaskRef, Timer};
use core::mem;

/// What may end a wait without the lock.
#[derive(Clone, Copy)]
pub(crate) struct Wait<'a> {
    pub(crate) sleep: Sleep,
    pub(crate) timer: Option<&'a Timer>,
}

/// What a waiter does once it has dropped `wait_lock`.
enum Next {
    Return(Result<(), Error>),
    Search { for_all: bool },
    Boost,
    Spin(Owner),
    Sleep,
}

/// One task's way through one wait.
struct Waiting<'a> {
    waiter: &'a Waiter<'a>,
    blocking: Blocking,
    queued: bool,
    refused: bool,
    /// The visit owed for joining or leaving the queue, and how many locks deep it must go.
    owed: Option<TaskRef>,
    depth: usize,
    unsettled: bool,
    evicted: bool,
}

impl Lock<'_> {
    /// Takes the lock, waiting as `wait` allows. A reader has been promised a slot.
    #[inline(always)]
    pub(super) fn wait_for(self, mode: Mode, wait: Wait<'_>) -> Result<(), Error> {
        let me = sys::current();
        let mut waiter = Waiter::new(self, mode, wait, me);
        let mut waiting = Waiting {
            waiter: &waiter,
            blocking: Blocking::begin(),
            queued: false,
            refused: false,
            owed: None,
            depth: 0,
            unsettled: false,
            evicted: false,
        };

        let mut next = waiting.look(self, Some(mode));
        let result = loop {
            match next {
                Next::Return(result) => break result,
                Next::Search { for_all } => waiting.search_and_boost(self, for_all),
                Next::Boost => waiting.pay_debts(self),
                Next::Spin(seen) => {
                    if !spin(self.raw, seen, waiter.raw(), &waiting.blocking) {
                        waiting.blocking.schedule();
                    }
                }
                Next::Sleep => waiting.blocking.schedule(),
            }
            next = waiting.look(self, None);
        };

        waiting.blocking.stay_awake();
        waiting.pay_debts(self);
        if waiting.evicted {
            // The repair may be sweeping in this waiter's name.
            self.with(|_| waiter.repair.cancel());
        } else {
            waiter.repair.cancel();
        }
        let Waiting {
            queued,
            blocking: _blocking,
            ..
        } = waiting;
        if queued {
            waiter.loans.recall(me);
            trace::wait_end(self.raw, result);
        }
        if result == Err(Error::Deadlock) {
            trace::deadlock(self.id(), me);
        }
        result
    }
}

impl Waiting<'_> {
    /// One critical section. The first is `arriving` in a mode.
    #[inline(always)]
    fn look(&mut self, lock: Lock<'_>, arriving: Option<Mode>) -> Next {
        lock.with(
            #[inline(always)]
            |locked| {
                let next = match arriving {
                    Some(mode) => self.arrive(locked, sys::current(), mode),
                    None => self.decide(locked),
                };
                self.unsettled = locked.is_unsettled();
                next
            },
        )
    }

    /// Takes the lock, or joins its queue.
    #[inline(always)]
    fn arrive(&mut self, locked: &mut Locked<'_>, me: &Task, mode: Mode) -> Next {
        if locked.try_enter(me, mode) {
            return Next::Return(Ok(()));
        }
        if locked.is_owner(me) || locked.hold_of(me).is_some() {
            return self.fail(locked, Error::Deadlock);
        }
        // SAFETY: `wait_for` keeps the waiter until `decide` returns `Next::Return`, which it does
        // only once the waiter is off the queue, and then settles the lock.
        let joined = unsafe { locked.enqueue(self.waiter) };
        self.queued = true;
        let mode = locked.lock.readers.map(|_| mode);
        trace::wait_begin(locked.lock.id(), locked.lock.raw, mode);
        if joined.must_search {
            self.owe(joined.boosted.map(TaskRef::from));
            return Next::Search { for_all: false };
        }
        self.decide(locked)
    }

    #[inline(always)]
    fn decide(&mut self, locked: &mut Locked<'_>) -> Next {
        let waiter = self.waiter;
        // The lock comes first: whoever can have it takes it, whatever else has happened.
        let status = waiter.status.get(locked.queue);
        if status == Status::Admitted {
            return Next::Return(Ok(()));
        }
        if status == Status::Evicted {
            return self.follow_eviction(locked);
        }
        if locked.owner().is_none() && locked.is_top(waiter.raw()) {
            locked.take_as_top(waiter);
            return Next::Return(Ok(()));
        }
        if self.refused {
            return self.give_up(locked, Error::Deadlock);
        }
        match status {
            Status::MustRecheck => {
                self.blocking.stay_awake();
                waiter.status.set(locked.queue, Status::Rechecking);
                return Next::Search { for_all: true };
            }
            Status::Searching | Status::Rechecking => {
                waiter.status.set(locked.queue, Status::Waiting)
            }
            _ => {}
        }

        // From here on a wake-up cannot be lost.
        self.blocking.prepare_to_sleep(waiter.wait.sleep);
        if let Some(error) = waiter.reason_to_give_up() {
            self.give_up(locked, error)
        } else if self.owed.is_some() || locked.is_unsettled() {
            self.blocking.stay_awake();
            Next::Boost
        } else if locked.is_worth_spinning(waiter) {
            Next::Spin(locked.lock.word().get())
        } else {
            Next::Sleep
        }
    }

    #[inline(always)]
    fn search_and_boost(&mut self, lock: Lock<'_>, for_all: bool) {
        match deadlock::search(sys::current(), for_all) {
            Err(deadlock::Refused) => self.refused = true,
            // A wait that is over already boosts no chain.
            Ok(_) if self.waiter.reason_to_give_up().is_some() => {}
            Ok(depth) => {
                self.depth = depth;
                self.pay_debts(lock);
            }
        }
    }

    /// The boost is to be gone when the call returns, and the repair may not have got far with it.
    #[inline(always)]
    fn follow_eviction(&mut self, locked: &mut Locked<'_>) -> Next {
        self.evicted = true;
        self.depth = sys::max_lock_depth();
        self.owe(locked.owner().map(TaskRef::from));
        let error = self
            .waiter
            .reason_to_give_up()
            .unwrap_or(Error::Interrupted);
        self.fail(locked, error)
    }

    #[inline(always)]
    fn give_up(&mut self, locked: &mut Locked<'_>, error: Error) -> Next {
        let waiter = self.waiter;
        self.depth = 0;
        // If the owner that we boosted is the owner no longer, it has run since, and so is in order.
        let must_visit = self.owed.take().is_some();
        self.owe(locked.aside(|locked| locked.withdraw(waiter, must_visit)));
        self.fail(locked, error)
    }

    #[inline(always)]
    fn fail(&self, locked: &mut Locked<'_>, error: Error) -> Next {
        if let (Some(set), Mode::Shared) = (locked.readers_mut(), self.waiter.mode) {
            set.end_promise();
        }
        Next::Return(Err(error))
    }

    #[inline(always)]
    fn owe(&mut self, visit: Option<TaskRef>) {
        // An assignment would drop in place, and so keep all of `self` out of the registers.
        drop(mem::replace(&mut self.owed, visit));
    }

    /// Passes on what this wait has changed: down the chain, and to every reader.
    #[inline(always)]
    fn pay_debts(&mut self, lock: Lock<'_>) {
        // A visit starts one lock in.
        let insist = || self.depth.saturating_sub(1);
        if let Some(task) = self.owed.take() {
            chain::walk_from(task, insist());
        }
        if self.unsettled && lock.readers.is_some() {
            lock.settle(insist());
        }
    }
}

impl Locked<'_> {
    /// Takes `waiter` off the queue, and returns the one visit that its task then owes.
    #[cold]
    #[inline(never)]
    fn withdraw(&mut self, waiter: &Waiter<'_>, must_visit: bool) -> Option<TaskRef> {
        let changed = self.leave(waiter);
        changed
            .or(self.owner().filter(|_| must_visit))
            .map(TaskRef::from)
    }
}
