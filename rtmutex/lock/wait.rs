// SPDX-License-Identifier: GPL-2.0

//! Waiting for a lock: queue, search for a cycle, boost the chain, sleep, and look again.
//!
//! Each look at the lock is one critical section, and decides what the waiter does [`Next`].

use super::spin::{self, Spun};
use super::Lock;
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::{Behind, Locked};
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::graph::reach::Reach;
use crate::rtmutex::graph::recall;
use crate::rtmutex::graph::search::{search, Refused, Scope};
use crate::rtmutex::graph::story;
use crate::rtmutex::graph::waiter::{Patience, Status, Waiter};
use crate::rtmutex::graph::walk::walk_from;
use crate::rtmutex::sys::{self, trace, Blocking, Task, TaskRef};
use crate::rtmutex::{Error, Mode};

/// What a waiter does once it has dropped `wait_lock`.
enum Next {
    LookAgain,
    /// Searches for a cycle and, if there is none, passes the boost on.
    Search(Scope, Unfinished),
    /// Read/write locks only: helps with a sweep.
    PassOn(Unfinished),
    Spin(Owner),
    Sleep,
    /// It is off the queue.
    Return(Result<(), Error>, Unfinished, Reach),
}

/// What a critical section has changed, and could not pass on within its bounded time.
struct Unfinished {
    /// The owner, which may be blocked.
    walk_from: Option<TaskRef>,
    /// Read/write locks only.
    needs_sweep: bool,
}

/// How a call finds the lock.
enum Arrival {
    Acquired,
    HeldByMe,
    Queued(Next),
}

impl<K: Kind> Lock<K> {
    /// Takes the lock by `try_take`, or else waits for it as `patience` allows.
    pub(crate) fn wait(
        &self,
        mode: Mode,
        patience: Patience<'_>,
        try_take: impl FnOnce(&Locked<'_, K>, &Task) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let me = sys::current();
        let blocking = Blocking::begin();
        let mut waiter = Waiter::new(&self.raw, &self.kind, me, mode, patience);
        let wait = Wait {
            lock: self,
            waiter: &waiter,
            blocking: &blocking,
        };
        let arrival = self.with(|locked| match try_take(locked, me) {
            Ok(()) => Arrival::Acquired,
            Err(_) if locked.is_held_by(me) => Arrival::HeldByMe,
            Err(_) => Arrival::Queued(wait.enqueue(locked)),
        });
        let result = match arrival {
            Arrival::Acquired => Ok(()),
            Arrival::HeldByMe => Err(Error::Deadlock),
            Arrival::Queued(next) => {
                let result = wait.run(|| next);
                // Deadline tasks only: takes back the budget that the wait has lent.
                recall::after_wait(me, &mut waiter);
                trace::wait_end(&self.raw, result);
                story::wait_ends(&self.kind, result);
                result
            }
        };
        if result == Err(Error::Deadlock) {
            trace::deadlock(self.kind.robust_id().unwrap_or(0), me);
        }
        result
    }

    /// Begins a wait for another task, which may be asleep. That is woken if it has anything to do.
    ///
    /// # Safety
    ///
    /// `waiter` must be new and for this lock, its task not be blocked, and that task keep it in place
    /// until it has returned from [`Lock::wait_as`].
    pub(crate) unsafe fn queue_for(locked: &Locked<'_, K>, waiter: &Waiter<'_>) {
        // Only a program that breaks the protocol gets here, but the task would be its own donor.
        if locked.is_held_by(waiter.raw().task()) {
            return waiter.tell(locked.queue, Status::Evicted);
        }
        story::wait_begins(locked, waiter);
        // SAFETY: The caller's promise, and `wait_as` returns only as `wait` does.
        let behind = unsafe { locked.enqueue(waiter) };
        trace::moved(locked.id(), waiter.raw().task());
        match behind {
            Behind::Chain { .. } => waiter.tell(locked.queue, Status::MustSearchAgain),
            Behind::Nothing if locked.is_free_for(waiter.raw()) => waiter.raw().wake(),
            Behind::Nothing => {}
        }
    }

    /// Goes on with the exclusive wait that [`Lock::queue_for`] has begun for the caller, which must
    /// afterwards call [`recall::after_wait`].
    pub(crate) fn wait_as(&self, waiter: &Waiter<'_>, blocking: &Blocking) -> Result<(), Error> {
        let lock = self;
        let wait = Wait {
            lock,
            waiter,
            blocking,
        };
        let result = wait.run(|| Next::LookAgain);
        story::wait_ends(&self.kind, result);
        match result {
            Ok(()) => self.kind.hold_begins(sys::current()),
            Err(Error::Deadlock) => {
                trace::deadlock(self.kind.robust_id().unwrap_or(0), sys::current())
            }
            Err(_) => {}
        }
        result
    }
}

/// One task's way through one wait.
struct Wait<'a, K> {
    lock: &'a Lock<K>,
    waiter: &'a Waiter<'a>,
    blocking: &'a Blocking,
}

impl<K: Kind> Wait<'_, K> {
    fn enqueue(&self, locked: &Locked<'_, K>) -> Next {
        story::wait_begins(locked, self.waiter);
        // SAFETY: `Lock::wait` keeps the waiter until `run` returns, which it does only after
        // `Next::Return`, and the sweep that goes with it.
        let behind = unsafe { locked.enqueue(self.waiter) };
        let mode = locked.kind.has_readers().then_some(self.waiter.mode);
        trace::wait_begin(locked.id(), &self.lock.raw, mode);
        match behind {
            Behind::Nothing => self.look_again(locked, None),
            Behind::Chain { boosted } => {
                self.waiter.begin_search(locked.queue);
                Next::Search(Scope::Mine, Unfinished::new(locked, boosted))
            }
        }
    }

    /// `rt_mutex_slowlock_block`.
    // Taking a closure gives each caller a copy. Shared, the sections would be calls, and the `handover`
    // rows of the benchmark behind C.
    fn run(&self, first: impl FnOnce() -> Next) -> Result<(), Error> {
        let mut next = first();
        loop {
            let mut failure = None;
            match next {
                Next::Search(scope, boost) => failure = self.search_and_boost(scope, boost).err(),
                Next::PassOn(changes) => changes.pass_on(self.lock, Reach::WHILE_CHANGING),
                Next::Spin(seen) => {
                    if spin::spin(seen, self.waiter.raw(), self.blocking) == Spun::InVain {
                        self.blocking.schedule();
                    }
                }
                Next::Sleep => self.blocking.schedule(),
                Next::LookAgain => {}
                Next::Return(result, changes, reach) => {
                    self.blocking.stay_awake();
                    changes.pass_on(self.lock, reach);
                    return result;
                }
            }
            next = self.lock.with(|locked| self.look_again(locked, failure));
        }
    }

    fn search_and_boost(&self, scope: Scope, boost: Unfinished) -> Result<(), Error> {
        let reach = search(sys::current(), scope).map_err(|Refused| Error::Deadlock)?;
        self.waiter.end_search();
        // A wait that is over already boosts no chain.
        if let Some(error) = self.waiter.reason_to_give_up() {
            return Err(error);
        }
        boost.pass_on(self.lock, reach);
        Ok(())
    }

    // As calls, this, the next and `finish` put the `handover`, `queue-*` and `cond-round` rows of the
    // benchmark behind their peers.
    #[inline(always)]
    fn look_again(&self, locked: &Locked<'_, K>, failure: Option<Error>) -> Next {
        let waiter = self.waiter;
        match (waiter.status.get(locked.queue), waiter.patience.catch_up) {
            // Readers only.
            (Status::Admitted, _) => return self.finish(locked, Ok(()), Reach::WHILE_CHANGING),
            (Status::Evicted, _) => {
                let error = waiter.reason_to_give_up().unwrap_or(Error::Interrupted);
                // The boost is to be gone when we return, and the repair may not have got far.
                return self.finish(locked, Err(error), Reach::whole_chain());
            }
            // Locks in user memory only.
            (_, Some(catch_up)) if locked.kind.was_opened(locked.queue) => {
                if let Err(error) = catch_up(locked.queue) {
                    return self.give_up(locked, error);
                }
            }
            _ => {}
        }
        match (waiter.status.get(locked.queue), failure) {
            // The lock comes first: whoever can have it takes it, whatever else has happened.
            _ if locked.is_free_for(waiter.raw()) => {
                locked.take_as_top(waiter);
                self.finish(locked, Ok(()), Reach::WHILE_CHANGING)
            }
            // Read/write locks only.
            (_, Some(Error::Deadlock)) if locked.kind.may_pass(locked.queue, waiter.raw()) => {
                locked.kind.admit(locked.queue, waiter.raw());
                self.finish(locked, Ok(()), Reach::WHILE_CHANGING)
            }
            (_, Some(error)) => self.give_up(locked, error),
            // Read/write locks, locks in user memory and waits that a signaller began, only.
            (Status::MustSearchAgain, None) => {
                self.blocking.stay_awake();
                waiter.status.set(locked.queue, Status::SearchingAgain);
                Next::Search(Scope::AllWaiters, Unfinished::new(locked, locked.owner()))
            }
            (_, None) => self.prepare_to_sleep(locked),
        }
    }

    #[inline(always)]
    fn prepare_to_sleep(&self, locked: &Locked<'_, K>) -> Next {
        self.waiter.status.set(locked.queue, Status::Waiting);
        // From here on a wake-up cannot be lost.
        self.blocking.prepare_to_sleep(self.waiter.patience.sleep);
        if let Some(error) = self.waiter.reason_to_give_up() {
            self.give_up(locked, error)
        } else if locked.kind.needs_sweep(locked.queue) {
            self.blocking.stay_awake();
            Next::PassOn(Unfinished::new(locked, None))
        } else if spin::is_worth_it(locked, self.waiter.raw()) {
            Next::Spin(locked.word().get())
        } else {
            Next::Sleep
        }
    }

    fn give_up(&self, locked: &Locked<'_, K>, error: Error) -> Next {
        story::leaves(self.waiter);
        // `finish` walks from the owner, whether this changes it or not.
        locked.dequeue(self.waiter.raw());
        self.finish(locked, Err(error), Reach::WHILE_CHANGING)
    }

    /// The waiter is off the queue.
    #[inline(always)]
    fn finish(&self, locked: &Locked<'_, K>, result: Result<(), Error>, reach: Reach) -> Next {
        self.waiter.repair.cancel(locked.queue.irqs());
        // Another owner has lost our boost, or has one that we never passed on.
        let owner = locked.owner().filter(|_| !locked.is_owner(sys::current()));
        Next::Return(result, Unfinished::new(locked, owner), reach)
    }
}

impl Unfinished {
    #[inline]
    fn new<K: Kind>(locked: &Locked<'_, K>, owner: Option<&Task>) -> Self {
        Self {
            walk_from: owner.map(TaskRef::from),
            needs_sweep: locked.kind.needs_sweep(locked.queue),
        }
    }

    fn pass_on<K: Kind>(self, lock: &Lock<K>, reach: Reach) {
        if let Some(owner) = self.walk_from {
            walk_from(owner, reach);
        }
        if self.needs_sweep {
            lock.kind.sweep(&lock.raw, reach);
        }
    }
}
