// SPDX-License-Identifier: GPL-2.0

//! Tasks, their reference counts, and RCU, which frees one at the first moment that it may.

use super::spin::Spinlock;
use super::waiter::Tree;
use super::{Acquire, AtomicUsize, Class, IrqsOff, RawWaiter, Sleep};
use crate::engine::{self, fence};
use crate::global::Global;
use crate::kernel::mm::{Space, FIRST_SPACE};
use crate::kernel::sched::{Sched, DEADLINE};
use crate::machine::{cpus, this_cpu};
use crate::rtmutex::Rank;
use std::cell::{Cell, OnceCell};
use std::ops::Deref;
use std::sync::atomic::Ordering::SeqCst;
use std::{fmt, ptr};

const MAX_TASKS: usize = 10;

/// In an array, so that addresses are in the order of creation in every execution.
static TASKS: Global<[OnceCell<Task>; MAX_TASKS + 1]> = Global::new(Default::default);
/// Among the others, so that it is the lead of some locks and not of all.
const ANONYMOUS_AT: usize = 1;
static NOBODY: Global<Task> = Global::new(|| Task::new(MAX_TASKS, 0));

pub struct Task {
    pub id: usize,
    pub sched: Sched,
    pub exiting: AtomicUsize,
    /// It is past its exit hook.
    pub has_exited: Cell<bool>,
    pub usage: Cell<usize>,
    pub space: Cell<Space>,
    pub(super) pi_lock: Spinlock,
    pub(super) donors: Tree,
    pub(super) blocked_on: Cell<*const RawWaiter>,
    /// Once `usage` is 0, a bit for each CPU whose RCU section keeps the memory.
    grace: Cell<u32>,
}

pub fn all_tasks() -> impl Iterator<Item = &'static Task> {
    tasks_and_anonymous().filter(|task| !task.is_anonymous())
}

pub fn tasks_and_anonymous() -> impl Iterator<Item = &'static Task> {
    TASKS.iter().map_while(OnceCell::get)
}

fn place_of(id: usize) -> &'static OnceCell<Task> {
    &TASKS[id + usize::from(id >= ANONYMOUS_AT)]
}

pub fn for_each_thread(visit: impl FnMut(&Task)) {
    let _rcu = Rcu::read_lock();
    all_tasks()
        .filter(|task| !task.has_exited.get())
        .for_each(visit);
}

pub fn current<'a>() -> &'a Task {
    this_cpu().task.get().expect("an interrupt has no task")
}

impl Task {
    fn new(id: usize, priority: u32) -> Self {
        Self {
            id,
            sched: Sched::new(priority),
            exiting: AtomicUsize::new(0),
            has_exited: Cell::new(false),
            usage: Cell::new(1),
            space: Cell::new(FIRST_SPACE),
            pi_lock: Spinlock::new(Class::Pi, id),
            donors: Tree::default(),
            blocked_on: Cell::new(ptr::null()),
            grace: Cell::new(0),
        }
    }

    pub fn fork(priority: u32) -> &'static Self {
        let id = all_tasks().count();
        place_of(id).get_or_init(|| Self::new(id, priority))
    }

    pub fn is_freed(&self) -> bool {
        self.usage.get() == 0 && self.grace.get() == 0
    }

    pub fn touch(&self) -> &Self {
        assert!(!self.is_freed(), "{self:?} is used after it was freed");
        self
    }

    pub fn forever(&self) -> &'static Self {
        let task = tasks_and_anonymous().find(|task| *task == self.touch());
        task.unwrap_or(&NOBODY)
    }

    /// # Safety
    ///
    /// None here: the model checks what the real `sys` is promised.
    pub unsafe fn at<G>(address: usize, _guard: &G) -> Option<&Self> {
        let find = || tasks_and_anonymous().find(|task| task.address() == address);
        (address != 0).then(|| find().expect("the address is a task's").touch())
    }

    pub fn nobody() -> &'static Self {
        &NOBODY
    }

    pub fn anonymous() -> &'static Self {
        TASKS[ANONYMOUS_AT].get_or_init(|| Self::new(MAX_TASKS + 1, 0))
    }

    pub fn is_anonymous(&self) -> bool {
        self.id == MAX_TASKS + 1
    }

    pub fn address(&self) -> usize {
        ptr::from_ref(self) as usize
    }

    pub fn leader_address(&self) -> usize {
        let first = all_tasks().find(|task| task.space == self.space);
        first.map_or(0, Task::address)
    }

    pub fn rank(&self) -> Rank {
        let rank = self.sched.live_rank();
        self.touch();
        rank
    }

    pub fn has_budget(&self) -> bool {
        self.touch().sched.base.get() >= DEADLINE
    }

    pub fn lender<'a>(&'a self, _: &'a IrqsOff) -> Option<&'a Self> {
        Some(self.touch().budget()).filter(|lender| !lender.has_exited.get())
    }

    pub fn is_interrupted(&self, sleep: Sleep) -> bool {
        sleep == Sleep::Interruptible && self.sched.racy().signal.get()
    }

    pub fn is_being_killed(&self) -> bool {
        self.sched.is_killed.get()
    }

    pub fn is_exiting(&self) -> bool {
        let flag = self.exiting.load(Acquire);
        self.touch();
        flag != 0
    }

    pub fn is_running(&self) -> bool {
        self.touch().cpu().is_some() && !self.sched.is_asleep()
    }

    pub fn get(&self) {
        assert!(self.usage.get() > 0, "{self:?} is counted up from 0");
        self.usage.set(self.usage.get() + 1);
    }

    /// # Safety
    ///
    /// None here: the model checks what the real `sys` is promised.
    pub unsafe fn put(&self) {
        let own = usize::from(!self.has_exited.get());
        assert!(self.usage.get() > own, "{self:?} is put once too often");
        self.usage.set(self.usage.get() - 1);
        if self.has_exited.get() {
            // With the fence in `Rcu::read_lock`, the ordering that a grace period gives.
            fence(SeqCst);
        }
        if self.usage.get() == 0 {
            let readers = cpus().iter().enumerate();
            let bits = readers.map(|(number, cpu)| u32::from(cpu.rcu_depth.get() > 0) << number);
            self.grace.set(bits.sum());
        }
    }
}

impl PartialEq for Task {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "T{}", self.id)
    }
}

pub struct TaskRef(&'static Task);

impl From<&Task> for TaskRef {
    fn from(task: &Task) -> Self {
        task.get();
        Self(task.forever())
    }
}

impl Clone for TaskRef {
    fn clone(&self) -> Self {
        self.0.into()
    }
}

impl Deref for TaskRef {
    type Target = Task;

    fn deref(&self) -> &Task {
        self.0
    }
}

impl Drop for TaskRef {
    fn drop(&mut self) {
        // SAFETY: Taken in `from`.
        unsafe { self.put() }
    }
}

pub struct Rcu(());

impl Rcu {
    pub(super) fn enter() -> Self {
        let depth = &this_cpu().rcu_depth;
        depth.set(depth.get() + 1);
        Self(())
    }

    pub fn read_lock() -> Self {
        engine::pause();
        if all_tasks().any(|task| task.usage.get() == 0) {
            fence(SeqCst);
        }
        Self::enter()
    }
}

impl Drop for Rcu {
    fn drop(&mut self) {
        let depth = &this_cpu().rcu_depth;
        depth.set(depth.get() - 1);
        if depth.get() == 0 {
            let me = 1 << engine::thread();
            for task in all_tasks().filter(|task| task.grace.get() & me != 0) {
                task.grace.set(task.grace.get() & !me);
            }
        }
    }
}
