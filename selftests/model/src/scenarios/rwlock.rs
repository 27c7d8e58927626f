// SPDX-License-Identifier: GPL-2.0

//! The read/write lock: sharing, the limit, admission, the lead, and lending to every reader.

use super::prelude::*;

scenarios! {
    reader_against_writer: loom 3, shuttle 1000, [Handover];
    second_reader_against_fast_release: loom 3, shuttle 1000, [Sharing];
    two_readers_against_a_writer: loom 2, shuttle 2000, [Sharing, Handover];
    nested_read_against_a_writer: loom 3, shuttle 1000, [Handover];
    three_readers_against_a_limit_of_two: loom 2, shuttle 1000, [Sharing];
    last_reader_against_free: loom 2, shuttle 2000, [Sharing];
    sweep_against_the_lender_leaving: loom 2, shuttle 3000, [TimedOut];
    sweep_against_readers_coming_and_going: loom 2, shuttle 2000, [Overtaking];
    lowly_helper_leaves_a_boost_to_the_repair: shuttle 3000, [HandedOn];
    leaked_read_leaves_no_ticket: shuttle 2000, [HandedOn];
    lead_passes_against_the_writer_leaving: loom 2, shuttle 2000, [TimedOut];
    lead_passes_to_a_blocked_reader: loom 2, shuttle 2000, [];
    admission_against_timeout: loom 2, shuttle 2000, [TimedOut, Handover];
    writer_leaves_and_readers_enter: loom 2, shuttle 2000, [TimedOut, Sharing];
    normal_writer_leaves_and_a_reader_enters: loom 3, shuttle 1000, [TimedOut, Sharing];
    release_admits_a_run_of_readers: loom 2, shuttle 2000, [Sharing];
    downgrade_against_arrivals: loom 2, shuttle 2000, [Sharing];
    setattr_reaches_every_reader: loom 2, shuttle 2000, [Repair];
    setattr_puts_a_reader_first: loom 2, shuttle 2000, [Repair, Sharing];
    lender_flips_and_returns: shuttle 4000, [Repair];
    deadline_goes_to_one_reader: loom 2, shuttle 1000, [];
    no_memory_for_a_second_reader: loom 3, shuttle 500, [NoMemory];
}

/// A lock that two tasks at priority 10 read, and those two, the lead first.
fn read_by_two(limit: usize) -> (&'static TestLock, [&'static Task; 2]) {
    let (lock, readers) = (rwlock(limit), tasks([10, 10]));
    readers.iter().for_each(|task| task.step(|| lock.read()));
    (lock, readers)
}

fn reader_against_writer() {
    let lock = rwlock(2);
    let [reader, writer] = tasks([10, 20]);
    reader.races(|| lock.pass(Shared, Endless));
    writer.races(|| lock.pass(Exclusive, Endless));
    race(|| ());
}

fn second_reader_against_fast_release() {
    let lock = rwlock(2);
    let [lone, second] = tasks([10, 20]);
    lone.step(|| lock.read());
    lone.races(|| {
        lock.unlock();
        lock.pass(Exclusive, Try);
    });
    second.races(|| lock.pass(Shared, Endless));
    race(|| ());
}

fn two_readers_against_a_writer() {
    let lock = rwlock(2);
    let [low, high, writer] = tasks([10, 30, 20]);
    low.races(|| lock.pass(Shared, Endless));
    high.races(|| lock.pass(Shared, Endless));
    writer.races(|| lock.pass(Exclusive, Endless));
    race(|| ());
}

fn nested_read_against_a_writer() {
    let lock = rwlock(1);
    let [reader, writer] = tasks([10, 20]);
    reader.step(|| lock.read());
    reader.races(|| {
        assert!(lock.try_acquire(Shared), "a reader cannot enter again");
        lock.unlock();
        lock.unlock();
    });
    writer.races(|| lock.lock());
    race(|| ());
}

fn three_readers_against_a_limit_of_two() {
    let lock = rwlock(2);
    for task in tasks([10, 20, 30]) {
        task.races(|| lock.read());
    }
    race(|| ());
    assert_eq!(lock.holders().len(), 2);
}

fn last_reader_against_free() {
    let (lock, readers) = read_by_two(2);
    let [writer] = tasks([20]);
    readers.iter().for_each(|task| task.races(|| lock.unlock()));
    writer.races(|| {
        lock.pass(Exclusive, Endless);
        lock.free();
    });
    race(|| ());
}

fn sweep_against_the_lender_leaving() {
    let (lock, readers) = read_by_two(2);
    let [leaving, coming] = tasks([30, 20]);
    leaving.races(|| {
        lock.wait(Exclusive);
        exit();
    });
    coming.races(|| lock.lock());
    race(|| leaving.time_out());
    assert_eq!(readers.map(Task::priority), [20, 20]);
}

fn sweep_against_readers_coming_and_going() {
    // Made first, so that it enters at an address that the sweep has passed.
    let [coming] = tasks([30]);
    let (lock, [_, going]) = read_by_two(3);
    let [writer] = tasks([20]);
    writer.races(|| lock.lock());
    coming.races(|| lock.read());
    race(|| going.does(|| lock.unlock()));
    coming.set_priority(5);
    rest();
    assert_eq!(coming.priority(), 20);
}

/// The task that leaves may be the one to sweep the blocked reader, and could then be preempted.
fn lowly_helper_leaves_a_boost_to_the_repair() {
    let (lock, [_, reader]) = read_by_two(2);
    let (far, [end, lowly, writer]) = (mutex(), tasks([5, 1, 30]));
    end.step(|| far.lock());
    reader.blocks(|| far.lock());
    lowly.blocks(|| lock.wait(Exclusive));
    writer.races(|| lock.lock());
    race(|| lowly.time_out());
    assert_eq!(end.priority(), 30);
}

/// The lock is dropped while the repair has yet to visit a reader for it.
fn leaked_read_leaves_no_ticket() {
    let (lock, [_, reader]) = read_by_two(2);
    let (far, [end, writer]) = (mutex(), tasks([5, 5]));
    end.step(|| far.lock());
    reader.blocks(|| far.lock());
    writer.blocks(|| {
        lock.wait(Exclusive);
        lock.abandon();
        assert_eq!(crate::sys::peek_backlog_length(), 0);
    });
    race(|| writer.set_priority(30));
    race(|| {
        writer.set_priority(5);
        writer.signal();
    });
    assert_eq!(end.priority(), 10);
}

fn lead_passes_against_the_writer_leaving() {
    let (lock, [lead, reader]) = read_by_two(2);
    let [first, second] = tasks([30, 20]);
    first.blocks(|| lock.wait(Exclusive));
    second.blocks(|| lock.lock());
    lead.races(|| lock.unlock());
    race(|| first.time_out());
    assert_eq!([lead.priority(), reader.priority()], [10, 20]);
}

fn lead_passes_to_a_blocked_reader() {
    let (lock, [lead, reader]) = read_by_two(2);
    let (far, [end, writer]) = (mutex(), tasks([5, DEADLINE]));
    end.step(|| far.lock());
    reader.races(|| far.lock());
    writer.races(|| lock.lock());
    race(|| lead.does(|| lock.unlock()));
    assert_eq!(end.budget(), writer);
}

fn admission_against_timeout() {
    let (lock, [lead, _]) = read_by_two(2);
    let [first, second] = tasks([30, 20]);
    first.blocks(|| lock.wait(Shared));
    second.blocks(|| lock.read());
    lead.races(|| lock.unlock());
    race(|| first.time_out());
    assert_eq!(lock.holders().len(), 2);
}

fn writer_leaves_and_readers_enter() {
    let lock = rwlock(3);
    let [lead, writer, queued, coming] = tasks([10, 30, 20, 20]);
    lead.step(|| lock.read());
    writer.blocks(|| lock.wait(Exclusive));
    queued.blocks(|| lock.read());
    coming.races(|| lock.read());
    race(|| writer.time_out());
    assert_eq!(lock.holders(), [lead, queued, coming]);
}

/// Nobody has a priority to lend and a waiter remains, so no sweep comes by to admit the reader.
fn normal_writer_leaves_and_a_reader_enters() {
    let lock = rwlock(2);
    let [lead, writer, reader] = tasks([0, 0, 0]);
    lead.step(|| lock.read());
    writer.blocks(|| lock.wait(Exclusive));
    reader.races(|| lock.read());
    race(|| writer.time_out());
    assert_eq!(lock.holders(), [lead, reader]);
}

fn release_admits_a_run_of_readers() {
    let lock = rwlock(3);
    let [owner, first, second, writer, behind] = tasks([5, 40, 30, 20, 20]);
    owner.step(|| lock.lock());
    first.blocks(|| lock.pass(Shared, Endless));
    second.blocks(|| lock.read());
    writer.blocks(|| lock.lock());
    behind.races(|| lock.read());
    race(|| owner.does(|| lock.unlock()));
    assert_eq!(lock.holders(), [second]);
}

fn downgrade_against_arrivals() {
    let lock = rwlock(2);
    let [owner, reader, writer] = tasks([10, 30, 20]);
    owner.step(|| lock.lock());
    reader.races(|| lock.read());
    writer.races(|| lock.lock());
    race(|| owner.does(|| lock.downgrade()));
    assert_eq!(lock.holders(), [owner, reader]);
}

fn setattr_reaches_every_reader() {
    let (lock, [lead, reader]) = read_by_two(2);
    let (far, [end, writer]) = (mutex(), tasks([5, 40]));
    end.step(|| far.lock());
    reader.blocks(|| far.lock());
    writer.blocks(|| lock.lock());
    race(|| writer.set_priority(20));
    assert_eq!([lead, reader, end].map(Task::priority), [20; 3]);
}

fn setattr_puts_a_reader_first() {
    let lock = rwlock(2);
    let [lead, writer, reader] = tasks([5, 20, 10]);
    lead.step(|| lock.read());
    writer.blocks(|| lock.lock());
    reader.blocks(|| lock.read());
    race(|| reader.set_priority(30));
    assert_eq!(lock.holders(), [lead, reader]);
}

/// A reader may inherit the priority in between, which the sweep never sees.
fn lender_flips_and_returns() {
    let (lock, [_, reader]) = read_by_two(2);
    let [writer] = tasks([20]);
    writer.blocks(|| lock.lock());
    outsider_races(|| writer.set_priority(40));
    outsider_races(|| reader.set_priority(11));
    race(|| writer.set_priority(20));
}

fn deadline_goes_to_one_reader() {
    let (lock, [lead, reader]) = read_by_two(2);
    let [urgent, fifo] = tasks([DEADLINE, 20]);
    urgent.races(|| lock.lock());
    fifo.races(|| lock.lock());
    race(|| ());
    assert_eq!([lead.priority(), reader.priority()], [DEADLINE, 20]);
    lead.step(|| lock.unlock());
    assert_eq!(reader.budget(), urgent);
}

fn no_memory_for_a_second_reader() {
    let lock = rwlock(2);
    for task in tasks([10, 20]) {
        task.sched.is_out_of_memory.set(true);
        task.races(|| lock.pass(Shared, Endless));
    }
    race(|| ());
    assert!(
        !lock.history().is_empty(),
        "the first reader needs no memory"
    );
}
