// SPDX-License-Identifier: GPL-2.0

//! The condition variable: a queue that has no owner. Read [`wait`], and then [`notify`].
//!
//! A task that waits brings two waiters. The first is in the condition's queue and is the task's
//! `pi_blocked_on`, so every walk keeps it in order, and ends there. A signal takes that out and puts
//! the second in the queue of the task's mutex. From then on it is a wait for the mutex like any
//! other, which the task itself sees through, or gives up. So a signaller has nothing to undo.
//!
//! # Lock order
//!
//! A condition's `wait_lock` comes before that of one mutex.

mod notify;
mod wait;

pub(crate) use notify::Whom;
pub use wait::Woken;
pub(crate) use wait::{Ended, Mutex};

use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::waiter::Waiter;
use crate::rtmutex::sys::{AtomicUsize, Guarded, IrqsOff, Queue, RawLock, Relaxed};
use core::marker::PhantomData;

/// `S` is what a mutex needs to know of a signaller.
///
/// # Invariants
///
/// Each waiter in the queue is the start of a `Sleeper<S>`, and only this module takes it out.
pub(crate) struct Condition<S> {
    raw: RawLock,
    length: Guarded<usize>,
    /// Odd from a broadcast until the last of its waiters has been moved. No waiter joins meanwhile.
    /// It changes only under `wait_lock`.
    broadcasts: AtomicUsize,
    _signaller: PhantomData<fn(&S)>,
}

struct Ownerless;

impl Kind for Ownerless {
    fn is_condition(&self) -> bool {
        true
    }
}

/// How a mutex takes in a waiter, by `Lock::queue_for`. A signaller calls it under the condition's
/// `wait_lock`, and whoever only helps with a broadcast does so with `None`.
pub(crate) type Receive<'a, S> = &'a dyn Fn(&Waiter<'_>, Option<&S>);

/// A task that waits on a condition. It lives on that task's stack.
#[repr(C)]
struct Sleeper<'a, S> {
    on_condition: Waiter<'a>,
    on_mutex: Waiter<'a>,
    receive: Receive<'a, S>,
    /// Set under the condition's `wait_lock`, as the signaller's last touch of it or of its mutex.
    is_moved: AtomicUsize,
}

impl<S> Condition<S> {
    pub(crate) fn new() -> Self {
        // INVARIANT: The queue is empty.
        Self {
            raw: RawLock::of_condition(),
            length: Guarded::new(0),
            broadcasts: AtomicUsize::new(0),
            _signaller: PhantomData,
        }
    }

    pub(crate) fn raw(&self) -> &RawLock {
        &self.raw
    }

    pub(crate) fn with<R>(&self, section: impl FnOnce(&Queue<'_>) -> R) -> R {
        let irqs = IrqsOff::new();
        let queue = self.raw().lock(&irqs);
        section(&queue)
    }

    /// How many are in the queue, and have not been signalled.
    pub(crate) fn waiters(&self, queue: &Queue<'_>) -> usize {
        match self.broadcast_under_way() {
            Some(_) => 0,
            None => self.length.get(queue),
        }
    }

    /// Its number. Without `wait_lock` it may have ended.
    fn broadcast_under_way(&self) -> Option<usize> {
        Some(self.broadcasts.load(Relaxed)).filter(|count| count % 2 == 1)
    }

    /// Begins a broadcast, or ends one.
    fn turn(&self, _queue: &Queue<'_>) {
        let count = self.broadcasts.load(Relaxed);
        self.broadcasts.store(count.wrapping_add(1), Relaxed);
    }

    fn remove(&self, queue: &Queue<'_>, sleeper: &Sleeper<'_, S>) {
        let waiter = sleeper.on_condition.raw();
        queue.remove(&waiter.task().lock_pi(queue.irqs()), waiter);
        self.length.update(queue, |length| *length -= 1);
        if queue.top().is_none() && self.broadcast_under_way().is_some() {
            self.turn(queue);
        }
    }
}
