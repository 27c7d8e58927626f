// SPDX-License-Identifier: GPL-2.0

//! The slow paths' events. The real ones read the task, so it must be alive.

use super::{RawLock, Task};
use crate::journal::{note, witness, Event};
use crate::rtmutex::Rank;
use crate::rtmutex::{Error, Mode};

pub fn wait_begin(_id: u64, _lock: &RawLock, _mode: Option<Mode>) {}

pub fn wait_end(_lock: &RawLock, _result: Result<(), Error>) {}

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

pub fn repair_step() {
    witness(Event::Repair);
}

pub fn budget_search() {
    witness(Event::BudgetSought);
}

/// The model counts turnstiles where it boxes them.
pub struct CountedTurnstile;

impl CountedTurnstile {
    pub fn new() -> Self {
        Self
    }
}
