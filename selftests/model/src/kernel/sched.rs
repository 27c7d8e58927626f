// SPDX-License-Identifier: GPL-2.0

//! The scheduler: priorities, sleep and wake-up, signals, timers and exit.
//!
//! A *priority* is as users count it: 0 for a normal task and 1 to 99 for FIFO. From [`DEADLINE`] on
//! it is a deadline task, and the higher the earlier.

use super::walk;
use crate::engine::{self, Point};
use crate::journal::note;
use crate::machine::{cpus, this_cpu, Cpu};
use crate::rtmutex::graph::{expiry, recall, repair};
use crate::rtmutex::rank::{DEFAULT_PRIO, MAX_RT_PRIO};
use crate::rtmutex::Rank;
use crate::rtmutex::{memory, robust};
use crate::sys::{current, IrqsOff, Pi, Release, Sleep, Task, TaskRef};
use crate::user;
use std::cell::Cell;

pub const DEADLINE: u32 = 100;

/// The scheduler's part of a task.
pub struct Sched {
    pub base: Cell<u32>,
    effective: Cell<u32>,
    effective_point: Point,
    pub pi_top_task: Cell<Option<&'static Task>>,
    /// Whose deadline parameters it runs on, unless its own.
    pi_se: Cell<Option<&'static Task>>,
    wakeups: Wakeups,
    wakeups_point: Point,
    is_asleep: Cell<bool>,
    /// A hog has its CPU, so a wake-up does not make it run.
    is_starved: Cell<bool>,
    pub is_out_of_memory: Cell<bool>,
    /// Its signal is fatal.
    pub is_killed: Cell<bool>,
}

/// The kernel orders these with full barriers, so the model gives them no stale values.
#[derive(Default)]
pub struct Wakeups {
    /// `None` is `TASK_RUNNING`.
    pub state: Cell<Option<Sleep>>,
    pub signal: Cell<bool>,
    pub timer_armed: Cell<bool>,
    pub timer_expired: Cell<bool>,
}

impl Sched {
    pub fn new(priority: u32) -> Self {
        Self {
            base: Cell::new(priority),
            effective: Cell::new(priority),
            effective_point: Point::new(),
            pi_top_task: Cell::new(None),
            pi_se: Cell::new(None),
            wakeups: Wakeups::default(),
            wakeups_point: Point::new(),
            is_asleep: Cell::new(false),
            is_starved: Cell::new(false),
            is_out_of_memory: Cell::new(false),
            is_killed: Cell::new(false),
        }
    }

    pub fn peek_rank(&self) -> Rank {
        let (prio, deadline) = match self.effective.get() {
            0 => (DEFAULT_PRIO, 0),
            fifo @ ..DEADLINE => (MAX_RT_PRIO - 1 - fifo as i32, 0),
            urgency => (-1, u64::from(u32::MAX - urgency)),
        };
        Rank { prio, deadline }
    }

    pub fn live_rank(&self) -> Rank {
        self.effective_point.pass();
        self.peek_rank()
    }

    /// The effective priority that follows from `donor`'s at this moment, not from its waiter's key.
    fn inherited(&self, donor: Option<&Task>) -> u32 {
        let lent = donor.map_or(0, |donor| {
            donor.sched.effective_point.pass();
            donor.touch().priority()
        });
        self.base.get().max(lent)
    }

    pub fn peek(&self) -> &Wakeups {
        &self.wakeups
    }

    pub fn racy(&self) -> &Wakeups {
        self.wakeups_point.pass();
        &self.wakeups
    }

    pub fn is_asleep(&self) -> bool {
        self.is_asleep.get()
    }

    pub fn is_starved(&self) -> bool {
        self.is_starved.get()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Caller {
    Module,
    Kernel,
}

/// `rt_mutex_setprio`, with the `sched_pi_setprio` hook ahead of the store.
///
/// It reads the donor's priority, and in a later step its budget. For the kernel's own calls the
/// two are one step, as with the patch in `kernel/`: no module can close that gap.
#[track_caller]
pub fn setprio(pi: &Pi<'_>, donor: Option<&Task>, caller: Caller) {
    let task = pi.task();
    let mut priority = task.sched.inherited(donor);
    task.sched.pi_top_task.set(donor.map(Task::forever));
    if priority == task.priority() && priority < DEADLINE {
        return;
    }
    if caller == Caller::Kernel {
        call_hook(pi, donor);
    }
    task.sched.effective_point.pass();
    if caller == Caller::Kernel {
        priority = task.sched.inherited(donor);
    }
    task.run_at(priority, caller);
}

fn call_hook(pi: &Pi<'_>, donor: Option<&Task>) {
    let cpu = this_cpu();
    let lent = || donor.map_or(Rank::NORMAL, |donor| donor.sched.peek_rank());
    let lent_before = lent();
    cpu.urgency.set(None);
    repair::priority_changing(pi, donor);
    // The hook does not try a lock again.
    cpu.spinning_on.set(None);
    if let Some(urgency) = cpu.urgency.get().filter(|_| lent() == lent_before) {
        assert!(
            !lent_before.outranks(urgency),
            "a boost queues below its rank"
        );
    }
}

/// `wake_up_state`. It takes the task's `pi_lock`, which the rules of lock order must allow.
#[track_caller]
pub fn wake(task: &Task, ends: impl Fn(Sleep) -> bool) {
    let irqs = IrqsOff::new();
    let _pi = task.lock_pi(&irqs);
    let state = &task.sched.racy().state;
    if state.get().is_some_and(ends) {
        note("wakes T#", [task.id, 0]);
        state.set(None);
        task.run_if_woken();
    }
}

#[track_caller]
pub fn schedule() {
    let (cpu, sched) = (this_cpu(), &current().sched);
    cpu.assert_preemptible("a sleep");
    assert!(cpu.rcu_depth.get() == 0, "a sleep in an RCU section");
    cpu.publish();
    let wakeups = sched.racy();
    match wakeups.state.get() {
        None => {}
        Some(Sleep::Interruptible) if wakeups.signal.get() => wakeups.state.set(None),
        Some(_) => {
            note("sleeps", [0; 2]);
            sched.is_asleep.set(true);
            cpu.park();
        }
    }
}

#[track_caller]
pub fn exec() {
    note("calls exec", [0; 2]);
    if user::begin_to_end() {
        memory::finish_ending(current());
    }
}

/// `do_exit`: the flag, the hook, and the task's own reference.
pub fn exit() {
    let me = current();
    note("exits", [0; 2]);
    // The kernel releases a spinlock and takes another on its way to this store.
    me.exiting.store(1, Release);
    let had_handle = user::begin_to_end();
    robust::release_at_exit(me);
    recall::at_exit(me);
    if had_handle {
        memory::finish_ending(me);
    }
    me.has_exited.set(true);
    assert!(me.peek_donors().count() == 0, "{me:?} exits with a donor");
    engine::pause();
    crate::rules::check_budget_is_back(me);
    // SAFETY: The reference that the task was made with.
    unsafe { me.put() };
}

impl Task {
    pub fn priority(&self) -> u32 {
        self.sched.effective.get()
    }

    pub fn budget(&self) -> &Self {
        self.sched.pi_se.get().unwrap_or(self)
    }

    pub fn cpu(&self) -> Option<&'static Cpu> {
        cpus().iter().find(|cpu| cpu.task.get() == Some(self))
    }

    /// The scheduler zeroes a budget when its task exits or takes another policy.
    fn has_empty_budget(&self) -> bool {
        self.has_exited.get() || self.sched.base.get() < DEADLINE
    }

    #[track_caller]
    fn run_at(&self, priority: u32, caller: Caller) {
        let sched = &self.sched;
        let is_borrowed = priority >= DEADLINE && priority > sched.base.get();
        let donor = sched.pi_top_task.get().filter(|_| is_borrowed);
        if let Some(donor) = donor.filter(|_| caller == Caller::Module) {
            donor.sched.effective_point.pass();
            let budget = donor.budget();
            assert!(
                !budget.has_empty_budget(),
                "{self:?} is lent the empty budget of {budget:?}"
            );
        }
        sched.pi_se.set(donor.map(|donor| donor.budget().forever()));
        sched.effective.set(priority);
        note("has T# run at #", [self.id, priority as usize]);
    }

    fn run_if_woken(&self) {
        let can_run = self.sched.peek().state.get().is_none() && !self.sched.is_starved();
        if can_run && self.sched.is_asleep.take() {
            self.cpu().expect("a sleeper keeps its CPU").unpark();
        }
    }

    /// Keeps a sleeping task from running during `steps`, whatever wakes it.
    pub fn starves(&self, steps: impl FnOnce()) {
        self.stop();
        steps();
        self.go_on();
    }

    pub fn stop(&self) {
        self.sched.is_starved.set(true);
    }

    pub fn go_on(&self) {
        self.sched.is_starved.set(false);
        self.run_if_woken();
    }

    /// A reference for a system call that names this task, unless it has gone.
    fn look_up(&self) -> Option<TaskRef> {
        (!self.has_exited.get()).then(|| self.into())
    }

    /// `sched_setattr`: the change, the hook, and then the kernel's own walk.
    #[track_caller]
    pub fn set_priority(&self, priority: u32) {
        let Some(task) = self.look_up() else { return };
        {
            let irqs = IrqsOff::new();
            let _pi = task.lock_pi(&irqs);
            note("sets T# to #", [self.id, priority as usize]);
            task.sched.effective_point.pass();
            task.sched.base.set(priority);
            let priority = task.sched.inherited(task.sched.pi_top_task.get());
            task.run_at(priority, Caller::Kernel);
        }
        engine::pause();
        if task.peek_blocked_on().is_some() || task.priority() >= DEADLINE {
            repair::policy_changed(&task.lock_pi(&IrqsOff::new()));
            this_cpu().spinning_on.set(None);
        }
        walk::after_setattr(task);
    }

    /// Sends a signal, which stays pending until it has ended a wait.
    #[track_caller]
    pub fn signal(&self) {
        let Some(task) = self.look_up() else { return };
        task.sched.racy().signal.set(true);
        note("signals T#", [self.id, 0]);
        expiry::wait_may_be_over(&task.lock_pi(&IrqsOff::new()));
        wake(&task, |sleep| sleep == Sleep::Interruptible);
    }

    /// Passes the deadline of the task's present timed wait, or else of its next.
    #[track_caller]
    pub fn time_out(&self) {
        let Some(task) = self.look_up() else { return };
        task.sched.racy().timer_expired.set(true);
        note("fires the timer of T#", [self.id, 0]);
        if task.sched.peek().timer_armed.get() {
            expiry::wait_may_be_over(&task.lock_pi(&IrqsOff::new()));
            if task.sched.live_rank().is_realtime() {
                wake(&task, |_| true);
            }
        }
    }
}
