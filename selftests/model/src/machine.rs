// SPDX-License-Identifier: GPL-2.0

//! The CPUs. Each is a thread of the checker that runs one job at a time: a task's calls, or an
//! interrupt. CPU 0 is the *director*, which runs the scenario.

use crate::engine::{self, AtomicUsize, Parker};
use crate::global::Global;
use crate::rtmutex::Rank;
use crate::sys::{all_tasks, current, Acquire, Class, Relaxed, Release, Task};
use crate::user;
use std::cell::{Cell, RefCell};

pub type Job = Box<dyn FnOnce()>;

pub struct Cpu {
    pub task: Cell<Option<&'static Task>>,
    /// The raw spinlocks that it holds.
    pub held: RefCell<Vec<(Class, usize)>>,
    /// The address of a raw spinlock that it has found taken, until that is released.
    pub spinning_on: Cell<Option<usize>>,
    pub irqs_off: Cell<u32>,
    /// How deep it is in RCU read-side sections. Having interrupts off is one.
    pub rcu_depth: Cell<u32>,
    /// Of its last request for a repair.
    pub urgency: Cell<Option<Rank>>,
    pub is_wanted: Cell<bool>,
    pub may_allocate: Cell<bool>,
    /// It stops for the director each time that interrupts come back on.
    pub single_steps: Cell<bool>,
    job: Cell<Option<Job>>,
    busy: Cell<bool>,
    parker: Parker,
    /// Passes what this CPU has done on to the director.
    beacon: AtomicUsize,
}

struct Machine {
    cpus: Vec<Cpu>,
    online: Cell<usize>,
    running: Cell<usize>,
}

static MACHINE: Global<Machine> = Global::new(|| Machine {
    cpus: (0..engine::max_threads()).map(|_| Cpu::new()).collect(),
    online: Cell::new(1),
    running: Cell::new(1),
});

pub fn cpus() -> &'static [Cpu] {
    &MACHINE.cpus[..MACHINE.online.get()]
}

pub fn this_cpu() -> &'static Cpu {
    &MACHINE.cpus[engine::thread()]
}

impl Cpu {
    fn new() -> Self {
        Self {
            task: Cell::new(None),
            held: RefCell::default(),
            spinning_on: Cell::new(None),
            irqs_off: Cell::new(0),
            rcu_depth: Cell::new(0),
            urgency: Cell::new(None),
            is_wanted: Cell::new(false),
            may_allocate: Cell::new(false),
            single_steps: Cell::new(false),
            job: Cell::new(None),
            busy: Cell::new(false),
            parker: Parker::default(),
            beacon: AtomicUsize::new(0),
        }
    }

    pub fn is_parked(&self) -> bool {
        self.parker.is_parked()
    }

    pub fn unpark(&self) {
        MACHINE.running.set(MACHINE.running.get() + 1);
        self.parker.unpark();
    }

    /// Stops this CPU. The last one to stop starts the director.
    pub fn park(&self) {
        MACHINE.running.set(MACHINE.running.get() - 1);
        if MACHINE.running.get() == 0 {
            let stuck = cpus().iter().any(|cpu| cpu.spinning_on.get().is_some());
            assert!(!stuck, "raw spinlocks have deadlocked");
            assert!(engine::thread() != 0, "the director sleeps for ever");
            cpus()[0].unpark();
        }
        self.parker.park();
    }

    /// Comes before a stop that may last until the machine is at rest.
    pub fn publish(&self) {
        self.beacon.fetch_add(1, Release);
    }

    /// Returns whether there is memory.
    pub fn allocate(&self) -> bool {
        self.assert_preemptible("an allocation");
        // A thread that ends looks at the turnstiles, and may be the last to leave one. Whoever lent
        // that then needs a new spare.
        let may_lack_a_spare =
            all_tasks().any(user::has_ended) && current().peek_blocked_on().is_none();
        assert!(
            self.may_allocate.get() || may_lack_a_spare,
            "an allocation in a call that must not"
        );
        !self
            .task
            .get()
            .is_some_and(|task| task.sched.is_out_of_memory.get())
    }

    pub fn assert_preemptible(&self, what: &str) {
        assert!(self.irqs_off.get() == 0, "{what} with interrupts off");
    }
}

/// Runs `job` on a CPU of its own.
pub fn dispatch(job: Job) {
    let idle = cpus().iter().skip(1).find(|cpu| !cpu.busy.get());
    let number = MACHINE.online.get();
    let cpu = idle.or(MACHINE.cpus.get(number));
    let cpu = cpu.expect("the scenario needs more threads than this checker has");
    cpu.job.set(Some(job));
    cpu.busy.set(true);
    if idle.is_some() {
        if cpu.is_parked() {
            cpu.unpark();
        }
        return;
    }
    MACHINE.online.set(number + 1);
    MACHINE.running.set(MACHINE.running.get() + 1);
    engine::spawn(number, run_jobs);
}

fn run_jobs() {
    let cpu = this_cpu();
    while let Some(job) = cpu.job.take() {
        // Shows loom that this job cannot be moved ahead of the last rest.
        cpu.beacon.fetch_add(1, Relaxed);
        job();
        // Others may run during `publish`, and loom has few threads to give them.
        cpu.busy.set(false);
        cpu.publish();
        if !cpu.busy.get() {
            cpu.park();
        }
    }
}

/// Returns to the director once every other CPU is idle, or its task asleep.
pub fn wait_for_rest() {
    if MACHINE.running.get() > 1 {
        this_cpu().park();
    }
    for cpu in &cpus()[1..] {
        cpu.beacon.fetch_add(1, Acquire);
    }
}

pub fn power_off() {
    for cpu in &cpus()[1..] {
        assert!(!cpu.busy.get(), "a task never finished");
        cpu.unpark();
    }
}
