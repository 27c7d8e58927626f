// SPDX-License-Identifier: GPL-2.0

//! A lock as the algorithm sees it, and the two ways into its critical section.

use super::owner::Word;
use super::readers::ReaderSet;
use super::waiter::Waiter;
use super::{Readers, Robust};
use crate::sys::{self, IrqsOff, Pi, Queue, RawLock, RawWaiter, Task};

/// The parts of one lock. A mutex is a bare `raw`, and so is any lock of the kernel's.
///
/// # Invariants
///
/// `raw` is always used with the same `readers` and `robust`, and they with no other `raw`.
#[derive(Clone, Copy)]
pub(crate) struct Lock<'a> {
    pub(super) raw: &'a RawLock,
    pub(super) readers: Option<&'a Readers>,
    pub(super) robust: Option<&'a Robust>,
}

/// A lock whose `wait_lock` is held, with interrupts off. No method of it loops over waiters,
/// live readers or the links of a chain.
pub(super) struct Locked<'q> {
    pub(super) lock: Lock<'q>,
    pub(super) queue: &'q Queue<'q>,
    pub(super) readers: Option<&'q mut ReaderSet>,
}

impl<'a> Lock<'a> {
    /// # Safety
    ///
    /// Every `Lock` made of one of these parts must be made of the same three. Unless the lock is
    /// robust, a task must not end while it holds it.
    #[inline(always)]
    pub(crate) unsafe fn new(
        raw: &'a RawLock,
        readers: Option<&'a Readers>,
        robust: Option<&'a Robust>,
    ) -> Self {
        // INVARIANT: The caller's promise.
        Self {
            raw,
            readers,
            robust,
        }
    }

    #[inline(always)]
    pub(crate) fn word(self) -> Word<'a> {
        Word(self.raw.word())
    }

    /// Runs `section` under `wait_lock` with the fast paths shut out, on behalf of a user of the
    /// lock. They are let back in afterwards if the word alone can tell the lock's state.
    #[inline(always)]
    pub(super) fn with<R>(self, section: impl FnOnce(&mut Locked<'_>) -> R) -> R {
        let irqs = IrqsOff::new();
        let queue = self.raw.lock(&irqs);
        let mut locked = Locked::new(self, &queue);
        if self.word().freeze(&queue).is_lone_reader() {
            locked.record_lone_reader();
        }
        let result = section(&mut locked);
        if queue.top().is_none() && !locked.is_read_held() {
            self.word().thaw(&queue);
        }
        result
    }
}

/// Runs `section` under the `wait_lock` of the lock that `task` waits for, if it waits for one.
///
/// `section` is also handed the task's `pi_lock`, to drop before it takes another.
#[inline(always)]
pub(super) fn with_blocker<R>(
    task: &Task,
    section: impl for<'q> FnOnce(&mut Locked<'q>, &'q RawWaiter, Pi<'q>) -> R,
) -> Option<R> {
    loop {
        let irqs = IrqsOff::new();
        let pi = task.lock_pi(&irqs);
        if let Some((queue, waiter)) = pi.blocked_on()?.try_lock_queue(&irqs) {
            let lock = match Waiter::of(waiter) {
                Some(ours) => ours.donor.lock,
                None => Lock {
                    raw: queue.lock(),
                    readers: None,
                    robust: None,
                },
            };
            return Some(section(&mut Locked::new(lock, &queue), waiter, pi));
        }
        // Whoever has the `wait_lock` may be waiting for this `pi_lock`.
        drop(pi);
        drop(irqs);
        sys::cpu_relax();
    }
}

impl<'q> Locked<'q> {
    /// `queue` is the guard of `lock`, and makes no other `Locked`.
    #[inline(always)]
    pub(super) fn new(lock: Lock<'q>, queue: &'q Queue<'q>) -> Self {
        // SAFETY: By `Lock`'s invariant `queue` guards these readers, and this is its one borrow.
        let readers = lock.readers.map(|it| unsafe { it.0.borrow_mut(queue) });
        Self {
            lock,
            queue,
            readers,
        }
    }

    /// The exclusive holder, or the lead reader.
    #[inline]
    pub(super) fn owner(&self) -> Option<&'q Task> {
        // SAFETY: The word is frozen, so its owner cannot let go, and a holder is alive or, on a
        // robust lock, counted.
        unsafe { Task::at(self.lock.word().get().address(), self.queue) }
    }

    #[inline]
    pub(super) fn lock_pi<'t>(&self, task: &'t Task) -> Pi<'t>
    where
        'q: 't,
    {
        task.lock_pi(self.queue.irqs())
    }
}
