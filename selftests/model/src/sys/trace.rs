// SPDX-License-Identifier: GPL-2.0

//! The slow paths' events. The real ones read the task, so it must be alive.

use super::{Name, RawLock, Task};
use crate::global::Global;
use crate::journal::{note, witness, Event};
use crate::rtmutex::Rank;
use crate::rtmutex::{Error, Mode};
use std::cell::Cell;

pub fn wait_begin(_id: u64, _lock: &RawLock, _mode: Option<Mode>) {}

pub fn wait_end(_lock: &RawLock, _result: Result<(), Error>) {}

pub fn moved(_id: u64, task: &Task) {
    task.touch();
    witness(Event::Moved);
}

pub fn boost(task: &Task, _old: Rank) {
    task.touch();
}

pub fn handover(_id: u64, task: &Task) {
    task.touch();
    witness(Event::Handover);
}

pub fn deadlock(_id: u64, task: &Task) {
    task.touch();
}

#[track_caller]
pub fn owner_death(id: u64, task: &Task) {
    note("buries T# on L#", [task.touch().id, id as usize]);
}

/// Always on, so that every task that it names is seen to be alive.
#[derive(Clone, Copy)]
pub struct Story;

impl Story {
    pub fn if_traced() -> Option<Self> {
        Some(Self)
    }

    pub fn name(self, _id: u64, _is_rwlock: bool, _name: &Name) {}

    pub fn wait(self, _id: u64, task: &Task, _mode: Mode) {
        task.touch();
    }

    pub fn hold(self, _id: u64, task: &Task, _mode: Mode) {
        if task.touch().is_anonymous() {
            witness(Event::AnonymousHold);
        }
    }

    pub fn release(self, _id: u64, task: &Task) {
        task.touch();
    }

    pub fn leave(self, _id: u64, task: &Task) {
        task.touch();
    }

    pub fn wait_end(self, _id: u64, _result: Result<(), Error>) {}
}

pub fn repair_step() {
    witness(Event::Repair);
}

pub fn budget_search() {
    witness(Event::BudgetSought);
}

/// Turnstiles and conditions.
pub static COUNTED: Global<Cell<usize>> = Global::new(Cell::default);

pub struct Counted;

impl Counted {
    pub fn turnstile() -> Self {
        COUNTED.set(COUNTED.get() + 1);
        Self
    }

    pub fn condition() -> Self {
        Self::turnstile()
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        COUNTED.set(COUNTED.get() - 1);
    }
}
