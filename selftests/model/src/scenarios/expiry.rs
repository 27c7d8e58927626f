// SPDX-License-Identifier: GPL-2.0

//! A wait that is over ends, and its boost with it, while the waiter cannot run.

use super::prelude::*;
use crate::machine::wait_for_rest;

scenarios! {
    timeout_behind_a_hog: loom 2, shuttle 500, [TimedOut];
    signal_behind_a_chain: loom 2, shuttle 500, [Interrupted];
    readers_lose_the_boost_and_admit_another: shuttle 1000, [TimedOut, Sharing];
    sweep_against_the_waiter_exiting: loom 2, shuttle 3000, [TimedOut, Handover];
    pending_owner_is_passed: shuttle 500, [TimedOut];
    normal_waiter_times_out_as_it_is_boosted: loom 2, shuttle 1000, [TimedOut, Repair];
}

fn timeout_behind_a_hog() {
    let lock = mutex();
    let [owner, waiter] = tasks([10, 30]);
    owner.step(|| lock.lock());
    waiter.blocks(|| lock.wait(Exclusive));
    waiter.starves(|| {
        race(|| waiter.time_out());
        assert_eq!(owner.priority(), 10);
    });
    rest();
}

fn signal_behind_a_chain() {
    let [far, near] = mutexes();
    let [end, middle, waiter] = tasks([5, 10, DEADLINE]);
    end.step(|| far.lock());
    middle.blocks(move || [near, far].iter().for_each(|lock| lock.lock()));
    waiter.blocks(|| near.wait(Exclusive));
    waiter.starves(|| {
        race(|| waiter.signal());
        assert_eq!(end.priority(), 10);
    });
    rest();
}

fn readers_lose_the_boost_and_admit_another() {
    let (lock, far) = (rwlock(3), mutex());
    let [end, lead, reader, late, writer] = tasks([5, 10, 10, 20, 30]);
    end.step(|| far.lock());
    lead.step(|| lock.read());
    reader.step(|| lock.read());
    reader.blocks(|| far.lock());
    writer.blocks(|| lock.wait(Exclusive));
    late.blocks(|| lock.read());
    writer.starves(|| {
        race(|| writer.time_out());
        assert_eq!([end, lead, reader].map(Task::priority), [10; 3]);
        assert!(!late.is_blocked());
    });
    rest();
}

/// The repair's way to the lock is the evicted waiter, which may go under it.
fn sweep_against_the_waiter_exiting() {
    let lock = rwlock(2);
    let [reader, writer] = tasks([10, 30]);
    reader.step(|| lock.read());
    writer.blocks(|| {
        lock.pass(Exclusive, Limited);
        exit();
    });
    reader.races(|| lock.unlock());
    race(|| writer.time_out());
}

/// It stays queued to take the free lock, and must not lend to the task that takes it instead.
fn pending_owner_is_passed() {
    let lock = mutex();
    let [owner, waiter, thief] = tasks([10, 30, 40]);
    owner.step(|| lock.lock());
    waiter.blocks(|| lock.wait(Exclusive));
    waiter.starves(|| {
        owner.does(|| lock.unlock());
        waiter.time_out();
        wait_for_rest();
        thief.step(|| lock.lock());
        race(|| thief.set_priority(10));
        assert_eq!(thief.priority(), 10);
    });
    rest();
}

/// Its timer leaves the wake-up to the repair, unless it has been boosted by then.
fn normal_waiter_times_out_as_it_is_boosted() {
    let [far, near] = mutexes();
    let [end, middle, high] = tasks([0, 0, 30]);
    end.step(|| far.lock());
    middle.step(|| near.lock());
    middle.blocks(|| far.wait(Exclusive));
    high.races(|| near.lock());
    race(|| middle.time_out());
    assert!(!middle.is_blocked());
}
