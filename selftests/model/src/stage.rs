// SPDX-License-Identifier: GPL-2.0

//! How a scenario is played: steps that each run alone, and races that run in every order. After
//! each the machine comes to rest, and the rules are checked.

use crate::client::all_locks;
use crate::condvar::is_on_a_condition;
use crate::global::{self, Global};
use crate::journal::note;
use crate::kernel::sched;
use crate::machine::{self, this_cpu, Job};
use crate::sys::{self, all_tasks, Task};
use crate::{engine, rules};
use std::cell::RefCell;

static ENTRANTS: Global<RefCell<Vec<Job>>> = Global::new(RefCell::default);

pub fn tasks<const N: usize>(priorities: [u32; N]) -> [&'static Task; N] {
    priorities.map(Task::fork)
}

impl Task {
    /// Makes calls as this task on the director's CPU. They must not have to wait.
    pub fn does(&'static self, calls: impl FnOnce()) {
        assert!(self.cpu().is_none(), "{self:?} is still in an earlier call");
        this_cpu().task.set(Some(self));
        calls();
        this_cpu().task.set(None);
    }

    /// A step that does not wait.
    pub fn step(&'static self, calls: impl FnOnce()) {
        self.does(calls);
        rest();
    }

    /// A step that leaves the task asleep. The rest of `calls` runs when it is woken.
    pub fn blocks(&'static self, calls: impl FnOnce() + 'static) {
        self.starts(calls);
        rules::check_at_rest();
        assert!(self.is_blocked(), "{self:?} did not have to wait");
    }

    /// Runs `calls` up to their end or their first sleep, while another task is kept from its work.
    pub fn starts(&'static self, calls: impl FnOnce() + 'static) {
        machine::dispatch(Box::new(move || self.does(calls)));
        machine::wait_for_rest();
    }

    /// Runs `calls` up to their end or their first sleep, and `between` after each critical section.
    /// This reaches orders that need more preemptions than a race could afford.
    pub fn creeps(&'static self, calls: impl FnOnce() + 'static, between: impl Fn()) {
        machine::dispatch(Box::new(move || {
            this_cpu().single_steps.set(true);
            self.does(calls);
            this_cpu().single_steps.set(false);
        }));
        machine::wait_for_rest();
        while let Some(cpu) = self.cpu().filter(|_| !self.is_blocked()) {
            between();
            cpu.unpark();
            machine::wait_for_rest();
        }
        self.cpu().inspect(|cpu| cpu.single_steps.set(false));
        rest();
    }

    /// Enters `calls` for the next race.
    pub fn races(&'static self, calls: impl FnOnce() + 'static) {
        ENTRANTS
            .borrow_mut()
            .push(Box::new(move || self.does(calls)));
    }

    pub fn is_blocked(&self) -> bool {
        self.sched.is_asleep()
    }
}

/// Enters signals, timers or system calls of some outsider for the next race.
pub fn outsider_races(actions: impl FnOnce() + 'static) {
    ENTRANTS.borrow_mut().push(Box::new(actions));
}

/// Runs the entrants against each other, and against `actions`, which must not sleep.
#[track_caller]
pub fn race(actions: impl FnOnce()) {
    note("starts a race", [0; 2]);
    engine::exploring(|| {
        ENTRANTS.take().into_iter().for_each(machine::dispatch);
        actions();
        machine::wait_for_rest();
    });
    rules::check_at_rest();
}

pub fn rest() {
    machine::wait_for_rest();
    rules::check_at_rest();
}

/// One execution. Whatever the scenario leaves held is then released, one lock at a time.
pub fn play(scenario: fn()) {
    // SAFETY: The threads of the last execution have ended.
    unsafe { global::reset() };
    machine::cpus();
    sys::boot();
    scenario();

    let next_hold = || {
        let mut awake = all_tasks().filter(|task| !task.is_blocked());
        awake.find_map(|task| Some((task, all_locks().find(|it| it.mode_of(task).is_some())?)))
    };
    let release_all = || {
        while let Some((task, lock)) = next_hold() {
            task.step(|| lock.unlock());
        }
    };
    release_all();
    while let Some(waiter) = all_tasks().find(|task| is_on_a_condition(task)) {
        waiter.time_out();
        rest();
        release_all();
    }
    all_locks().for_each(|lock| lock.free());
    for task in all_tasks().filter(|task| !task.has_exited.get()) {
        task.does(sched::exec);
    }
    rules::check_at_end();
    machine::power_off();
}
