// SPDX-License-Identifier: GPL-2.0

//! The read/write lock's fast path for several readers.

use super::prelude::*;

scenarios! {
    reader_against_writer: loom 3, shuttle 1000, [Handover];
    leaving_against_a_writer: loom 2, shuttle 1000, [Handover];
    last_seat_against_the_limit: loom 1, shuttle 1000, [Sharing];
    opening_against_leaving_and_coming: shuttle 3000, [Sharing];
    reopening_against_free: loom 2, shuttle 2000, [];
    data_reaches_a_seat: loom 2, shuttle 1000, [Sharing];
}

/// Two tasks that read `lock`, in seats if there are fast paths.
fn seated(lock: &'static TestLock) -> [&'static Task; 2] {
    let readers = tasks([10, 10]);
    readers.iter().for_each(|task| task.step(|| lock.read()));
    let is_seated = lock.peek_owner_word() == crate::rules::SEATED;
    assert_eq!(is_seated, crate::sys::FAST_PATHS);
    readers
}

fn reader_against_writer() {
    let lock = rwlock(2);
    let [reader, writer] = seated(lock);
    [reader, writer]
        .iter()
        .for_each(|task| task.step(|| lock.unlock()));
    reader.races(|| lock.pass(Shared, Endless));
    writer.races(|| lock.pass(Exclusive, Endless));
    race(|| ());
}

fn leaving_against_a_writer() {
    let lock = rwlock(2);
    let [leaving, staying] = seated(lock);
    let [writer] = tasks([20]);
    leaving.races(|| lock.unlock());
    writer.races(|| lock.lock());
    race(|| ());
    assert_eq!([leaving, staying].map(Task::priority), [10, 20]);
}

fn last_seat_against_the_limit() {
    let lock = rwlock(2);
    let [first, second] = seated(lock);
    let [third] = tasks([20]);
    second.step(|| lock.unlock());
    [second, third]
        .iter()
        .for_each(|task| task.races(|| lock.read()));
    race(|| first.does(|| lock.pass(Shared, Try)));
    assert_eq!(lock.holders().len(), 2);
}

fn opening_against_leaving_and_coming() {
    let lock = rwlock(3);
    let [lone, second, third] = tasks([10, 10, 10]);
    lone.step(|| lock.read());
    lone.races(|| lock.unlock());
    second.races(|| lock.pass(Shared, Endless));
    third.races(|| lock.pass(Shared, Endless));
    race(|| ());
    lone.step(|| assert!(lock.try_acquire(Exclusive)));
}

/// The reader that leaves first opens the seats for the other, and is then still in its call.
fn reopening_against_free() {
    let lock = rwlock(2);
    let [first, last] = seated(lock);
    lock.look();
    first.races(|| lock.unlock());
    last.races(|| {
        lock.unlock();
        lock.pass(Exclusive, Endless);
        lock.free();
    });
    race(|| ());
}

/// The last to enter may have met neither the writer nor `wait_lock`.
fn data_reaches_a_seat() {
    let lock = rwlock(3);
    let [writer, second] = seated(lock);
    let [last] = tasks([10]);
    last.step(|| lock.pass(Shared, Try));
    [writer, second]
        .iter()
        .for_each(|task| task.step(|| lock.unlock()));
    writer.step(|| lock.lock());
    last.races(|| lock.pass(Shared, Try));
    race(|| {
        writer.does(|| lock.downgrade());
        second.does(|| lock.read());
    });
}
