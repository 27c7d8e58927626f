// SPDX-License-Identifier: GPL-2.0

//! Holds whose thread is in doubt: they exclude as before, and boost nobody.

use super::prelude::*;
use super::random::{below, pick};
use crate::kernel::mm::Page;
use crate::machine::{self, this_cpu, wait_for_rest};
use crate::rtmutex::graph::rttime;
use crate::rtmutex::Error;
use crate::sys::current;
use crate::uapi::{RTM_LOCK_STALLED, RTM_MUTEX_SEMAPHORE, WORD_OWNER_DIED};

scenarios! {
    writer_ends_against_a_locker: loom 2, shuttle 1000, [AnonymousHold, Handover];
    mutex_holder_ends_against_a_trylock: loom 3, shuttle 1000, [Busy];
    writer_ends_against_a_trylock: loom 2, shuttle 1000, [Busy];
    writer_ends_against_an_unlock: loom 1, shuttle 1000, [Handover];
    death_from_an_older_library_is_a_hold: shuttle 10, [AnonymousHold, Handover];
    readers_end_against_a_writer: loom 1, shuttle 2000, [AnonymousHold, Handover];
    more_dead_readers_than_slots: shuttle 1000, [AnonymousHold, Handover];
    read_is_handed_over: loom 1, shuttle 2000, [AnonymousHold, Handover];
    handed_read_unboosts_a_chain: shuttle 1000, [AnonymousHold];
    ended_read_makes_room: shuttle 10, [Sharing];
    reader_may_be_the_anonymous_one: shuttle 10, [Sharing];
    reader_insists_on_passing: shuttle 10, [Sharing];
    stray_unlock_spares_a_writer: loom 2, shuttle 1000, [Handover];
    fork_counts_every_read: shuttle 2000, [AnonymousHold];
    reads_change_hands_at_random: shuttle 3000, [AnonymousHold, Handover];
    semaphore_boosts_nobody: loom 1, shuttle 1000, [AnonymousHold, Handover];
    robust_semaphore_tells_of_a_death: shuttle 1000, [AnonymousHold, OwnerDied];
    killed_waiter_leaves_the_lock: shuttle 1000, [Interrupted, Handover];
    unmapped_writer_keeps_its_hold: loom 2, shuttle 1000, [AnonymousHold, Handover];
    unmapped_reader_is_named_again: shuttle 1000, [AnonymousHold, Sharing];
    unmapped_writer_ends: loom 2, shuttle 1000, [AnonymousHold, OwnerDied];
    unmapped_reader_ends: loom 2, shuttle 1000, [AnonymousHold, Handover];
    boost_ends_at_the_time_limit: shuttle 1000, [Handover];
}

fn page_of(lock: &'static TestLock) -> &'static Page {
    lock.page().expect("it is in user memory")
}

fn stalled(limit: usize) -> &'static TestLock {
    let lock = in_memory(limit);
    page_of(lock).set_flag(RTM_LOCK_STALLED);
    lock
}

/// As `rtm run` has a default `pthread_rwlock_t`.
fn stalled_rwlock() -> &'static TestLock {
    let lock = stalled(9);
    page_of(lock).let_readers_pass();
    lock
}

/// `other` ends the reads that are left, and only the last lets `writer` in.
fn unlock_reads_for(writer: &'static Task, other: &'static Task, lock: &'static TestLock) {
    while lock.mode_of(Task::anonymous()).is_some() {
        assert!(writer.is_blocked(), "the writer has passed a read");
        other.step(|| lock.end_read_of(Task::anonymous()));
    }
    assert_eq!(lock.holders(), [writer]);
}

fn writer_ends_against_a_locker() {
    let (lock, [owner, waiter, other]) = (stalled(0), threads([10, 20, 10]));
    owner.step(|| lock.lock());
    owner.races(exit);
    waiter.races(|| lock.lock());
    race(|| ());
    assert!(waiter.is_blocked());
    other.step(|| lock.unlock_for(Task::anonymous()));
    assert_eq!(lock.holders(), [waiter]);
}

fn mutex_holder_ends_against_a_trylock() {
    holder_ends_against_a_trylock(stalled(0));
}

fn writer_ends_against_a_trylock() {
    holder_ends_against_a_trylock(stalled_rwlock());
}

fn holder_ends_against_a_trylock(lock: &'static TestLock) {
    let [owner, trier] = threads([10, 20]);
    owner.step(|| lock.lock());
    owner.races(exit);
    trier.races(|| assert!(!lock.try_acquire(Exclusive)));
    race(|| ());
    trier.step(|| assert!(!lock.try_acquire(Exclusive)));
}

fn writer_ends_against_an_unlock() {
    let (lock, [owner, waiter, other]) = (stalled(0), threads([10, 20, 10]));
    owner.step(|| lock.lock());
    waiter.blocks(|| lock.lock());
    owner.races(exit);
    race(|| other.does(|| lock.unlock_for(lock.holders()[0])));
    assert_eq!(lock.holders(), [waiter]);
}

fn death_from_an_older_library_is_a_hold() {
    let (lock, [waiter, other]) = (stalled(0), threads([20, 10]));
    page_of(lock).scribble(0, WORD_OWNER_DIED);
    lock.expect_anonymous_hold();
    waiter.blocks(|| lock.lock());
    other.step(|| lock.unlock_for(Task::anonymous()));
}

fn readers_end_against_a_writer() {
    let (lock, [first, second, writer, other]) = (stalled_rwlock(), threads([10, 10, 30, 10]));
    [first, second]
        .iter()
        .for_each(|task| task.step(|| lock.read()));
    first.races(exit);
    writer.races(|| lock.lock());
    race(|| second.does(exec));
    unlock_reads_for(writer, other, lock);
}

/// No thread is left to keep the turnstile, so the words alone must tell how many reads there are.
fn more_dead_readers_than_slots() {
    let (lock, [writer, other, readers @ ..]) = (stalled_rwlock(), threads([30, 10, 10, 10, 10]));
    for reader in readers {
        reader.races(|| {
            lock.read();
            lock.read();
            exit();
        });
    }
    race(|| ());
    assert!(lock.raw().is_none(), "a turnstile outlasts its readers");
    writer.blocks(|| lock.lock());
    unlock_reads_for(writer, other, lock);
}

/// The module cannot know that `other` unlocks for `giver`, and `keeper` must go on excluding.
fn read_is_handed_over() {
    let (lock, [keeper, giver, writer, other]) = (stalled_rwlock(), threads([10, 10, 30, 10]));
    [keeper, giver]
        .iter()
        .for_each(|task| task.step(|| lock.read()));
    lock.anonymise(keeper);
    writer.races(|| lock.lock());
    race(|| other.does(|| lock.end_read_of(giver)));
    giver.step(exit);
    unlock_reads_for(writer, keeper, lock);
}

fn handed_read_unboosts_a_chain() {
    let (lock, far) = (stalled_rwlock(), in_memory(0));
    let [end, writer, other, readers @ ..] = threads([5, 30, 5, 10, 10, 10]);
    end.step(|| far.lock());
    for reader in readers {
        reader.step(|| lock.read());
        reader.blocks(|| far.pass(Exclusive, Endless));
    }
    readers.iter().for_each(|reader| lock.anonymise(reader));
    writer.races(|| lock.lock());
    race(|| other.does(|| lock.end_read_of(Task::anonymous())));
    assert_eq!(end.priority(), 10);
    unlock_reads_for(writer, other, lock);
}

fn ended_read_makes_room() {
    let (lock, [late, other, readers @ ..]) = (stalled(2), threads([10; 4]));
    for reader in readers {
        reader.step(|| {
            lock.read();
            exit();
        });
    }
    late.blocks(|| lock.read());
    other.step(|| lock.end_read_of(Task::anonymous()));
    assert_eq!(lock.mode_of(late), Some(Shared));
}

fn reader_may_be_the_anonymous_one() {
    let (lock, [giver, writer, taker]) = (stalled_rwlock(), threads([10, 30, 10]));
    giver.step(|| {
        lock.read();
        exit();
    });
    writer.blocks(|| lock.lock());
    taker.step(|| assert!(lock.try_acquire(Shared)));
    taker.step(|| lock.unlock());
    unlock_reads_for(writer, taker, lock);
}

fn reader_insists_on_passing() {
    let (lock, [first, writer, second]) = (stalled_rwlock(), threads([10, 30, 10]));
    let pass = || {
        lock.allow_allocation(true);
        let taken = page_of(lock).read_past_waiters();
        this_cpu().may_allocate.set(false);
        taken.map(|taken| lock.begin_hold(current(), Shared, taken))
    };
    first.step(|| lock.read());
    writer.blocks(|| lock.lock());
    second.step(|| assert!(!lock.try_acquire(Shared) && pass().is_ok()));
    [first, second]
        .iter()
        .for_each(|task| task.step(|| lock.unlock()));
    second.step(|| assert_eq!(pass(), Err(Error::Busy)));
}

/// Two threads unlock one read.
fn stray_unlock_spares_a_writer() {
    let (lock, [reader, writer, stray]) = (stalled_rwlock(), threads([10, 30, 10]));
    reader.step(|| lock.read());
    writer.blocks(|| lock.lock());
    lock.end_hold(reader);
    reader.races(|| _ = page_of(lock).release());
    race(|| stray.does(|| _ = page_of(lock).release_other_but_writer()));
    assert_eq!(lock.holders(), [writer]);
}

/// The newcomer takes the slot of a read that must not be missing from the child's copy meanwhile.
fn fork_counts_every_read() {
    let (lock, [newcomer, parent]) = (stalled_rwlock(), threads([10, 10]));
    let child = thread_in(FIRST_SPACE + 1, 10, Some(parent));
    let writer = thread_in(FIRST_SPACE + 1, 30, None);
    (0..3).for_each(|_| parent.step(|| lock.read()));
    newcomer.races(|| lock.read());
    let mut copy = None;
    race(|| {
        (0..below(150)).for_each(|_| crate::engine::pause());
        parent.does(|| copy = Some(lock.copy_for(child)));
        copy.inspect(|copy| copy.take_holds_from_words(3));
        child.does(exit);
    });
    let copy = copy.expect("it has forked");
    writer.blocks(|| copy.lock());
    unlock_reads_for(writer, thread_in(FIRST_SPACE + 1, 10, None), copy);
}

/// Threads read, unlock for one another and end. Only the number of reads is judged until all have ended.
fn reads_change_hands_at_random() {
    let lock = stalled_rwlock();
    let [writer, other, workers @ ..] = threads([20 * below(2) as u32, 10, 0, 10, 30]);
    other.step(|| lock.read());
    for worker in workers {
        let work = move || {
            for _ in 0..3 {
                let given = lock.holds().into_iter().map(|hold| hold.0);
                match pick(given.filter(|task| *task != other)).filter(|_| below(2) == 0) {
                    Some(holder) => lock.end_read_of(holder),
                    None => drop(lock.try_acquire(Shared)),
                }
            }
            exit();
        };
        machine::dispatch(Box::new(move || worker.does(work)));
    }
    writer.starts(|| lock.lock());
    wait_for_rest();
    other.step(exit);
    unlock_reads_for(writer, threads([10])[0], lock);
}

fn semaphore_boosts_nobody() {
    let (lock, [taker, first, second, poster]) = (stalled(0), threads([0, 30, 20, 10]));
    taker.step(|| lock.lock());
    first.blocks(|| lock.lock());
    second.races(|| lock.lock());
    race(|| {
        page_of(lock).set_flag(RTM_MUTEX_SEMAPHORE);
        poster.does(|| lock.unlock_for(taker));
    });
    taker.blocks(|| lock.lock());
    taker.set_priority(40);
    rest();
    assert_eq!((lock.holders(), first.priority()), (vec![first], 30));
    first.step(|| assert_eq!(lock.acquire(Exclusive, Endless), Err(Error::Deadlock)));
}

/// The first holder is adopted as anonymous, and the second becomes so.
fn robust_semaphore_tells_of_a_death() {
    let (lock, [first, second, third]) = (in_memory(0), threads([10, 30, 20]));
    page_of(lock).set_flag(RTM_MUTEX_SEMAPHORE);
    first.step(|| lock.lock());
    second.blocks(|| lock.lock());
    third.races(|| lock.pass(Exclusive, Endless));
    race(|| ());
    first.step(exit);
    second.step(exit);
    assert_eq!(lock.history(), [first, second, third]);
}

fn killed_waiter_leaves_the_lock() {
    let (lock, [owner, victim, next]) = (stalled(0), threads([10, 30, 20]));
    owner.step(|| lock.lock());
    victim.blocks(|| assert_eq!(lock.acquire(Exclusive, Limited), Err(Error::Interrupted)));
    next.blocks(|| lock.lock());
    victim.sched.is_killed.set(true);
    race(|| {
        victim.signal();
        owner.does(|| lock.unlock());
    });
    assert_eq!(lock.holders(), [next]);
}

/// A thread of the second process holds it, and has it mapped no more.
fn held_but_unmapped(
    limit: usize,
    mode: Mode,
) -> (&'static TestLock, &'static Task, &'static Task) {
    let lock = new_lock(Kind::Shared, limit);
    let ([waiter], holder) = (threads([30]), thread_in(FIRST_SPACE + 1, 10, None));
    holder.step(|| lock.wait(mode));
    lock.unmap_for(holder);
    (lock, holder, waiter)
}

fn unmapped_writer_keeps_its_hold() {
    let (lock, holder, waiter) = held_but_unmapped(0, Exclusive);
    waiter.races(|| lock.lock());
    holder.races(|| {
        crate::engine::pause();
        page_of(lock).set_unmapped_by(None);
        lock.unlock();
    });
    race(|| ());
    assert_eq!(lock.history(), [holder, waiter]);
}

fn unmapped_reader_is_named_again() {
    let (lock, holder, writer) = held_but_unmapped(2, Shared);
    let [neighbour] = threads([10]);
    neighbour.step(|| lock.read());
    writer.blocks(|| lock.lock());
    assert_eq!([holder, neighbour].map(Task::priority), [10, 30]);
    page_of(lock).set_unmapped_by(None);
    holder.races(|| lock.read());
    neighbour.races(|| lock.unlock());
    race(|| ());
    assert_eq!(holder.priority(), 30);
}

fn unmapped_holder_ends(limit: usize, mode: Mode) {
    let (lock, holder, waiter) = held_but_unmapped(limit, mode);
    waiter.races(|| lock.lock());
    holder.races(exit);
    race(|| ());
    assert_eq!(lock.holders(), [waiter]);
}

fn unmapped_writer_ends() {
    unmapped_holder_ends(0, Exclusive);
}

fn unmapped_reader_ends() {
    unmapped_holder_ends(2, Shared);
}

/// The rule of priorities does not hold until the spent donor has gone.
fn boost_ends_at_the_time_limit() {
    let (lock, other, [holder, waiter, late]) = (in_memory(0), in_memory(0), threads([0, 30, 20]));
    holder.step(|| [lock, other].iter().for_each(|it| it.lock()));
    waiter.blocks(|| lock.lock());
    holder.step(|| rttime::on_tick(holder, false));
    holder.does(|| rttime::on_tick(holder, true));
    assert_eq!(holder.priority(), 0);
    late.starts(|| other.lock());
    assert_eq!(holder.priority(), 20);
    waiter.set_priority(40);
    wait_for_rest();
    holder.does(|| rttime::on_tick(holder, false));
    assert_eq!(holder.priority(), 20);
    holder.step(|| lock.unlock());
}
