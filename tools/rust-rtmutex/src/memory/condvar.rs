// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Waiting with the guard of a [`Mutex`](super::Mutex).

use super::raw::or_panic_doing;
use super::{bare, MutexGuard};
use crate::Deadline;
use std::fmt;
use std::time::Duration;

/// A condition variable for a [`Mutex`](super::Mutex), used like `parking_lot`'s.
///
/// A notification goes to the waiter of highest priority, which then lends that to the mutex's
/// holder. A wait can also end without one, so test the condition in a loop:
///
/// ```no_run
/// use rust_rtmutex::memory::{Condvar, Mutex};
///
/// static JOBS: Mutex<Vec<u32>> = Mutex::new(Vec::new());
/// static POSTED: Condvar = Condvar::new();
///
/// std::thread::spawn(|| {
///     JOBS.lock().push(7);
///     POSTED.notify_one();
/// });
/// let mut jobs = JOBS.lock();
/// POSTED.wait_while(&mut jobs, |jobs| jobs.is_empty());
/// assert_eq!(jobs.pop(), Some(7));
/// ```
///
/// # Aborts
///
/// If a wait cannot take the mutex again, where [`lock` would panic](super#when-a-guard-cannot-be-given),
/// it aborts the process: its guard would outlive a panic.
#[derive(Default)]
pub struct Condvar(bare::Cond);

/// How a timed wait ended. Either way, the guard has its mutex again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether the deadline came first. The wait has then taken no notification.
    pub fn timed_out(self) -> bool {
        self.0
    }
}

impl Condvar {
    /// One that nobody waits on.
    pub const fn new() -> Self {
        Self(bare::Cond::new())
    }

    /// Ends the wait of the highest waiter, or of the earliest among equals. With nobody waiting
    /// there is no system call.
    #[inline]
    #[track_caller]
    pub fn notify_one(&self) {
        or_panic_doing("notify", self.0.signal());
    }

    /// Ends every wait.
    #[inline]
    #[track_caller]
    pub fn notify_all(&self) {
        or_panic_doing("notify", self.0.broadcast());
    }

    /// Releases the guard's mutex, waits to be notified, and takes the mutex again.
    #[track_caller]
    pub fn wait<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>) {
        self.wait_once(guard, None);
    }

    /// As [`wait`](Self::wait), for at most `timeout` and the time it takes to get the mutex.
    #[track_caller]
    pub fn wait_for<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        self.wait_until(guard, Deadline::after(timeout))
    }

    /// As [`wait_for`](Self::wait_for), until an `Instant` or a `SystemTime`.
    #[track_caller]
    pub fn wait_until<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        deadline: impl Into<Deadline>,
    ) -> WaitTimeoutResult {
        self.wait_once(guard, Some(deadline.into()))
    }

    /// Waits for as long as `condition` holds.
    #[track_caller]
    pub fn wait_while<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) {
        while condition(guard) {
            self.wait(guard);
        }
    }

    /// As [`wait_while`](Self::wait_while), but it times out if `condition` holds after `timeout`.
    #[track_caller]
    pub fn wait_while_for<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: impl FnMut(&mut T) -> bool,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        self.wait_while_until(guard, condition, Deadline::after(timeout))
    }

    /// As [`wait_while_for`](Self::wait_while_for), until an `Instant` or a `SystemTime`.
    #[track_caller]
    pub fn wait_while_until<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: impl FnMut(&mut T) -> bool,
        deadline: impl Into<Deadline>,
    ) -> WaitTimeoutResult {
        let deadline = deadline.into();
        while condition(guard) {
            if self.wait_until(guard, deadline).timed_out() {
                return WaitTimeoutResult(condition(guard));
            }
        }
        WaitTimeoutResult(false)
    }

    #[track_caller]
    fn wait_once<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        deadline: Option<Deadline>,
    ) -> WaitTimeoutResult {
        // SAFETY: The guard is borrowed exclusively, so the data is out of reach while the mutex is
        // released, and `wait` neither returns nor unwinds without it.
        let mutex = unsafe { MutexGuard::mutex(guard).raw() };
        WaitTimeoutResult(or_panic_doing("wait", mutex.wait(&self.0, deadline)))
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}
