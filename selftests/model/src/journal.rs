// SPDX-License-Identifier: GPL-2.0

//! What happened: the steps of this execution, to print if it fails, and the kinds of event that any
//! execution has had, to show that a scenario reaches what it is meant to.

use crate::global::Global;
use crate::{engine, machine};
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::panic::Location;

const STEPS_SHOWN: usize = 150;

struct Step {
    cpu: usize,
    task: Option<usize>,
    /// With a `#` for each of `numbers` that it uses.
    text: &'static str,
    numbers: [usize; 2],
    at: &'static Location<'static>,
}

static STEPS: Global<RefCell<Vec<Step>>> = Global::new(|| Vec::with_capacity(256).into());

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    Busy,
    Deadlock,
    Interrupted,
    TimedOut,
    NoMemory,
    OwnerDied,
    /// A queued task got the lock.
    Handover,
    /// A task that had not queued took the lock ahead of one that had.
    Overtaking,
    Sharing,
    Spinning,
    Repair,
    /// A task left work to the repair that was more urgent than the task itself.
    HandedOn,
    /// The kernel's walk stopped at a task whose priority it had changed.
    EarlyStop,
    /// A deadline task looked at every thread for its budget.
    BudgetSought,
    /// A task took a lock ahead of a normal waiter that it does not outrank.
    Passing,
    /// A fast path got a lock in user memory that the module had claimed by the time it returned.
    ClaimedInFastPath,
    /// The module touched a page that was not there.
    PageFault,
    /// A call failed, as the page could not be had.
    BadAddress,
    /// The module looked whether another process has a lock mapped.
    Vouching,
    /// A waiter went from a condition to the queue of its mutex.
    Moved,
    /// A waiter left a condition to run a signal handler.
    Paused,
    /// The anonymous task had a lock that somebody waited for.
    AnonymousHold,
}

thread_local! {
    static SEEN: RefCell<BTreeSet<Event>> = const { RefCell::new(BTreeSet::new()) };
}

pub fn witness(event: Event) {
    SEEN.with_borrow_mut(|seen| seen.insert(event));
}

pub fn take_witnessed() -> BTreeSet<Event> {
    SEEN.take()
}

#[track_caller]
pub fn note(text: &'static str, numbers: [usize; 2]) {
    STEPS.borrow_mut().push(Step {
        cpu: engine::thread(),
        task: machine::this_cpu().task.get().map(|task| task.id),
        text,
        numbers,
        at: Location::caller(),
    });
}

pub fn print_steps() {
    let steps = STEPS.borrow();
    for step in &steps[steps.len().saturating_sub(STEPS_SHOWN)..] {
        let who = step.task.map_or("irq".into(), |id| format!("T{id}"));
        let fill = |text: String, number: &usize| text.replacen('#', &number.to_string(), 1);
        let text = step.numbers.iter().fold(step.text.into(), fill);
        let file = step.at.file().rsplit("../").next().unwrap_or_default();
        let line = step.at.line();
        println!("  cpu{} {who:3} {text:36} {file}:{line}", step.cpu);
    }
}
