// SPDX-License-Identifier: GPL-2.0

//! Random programs, a new one for each execution, to reach the races that nobody thought of.

use super::prelude::*;
use crate::client::all_locks;
use crate::condvar::all_condvars;
use crate::sys::{all_tasks, current};
use shuttle::rand::{thread_rng, Rng};

scenarios! {
    mutexes_only: shuttle 6000, [Deadlock, TimedOut, Interrupted, Overtaking, EarlyStop];
    both_kinds: shuttle 6000, [Deadlock, TimedOut, Sharing, Repair];
    crowded_rwlock: shuttle 6000, [Sharing, Overtaking, Repair];
    with_exits: shuttle 6000, [OwnerDied, Sharing, Deadlock];
    with_deadline_tasks: shuttle 6000, [OwnerDied, Sharing, Repair];
    in_user_memory: shuttle 2000, [OwnerDied, Sharing, Deadlock, TimedOut, Repair, PageFault];
    among_normal_threads: shuttle 2000, [Passing, Sharing, Deadlock, Vouching, PageFault];
    with_a_condition: shuttle 3000, [Moved, Deadlock, TimedOut, Interrupted];
    with_a_shared_condition: shuttle 2000, [Moved, Paused, Passing, OwnerDied, PageFault];
    with_passing_readers: shuttle 2000, [Sharing, Deadlock, Repair];
}

const TASKS: usize = 5;
const ROUNDS: usize = 3;
const FIFO: &[u32] = &[0, 10, 10, 20, 30, 40];

fn mutexes_only() {
    play(Kind::Plain, &[0, 0, 0, 0], FIFO);
}

fn both_kinds() {
    play(Kind::Plain, &[0, 2, 3], FIFO);
}

fn crowded_rwlock() {
    play(Kind::Plain, &[3], FIFO);
}

fn with_exits() {
    play(Kind::Robust, &[0, 2, 3], FIFO);
}

fn with_deadline_tasks() {
    play(
        Kind::Robust,
        &[0, 2, 3],
        &[0, 10, 20, DEADLINE, DEADLINE + 1],
    );
}

fn in_user_memory() {
    play(Kind::Private, &[0, 2, 3], &[0, 10, 10, 20, 30, DEADLINE]);
}

fn among_normal_threads() {
    play(Kind::Shared, &[0, 3], &[0, 0, 0, 0, 10]);
}

fn with_a_condition() {
    new_condvar(mutex());
    play(Kind::Plain, &[0, 2], &[0, 10, 10, 20, 30, DEADLINE]);
}

fn with_a_shared_condition() {
    let condvar = new_condvar(new_lock(Kind::Shared, 0));
    (condvar.page().is_beside).set((below(2) == 0).then_some(condvar.mutex.id));
    play(Kind::Shared, &[0], &[0, 0, 0, 10, 20, DEADLINE]);
}

fn with_passing_readers() {
    for _ in 0..2 {
        in_memory(TASKS)
            .page()
            .inspect(|page| page.let_readers_pass());
    }
    play(Kind::Private, &[0], &[0, 0, 0, 10, 20]);
}

pub fn below(bound: usize) -> usize {
    thread_rng().gen_range(0..bound)
}

pub fn pick<T>(choices: impl IntoIterator<Item = T>) -> Option<T> {
    let mut choices = Vec::from_iter(choices);
    (!choices.is_empty()).then(|| choices.swap_remove(below(choices.len())))
}

/// `limits` has one number for each lock, and 0 makes a mutex.
fn play(kind: Kind, limits: &[usize], priorities: &'static [u32]) {
    for &limit in limits {
        new_lock(kind, limit);
    }
    for _ in 0..TASKS {
        let priority = priorities[below(priorities.len())];
        match kind {
            Kind::Private => thread_in(FIRST_SPACE, priority, None),
            Kind::Shared => thread_in(FIRST_SPACE + below(2), priority, None),
            _ => Task::fork(priority),
        };
    }
    for _ in 0..ROUNDS {
        for task in all_tasks().filter(|task| !task.is_blocked() && !task.has_exited.get()) {
            task.races(move || {
                for _ in 0..=below(3) {
                    call();
                }
                if kind != Kind::Plain && below(6) == 0 {
                    exit();
                }
            });
        }
        let interfere = move || (0..below(3)).for_each(|_| interfere(priorities));
        outsider_races(interfere);
        race(interfere);
    }
}

fn call() {
    if let Some(condvar) = all_condvars().next().filter(|_| below(2) == 0) {
        return call_on(condvar);
    }
    let held = pick(all_locks().filter(|lock| lock.mode_of(current()).is_some()));
    match (held, below(10)) {
        (Some(lock), 0) if lock.limit > 0 && lock.mode_of(current()) == Some(Exclusive) => {
            lock.downgrade()
        }
        (Some(lock), 0..4) => lock.unlock(),
        (_, choice) => {
            let lock = pick(all_locks()).expect("there is a lock");
            let reads = lock.limit > 0 && below(3) > 0;
            let patience = if choice == 9 { Try } else { Limited };
            let _ = lock.acquire(if reads { Shared } else { Exclusive }, patience);
        }
    }
}

fn call_on(condvar: &'static TestCondvar) {
    match (condvar.mutex.mode_of(current()), below(6)) {
        (_, 0) => condvar.notify(Whom::All),
        (_, 1) => condvar.notify(Whom::Best),
        (Some(_), _) => _ = condvar.wait(),
        (None, _) => condvar.mutex.wait(Exclusive),
    }
}

fn interfere(priorities: &[u32]) {
    let blocked = pick(all_tasks().filter(|task| task.peek_blocked_on().is_some()));
    let task = blocked
        .filter(|_| below(4) > 0)
        .or_else(|| pick(all_tasks()));
    let task = task.expect("there is a task");
    if let Some(page) = pick(all_locks().filter_map(TestLock::page)) {
        page.page_out();
    }
    match below(5) {
        0 => task.signal(),
        1 => task.time_out(),
        _ => task.set_priority(priorities[below(priorities.len())]),
    }
}
