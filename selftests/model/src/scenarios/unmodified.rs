// SPDX-License-Identifier: GPL-2.0

//! What programs expect of glibc's locks: readers that pass a waiting writer, and an unlock by a thread
//! that is not the holder.

use super::prelude::*;
use crate::machine::wait_for_rest;
use crate::user::Wait;

scenarios! {
    reader_passes_a_normal_writer: loom 1, shuttle 1000, [Sharing];
    readers_come_out_from_behind_normal_writers: shuttle 1000, [Sharing];
    writer_ceases_to_be_real_time: shuttle 1000, [Sharing, Repair];
    reader_passes_sooner_than_deadlock: loom 1, shuttle 3000, [Sharing];
    other_unlocks_for_a_blocked_holder: loom 1, shuttle 1000, [Handover];
    other_unlocks_for_a_blocked_reader: shuttle 1000, [Handover];
    other_unlocks_and_is_preempted: shuttle 100, [Handover, Repair];
    other_unlocks_before_the_hold_is_counted: shuttle 10, [];
    other_unlocks_against_the_taker: shuttle 2000, [Handover];
}

fn passable() -> &'static TestLock {
    let lock = in_memory(8);
    lock.page().inspect(|page| page.let_readers_pass());
    lock
}

fn reader_passes_a_normal_writer() {
    let (lock, [first, writer, second]) = (passable(), threads([0, 0, 0]));
    first.step(|| lock.read());
    writer.races(|| lock.lock());
    second.races(|| lock.read());
    race(|| ());
    assert_eq!(lock.holders(), [first, second]);
}

fn readers_come_out_from_behind_normal_writers() {
    let (lock, [holder, waiters @ ..]) = (passable(), threads([0; 6]));
    holder.step(|| lock.lock());
    for (task, mode) in waiters
        .into_iter()
        .zip([Exclusive, Exclusive, Shared, Exclusive, Shared])
    {
        task.blocks(move || lock.wait(mode));
    }
    holder.races(|| lock.downgrade());
    race(|| waiters[1].time_out());
    assert_eq!(lock.holders(), [holder, waiters[2], waiters[4]]);
}

fn writer_ceases_to_be_real_time() {
    let (lock, [first, normal, writer, second]) = (passable(), threads([0, 0, 30, 0]));
    first.step(|| lock.read());
    [normal, writer]
        .iter()
        .for_each(|task| task.blocks(|| lock.lock()));
    second.blocks(|| lock.read());
    race(|| writer.set_priority(0));
    assert_eq!(lock.holders(), [first, second]);
}

/// Whichever wait closes the cycle, none is refused.
fn reader_passes_sooner_than_deadlock() {
    let (lock, other, [late, early, writer]) = (passable(), in_memory(0), threads([0, 0, 30]));
    late.step(|| other.lock());
    early.step(|| lock.read());
    writer.blocks(|| lock.lock());
    late.races(|| lock.read());
    early.races(|| other.lock());
    race(|| ());
    assert_eq!(lock.holders(), [late, early]);
}

fn unlock_for_a_blocked(limit: usize, mode: Mode) {
    let (lock, far, [holder, end, waiter, other]) =
        (in_memory(limit), in_memory(0), threads([10, 5, 30, 5]));
    end.step(|| far.lock());
    holder.step(|| lock.wait(mode));
    holder.blocks(|| far.lock());
    waiter.races(|| lock.lock());
    race(|| other.does(|| lock.unlock_for(holder)));
    assert!(lock.holders() == [waiter] && end.priority() == 10);
}

fn other_unlocks_for_a_blocked_holder() {
    unlock_for_a_blocked(0, Exclusive);
}

fn other_unlocks_for_a_blocked_reader() {
    unlock_for_a_blocked(2, Shared);
}

fn other_unlocks_and_is_preempted() {
    let (lock, far, [holder, end, waiter, other]) =
        (in_memory(0), in_memory(0), threads([10, 5, 30, 5]));
    end.step(|| far.lock());
    holder.step(|| lock.lock());
    holder.blocks(|| far.lock());
    waiter.blocks(|| lock.lock());
    let check = || assert!(waiter.is_blocked() || end.priority() == 10);
    other.creeps(|| lock.unlock_for(holder), check);
}

/// The hold may end before its taker has returned, so only the module's own rules are judged.
fn other_unlocks_against_the_taker() {
    let (lock, [holder, taker, other]) = (in_memory(0), threads([10, 20, 10]));
    let page = lock.page().expect("it is in user memory");
    let take = || assert!(page.acquire(Exclusive, Wait::Until(None)).is_ok());
    holder.does(take);
    taker.starts(take);
    other.does(|| (0..2).for_each(|_| _ = page.release_other()));
    wait_for_rest();
    taker.step(|| _ = page.release());
}

/// The death sends the taker to the module, and its hold ends straight after the section that began it.
fn other_unlocks_before_the_hold_is_counted() {
    let (lock, [dead, taker, other]) = (in_memory(0), threads([10, 20, 10]));
    let page = lock.page().expect("it is in user memory");
    dead.step(|| lock.lock());
    dead.step(exit);
    let take = || assert!(page.acquire(Exclusive, Wait::Until(None)).is_ok());
    taker.creeps(take, || other.does(|| _ = page.release_other()));
    taker.step(|| assert!(page.release().is_err()));
}
