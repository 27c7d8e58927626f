// SPDX-License-Identifier: GPL-2.0

//! The slow path of taking a lock, in either mode: queue, search, boost, sleep, and try again.

use super::chain::Visit;
use super::lock::Locked;
use super::waiter::{Status, Waiter};
use super::{deadlock, repair, Error, Lock, Mode};
use crate::sys::{self, trace, Blocking, Rcu, Sleep, SpinBudget, Task, Timer};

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
    Spin,
    Sleep,
}

/// One task's way through one wait.
struct Waiting<'a> {
    waiter: &'a Waiter<'a>,
    wait: Wait<'a>,
    blocking: Blocking,
    queued: bool,
    refused: bool,
    /// The visit owed for joining the queue, and how deep the graph behind the lock is.
    boost: Option<Visit>,
    depth: usize,
    /// The visit owed for leaving it.
    unboost: Option<Visit>,
    unsettled: bool,
}

impl Lock<'_> {
    /// Takes the lock, waiting as `wait` allows. A reader has been promised a slot.
    #[inline(never)]
    pub(super) fn wait_for(self, mode: Mode, wait: Wait<'_>) -> Result<(), Error> {
        let me = sys::current();
        let waiter = Waiter::new(self, mode, me);
        let mut waiting = Waiting {
            waiter: &waiter,
            wait,
            blocking: Blocking::begin(),
            queued: false,
            refused: false,
            boost: None,
            depth: 0,
            unboost: None,
            unsettled: false,
        };

        // The budget of a deadline task that has left can linger in a cycle until the search is
        // acted on, and behind a reader until the sweep. As in a `Visit`, RCU keeps that task.
        let mut rcu = None;
        let result = loop {
            let earlier_rcu = rcu.take();
            let next = self.with(|locked| {
                let next = waiting.decide(locked, me);
                waiting.unsettled = locked.is_unsettled();
                let owes = waiting.unsettled || matches!(next, Next::Search { .. });
                rcu = owes.then(Rcu::read_lock);
                next
            });
            drop(earlier_rcu);
            match next {
                Next::Return(result) => break result,
                Next::Search { for_all } => match deadlock::search(me, for_all) {
                    Ok(depth) => waiting.depth = depth,
                    Err(deadlock::Refused) => waiting.refused = true,
                },
                Next::Boost => waiting.pay_debts(self),
                Next::Spin if self.spin(&waiter, &waiting.blocking) => {}
                Next::Spin | Next::Sleep => waiting.blocking.schedule(),
            }
        };

        waiting.blocking.stay_awake();
        waiting.depth = 0;
        if let Some(visit) = waiting.unboost.take() {
            visit.walk(0);
        }
        waiting.pay_debts(self);
        repair::cancel(&waiter);
        if waiting.queued {
            trace::wait_end(self.raw, result);
        }
        if result == Err(Error::Deadlock) {
            trace::deadlock(self.id(), me);
        }
        result
    }

    /// Busy-waits while the owner runs, since it may release sooner than a sleep would take. Returns
    /// true if there is news, and false if it is time to sleep.
    #[inline(never)]
    fn spin(self, waiter: &Waiter<'_>, blocking: &Blocking) -> bool {
        let rcu = Rcu::read_lock();
        let held_by = self.word().get();
        // SAFETY: The task held the lock inside this RCU section, so it is freed only after it.
        let Some(owner) = (unsafe { Task::at(held_by.address(), &rcu) }) else {
            return true;
        };
        let mut budget = SpinBudget::new();
        // A signal, the timer and every other reason to look again come as a wake-up.
        while self.word().get() == held_by && !blocking.is_woken() {
            if !owner.is_running() || !self.raw.is_top_hint(waiter.raw()) || !budget.spend() {
                return false;
            }
        }
        true
    }
}

impl Waiting<'_> {
    #[inline(always)]
    fn decide(&mut self, locked: &mut Locked<'_>, me: &Task) -> Next {
        let waiter = self.waiter;
        if !self.queued {
            if let Some(next) = self.arrive(locked, me) {
                return next;
            }
        }

        // The lock comes first: whoever can have it takes it, whatever else has happened.
        let status = waiter.status.get(locked.queue);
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

        // From here on a wake-up cannot be lost. A wait that is over already boosts no chain.
        self.blocking.prepare_to_sleep(self.wait.sleep);
        if self.wait.timer.is_some_and(Timer::has_expired) {
            self.give_up(locked, Error::TimedOut)
        } else if self.blocking.is_interrupted(self.wait.sleep) {
            self.give_up(locked, Error::Interrupted)
        } else if self.boost.is_some() || locked.is_unsettled() {
            self.blocking.stay_awake();
            Next::Boost
        } else if locked.is_worth_spinning(waiter) {
            Next::Spin
        } else {
            Next::Sleep
        }
    }

    /// Takes the lock or joins its queue. Returns `None` if there is no more to do than wait.
    #[inline(always)]
    fn arrive(&mut self, locked: &mut Locked<'_>, me: &Task) -> Option<Next> {
        let waiter = self.waiter;
        if locked.try_enter(me, waiter.mode) {
            return Some(Next::Return(Ok(())));
        }
        if locked.is_owner(me) || locked.hold_of(me).is_some() {
            return Some(self.fail(locked, Error::Deadlock));
        }
        // SAFETY: `wait_for` keeps the waiter until `decide` returns `Next::Return`, which it does
        // only once the waiter is off the queue, and then settles the lock.
        let joined = unsafe { locked.enqueue(waiter) };
        self.queued = true;
        self.boost = joined.boosted.map(Visit::to);
        let mode = locked.readers.is_some().then_some(waiter.mode);
        trace::wait_begin(locked.lock.id(), locked.lock.raw, mode);
        joined
            .must_search
            .then_some(Next::Search { for_all: false })
    }

    #[cold]
    fn give_up(&mut self, locked: &mut Locked<'_>, error: Error) -> Next {
        self.unboost = locked.leave(self.waiter).map(Visit::to);
        self.fail(locked, error)
    }

    fn fail(&self, locked: &mut Locked<'_>, error: Error) -> Next {
        if let (Mode::Shared, Some(set)) = (self.waiter.mode, &mut locked.readers) {
            set.end_promise();
        }
        Next::Return(Err(error))
    }

    /// Passes on what this wait has changed: down the chain, and to every reader.
    #[inline(always)]
    fn pay_debts(&mut self, lock: Lock<'_>) {
        if let Some(visit) = self.boost.take() {
            // The visit starts one lock in.
            visit.walk(self.depth.saturating_sub(1));
        }
        if self.unsettled {
            lock.settle();
        }
    }
}

impl Locked<'_> {
    #[inline]
    fn is_worth_spinning(&self, waiter: &Waiter<'_>) -> bool {
        self.owner().is_some_and(Task::is_running)
            && self.is_top(waiter.raw())
            && self.reader_count() <= 1
    }
}
