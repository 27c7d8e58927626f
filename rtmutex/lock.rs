// SPDX-License-Identifier: GPL-2.0

//! A lock as the algorithm sees it, and the two ways into its critical section.

use super::owner::Word;
use super::readers::ReaderSet;
use super::waiter::Waiter;
use super::{Mode, Readers, Robust};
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

    #[inline(always)]
    pub(super) fn is_for_reading(self, mode: Mode) -> bool {
        self.readers.is_some() && mode == Mode::Shared
    }

    /// A lock that has no readers. The slow paths are inlined once for this, and the compiler then
    /// leaves out all that is for a read/write lock.
    #[inline(always)]
    pub(super) fn mutex(raw: &'a RawLock, robust: Option<&'a Robust>) -> Self {
        Self {
            raw,
            readers: None,
            robust,
        }
    }

    /// Runs `section` under `wait_lock` with the fast paths shut out, on behalf of a user of the
    /// lock. They are let back in afterwards if the word alone can tell the lock's state.
    #[inline(always)]
    pub(super) fn with<R>(self, section: impl FnOnce(&mut Locked<'_>) -> R) -> R {
        let irqs = IrqsOff::new();
        let queue = self.raw.lock(&irqs);
        let mut locked = Locked::new(self, &queue);
        if self.word().freeze(&queue).is_lone_reader() && self.readers.is_some() {
            locked.aside(Locked::record_lone_reader);
        }
        let result = section(&mut locked);
        if queue.top().is_none() && !locked.is_read_held() {
            self.word().thaw(&queue);
        }
        result
    }
}

/// Somebody has the `wait_lock`, and may be waiting for the `pi_lock` that we have just dropped.
pub(super) struct Contended;

/// Runs `section` under the `wait_lock` of the lock that `task` waits for, if it waits for one.
///
/// `section` is also handed the task's `pi_lock`, to drop before it takes another.
#[inline(always)]
pub(super) fn try_with_blocker<R>(
    task: &Task,
    section: impl for<'q> FnOnce(&mut Locked<'q>, &'q RawWaiter, Pi<'q>) -> R,
) -> Result<Option<R>, Contended> {
    let irqs = IrqsOff::new();
    let pi = task.lock_pi(&irqs);
    let Some(waiter) = pi.blocked_on() else {
        return Ok(None);
    };
    let Some((queue, waiter)) = waiter.try_lock_queue(&irqs) else {
        drop(pi);
        drop(irqs);
        sys::cpu_relax();
        return Err(Contended);
    };
    let lock = match Waiter::of(waiter) {
        Some(ours) => ours.donor.lock,
        None => Lock::mutex(queue.lock(), None),
    };
    Ok(Some(section(&mut Locked::new(lock, &queue), waiter, pi)))
}

/// As [`try_with_blocker`], for a caller that has interrupts on, and so can afford to insist.
#[inline(always)]
pub(super) fn with_blocker<R>(
    task: &Task,
    mut section: impl for<'q> FnMut(&mut Locked<'q>, &'q RawWaiter, Pi<'q>) -> R,
) -> Option<R> {
    loop {
        if let Ok(result) = try_with_blocker(task, &mut section) {
            return result;
        }
    }
}

impl<'q> Locked<'q> {
    /// `queue` is the guard of `lock`, and makes no other `Locked`.
    #[inline(always)]
    pub(super) fn new(lock: Lock<'q>, queue: &'q Queue<'q>) -> Self {
        Self { lock, queue }
    }

    /// Calls a function that is not inlined. It gets a copy, so that `self` can stay in registers.
    #[inline(always)]
    pub(super) fn aside<R>(&mut self, function: impl FnOnce(&mut Self) -> R) -> R {
        function(&mut Self { ..*self })
    }

    #[inline(always)]
    pub(super) fn readers(&self) -> Option<&ReaderSet> {
        // SAFETY: By `Lock`'s invariant `queue` guards the set, and all borrows are through `self`.
        Some(unsafe { self.lock.readers?.0.borrow(self.queue) })
    }

    #[inline(always)]
    pub(super) fn readers_mut(&mut self) -> Option<&mut ReaderSet> {
        // SAFETY: As in `readers`.
        Some(unsafe { self.lock.readers?.0.borrow_mut(self.queue) })
    }

    /// The exclusive holder, or the lead reader.
    #[inline(always)]
    pub(super) fn owner(&self) -> Option<&'q Task> {
        // SAFETY: The word is frozen, so its owner cannot let go, and a holder is alive or, on a
        // robust lock, counted.
        unsafe { Task::at(self.lock.word().get().address(), self.queue) }
    }

    #[inline(always)]
    pub(super) fn lock_pi<'t>(&self, task: &'t Task) -> Pi<'t>
    where
        'q: 't,
    {
        task.lock_pi(self.queue.irqs())
    }
}
