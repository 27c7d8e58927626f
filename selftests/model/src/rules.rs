// SPDX-License-Identifier: GPL-2.0

//! What must be true of every execution, worked out from who holds and who waits.

use crate::client::{all_locks, Kind, TestLock};
use crate::condvar::{all_condvars, is_on_a_condition, is_retaking, TestCondvar};
use crate::global::Global;
use crate::kernel::mm::Page;
use crate::kernel::sched::DEADLINE;
use crate::machine::this_cpu;
use crate::rtmutex::Mode;
use crate::sys::{all_tasks, tasks_and_anonymous, trace, RawWaiter, Sleep, Task};
use crate::uapi::{RTM_WORD_KERNEL, SLOTS, WORD_HANDLE};
use crate::user;
use std::cell::Cell;
use std::ptr;

const WAITERS_BIT: usize = 1;
const FLAG_BITS: usize = 3;
pub const SEATED: usize = 2;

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

/// `task` has joined a queue, which is the only moment at which a cycle can form.
pub fn note_new_wait(task: &Task) {
    CALLS[task.id].has_queued.set(true);
    for task in all_tasks().filter(|task| is_in_cycle(task, TestLock::holders)) {
        CALLS[task.id].was_in_cycle.set(true);
    }
}

fn awaited_by(task: &Task) -> Option<&'static TestLock> {
    let raw = task.peek_blocked_on()?.peek_lock();
    all_locks().find(|lock| lock.raw().is_some_and(|its| ptr::eq(its, raw)))
}

fn waiters(lock: &TestLock) -> impl Iterator<Item = &'static Task> + use<'_> {
    lock.peek_waiters().map(RawWaiter::peek_task)
}

/// The task that the owner word names.
fn lead(lock: &TestLock) -> Option<&'static Task> {
    tasks_and_anonymous().find(|task| task.address() == lock.peek_owner_word() & !FLAG_BITS)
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
    for lock in all_locks().filter(|lock| lock.named_holders().contains(&task)) {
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
    for task in tasks_and_anonymous() {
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
        false => TestLock::named_holders,
    };
    for task in all_tasks() {
        assert!(!is_in_cycle(task, holders), "{task:?} sleeps in a deadlock");
    }
    all_locks().for_each(check_lock);
    let is_boosted = Task::anonymous().priority() > 0;
    assert!(has_futex || !is_boosted, "an anonymous hold is boosted");
    all_condvars().for_each(TestCondvar::check_at_rest);
    all_tasks()
        .filter(|task| !task.has_exited.get())
        .for_each(check_task);
}

fn check_lock(lock: &TestLock) {
    let (id, holders, lead) = (lock.id, lock.holders(), lead(lock));
    let is_read = holders
        .iter()
        .any(|task| lock.mode_of(task) == Some(Mode::Shared));
    let has_waiters_bit = lock.peek_owner_word() & WAITERS_BIT != 0;
    let Some(top) = waiters(lock).next() else {
        if let Some(page) = lock.page() {
            return check_words(lock, page);
        }
        if lock.peek_owner_word() == SEATED {
            return assert!(
                is_read || holders.is_empty(),
                "L{id} has seats and a writer"
            );
        }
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
    if let Some(page) = lock.page().filter(|page| page.is_usable()) {
        let is_marked = page.word_at(0).peek() & RTM_WORD_KERNEL != 0;
        assert!(is_marked, "L{id} has waiters, and its fast paths are open");
    }
    let lead = lead.filter(|task| lock.named_holders().contains(task));
    let lead = lead.expect("a lock with waiters names a holder");
    let has_room = is_read && lock.places_taken() < lock.limit;
    assert!(
        !(has_room && CALLS[top.id].reads.get()),
        "{top:?} sleeps though L{id} has room"
    );
    if has_room && top.priority() == 0 && lock.page().is_some_and(Page::lets_readers_pass) {
        let reader = waiters(lock).find(|task| CALLS[task.id].reads.get());
        assert_eq!(reader, None, "a normal writer keeps a reader out of L{id}");
    }

    for waiter in lock.peek_waiters() {
        let task = waiter.peek_task();
        assert_eq!(
            waiter.peek_rank(),
            task.sched.peek_rank(),
            "the key of {task:?} in L{id}"
        );
    }
    let is_top = |donor: &&RawWaiter| lock.peek_waiters().take(1).any(|it| ptr::eq(it, *donor));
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

/// Of a lock in user memory that nobody waits for.
fn check_words(lock: &TestLock, page: &Page) {
    let (id, holds) = (lock.id, lock.holds());
    let values = Vec::from_iter(page.cells().iter().map(|cell| cell.peek()));
    // Threads keep the turnstile of a mutex between calls. One that is free and stays claimed has marks.
    let is_claimed = lock.raw().is_some() && (lock.limit > 0 || lock.peek_owner_word() != 0);
    // A call that cannot run has yet to publish, and a dead holder takes up room until it is noticed.
    let is_late = |task: &Task| task.sched.is_starved() || user::has_ended(task);
    if !is_claimed {
        let mut named = Vec::from_iter(values.iter().map(|value| value & WORD_HANDLE));
        let counted = named.iter().filter(|it| **it != 0).count() + page.overflow();
        if lock.is_stalled() && page.is_usable() {
            assert_eq!(counted, holds.len(), "the holds in the words of L{id}");
        }
        // A child's copy may only count them.
        let mut unnamed = page.overflow();
        for (task, _) in holds.into_iter().filter(|hold| !hold.0.is_anonymous()) {
            match named.iter().position(|it| user::is_named_by(task, *it)) {
                Some(place) => drop(named.swap_remove(place)),
                None => {
                    unnamed = unnamed
                        .checked_sub(1)
                        .unwrap_or_else(|| panic!("L{id} does not name {task:?}"))
                }
            }
        }
        let is_alive = |handle: &&u32| {
            all_tasks().any(|task| {
                !user::has_ended(task)
                    && page.is_mapped_by(task.space.get())
                    && user::is_named_by(task, **handle)
            })
        };
        let extra = named.iter().find(is_alive).filter(|_| page.is_usable());
        assert_eq!(extra, None, "L{id} names a handle that does not hold it");
    } else if holds.len() <= SLOTS.min(lock.limit.max(1)) && !page.may_lag() {
        assert!(
            all_tasks().any(is_late),
            "L{id} stays claimed, with {holds:?}"
        );
    }
    let is_marked = values.iter().any(|value| value & RTM_WORD_KERNEL != 0);
    assert!(
        is_marked || page.overflow() == 0,
        "no fast path sees the overflow of L{id}"
    );
    let may_be_stale =
        page.may_lag() || page.overflow() > 0 || (is_marked && all_tasks().any(user::has_ended));
    assert!(
        is_marked == is_claimed || may_be_stale,
        "the marks of L{id}: {values:x?}"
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
        || (wakeups.timer_armed.get() && wakeups.timer_expired.get() && !is_retaking(task));
    let should_wake = is_due || (awaited_by(task).is_none() && !is_on_a_condition(task));
    assert!(
        !(wakeups.state.get().is_some() && should_wake),
        "{task:?} has lost a wake-up"
    );
}

/// Every lock has been freed, and every handle has ended.
pub fn check_at_end() {
    assert!(
        trace::COUNTED.get() == 0,
        "a turnstile or a condition outlasts all threads"
    );
    for task in tasks_and_anonymous() {
        let own = usize::from(!task.has_exited.get());
        assert_eq!(task.usage.get(), own, "the references to {task:?}");
        assert!(task.peek_donors().count() == 0, "{task:?} keeps a donor");
    }
}
