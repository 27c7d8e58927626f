// SPDX-License-Identifier: GPL-2.0

//! What must be true of every execution, worked out from who holds and who waits.

use crate::client::{all_locks, Kind, TestLock};
use crate::global::Global;
use crate::kernel::sched::DEADLINE;
use crate::machine::this_cpu;
use crate::rtmutex::Mode;
use crate::sys::{all_tasks, current, RawWaiter, Sleep, Task};
use std::cell::Cell;

const WAITERS_BIT: usize = 1;
const FLAG_BITS: usize = 3;

/// A task's latest lock call.
#[derive(Default)]
struct Call {
    reads: Cell<bool>,
    /// Linux's own wait does not take its budget back. We do that when the task exits.
    is_for_futex: Cell<bool>,
    has_queued: Cell<bool>,
    was_in_cycle: Cell<bool>,
}

static CALLS: Global<[Call; 16]> = Global::new(Default::default);

pub fn begin_call(task: &Task, mode: Mode, kind: Kind) {
    let call = &CALLS[task.id];
    call.is_for_futex.set(kind == Kind::Futex);
    call.reads.set(mode == Mode::Shared);
    call.has_queued.set(false);
    call.was_in_cycle.set(false);
}

pub fn has_queued(task: &Task) -> bool {
    CALLS[task.id].has_queued.get()
}

pub fn was_in_cycle(task: &Task) -> bool {
    CALLS[task.id].was_in_cycle.get()
}

/// The running task has joined a queue, which is the only moment at which a cycle can form.
pub fn note_new_wait() {
    CALLS[current().id].has_queued.set(true);
    for task in all_tasks().filter(|task| is_in_cycle(task, TestLock::holders)) {
        CALLS[task.id].was_in_cycle.set(true);
    }
}

fn awaited_by(task: &Task) -> Option<&'static TestLock> {
    let id = task.peek_blocked_on()?.peek_lock().id;
    all_locks().find(|lock| lock.raw.id == id)
}

fn waiters(lock: &TestLock) -> impl Iterator<Item = &'static Task> + use<'_> {
    lock.raw.peek_waiters().map(RawWaiter::peek_task)
}

/// The task that the owner word names.
fn lead(lock: &TestLock) -> Option<&'static Task> {
    all_tasks().find(|task| task.address() == lock.raw.peek_word() & !FLAG_BITS)
}

fn is_in_cycle(task: &Task, holders: fn(&TestLock) -> Vec<&'static Task>) -> bool {
    let mut to_do = awaited_by(task).map_or(Vec::new(), holders);
    let mut seen = 0;
    while let Some(other) = to_do.pop() {
        if seen & (1 << other.id) == 0 {
            seen |= 1 << other.id;
            to_do.extend(awaited_by(other).into_iter().flat_map(holders));
        }
    }
    seen & (1 << task.id) != 0
}

/// The highest of a task's own priority and those of all who wait for it. A deadline goes to the
/// lead alone. `path` has a bit for each task on the way here.
fn due_priority(task: &Task, path: u32) -> u32 {
    let mut due = task.sched.base.get();
    for lock in all_locks().filter(|lock| lock.mode_of(task).is_some()) {
        for waiter in waiters(lock).filter(|waiter| path & (1 << waiter.id) == 0) {
            let lent = due_priority(waiter, path | (1 << task.id));
            if lent < DEADLINE || lead(lock) == Some(task) {
                due = due.max(lent);
            }
        }
    }
    due
}

/// A call has returned, and the task may now exit.
pub fn check_return(me: &Task) {
    let cpu = this_cpu();
    cpu.assert_preemptible("a call returns");
    assert!(cpu.rcu_depth.get() == 0, "a call returns in an RCU section");
    assert!(
        me.sched.peek().state.get().is_none(),
        "a call returns ready to sleep"
    );
    assert!(
        me.peek_blocked_on().is_none(),
        "a call returns still queued"
    );
    for task in all_tasks() {
        let is_named = task.sched.pi_top_task.get() == Some(me)
            || task.peek_donors().any(|donor| donor.peek_task() == me);
        assert!(!is_named, "{me:?} returns while it is a donor of {task:?}");
    }
    if !CALLS[me.id].is_for_futex.get() {
        check_budget_is_back(me);
    }
}

pub fn check_budget_is_back(lender: &Task) {
    for task in all_tasks().filter(|task| *task != lender) {
        assert!(
            task.budget() != lender,
            "{task:?} keeps the budget of {lender:?}, which waits no longer"
        );
    }
}

/// Every task is asleep or between calls, and the repair has ended.
pub fn check_at_rest() {
    // A cycle that a futex closes is found only once it runs through leads alone.
    let has_futex = all_locks().any(|lock| lock.kind == Kind::Futex);
    let holders: fn(&TestLock) -> _ = match has_futex {
        true => |lock| Vec::from_iter(lead(lock)),
        false => TestLock::holders,
    };
    for task in all_tasks() {
        assert!(!is_in_cycle(task, holders), "{task:?} sleeps in a deadlock");
    }
    all_locks().for_each(check_lock);
    all_tasks()
        .filter(|task| !task.has_exited.get())
        .for_each(check_task);
}

fn check_lock(lock: &TestLock) {
    let (id, holders, lead) = (lock.raw.id, lock.holders(), lead(lock));
    let is_read = holders
        .iter()
        .any(|task| lock.mode_of(task) == Some(Mode::Shared));
    let has_waiters_bit = lock.raw.peek_word() & WAITERS_BIT != 0;
    let Some(top) = waiters(lock).next() else {
        // The dead stay until somebody needs the lock, and recorded readers keep the bit.
        if !lead.is_some_and(|task| task.has_exited.get()) {
            let is_named = lead.map_or(holders.is_empty(), |task| holders.contains(&task));
            assert!(is_named, "L{id} names {lead:?} and is held by {holders:?}");
            // An evicted waiter clears the bit itself, when it runs.
            let is_due = !is_read && !all_tasks().any(|task| task.sched.is_starved());
            assert!(!(is_due && has_waiters_bit), "L{id} keeps its waiters bit");
        }
        return;
    };
    assert!(!holders.is_empty(), "{top:?} sleeps though L{id} is free");
    assert!(has_waiters_bit, "L{id} has waiters but not the bit");
    let lead = lead.filter(|task| holders.contains(task));
    let lead = lead.expect("a lock with waiters names a holder");
    let has_room = is_read && holders.len() < lock.limit;
    assert!(
        !(has_room && CALLS[top.id].reads.get()),
        "{top:?} sleeps though L{id} has room"
    );

    for waiter in lock.raw.peek_waiters() {
        let task = waiter.peek_task();
        assert_eq!(
            waiter.peek_rank(),
            task.sched.peek_rank(),
            "the key of {task:?} in L{id}"
        );
    }
    let is_top = |donor: &&RawWaiter| {
        lock.raw
            .peek_waiters()
            .take(1)
            .any(|it| std::ptr::eq(it, *donor))
    };
    let donor = lead
        .peek_donors()
        .find(is_top)
        .map(RawWaiter::peek_donor_rank);
    assert_eq!(
        donor,
        Some(top.sched.peek_rank()),
        "{top:?} as a donor of {lead:?}"
    );
}

fn check_task(task: &Task) {
    assert_eq!(
        task.priority(),
        due_priority(task, 0),
        "the priority of {task:?}, and its due"
    );
    let budget = task.budget();
    assert!(
        budget == task
            || (budget.sched.base.get() == task.priority() && awaited_by(budget).is_some()),
        "{task:?} runs on the budget of {budget:?}"
    );

    // `sched_setattr` works from `pi_top_task` alone.
    let best = task
        .peek_donors()
        .map(|donor| donor.peek_task().priority())
        .max();
    let known = task.sched.pi_top_task.get().map(Task::priority);
    assert_eq!(
        known.unwrap_or(0),
        best.unwrap_or(0),
        "pi_top_task of {task:?}, and its best donor"
    );

    let wakeups = task.sched.peek();
    let is_due = (wakeups.signal.get() && wakeups.state.get() == Some(Sleep::Interruptible))
        || (wakeups.timer_armed.get() && wakeups.timer_expired.get());
    let should_wake = is_due || awaited_by(task).is_none();
    assert!(
        !(wakeups.state.get().is_some() && should_wake),
        "{task:?} has lost a wake-up"
    );
}

/// Every lock has been freed.
pub fn check_at_end() {
    for task in all_tasks() {
        let own = usize::from(!task.has_exited.get());
        assert_eq!(task.usage.get(), own, "the references to {task:?}");
        assert!(task.peek_donors().count() == 0, "{task:?} keeps a donor");
    }
}
