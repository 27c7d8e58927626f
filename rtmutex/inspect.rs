// SPDX-License-Identifier: GPL-2.0

//! Looking at a robust lock from outside, for the state ioctl, fdinfo and debugfs.

use super::any_lock::AnyLock;
use super::graph::waiter::Waiter;
use super::robust::Robust;
use super::sys::{IrqsOff, Task, TaskRef};
use super::Mode;

/// A lock at one instant.
pub(crate) struct State {
    pub(crate) exclusive_holder: Option<TaskRef>,
    pub(crate) owner_died: bool,
    pub(crate) readers: usize,
    pub(crate) waiters: usize,
    /// Of the top waiter, as users count priorities.
    pub(crate) top_priority: u32,
}

/// The state of `lock`, which `robust` belongs to, with no dead holder in it.
pub(crate) fn state(lock: &dyn AnyLock, robust: &Robust) -> State {
    lock.release_dead_readers();
    lock.base().with(|locked| {
        let readers = locked.kind.reader_count(locked.queue);
        State {
            exclusive_holder: locked.owner().filter(|_| readers == 0).map(TaskRef::from),
            owner_died: robust.owner_died(),
            readers,
            waiters: robust.waiters(locked.queue),
            top_priority: locked
                .queue
                .top()
                .map_or(0, |top| top.rank().user_priority()),
        }
    })
}

/// Each task that reads the lock from the first call to the last, and perhaps some others.
pub(crate) fn readers(lock: &dyn AnyLock) -> impl Iterator<Item = TaskRef> + '_ {
    let mut from = 0;
    core::iter::from_fn(move || {
        let reader = lock.base().with(|locked| {
            locked
                .kind
                .reader_from(locked.queue, from)
                .map(TaskRef::from)
        })?;
        from = reader.address() + 1;
        Some(reader)
    })
}

/// The id of the robust lock that `task` waits for, and in which mode.
pub(crate) fn awaited_by(task: &Task) -> Option<(u64, Mode)> {
    let irqs = IrqsOff::new();
    let pi = task.lock_pi(&irqs);
    let waiter = Waiter::of(pi.blocked_on()?)?;
    Some((waiter.kind().robust_id()?, waiter.mode))
}
