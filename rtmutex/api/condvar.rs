// SPDX-License-Identifier: GPL-2.0

//! [`RtCondVar`].

use super::raw::KernelMutex;
use super::RtMutexGuard;
use crate::rtmutex::condition::{Condition, Whom, Woken};
use crate::rtmutex::graph::waiter::Patience;
use crate::rtmutex::sys::{Deadline, Sleep, Timer};
use core::convert::Infallible;
use kernel::prelude::*;
use kernel::time::Delta;

/// A condition variable for an [`RtMutex`](super::RtMutex), whose waiters are served by priority.
///
/// A waiter that has been notified is a waiter of its mutex, and boosts the holder. There are no spurious
/// wake-ups. Every wait gives the guard back, or fails with `EDEADLK` where taking the mutex again would
/// close a cycle. No signal or timeout ends that part of it. All calls are for task context.
///
/// ```ignore
/// let mut jobs = queue.lock()?;
/// while jobs.is_empty() {
///     jobs = has_jobs.wait(jobs)?;
/// }
/// ```
pub struct RtCondVar(Condition<()>);

type Waited<'a, T> = Result<(RtMutexGuard<'a, T>, Woken)>;

impl Default for RtCondVar {
    fn default() -> Self {
        Self::new()
    }
}

impl RtCondVar {
    /// One that nobody waits on.
    pub fn new() -> Self {
        Self(Condition::new())
    }

    /// Releases the mutex, waits for a notification whatever signals come, and takes the mutex again.
    pub fn wait<'a, T>(&self, guard: RtMutexGuard<'a, T>) -> Result<RtMutexGuard<'a, T>> {
        let (guard, _) = guard.lend(|mutex| self.wait_with(mutex, Sleep::Uninterruptible))?;
        Ok(guard)
    }

    /// As [`RtCondVar::wait`], until a signal comes.
    pub fn wait_interruptible<'a, T>(&self, guard: RtMutexGuard<'a, T>) -> Waited<'a, T> {
        guard.lend(|mutex| self.wait_with(mutex, Sleep::Interruptible))
    }

    /// As [`RtCondVar::wait`], until a fatal signal comes.
    pub fn wait_killable<'a, T>(&self, guard: RtMutexGuard<'a, T>) -> Waited<'a, T> {
        guard.lend(|mutex| self.wait_with(mutex, Sleep::Killable))
    }

    /// As [`RtCondVar::wait_interruptible`], for at most `timeout`.
    pub fn wait_timeout<'a, T>(&self, guard: RtMutexGuard<'a, T>, timeout: Delta) -> Waited<'a, T> {
        guard.lend(|mutex| self.wait_within(mutex, timeout))
    }

    /// Notifies the waiter that now has the highest priority, if there is one.
    pub fn notify_one(&self) {
        self.notify(Whom::Best);
    }

    /// Notifies every waiter.
    pub fn notify_all(&self) {
        self.notify(Whom::All);
    }

    #[inline(never)]
    fn notify(&self, whom: Whom) {
        let Ok(()) = self.0.notify(whom, None, |_, _| Ok::<_, Infallible>(()));
    }

    pub(super) fn has_waiters(&self) -> bool {
        self.0.with(|queue| self.0.waiters(queue)) > 0
    }

    pub(super) fn wait_with(&self, mutex: &KernelMutex, sleep: Sleep) -> Result<Woken> {
        mutex.wait_on(&self.0, Patience::new(sleep, None))
    }

    pub(super) fn wait_within(&self, mutex: &KernelMutex, timeout: Delta) -> Result<Woken> {
        Timer::with(Deadline::after(timeout.as_nanos()), |timer| {
            mutex.wait_on(&self.0, Patience::new(Sleep::Interruptible, Some(timer)))
        })
    }
}
