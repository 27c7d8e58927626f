// SPDX-License-Identifier: GPL-2.0

//! Follows the changes of priority that the kernel makes to our waiters.
//!
//! The kernel's walk sees only the lead of a read-held lock, and it ends some de-boosts too early.
//! So when the kernel changes the priority of a task that waits for one of our locks, the task goes
//! on a backlog, and we walk from it ourselves. That happens in interrupt context, a few steps at a
//! time, because any thread could be starved by the very task whose stale boost it is to remove.

use super::chain::{Sweeps, Walk, Walker};
use super::waiter::Waiter;
use crate::sys::{self, trace, AtomicUsize, Backlog, IrqsOff, Pi, Relaxed, Task, TaskRef, Ticket};

/// Steps for each interrupt. It bounds the time with interrupts off.
const STEPS_PER_TICK: usize = 4;

struct Progress {
    /// A tick is due or running. There is only ever one.
    active: bool,
    /// The walk that the last tick left unfinished.
    walk: Option<(Walk, Sweeps)>,
}

sys::global! {
    static BACKLOG: Backlog<Progress> = Backlog::new(Progress { active: false, walk: None });
}

/// A task's place on the backlog. A waiter has one, and so has a read hold.
pub(super) struct Request {
    ticket: Ticket,
    /// Spares the backlog's lock where the ticket was never used.
    was_made: AtomicUsize,
}

impl Request {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self {
            ticket: Ticket::new(),
            was_made: AtomicUsize::new(0),
        }
    }

    /// Has the repair visit `task`.
    ///
    /// # Safety
    ///
    /// The request and the task must stay valid until a later [`Request::cancel`].
    pub(super) unsafe fn make(&self, task: &Task, irqs: &IrqsOff) {
        self.was_made.store(1, Relaxed);
        let mut backlog = BACKLOG.lock(irqs);
        // SAFETY: The caller's promise.
        unsafe { backlog.push(&self.ticket, task) };
        if !core::mem::replace(&mut backlog.state().active, true) {
            sys::start_repair();
        }
    }

    /// Returns the task if its visit was still due. That matters only while it is blocked.
    #[inline(always)]
    pub(super) fn cancel(&self) -> Option<TaskRef> {
        (self.was_made.load(Relaxed) != 0).then(|| self.leave_backlog())?
    }

    #[cold]
    fn leave_backlog(&self) -> Option<TaskRef> {
        BACKLOG.lock(&IrqsOff::new()).remove(&self.ticket)
    }
}

/// Has the repair visit `waiter`'s task. The caller holds its `pi_lock` or its queue's `wait_lock`.
pub(super) fn request(waiter: &Waiter<'_>, irqs: &IrqsOff) {
    // SAFETY: The lock that the caller holds keeps the task from reaching `cancel`, which it calls
    // before the waiter goes.
    unsafe { waiter.repair.make(waiter.raw().task(), irqs) }
}

/// The kernel is changing the effective priority of the task whose `pi_lock` it holds.
#[inline]
pub(crate) fn priority_changing(pi: &Pi<'_>) {
    if let Some(waiter) = pi.blocked_on().and_then(Waiter::of) {
        request(waiter, pi.irqs());
    }
}

/// `sched_setattr` has changed `task`.
#[inline]
pub(crate) fn policy_changed(task: &Task) {
    priority_changing(&task.lock_pi(&IrqsOff::new()));
}

/// Does a little of the backlog. Returns true if it must be called again.
pub(crate) fn tick() -> bool {
    let unfinished = BACKLOG.lock(&IrqsOff::new()).state().walk.take();
    let (mut walk, mut sweeps) = unfinished.unwrap_or_default();
    let mut steps = 0;
    while steps < STEPS_PER_TICK {
        if walk.step(&mut sweeps, Walker::Repair) {
            trace::repair_step();
            steps += 1;
            continue;
        }
        let irqs = IrqsOff::new();
        let mut backlog = BACKLOG.lock(&irqs);
        let Some(task) = backlog.pop() else {
            backlog.state().active = false;
            return false;
        };
        walk = Walk::new(task, 0);
    }
    BACKLOG.lock(&IrqsOff::new()).state().walk = Some((walk, sweeps));
    true
}
