// SPDX-License-Identifier: GPL-2.0

//! Read/write locks in user memory, which have two slots here.

use super::prelude::*;

scenarios! {
    reader_against_writer: loom 3, shuttle 2000, [Handover];
    two_writers: loom 2, shuttle 1000, [Handover];
    two_readers_against_a_writer: loom 1, shuttle 3000, [Sharing, Handover, ClaimedInFastPath];
    tries_against_each_other: loom 3, shuttle 1000, [Busy];
    writer_boosts_the_slots: loom 2, shuttle 1000, [Handover];
    same_writer_boosts_them_again: shuttle 10, [Handover];
    nested_read_against_a_writer: loom 2, shuttle 1000, [Handover];
    more_readers_than_slots: shuttle 2000, [Sharing];
    readers_against_a_limit_of_one: loom 2, shuttle 1000, [Handover];
    downgrade_against_a_writer: loom 2, shuttle 1000, [Handover];
    downgrade_against_a_reader: loom 2, shuttle 1000, [Sharing];
    hand_back_against_a_reader: loom 2, shuttle 2000, [TimedOut, Sharing];
    last_reader_against_free: shuttle 2000, [Handover];
    reader_exits_against_a_writer: loom 2, shuttle 1000, [];
    unslotted_reader_ends: loom 1, shuttle 1000, [];
    reader_learns_of_a_dead_writer: loom 2, shuttle 2000, [OwnerDied, ClaimedInFastPath];
    fork_against_a_writer: loom 2, shuttle 1000, [Handover];
    memory_is_used_anew: shuttle 10, [Busy];
}

fn two_race(modes: [Mode; 2], patience: Patience) {
    let lock = in_memory(2);
    for (task, mode) in threads([10, 20]).into_iter().zip(modes) {
        task.races(move || lock.pass(mode, patience));
    }
    race(|| ());
}

fn reader_against_writer() {
    two_race([Shared, Exclusive], Endless);
}

fn two_writers() {
    two_race([Exclusive; 2], Endless);
}

fn tries_against_each_other() {
    two_race([Shared, Exclusive], Try);
}

fn two_readers_against_a_writer() {
    let lock = in_memory(2);
    for (task, mode) in threads([10, 30, 20])
        .into_iter()
        .zip([Shared, Shared, Exclusive])
    {
        task.races(move || lock.pass(mode, Endless));
    }
    race(|| ());
}

/// A lock with this limit that `N` threads at priority 10 read, and those.
fn read_by<const N: usize>(limit: usize) -> (&'static TestLock, [&'static Task; N]) {
    let (lock, readers) = (in_memory(limit), threads([10; N]));
    readers.iter().for_each(|task| task.step(|| lock.read()));
    (lock, readers)
}

fn writer_boosts_the_slots() {
    let (lock, [leaving, staying]) = read_by(2);
    let [writer] = threads([20]);
    leaving.races(|| lock.unlock());
    writer.races(|| lock.lock());
    race(|| ());
    assert_eq!([leaving, staying].map(Task::priority), [10, 20]);
}

/// The turnstile is the writer's spare both times.
fn same_writer_boosts_them_again() {
    let (lock, readers, [writer]) = (in_memory(2), threads([10, 10]), threads([20]));
    for _ in 0..3 {
        readers.iter().for_each(|task| task.step(|| lock.read()));
        writer.blocks(|| lock.pass(Exclusive, Endless));
        readers.iter().for_each(|task| task.step(|| lock.unlock()));
    }
}

fn nested_read_against_a_writer() {
    let (lock, [reader]) = read_by(2);
    let [writer] = threads([20]);
    reader.races(|| {
        assert!(lock.try_acquire(Shared), "a reader cannot enter again");
        lock.unlock();
        lock.unlock();
    });
    writer.races(|| lock.lock());
    race(|| ());
}

fn more_readers_than_slots() {
    let (lock, [first, _]) = read_by(4);
    first.races(|| lock.unlock());
    for task in threads([10, 10]) {
        task.races(|| lock.pass(Shared, Try));
    }
    race(|| ());
    assert_eq!(lock.history().len(), 4);
}

fn readers_against_a_limit_of_one() {
    let lock = in_memory(1);
    // The second gets into the habit of a slot that is past the limit.
    let (_, readers) = read_by::<2>(2);
    for task in readers {
        task.races(|| lock.pass(Shared, Endless));
    }
    race(|| ());
}

fn downgrade_against(mode: Mode) {
    let lock = in_memory(2);
    let [writer, other] = threads([10, 20]);
    writer.step(|| lock.lock());
    writer.races(|| lock.downgrade());
    other.races(move || lock.wait(mode));
    race(|| ());
    assert_eq!(other.is_blocked(), mode == Exclusive);
}

fn downgrade_against_a_writer() {
    downgrade_against(Exclusive);
}

fn downgrade_against_a_reader() {
    downgrade_against(Shared);
}

fn hand_back_against_a_reader() {
    let (lock, [_]) = read_by(2);
    let [writer, coming] = threads([20, 30]);
    writer.blocks(|| lock.wait(Exclusive));
    coming.races(|| lock.pass(Shared, Endless));
    race(|| writer.time_out());
}

fn last_reader_against_free() {
    let (lock, readers) = read_by::<2>(2);
    let [writer] = threads([20]);
    readers.iter().for_each(|task| task.races(|| lock.unlock()));
    writer.races(|| {
        lock.pass(Exclusive, Endless);
        lock.free();
    });
    race(|| ());
}

fn reader_exits_against_a_writer() {
    let (lock, [reader]) = read_by(2);
    let [writer] = threads([20]);
    reader.races(exit);
    writer.races(|| lock.lock());
    race(|| ());
    assert_eq!(lock.holders(), [writer]);
}

/// With nobody waiting, only the turnstile knows of them, and it must go with the last.
fn unslotted_reader_ends() {
    let (lock, [first, second, third]) = read_by(3);
    first.races(exit);
    second.races(exec);
    race(|| third.does(exit));
    assert!(lock.raw().is_none());
}

fn reader_learns_of_a_dead_writer() {
    let lock = in_memory(2);
    let [writer, first, second] = threads([10, 20, 30]);
    writer.step(|| {
        lock.lock();
        exit();
    });
    first.step(|| lock.pass(Shared, Try));
    first.races(|| lock.pass(Shared, Endless));
    second.races(|| lock.pass(Exclusive, Try));
    race(|| ());
}

fn fork_against_a_writer() {
    let (lock, [parent]) = read_by(2);
    let [writer] = threads([20]);
    let child = thread_in(FIRST_SPACE + 1, 10, Some(parent));
    let sibling = thread_in(FIRST_SPACE + 1, 30, None);
    writer.races(|| lock.lock());
    let mut copy = None;
    race(|| parent.does(|| copy = Some(lock.copy_for(child))));
    let copy = copy.expect("it has forked");
    sibling.blocks(|| copy.lock());
    assert_eq!([parent, child].map(Task::priority), [20, 30]);
}

/// The turnstile still has the readers of the old lock, whose guards were leaked.
fn memory_is_used_anew() {
    let (lock, [writer, reader, _]) = read_by(3);
    lock.begin_anew();
    writer.does(|| lock.lock());
    reader.races(|| assert!(!lock.try_acquire(Shared)));
    race(|| ());
}
