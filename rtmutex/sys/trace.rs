// SPDX-License-Identifier: GPL-2.0

//! The slow paths' tracepoints and counters.

use super::{bindings, Name, RawLock, Task};
use crate::rtmutex::{Error, Mode, Rank};
use kernel::ffi::c_int;

/// The running task has joined a queue. `mode` is `None` for a mutex.
#[inline]
pub(crate) fn wait_begin(id: u64, lock: &RawLock, mode: Option<Mode>) {
    let flags = match mode {
        None => bindings::LCB_F_RT,
        Some(Mode::Shared) => bindings::LCB_F_RT | bindings::LCB_F_READ,
        Some(Mode::Exclusive) => bindings::LCB_F_RT | bindings::LCB_F_WRITE,
    };
    // SAFETY: The lock's address is only recorded.
    unsafe { bindings::rtm_trace_wait_begin(id, lock.as_ptr(), flags) }
}

#[inline]
pub(crate) fn wait_end(lock: &RawLock, result: Result<(), Error>) {
    // SAFETY: The lock's address is only recorded.
    unsafe { bindings::rtm_trace_wait_end(lock.as_ptr(), status(result)) }
}

#[inline]
fn status(result: Result<(), Error>) -> c_int {
    result.map_or_else(|error| kernel::error::Error::from(error).to_errno(), |()| 0)
}

/// A signaller has put `task` in the queue of a mutex.
#[inline]
pub(crate) fn moved(id: u64, task: &Task) {
    // SAFETY: The task is alive.
    unsafe { bindings::rtm_trace_moved(id, task.as_ptr()) }
}

#[inline]
pub(crate) fn boost(task: &Task, old: Rank) {
    // SAFETY: The task is alive.
    unsafe { bindings::rtm_trace_boost(task.as_ptr(), old.prio) }
}

#[inline]
pub(crate) fn handover(id: u64, task: &Task) {
    // SAFETY: The task is alive.
    unsafe { bindings::rtm_trace_handover(id, task.as_ptr()) }
}

#[inline]
pub(crate) fn deadlock(id: u64, task: &Task) {
    // SAFETY: The task is alive.
    unsafe { bindings::rtm_trace_deadlock(id, task.as_ptr()) }
}

#[inline]
pub(crate) fn owner_death(id: u64, task: &Task) {
    // SAFETY: The task is alive.
    unsafe { bindings::rtm_trace_owner_death(id, task.as_ptr()) }
}

/// The events that tell who waited, for whom and how long. There is one only while they are traced.
#[derive(Clone, Copy)]
pub(crate) struct Story(());

impl Story {
    /// One no-op instruction, unless it returns `Some`.
    #[inline(always)]
    pub(crate) fn if_traced() -> Option<Self> {
        // SAFETY: `trace.c` defines the key.
        let is_on = unsafe {
            kernel::static_branch_unlikely!(bindings::rtm_story, bindings::rtm_story, is_on)
        };
        is_on.then_some(Self(()))
    }

    pub(crate) fn name(self, id: u64, is_rwlock: bool, name: &Name) {
        // SAFETY: `name` has the length that the shim reads.
        unsafe { bindings::rtm_story_name(id, is_rwlock, name.as_ptr()) }
    }

    pub(crate) fn wait(self, id: u64, task: &Task, mode: Mode) {
        // SAFETY: The task is alive.
        unsafe { bindings::rtm_story_wait(id, task.as_ptr(), mode == Mode::Shared) }
    }

    pub(crate) fn hold(self, id: u64, task: &Task, mode: Mode) {
        // SAFETY: The task is alive.
        unsafe { bindings::rtm_story_hold(id, task.as_ptr(), mode == Mode::Shared) }
    }

    pub(crate) fn release(self, id: u64, task: &Task) {
        // SAFETY: The task is alive.
        unsafe { bindings::rtm_story_release(id, task.as_ptr()) }
    }

    pub(crate) fn leave(self, id: u64, task: &Task) {
        // SAFETY: The task is alive.
        unsafe { bindings::rtm_story_leave(id, task.as_ptr()) }
    }

    /// For the running task.
    pub(crate) fn wait_end(self, id: u64, result: Result<(), Error>) {
        // SAFETY: It takes only numbers.
        unsafe { bindings::rtm_story_wait_end(id, status(result)) }
    }
}

#[inline]
fn count(counter: bindings::rtm_counter, change: isize) {
    // SAFETY: Every caller names a counter.
    unsafe { bindings::rtm_count(counter, change) }
}

#[inline]
pub(crate) fn repair_step() {
    count(bindings::RTM_COUNT_REPAIR, 1);
}

/// A deadline task looks at every thread for its budget.
pub(crate) fn budget_search() {
    count(bindings::RTM_COUNT_BUDGET_SEARCH, 1);
}

pub(super) fn count_threads(change: isize) {
    count(bindings::RTM_COUNT_THREADS, change);
}

/// Is in a count for as long as it exists.
pub(crate) struct Counted(bindings::rtm_counter);

impl Counted {
    pub(crate) fn turnstile() -> Self {
        Self::new(bindings::RTM_COUNT_TURNSTILES)
    }

    pub(crate) fn condition() -> Self {
        Self::new(bindings::RTM_COUNT_CONDITIONS)
    }

    fn new(counter: bindings::rtm_counter) -> Self {
        count(counter, 1);
        Self(counter)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        count(self.0, -1);
    }
}
