// SPDX-License-Identifier: GPL-2.0

//! Waiting on a condition: release the mutex and join the queue as one step, sleep, and once moved
//! go on as a waiter of the mutex.

use super::{Condition, Ownerless, Receive, Sleeper};
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::recall;
use crate::rtmutex::graph::waiter::{Patience, Waiter};
use crate::rtmutex::lock::Lock;
use crate::rtmutex::sys::{self, Acquire, AtomicUsize, Blocking, Queue, Sleep};
use crate::rtmutex::{Error, Mode};

/// The mutex of a wait.
pub(crate) struct Mutex<'a, K, S> {
    pub(crate) lock: &'a Lock<K>,
    /// For the wait that follows a signal.
    pub(crate) patience: Patience<'a>,
    pub(crate) receive: Receive<'a, S>,
}

/// How a wait that has begun has ended.
#[derive(Clone, Copy)]
pub(crate) enum Ended {
    /// It has taken a signal, and this came of its wait for the mutex.
    Moved(Result<(), Error>),
    /// It has taken no signal, and does not have the mutex.
    GaveUp(Error),
}

/// Why a wait on a condition variable has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Woken {
    /// It has taken a notification.
    Notified,
    /// The task has a signal pending.
    Interrupted,
    /// The time is up.
    TimedOut,
}

impl<S> Condition<S> {
    /// `begin` releases the mutex, in the section in which the caller joins the queue. If it fails
    /// there is no wait. `give_up` runs in the section in which the caller leaves with no signal.
    pub(crate) fn wait<K: Kind, E: From<Error>>(
        &self,
        patience: Patience<'_>,
        mutex: Mutex<'_, K, S>,
        begin: impl Fn(&Queue<'_>) -> Result<(), E>,
        give_up: impl Fn(&Queue<'_>, Error),
    ) -> Result<Ended, E> {
        let (me, lock, mode) = (sys::current(), mutex.lock, Mode::Exclusive);
        let blocking = Blocking::begin();
        let mut sleeper = Sleeper {
            on_condition: Waiter::new(&self.raw, &Ownerless, me, mode, patience),
            on_mutex: Waiter::new(lock.raw(), lock.kind(), me, mode, mutex.patience),
            receive: mutex.receive,
            is_moved: AtomicUsize::new(0),
        };
        self.join(&sleeper, &blocking, begin)?;
        let ended = match self.sleep(&sleeper, &blocking, give_up) {
            Ok(()) => Ended::Moved(lock.wait_as(&sleeper.on_mutex, &blocking)),
            Err(error) => Ended::GaveUp(error),
        };
        sleeper.on_condition.repair.cancel(&sys::IrqsOff::new());
        if let Ended::Moved(_) = ended {
            self.help_broadcast();
            recall::after_wait(me, &mut sleeper.on_mutex);
        }
        recall::after_wait(me, &mut sleeper.on_condition);
        Ok(ended)
    }

    fn join<E: From<Error>>(
        &self,
        sleeper: &Sleeper<'_, S>,
        blocking: &Blocking,
        begin: impl Fn(&Queue<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (me, waiter) = (sys::current(), &sleeper.on_condition);
        let join = |queue: &Queue<'_>| {
            // First, so that the task has lost its boost when it is sorted in.
            begin(queue)?;
            // SAFETY: It is new, and `wait` keeps it until `sleep` has seen it off the queue.
            // INVARIANT: It is the start of a `Sleeper`.
            unsafe { queue.insert(&me.lock_pi(queue.irqs()), waiter.raw()) };
            self.length.update(queue, |length| *length += 1);
            blocking.prepare_to_sleep(waiter.patience.sleep);
            Ok(())
        };
        loop {
            let may_join = || self.broadcast_under_way().is_none();
            if let Some(result) = self.with(|queue| may_join().then(|| join(queue))) {
                return result;
            }
            self.finish_broadcast();
            // Tasks with another mutex could keep broadcasting.
            if me.is_interrupted(waiter.patience.sleep) {
                return Err(Error::Interrupted.into());
            }
        }
    }

    /// Returns once the task has been moved, or has given up.
    fn sleep(
        &self,
        sleeper: &Sleeper<'_, S>,
        blocking: &Blocking,
        give_up: impl Fn(&Queue<'_>, Error),
    ) -> Result<(), Error> {
        let waiter = &sleeper.on_condition;
        let is_moved = || sleeper.is_moved.load(Acquire) != 0;
        let look_again = |queue: &Queue<'_>| {
            if is_moved() {
                return Some(Ok(()));
            }
            if self.broadcast_under_way().is_some() {
                self.move_to_mutex(queue, sleeper, None);
                return Some(Ok(()));
            }
            if let Some(error) = waiter.reason_to_give_up() {
                self.remove(queue, sleeper);
                give_up(queue, error);
                return Some(Err(error));
            }
            blocking.prepare_to_sleep(waiter.patience.sleep);
            None
        };
        loop {
            match waiter.reason_to_give_up() {
                Some(_) => blocking.stay_awake(),
                None => blocking.schedule(),
            }
            if is_moved() {
                return Ok(());
            }
            if let Some(result) = self.with(look_again) {
                return result;
            }
        }
    }
}

impl Condition<()> {
    /// For a mutex that lives in the kernel, and that the caller holds. It does so again on return,
    /// unless that would have closed a cycle.
    pub(crate) fn wait_and_retake<K: Kind>(
        &self,
        lock: &Lock<K>,
        patience: Patience<'_>,
    ) -> Result<Woken, Error> {
        let endless = Patience::new(Sleep::Uninterruptible, None);
        let receive: Receive<'_, ()> = &|waiter, _| {
            // SAFETY: `wait` has made the waiter for this lock, and goes on to `wait_as`.
            lock.with(|locked| unsafe { Lock::queue_for(locked, waiter) })
        };
        let mutex = Mutex {
            lock,
            patience: endless,
            receive,
        };
        let release = |_: &Queue<'_>| match lock.unlock_fast() {
            true => Ok(()),
            false => lock.unlock_slow(),
        };
        match self.wait(patience, mutex, release, |_, _| ()) {
            Ok(Ended::Moved(result)) => result.map(|()| Woken::Notified),
            Ok(Ended::GaveUp(reason)) => {
                if !lock.lock_fast() {
                    lock.lock_slow(endless)?;
                }
                Ok(match reason {
                    Error::TimedOut => Woken::TimedOut,
                    _ => Woken::Interrupted,
                })
            }
            Err(Error::Interrupted) => Ok(Woken::Interrupted),
            Err(error) => Err(error),
        }
    }
}
