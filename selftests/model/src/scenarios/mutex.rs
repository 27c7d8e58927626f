// SPDX-License-Identifier: GPL-2.0

//! One mutex: exclusion, ordering of the data, hand-over, stealing, giving up, and freeing.

use super::prelude::*;
use std::cell::Cell;
use std::rc::Rc;

scenarios! {
    two_lockers: loom 4, shuttle 1000, [Handover, Spinning];
    three_lockers: loom 2, shuttle 1000, [Handover, Overtaking];
    trylock_against_lockers: loom 2, shuttle 1000, [Busy, Handover];
    inspection_against_lockers: loom 3, shuttle 500, [Handover];
    release_against_timeout_and_thief: loom 2, shuttle 2000, [TimedOut, Handover, Overtaking];
    release_against_signal_and_thief: loom 2, shuttle 2000, [Interrupted, Handover, Overtaking];
    release_against_signal_with_a_second_waiter: loom 2, shuttle 1000, [Interrupted, Handover];
    signal_against_going_to_sleep: loom 3, shuttle 500, [Interrupted];
    two_waiters_leave_as_the_owner_releases: loom 2, shuttle 2000, [TimedOut, Interrupted];
    equal_cannot_steal: loom 3, shuttle 500, [Busy];
    waiters_are_served_in_order: loom 2, shuttle 500, [Handover];
    release_against_free: loom 3, shuttle 1000, [Handover];
    release_against_free_after_a_timeout: loom 2, shuttle 3000, [TimedOut];
}

fn two_lockers() {
    let lock = mutex();
    for task in tasks([10, 20]) {
        task.races(|| lock.pass(Exclusive, Endless));
    }
    race(|| ());
}

fn three_lockers() {
    let lock = mutex();
    for task in tasks([10, 20, 30]) {
        task.races(|| lock.pass(Exclusive, Endless));
    }
    race(|| ());
}

/// A robust lock's trylock takes `wait_lock` even if the lock is held.
fn trylock_against_lockers() {
    let lock = new_lock(Kind::Robust, 0);
    let [first, second, trier] = tasks([0, 0, 10]);
    first.races(|| lock.pass(Exclusive, Endless));
    second.races(|| lock.pass(Exclusive, Endless));
    trier.races(|| lock.pass(Exclusive, Try));
    race(|| ());
}

/// A look at a free lock rewrites the word, and must pass the last release on to the next fast path.
fn inspection_against_lockers() {
    let lock = mutex();
    let [first, second] = tasks([10, 20]);
    first.races(|| lock.pass(Exclusive, Endless));
    outsider_races(|| lock.look());
    second.races(|| lock.pass(Exclusive, Endless));
    race(|| ());
}

fn release_against_thief(end_wait: fn(&Task)) {
    let lock = mutex();
    let [owner, waiter, thief] = tasks([10, 20, 30]);
    owner.step(|| lock.lock());
    waiter.blocks(|| lock.wait(Exclusive));
    owner.races(|| lock.unlock());
    thief.races(|| lock.pass(Exclusive, Try));
    race(|| end_wait(waiter));
}

fn release_against_timeout_and_thief() {
    release_against_thief(Task::time_out);
}

fn release_against_signal_and_thief() {
    release_against_thief(Task::signal);
}

fn release_against_signal_with_a_second_waiter() {
    let lock = mutex();
    let [owner, first, second] = tasks([10, 30, 20]);
    owner.step(|| lock.lock());
    first.blocks(|| lock.wait(Exclusive));
    second.blocks(|| lock.lock());
    owner.races(|| lock.unlock());
    race(|| first.signal());
}

fn signal_against_going_to_sleep() {
    let lock = mutex();
    let [owner, waiter] = tasks([10, 20]);
    owner.step(|| lock.lock());
    waiter.races(|| lock.wait(Exclusive));
    race(|| waiter.signal());
    assert!(!waiter.is_blocked());
}

fn two_waiters_leave_as_the_owner_releases() {
    let lock = mutex();
    let [owner, first, second] = tasks([10, 30, 20]);
    owner.step(|| lock.lock());
    first.blocks(|| lock.pass(Exclusive, Limited));
    second.blocks(|| lock.pass(Exclusive, Limited));
    owner.races(|| lock.unlock());
    race(|| {
        first.time_out();
        second.signal();
    });
    assert_eq!(lock.peek_owner_word(), 0);
}

fn equal_cannot_steal() {
    let lock = mutex();
    let [owner, waiter] = tasks([20, 20]);
    owner.step(|| lock.lock());
    waiter.blocks(|| lock.lock());
    owner.races(|| {
        lock.unlock();
        assert!(!lock.try_acquire(Exclusive), "an equal has stolen the lock");
    });
    race(|| ());
}

fn waiters_are_served_in_order() {
    let lock = mutex();
    let [owner, early, late, high] = tasks([10, 20, 20, 30]);
    owner.step(|| lock.lock());
    for task in [early, late, high] {
        task.blocks(|| lock.pass(Exclusive, Endless));
    }
    // A visit that changes nothing must not cost a waiter its place.
    race(|| {
        early.set_priority(20);
        owner.does(|| lock.unlock());
    });
    assert_eq!(lock.history(), [owner, high, early, late]);
}

/// Drops a reference that the lock guards, and frees the lock with the last.
fn unlock_and_put(lock: &'static TestLock, users: &Cell<u32>) {
    let is_last = users.replace(users.get() - 1) == 1;
    lock.unlock();
    if is_last {
        lock.free();
    }
}

fn release_against_free() {
    let (lock, users) = (mutex(), Rc::new(Cell::new(2)));
    for task in tasks([10, 20]) {
        let users = users.clone();
        task.races(move || {
            lock.lock();
            unlock_and_put(lock, &users);
        });
    }
    race(|| ());
    assert!(lock.is_freed());
}

/// The waiter sends the owner down the slow path and is gone when it gets there. It then comes back
/// by the fast path.
fn release_against_free_after_a_timeout() {
    let lock = mutex();
    let [owner, waiter] = tasks([10, 20]);
    owner.step(|| lock.lock());
    waiter.blocks(|| {
        if lock.acquire(Exclusive, Limited).is_err() {
            lock.lock();
        }
        lock.unlock();
        lock.free();
    });
    owner.races(|| lock.unlock());
    race(|| waiter.time_out());
    assert!(lock.is_freed());
}
