// SPDX-License-Identifier: GPL-2.0

//! Holders of robust locks that exit.

use super::prelude::*;

scenarios! {
    exit_against_a_locker: loom 3, shuttle 1000, [OwnerDied];
    exit_against_a_trylock: loom 3, shuttle 500, [OwnerDied, Busy];
    exit_against_two_lockers: loom 2, shuttle 2000, [OwnerDied];
    exit_against_the_waiter_leaving: loom 2, shuttle 2000, [OwnerDied, TimedOut];
    exit_against_the_last_close: loom 3, shuttle 500, [];
    exit_with_two_locks_against_setattr: loom 2, shuttle 2000, [OwnerDied];
    heir_exits_too: loom 2, shuttle 1000, [OwnerDied];
    lone_reader_exits_against_a_writer: loom 3, shuttle 1000, [];
    two_readers_exit_against_a_writer: loom 2, shuttle 3000, [];
    lead_passes_to_a_dying_reader: loom 2, shuttle 3000, [];
    reader_exits_against_one_past_the_limit: loom 2, shuttle 2000, [Sharing];
    exit_against_inspection: loom 3, shuttle 500, [];
}

fn robust(limit: usize) -> &'static TestLock {
    new_lock(Kind::Robust, limit)
}

fn exit_against_a_locker() {
    let lock = robust(0);
    let [owner, heir] = tasks([10, 20]);
    owner.step(|| lock.lock());
    owner.races(exit);
    heir.races(|| lock.lock());
    race(|| ());
    assert_eq!(lock.holders(), [heir]);
}

fn exit_against_a_trylock() {
    let lock = robust(0);
    let [owner, trier] = tasks([10, 20]);
    owner.races(|| {
        lock.lock();
        exit();
    });
    trier.races(|| lock.pass(Exclusive, Try));
    race(|| ());
    trier.step(|| assert!(lock.try_acquire(Exclusive)));
}

fn exit_against_two_lockers() {
    let lock = robust(0);
    let [owner, first, second] = tasks([10, 20, 30]);
    owner.step(|| lock.lock());
    owner.races(exit);
    first.races(|| lock.lock());
    second.races(|| lock.lock());
    race(|| ());
}

fn exit_against_the_waiter_leaving() {
    let lock = robust(0);
    let [owner, waiter] = tasks([10, 20]);
    owner.step(|| lock.lock());
    waiter.blocks(|| {
        lock.wait(Exclusive);
        lock.free();
    });
    owner.races(exit);
    race(|| waiter.time_out());
}

fn exit_against_the_last_close() {
    let lock = robust(2);
    for reader in tasks([10, 10]) {
        reader.step(|| lock.read());
        reader.races(exit);
    }
    race(|| lock.free());
}

fn exit_with_two_locks_against_setattr() {
    let (one, two) = (robust(0), robust(0));
    let [owner, first, second] = tasks([10, 20, 30]);
    owner.step(|| [one, two].iter().for_each(|lock| lock.lock()));
    first.blocks(|| one.lock());
    second.blocks(|| two.lock());
    owner.races(exit);
    race(|| first.set_priority(40));
}

fn heir_exits_too() {
    let lock = robust(0);
    let [owner, heir, last] = tasks([10, 30, 20]);
    owner.step(|| lock.lock());
    heir.blocks(|| {
        lock.lock();
        lock.make_consistent();
        exit();
    });
    owner.races(exit);
    last.races(|| lock.lock());
    race(|| ());
    assert_eq!(lock.history(), [owner, heir, last]);
}

fn lone_reader_exits_against_a_writer() {
    let lock = robust(2);
    let [reader, writer] = tasks([10, 20]);
    reader.step(|| lock.read());
    reader.races(exit);
    writer.races(|| lock.lock());
    race(|| ());
}

fn two_readers_exit_against_a_writer() {
    let lock = robust(2);
    let [lead, reader, writer] = tasks([10, 10, 20]);
    for task in [lead, reader] {
        task.step(|| lock.read());
        task.races(exit);
    }
    writer.races(|| lock.lock());
    race(|| ());
}

fn lead_passes_to_a_dying_reader() {
    let lock = robust(2);
    let [lead, reader, writer] = tasks([10, 10, 20]);
    lead.step(|| lock.read());
    reader.step(|| lock.read());
    reader.races(exit);
    lead.races(|| lock.unlock());
    writer.races(|| lock.lock());
    race(|| ());
}

fn reader_exits_against_one_past_the_limit() {
    let lock = robust(2);
    let [lead, reader, third] = tasks([10, 10, 20]);
    lead.step(|| lock.read());
    reader.step(|| lock.read());
    reader.races(exit);
    third.races(|| lock.read());
    race(|| ());
    assert_eq!(lock.holders(), [lead, third]);
}

fn exit_against_inspection() {
    let lock = robust(0);
    let [owner] = tasks([10]);
    owner.step(|| lock.lock());
    owner.races(exit);
    race(|| {
        let state = lock.state();
        assert_eq!(state.exclusive_holder.is_none(), state.owner_died);
    });
    assert!(lock.state().owner_died);
}
