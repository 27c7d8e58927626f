// SPDX-License-Identifier: GPL-2.0

//! Looking at a lock from outside, for the state ioctl, fdinfo and debugfs.

use super::waiter::Waiter;
use super::{Lock, Mode};
use crate::sys::{IrqsOff, Relaxed, Task, TaskRef};

/// A lock at one instant.
pub(crate) struct State {
    pub(crate) exclusive_holder: Option<TaskRef>,
    pub(crate) owner_died: bool,
    pub(crate) readers: usize,
    /// Counted on robust locks only.
    pub(crate) waiters: usize,
    /// Of the top waiter, as users count priorities.
    pub(crate) top_priority: u32,
}

impl<'a> Lock<'a> {
    /// The lock's state, with no dead holder in it.
    pub(crate) fn state(self) -> State {
        self.bury_dead_readers();
        self.with(|locked| {
            locked.bury_dead_owner();
            let exclusive_holder = locked.owner().filter(|_| !locked.is_read_held());
            State {
                exclusive_holder: exclusive_holder.map(TaskRef::from),
                owner_died: self.owner_died(),
                readers: locked.reader_count(),
                waiters: self.robust.map_or(0, |robust| robust.waiters.load(Relaxed)),
                top_priority: locked
                    .queue
                    .top()
                    .map_or(0, |top| top.rank().user_priority()),
            }
        })
    }

    /// Each task that reads the lock from the first call to the last, and perhaps some others.
    pub(crate) fn current_readers(self) -> impl Iterator<Item = TaskRef> + use<'a> {
        let mut from = 0;
        core::iter::from_fn(move || {
            let reader = self.with(|locked| locked.reader_from(from).map(TaskRef::from))?;
            from = reader.address() + 1;
            Some(reader)
        })
    }
}

/// The id of the robust lock that `task` waits for, and in which mode.
pub(crate) fn awaited_by(task: &Task) -> Option<(u64, Mode)> {
    let irqs = IrqsOff::new();
    let pi = task.lock_pi(&irqs);
    let waiter = Waiter::of(pi.blocked_on()?)?;
    let lock = waiter.donor.lock;
    lock.robust.map(|_| (lock.id(), waiter.mode))
}
