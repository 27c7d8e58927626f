// SPDX-License-Identifier: GPL-2.0

//! Follows the changes of priority that the kernel makes to our waiters.
//!
//! The kernel's walk sees only the lead of a read-held lock, and it ends some de-boosts too early.
//! So when the kernel changes the priority of a task that waits for one of our locks, the task goes
//! on a backlog, and we walk from it ourselves. That happens in interrupt context, a few steps at a
//! time, because any thread could be starved by the very task whose stale boost it is to remove.

use super::chain::Walk;
use super::waiter::Waiter;
use crate::sys::{self, trace, Backlog, IrqsOff, Pi, Relaxed, Task};

/// Steps for each interrupt. It bounds the time with interrupts off.
const STEPS_PER_TICK: usize = 4;

struct Progress {
    /// A tick is due or running. There is only ever one.
    active: bool,
    /// The walk that the last tick left unfinished.
    walk: Option<Walk>,
}

sys::global! {
    static BACKLOG: Backlog<Progress> = Backlog::new(Progress { active: false, walk: None });
}

/// Has the repair visit `waiter`'s task. The caller holds its `pi_lock` or its queue's `wait_lock`.
pub(super) fn request(waiter: &Waiter<'_>, irqs: &IrqsOff) {
    waiter.ticket_used.store(1, Relaxed);
    let mut backlog = BACKLOG.lock(irqs);
    // SAFETY: The lock that the caller holds keeps the task from passing `cancel`, which it calls
    // before the waiter goes.
    unsafe { backlog.push(&waiter.ticket, waiter.raw().task()) };
    if !core::mem::replace(&mut backlog.state().active, true) {
        sys::start_repair();
    }
}

/// Takes a waiter that has left its queue off the backlog. Leaving has done the repair's work.
#[inline]
pub(super) fn cancel(waiter: &Waiter<'_>) {
    if waiter.ticket_used.load(Relaxed) != 0 {
        BACKLOG.lock(&IrqsOff::new()).remove(&waiter.ticket);
    }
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
    let mut walk = BACKLOG
        .lock(&IrqsOff::new())
        .state()
        .walk
        .take()
        .unwrap_or_default();
    let mut steps = 0;
    while steps < STEPS_PER_TICK {
        if walk.step() {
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
        walk = Walk::visiting(task);
    }
    BACKLOG.lock(&IrqsOff::new()).state().walk = Some(walk);
    true
}
