// SPDX-License-Identifier: GPL-2.0

//! The slow path of taking a lock, in either mode: queue, search, boost, sleep, and try again.

use super::lock::Locked;
use super::owner::Owner;
use super::spin::spin;
use super::waiter::{Status, Waiter};
use super::{chain, deadlock, Error, Lock, Mode};
use crate::sys::{self, trace, Blocking, Rcu, Sleep, Task, TaskRef, Timer};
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
    wait: Wait<'a>,
    blocking: Blocking,
    queued: bool,
    refused: bool,
    /// The visit owed for joining or leaving the queue, and how many locks deep it must go.
    owed: Option<TaskRef>,
    depth: usize,
    unsettled: bool,
    /// Keeps the memory of a deadline task that has left, while we owe the work that takes its budget
    /// back: a walk, a sweep, or the end of a cycle that hands the budget round.
    rcu: Option<Rcu>,
}

impl Lock<'_> {
    /// Takes the lock, waiting as `wait` allows. A reader has been promised a slot.
    #[inline(always)]
    pub(super) fn wait_for(self, mode: Mode, wait: Wait<'_>) -> Result<(), Error> {
        let me = sys::current();
        let waiter = Waiter::new(self, mode, me);
        let mut waiting = Waiting {
            waiter: &waiter,
            wait,
            blocking: Blocking::begin(),
            queued: false,
            refused: false,
            owed: None,
            depth: 0,
            unsettled: false,
            rcu: None,
        };

        let mut next = waiting.look(self, Some(mode));
        let result = loop {
            match next {
                Next::Return(result) => break result,
                Next::Search { for_all } => waiting.search_and_boost(self, for_all),
                Next::Boost => waiting.pay_debts(self),
                Next::Spin(seen) => {
                    drop(waiting.rcu.take());
                    if !spin(self.raw, seen, waiter.raw(), &waiting.blocking) {
                        waiting.blocking.schedule();
                    }
                }
                Next::Sleep => {
                    drop(waiting.rcu.take());
                    waiting.blocking.schedule();
                }
            }
            next = waiting.look(self, None);
        };

        waiting.blocking.stay_awake();
        waiting.pay_debts(self);
        drop(waiting.rcu.take());
        waiter.repair.cancel();
        if waiting.queued {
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
                if self.may_owe_a_budget(&next) {
                    self.rcu.get_or_insert_with(Rcu::read_lock);
                }
                next
            },
        )
    }

    /// A task that is still queued moves a budget only if it runs on one.
    #[inline(always)]
    fn may_owe_a_budget(&self, next: &Next) -> bool {
        match next {
            Next::Return(_) => self.owed.is_some() || self.unsettled,
            Next::Search { .. } | Next::Boost => sys::current().rank().is_deadline(),
            Next::Spin(_) | Next::Sleep => false,
        }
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
        let status = locked.status_of(waiter);
        if status == Status::Admitted {
            return Next::Return(Ok(()));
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
            Status::Rechecking => waiter.status.set(locked.queue, Status::Waiting),
            _ => {}
        }

        // From here on a wake-up cannot be lost.
        self.blocking.prepare_to_sleep(self.wait.sleep);
        if let Some(error) = self.reason_to_give_up() {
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
            Ok(_) if self.reason_to_give_up().is_some() => {}
            Ok(depth) => {
                self.depth = depth;
                self.pay_debts(lock);
            }
        }
    }

    #[inline(always)]
    fn reason_to_give_up(&self) -> Option<Error> {
        if self.wait.timer.is_some_and(Timer::has_expired) {
            return Some(Error::TimedOut);
        }
        let interrupted = self.blocking.is_interrupted(self.wait.sleep);
        interrupted.then_some(Error::Interrupted)
    }

    #[inline(always)]
    fn give_up(&mut self, locked: &mut Locked<'_>, error: Error) -> Next {
        let waiter = self.waiter;
        // Our budget may be lent down the whole chain, and must be back before we can exit. Another
        // walker may be ahead of us, so a link that is in order does not mean that the rest are.
        let lent_a_budget = waiter.raw().rank().is_deadline();
        self.depth = usize::from(lent_a_budget) * sys::max_lock_depth();
        // If the owner that we boosted is the owner no longer, it has run since, and so is in order.
        let must_visit = self.owed.take().is_some() || lent_a_budget;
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
