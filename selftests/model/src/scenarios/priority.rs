// SPDX-License-Identifier: GPL-2.0

//! The priority rule along chains of mutexes, while walks, `sched_setattr` and the repair race.

use super::prelude::*;

scenarios! {
    new_owner_is_lowered: loom 2, shuttle 1000, [Handover];
    second_waiter_is_raised_as_the_first_leaves: loom 2, shuttle 2000, [TimedOut, Repair];
    top_donor_sinks_below_another: shuttle 2000, [EarlyStop, Repair];
    top_donor_sinks_below_the_owner: loom 2, shuttle 1000, [Repair];
    two_walks_reach_one_owner: loom 2, shuttle 2000, [];
    boost_against_the_owner_blocking: loom 3, shuttle 1000, [];
    boost_against_deboost: loom 2, shuttle 2000, [TimedOut];
    walk_against_release_and_free: loom 2, shuttle 2000, [Handover];
    pending_owner_loses_its_boost: loom 2, shuttle 2000, [TimedOut, Handover];
    priority_flips_and_returns: loom 2, shuttle 3000, [Repair];
    repair_against_the_waiter_exiting: loom 2, shuttle 2000, [Repair, Handover];
    repair_takes_several_ticks: shuttle 1000, [Repair];
}

/// Linux leaves the new owner at its own priority.
fn new_owner_is_lowered() {
    let lock = mutex();
    let [owner, heir, other] = tasks([10, 40, 30]);
    owner.step(|| lock.lock());
    heir.blocks(|| lock.lock());
    other.blocks(|| lock.lock());
    owner.races(|| lock.unlock());
    race(|| heir.set_priority(10));
    assert_eq!(lock.holders()[0].priority(), 30);
}

/// Linux makes the second waiter a donor under its old key.
fn second_waiter_is_raised_as_the_first_leaves() {
    let [one, two] = mutexes();
    let [owner, first, second, other] = tasks([5, 40, 10, 20]);
    owner.step(|| [one, two].iter().for_each(|lock| lock.lock()));
    first.blocks(|| one.wait(Exclusive));
    second.blocks(|| one.lock());
    other.blocks(|| two.lock());
    race(|| {
        first.time_out();
        second.set_priority(30);
    });
    assert_eq!(owner.priority(), 30);
}

/// Linux's walk stops at `middle`, and leaves `end` at 40.
fn top_donor_sinks_below_another() {
    let [last, one, two] = mutexes();
    let [end, middle, sinking, other] = tasks([5, 5, 40, 20]);
    end.step(|| last.lock());
    middle.blocks(move || [one, two, last].iter().for_each(|lock| lock.lock()));
    sinking.blocks(|| one.lock());
    other.blocks(|| two.lock());
    race(|| sinking.set_priority(10));
    assert_eq!(end.priority(), 20);
}

fn top_donor_sinks_below_the_owner() {
    let [far, near] = mutexes();
    let [end, middle, sinking] = tasks([5, 20, 40]);
    end.step(|| far.lock());
    middle.blocks(move || [near, far].iter().for_each(|lock| lock.lock()));
    sinking.blocks(|| near.lock());
    race(|| sinking.set_priority(10));
    assert_eq!(end.priority(), 20);
}

fn two_walks_reach_one_owner() {
    let [left, right, left_outer, right_outer] = mutexes();
    let [owner, on_left, on_right, high, higher] = tasks([5, 10, 20, 30, 40]);
    owner.step(|| [left, right].iter().for_each(|lock| lock.lock()));
    on_left.blocks(move || [left_outer, left].iter().for_each(|lock| lock.lock()));
    on_right.blocks(move || [right_outer, right].iter().for_each(|lock| lock.lock()));
    higher.races(|| left_outer.lock());
    high.races(|| right_outer.lock());
    race(|| ());
    assert_eq!(owner.priority(), 40);
    owner.step(|| left.unlock());
    assert_eq!(owner.priority(), 30);
}

fn boost_against_the_owner_blocking() {
    boost_as_the_owner_blocks(mutex(), mutex());
}

pub(super) fn boost_as_the_owner_blocks(near: &'static TestLock, far: &'static TestLock) {
    let [end, middle, high] = tasks([5, 10, 30]);
    end.step(|| far.lock());
    middle.step(|| near.lock());
    middle.races(|| far.lock());
    high.races(|| near.lock());
    race(|| ());
    assert_eq!(end.priority(), 30);
}

fn boost_against_deboost() {
    let [far, near] = mutexes();
    let [end, middle, leaving, coming] = tasks([5, 10, 40, 30]);
    end.step(|| far.lock());
    middle.blocks(move || [near, far].iter().for_each(|lock| lock.lock()));
    leaving.blocks(|| near.wait(Exclusive));
    coming.races(|| near.lock());
    race(|| leaving.time_out());
    assert_eq!(end.priority(), 30);
}

/// The lock, the waiter and the task that a walk is heading for all go away under it.
fn walk_against_release_and_free() {
    let [far, near] = mutexes();
    let [end, middle, walker] = tasks([5, 10, 30]);
    end.step(|| far.lock());
    middle.blocks(|| {
        near.lock();
        far.pass(Exclusive, Endless);
        far.free();
        near.unlock();
        exit();
    });
    walker.races(|| near.lock());
    end.races(|| {
        far.unlock();
        exit();
    });
    race(|| ());
    assert_eq!(near.holders(), [walker]);
}

fn pending_owner_loses_its_boost() {
    let [shared, outer] = mutexes();
    let [owner, boosted, other, donor] = tasks([5, 10, 20, 40]);
    owner.step(|| shared.lock());
    boosted.blocks(move || [outer, shared].iter().for_each(|lock| lock.lock()));
    other.blocks(|| shared.lock());
    donor.blocks(|| outer.wait(Exclusive));
    race(|| {
        donor.time_out();
        owner.does(|| shared.unlock());
    });
}

/// The owner may inherit the priority in between, which no waiter's key ever shows.
fn priority_flips_and_returns() {
    let lock = mutex();
    let [owner, waiter] = tasks([5, 20]);
    owner.step(|| lock.lock());
    waiter.blocks(|| lock.lock());
    outsider_races(|| waiter.set_priority(40));
    outsider_races(|| owner.set_priority(6));
    race(|| waiter.set_priority(20));
}

fn repair_against_the_waiter_exiting() {
    let lock = mutex();
    let [owner, waiter] = tasks([5, 20]);
    owner.step(|| lock.lock());
    waiter.blocks(|| {
        lock.pass(Exclusive, Endless);
        lock.free();
        exit();
    });
    owner.races(|| lock.unlock());
    race(|| waiter.set_priority(30));
}

fn repair_takes_several_ticks() {
    let chain: [_; 6] = mutexes();
    let links = tasks([5; 6]);
    let [sinking, other] = tasks([40, 20]);
    links[0].step(|| chain[0].lock());
    for (task, locks) in links[1..].iter().zip(chain.windows(2)) {
        let (awaited, held) = (locks[0], locks[1]);
        task.blocks(move || [held, awaited].iter().for_each(|lock| lock.lock()));
    }
    sinking.blocks(move || chain[5].lock());
    other.blocks(move || chain[4].wait(Exclusive));
    outsider_races(|| other.time_out());
    race(|| sinking.set_priority(10));
    assert_eq!(links[0].priority(), 10);
}
