// SPDX-License-Identifier: GPL-2.0

//! Chains that mix our locks with the kernel's.

use super::prelude::*;

scenarios! {
    our_walk_crosses_a_futex: loom 2, shuttle 1000, [];
    kernel_walk_crosses_our_mutex: loom 2, shuttle 2000, [Repair, Handover];
    kernel_walk_reaches_every_reader: loom 2, shuttle 2000, [Repair];
    kernel_deboost_reaches_every_reader: loom 2, shuttle 2000, [Repair, Interrupted];
    both_kinds_share_an_owner: loom 2, shuttle 1000, [TimedOut];
    cycle_with_a_futex: loom 2, shuttle 2000, [Deadlock];
    cycle_is_found_when_the_lead_passes: loom 2, shuttle 2000, [Deadlock];
    recheck_finds_the_waiter_in_the_cycle: shuttle 3000, [Deadlock, TimedOut];
}

fn our_walk_crosses_a_futex() {
    super::priority::boost_as_the_owner_blocks(mutex(), futex());
}

fn kernel_walk_crosses_our_mutex() {
    let (near, far) = (futex(), mutex());
    let [end, middle, high] = tasks([5, 10, 30]);
    end.step(|| far.lock());
    middle.blocks(move || [near, far].iter().for_each(|lock| lock.lock()));
    high.races(|| near.lock());
    race(|| end.does(|| far.unlock()));
    assert_eq!([end.priority(), middle.priority()], [5, 30]);
}

/// Two readers, and a futex whose owner waits for them to leave.
fn readers_behind_a_futex() -> ([&'static Task; 2], &'static TestLock) {
    let (near, far) = (futex(), rwlock(2));
    let (readers, [writer]) = (tasks([5, 5]), tasks([10]));
    readers.iter().for_each(|task| task.step(|| far.read()));
    writer.blocks(move || [near, far].iter().for_each(|lock| lock.lock()));
    (readers, near)
}

fn kernel_walk_reaches_every_reader() {
    let (readers, near) = readers_behind_a_futex();
    let [high] = tasks([30]);
    high.races(|| near.lock());
    race(|| ());
    assert_eq!(readers.map(Task::priority), [30, 30]);
}

fn kernel_deboost_reaches_every_reader() {
    let (readers, near) = readers_behind_a_futex();
    let [high] = tasks([30]);
    high.blocks(|| near.wait(Exclusive));
    race(|| high.signal());
    assert_eq!(readers.map(Task::priority), [10, 10]);
}

fn both_kinds_share_an_owner() {
    let (ours, theirs) = (mutex(), futex());
    let [owner, leaving, coming] = tasks([5, 30, 20]);
    owner.step(|| [ours, theirs].iter().for_each(|lock| lock.lock()));
    leaving.blocks(|| ours.wait(Exclusive));
    coming.races(|| theirs.lock());
    race(|| leaving.time_out());
    assert_eq!(owner.priority(), 20);
}

fn cycle_with_a_futex() {
    let (ours, theirs) = (mutex(), futex());
    let [first, second] = tasks([10, 20]);
    first.step(|| ours.lock());
    second.step(|| theirs.lock());
    first.races(|| theirs.wait(Exclusive));
    second.races(|| ours.wait(Exclusive));
    race(|| ());
}

fn cycle_is_found_when_the_lead_passes() {
    let (shared, held) = (rwlock(2), futex());
    let [lead, reader, writer] = tasks([10, 10, 10]);
    lead.step(|| shared.read());
    reader.step(|| shared.read());
    writer.blocks(|| {
        held.lock();
        shared.wait(Exclusive);
    });
    reader.races(|| held.wait(Exclusive));
    race(|| lead.does(|| shared.unlock()));
}

/// The top waiter, which is asked to search, is not in the cycle, and may leave half-way.
fn recheck_finds_the_waiter_in_the_cycle() {
    let (shared, held) = (rwlock(2), futex());
    let [lead, reader, top, writer] = tasks([10, 10, 10, 10]);
    lead.step(|| shared.read());
    reader.step(|| shared.read());
    top.blocks(|| shared.wait(Exclusive));
    writer.blocks(|| {
        held.lock();
        shared.wait(Exclusive);
    });
    reader.blocks(|| held.lock());
    lead.races(|| shared.unlock());
    race(|| top.time_out());
    assert!(!writer.is_blocked());
}
