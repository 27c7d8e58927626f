// SPDX-License-Identifier: GPL-2.0

//! A lock's page goes, or is scribbled on, under the calls.

use super::prelude::*;
use super::random::{below, pick};
use crate::kernel::mm::Page;
use crate::machine::{self, this_cpu, wait_for_rest};
use crate::sys::{all_tasks, Timer};
use crate::uapi::{RTM_WORD_KERNEL, WORD_OWNER_DIED, WORD_PENDING};
use crate::user::{self, Wait};

scenarios! {
    release_faults_against_free: loom 2, shuttle 3000, [PageFault, Handover];
    release_faults_and_the_heir_unmaps: shuttle 10, [PageFault, Handover];
    woken_waiter_faults: shuttle 2000, [PageFault, Passing];
    hand_back_faults: shuttle 1500, [PageFault, Sharing];
    waiter_finds_the_page_unusable: shuttle 100, [BadAddress];
    scribbles: shuttle 2000, [Handover, PageFault];
}

fn page_of(lock: &'static TestLock) -> &'static Page {
    lock.page().expect("it is in user memory")
}

fn release_faults_against_free() {
    let lock = in_memory(0);
    let [owner, heir] = threads([10, 20]);
    owner.step(|| lock.lock());
    heir.blocks(|| {
        lock.pass(Exclusive, Endless);
        lock.free();
    });
    page_of(lock).page_out_at_next_call();
    owner.races(|| lock.unlock());
    race(|| ());
}

/// Another process keeps the lock claimed, while the releaser's address for it has gone.
fn release_faults_and_the_heir_unmaps() {
    let lock = new_lock(Kind::Shared, 0);
    let [owner, heir] = threads([10, 30]);
    owner.step(|| lock.lock());
    heir.blocks(|| {
        lock.pass(Exclusive, Endless);
        page_of(lock).set_unmapped_by(Some(FIRST_SPACE));
    });
    for _ in 0..2 {
        thread_in(FIRST_SPACE + 1, 20, None).blocks(|| lock.lock());
    }
    page_of(lock).page_out_at_next_call();
    owner.creeps(|| lock.unlock(), || ());
    assert_eq!(lock.history().len(), 3);
}

fn woken_waiter_faults() {
    let lock = in_memory(0);
    let [owner, first, second] = threads([0, 0, 0]);
    owner.step(|| lock.lock());
    for waiter in [first, second] {
        waiter.blocks(|| lock.pass(Exclusive, Endless));
    }
    owner.races(|| {
        lock.unlock();
        lock.pass(Exclusive, Endless);
    });
    race(|| (0..3).for_each(|_| page_of(lock).page_out()));
    assert_eq!(lock.history().len(), 4);
}

fn hand_back_faults() {
    let lock = in_memory(3);
    let [leaving, second, third, writer] = threads([10, 10, 10, 20]);
    [leaving, second, third]
        .iter()
        .for_each(|task| task.step(|| lock.read()));
    [leaving, second]
        .iter()
        .for_each(|task| task.races(|| lock.unlock()));
    writer.races(|| assert!(!lock.try_acquire(Exclusive)));
    race(|| (0..3).for_each(|_| page_of(lock).page_out()));
    writer.blocks(|| lock.lock());
}

/// It cannot publish its hold, so it gives the lock up again, and the next waiter learns the same.
fn waiter_finds_the_page_unusable() {
    let lock = in_memory(0);
    let [owner, first, second] = threads([10, 30, 20]);
    owner.step(|| lock.lock());
    [first, second]
        .iter()
        .for_each(|task| task.blocks(|| lock.wait(Exclusive)));
    page_of(lock).set_usable(false);
    owner.step(exit);
    assert!(lock.holders().is_empty() && lock.peek_owner_word() == 0);
    page_of(lock).set_usable(true);
    first.step(|| lock.lock());
}

/// Nothing is promised about who holds the lock. But every rule of the module's own holds, every call
/// ends, and nothing is left over.
fn scribbles() {
    let locks = [in_memory(0), new_lock(Kind::Shared, 2)];
    let tasks = threads([0, 0, 10, 20]);
    for task in tasks {
        let calls = move || (0..3).for_each(|_| unjudged_call(page_of(locks[below(2)])));
        machine::dispatch(Box::new(move || task.does(calls)));
    }
    for _ in 0..8 {
        scribble(page_of(locks[below(2)]));
    }
    wait_for_rest();
    while let Some(waiter) = all_tasks().find(|task| task.is_blocked()) {
        waiter.signal();
        wait_for_rest();
    }
    tasks.iter().for_each(|task| task.does(exit));
    wait_for_rest();
    locks.iter().for_each(|lock| lock.free());
}

fn unjudged_call(page: &'static Page) {
    let mode = if page.cells().len() > 1 && below(2) == 0 {
        Shared
    } else {
        Exclusive
    };
    this_cpu().may_allocate.set(true);
    let _ = match below(6) {
        0..3 => Timer::with(|timer| page.acquire(mode, Wait::Until(Some(timer)))).map(drop),
        3 => page.acquire(mode, Wait::NotAtAll).map(drop),
        4 if mode == Shared => page.downgrade(),
        4 => page.release_other(),
        _ => page.release(),
    };
    this_cpu().may_allocate.set(false);
    crate::rules::check_return(crate::sys::current());
}

fn scribble(page: &Page) {
    (0..below(40)).for_each(|_| crate::engine::pause());
    let handle = pick(all_tasks()).filter(|_| below(4) > 0);
    let flags = [0, 0, RTM_WORD_KERNEL, WORD_PENDING, WORD_OWNER_DIED];
    let value = handle.map_or(0, |task| user::handle_of(task).get()) | flags[below(flags.len())];
    match below(8) {
        0 => page.set_usable(!page.is_usable()),
        _ => page.scribble(below(page.cells().len()), value),
    }
}
