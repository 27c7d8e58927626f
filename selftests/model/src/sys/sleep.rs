// SPDX-License-Identifier: GPL-2.0

//! Sleeping, spinning and timing out.

use super::{current, Task};
use crate::journal::{witness, Event};
use crate::kernel::sched;
use crate::machine::this_cpu;

/// A killable sleep is an interruptible one with fewer signals, so the model has none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sleep {
    Uninterruptible,
    Interruptible,
}

pub struct Blocking {
    could_allocate: bool,
}

impl Blocking {
    pub fn begin() -> Self {
        let cpu = this_cpu();
        cpu.assert_preemptible("a wait begins");
        // The allocator takes PI locks, and a task can wait for only one.
        let could_allocate = cpu.may_allocate.replace(false);
        Self { could_allocate }
    }

    pub fn prepare_to_sleep(&self, sleep: Sleep) {
        current().sched.racy().state.set(Some(sleep));
    }

    pub fn stay_awake(&self) {
        if current().sched.peek().state.get().is_some() {
            current().sched.racy().state.set(None);
        }
    }

    pub fn is_woken(&self) -> bool {
        current().sched.racy().state.get().is_none()
    }

    #[track_caller]
    pub fn schedule(&self) {
        sched::schedule();
    }
}

impl Drop for Blocking {
    fn drop(&mut self) {
        this_cpu().may_allocate.set(self.could_allocate);
    }
}

/// Enough to look twice.
pub struct SpinBudget(bool);

impl SpinBudget {
    pub fn new() -> Self {
        Self(true)
    }

    pub fn spend(&mut self) -> bool {
        witness(Event::Spinning);
        std::mem::take(&mut self.0)
    }
}

/// It expires when the scenario calls `Task::time_out`.
pub struct Timer(&'static Task);

impl Timer {
    pub fn with<R>(wait: impl FnOnce(&Self) -> R) -> R {
        let me = current();
        let wakeups = me.sched.peek();
        wakeups.timer_armed.set(true);
        let result = wait(&Self(me));
        wakeups.timer_armed.set(false);
        result
    }

    pub fn has_expired(&self) -> bool {
        self.0.sched.racy().timer_expired.get()
    }
}
