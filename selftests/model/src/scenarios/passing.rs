// SPDX-License-Identifier: GPL-2.0

//! A lock in user memory that is left free for anybody while its normal top waiter wakes.

use super::prelude::*;
use crate::machine::wait_for_rest;

scenarios! {
    release_and_retake_against_the_waiter: loom 2, shuttle 2000, [Passing, Handover];
    reader_against_the_woken_writer: loom 2, shuttle 2000, [Passing, Handover];
    real_time_arrival_adopts_the_thief: loom 2, shuttle 2000, [Passing];
    boosted_waiter_adopts_the_thief: loom 2, shuttle 1000, [Passing, Repair];
    thief_closes_a_cycle: loom 2, shuttle 1000, [Passing, Deadlock];
    thief_closes_a_cycle_behind_the_top_waiter: shuttle 1000, [Passing, Deadlock];
    reading_thieves_close_a_cycle: shuttle 1000, [Passing, Deadlock];
    thief_exits_against_the_waiter: loom 2, shuttle 1000, [Passing, OwnerDied];
    woken_waiter_times_out: loom 1, shuttle 2000, [Passing, TimedOut];
    thief_of_another_process: shuttle 1000, [Passing, Vouching];
    waiter_is_not_passed_for_ever: shuttle 10, [Passing, Busy];
    real_time_waiter_is_not_passed: shuttle 10, [Busy];
    word_names_the_waiter: shuttle 10, [OwnerDied];
}

/// Has `owner` release `lock` and then do `theft`, while the woken `waiter` cannot run.
fn steal(lock: &'static TestLock, owner: &'static Task, waiter: &Task, theft: impl FnOnce()) {
    waiter.starves(|| {
        owner.does(|| lock.unlock());
        theft();
        wait_for_rest();
    });
}

/// A lock whose first thread holds it, and whose second waits. Both are normal.
fn awaited(limit: usize) -> (&'static TestLock, &'static Task, &'static Task) {
    let lock = in_memory(limit);
    let [owner, waiter] = threads([0, 0]);
    owner.step(|| lock.lock());
    waiter.blocks(|| lock.wait(Exclusive));
    (lock, owner, waiter)
}

/// Runs `entrants` against the first look of `waiter`, which `owner` has just passed.
fn race_after_theft(
    lock: &'static TestLock,
    owner: &'static Task,
    waiter: &Task,
    actions: impl FnOnce(),
) {
    waiter.stop();
    owner.does(|| {
        lock.unlock();
        lock.lock();
    });
    race(|| {
        waiter.go_on();
        actions();
    });
}

fn release_and_retake_against_the_waiter() {
    let (lock, owner, _) = awaited(0);
    owner.races(|| {
        lock.unlock();
        lock.wait(Exclusive);
    });
    race(|| ());
}

fn reader_against_the_woken_writer() {
    let (lock, owner, _) = awaited(2);
    owner.races(|| {
        lock.unlock();
        lock.wait(Shared);
    });
    race(|| ());
}

fn real_time_arrival_adopts_the_thief() {
    let (lock, thief, waiter) = awaited(0);
    let [high] = threads([30]);
    high.races(|| lock.lock());
    race_after_theft(lock, thief, waiter, || ());
    assert_eq!(thief.priority(), 30);
}

fn boosted_waiter_adopts_the_thief() {
    let (lock, thief, waiter) = awaited(0);
    let ([far], [end]) = (mutexes(), tasks([0]));
    end.step(|| far.lock());
    thief.races(|| far.lock());
    race_after_theft(lock, thief, waiter, || waiter.set_priority(30));
    assert_eq!(end.priority(), 30);
}

/// Its last task holds a second lock, and waits behind `N - 2` others for the first, which the first task holds.
fn ripe_for_a_cycle<const N: usize>(limit: usize) -> ([&'static TestLock; 2], [&'static Task; N]) {
    let (locks, tasks) = ([in_memory(limit), in_memory(0)], threads([0; N]));
    tasks[0].step(|| locks[0].lock());
    tasks[N - 1].step(|| locks[1].lock());
    for task in &tasks[1..] {
        task.blocks(move || locks[0].wait(Exclusive));
    }
    (locks, tasks)
}

fn thief_closes_a_cycle() {
    let ([lock, other], [thief, waiter]) = ripe_for_a_cycle(0);
    thief.races(|| other.wait(Exclusive));
    race_after_theft(lock, thief, waiter, || ());
}

fn thief_closes_a_cycle_behind_the_top_waiter() {
    let ([lock, other], [thief, top, _]) = ripe_for_a_cycle(0);
    thief.races(|| other.wait(Exclusive));
    race_after_theft(lock, thief, top, || top.signal());
}

fn reading_thieves_close_a_cycle() {
    let ([lock, other], [lead, waiter]) = ripe_for_a_cycle(2);
    let [second] = threads([0]);
    steal(lock, lead, waiter, || {
        [lead, second]
            .iter()
            .for_each(|task| task.does(|| lock.read()));
        crate::machine::dispatch(Box::new(move || second.does(|| other.wait(Exclusive))));
    });
    rest();
}

fn thief_exits_against_the_waiter() {
    let (lock, thief, waiter) = awaited(0);
    thief.races(exit);
    race_after_theft(lock, thief, waiter, || ());
    assert_eq!(lock.holders(), [waiter]);
}

fn woken_waiter_times_out() {
    let (lock, thief, waiter) = awaited(0);
    let [next] = threads([0]);
    next.blocks(|| lock.lock());
    thief.races(|| lock.unlock());
    race_after_theft(lock, thief, waiter, || waiter.time_out());
}

fn thief_of_another_process() {
    let lock = new_lock(Kind::Shared, 0);
    let [owner, waiter] = threads([0, 0]);
    let thief = thread_in(FIRST_SPACE + 1, 0, None);
    owner.step(|| lock.lock());
    waiter.blocks(|| lock.lock());
    thief.races(|| lock.wait(Exclusive));
    race(|| owner.does(|| lock.unlock()));
}

/// Returns whether `owner` has got the lock back.
fn retakes(lock: &'static TestLock, owner: &'static Task, waiter: &Task) -> bool {
    let mut has_it = false;
    steal(lock, owner, waiter, || {
        owner.does(|| has_it = lock.try_acquire(Exclusive))
    });
    rest();
    has_it
}

/// The model's clock has the waiter run out of patience at its second loss.
fn waiter_is_not_passed_for_ever() {
    let (lock, owner, waiter) = awaited(0);
    assert_eq!(
        [(); 3].map(|()| retakes(lock, owner, waiter)),
        [true, true, false]
    );
    assert_eq!(lock.holders(), [waiter]);
}

fn real_time_waiter_is_not_passed() {
    let (lock, owner, waiter) = awaited(0);
    [owner, waiter]
        .iter()
        .for_each(|task| task.set_priority(10));
    rest();
    assert!(!retakes(lock, owner, waiter));
}

fn word_names_the_waiter() {
    let (lock, owner, waiter) = awaited(0);
    steal(lock, owner, waiter, || {
        lock.page()
            .inspect(|page| page.scribble(0, crate::user::handle_of(waiter).get()));
        lock.expect_owner_death();
    });
    rest();
    assert_eq!(lock.holders(), [waiter]);
}
