// SPDX-License-Identifier: GPL-2.0

//! Mutexes in user memory: the library's fast paths against the module's claims.

use super::prelude::*;
use crate::uapi::RTM_WORD_KERNEL;
use crate::user::handle_of;
use std::cell::Cell;

scenarios! {
    two_lockers: loom 3, shuttle 1000, [Handover];
    three_lockers: loom 2, shuttle 2000, [Handover, Overtaking];
    release_against_a_trylock: loom 3, shuttle 500, [Busy];
    release_against_timeout: loom 2, shuttle 1000, [TimedOut, Handover];
    release_against_free: loom 3, shuttle 1000, [Handover];
    cycle_through_both_sorts: loom 2, shuttle 1000, [Deadlock];
    exit_against_a_locker: loom 2, shuttle 1000, [OwnerDied];
    exit_against_a_trylock: loom 3, shuttle 2000, [OwnerDied, Busy];
    exec_against_a_locker: loom 2, shuttle 1000, [OwnerDied];
    heir_makes_it_consistent: loom 1, shuttle 1000, [OwnerDied];
    fork_against_a_locker: loom 2, shuttle 1000, [Handover];
    two_processes: loom 2, shuttle 1000, [Vouching, Handover];
    holder_maps_it_anew_for_each_hold: shuttle 10, [Vouching, Handover];
    forged_handles_boost_nobody: shuttle 10, [Vouching, OwnerDied, AnonymousHold];
}

fn two_lockers() {
    let lock = in_memory(0);
    for task in threads([10, 20]) {
        task.races(|| lock.pass(Exclusive, Endless));
    }
    race(|| ());
}

fn three_lockers() {
    let lock = in_memory(0);
    for task in threads([10, 20, 30]) {
        task.races(|| lock.pass(Exclusive, Endless));
    }
    race(|| ());
}

fn release_against_a_trylock() {
    let lock = in_memory(0);
    let [owner, trier] = threads([10, 20]);
    owner.step(|| lock.lock());
    owner.races(|| lock.unlock());
    trier.races(|| lock.pass(Exclusive, Try));
    race(|| ());
}

fn release_against_timeout() {
    let lock = in_memory(0);
    let [owner, waiter] = threads([10, 20]);
    owner.step(|| lock.lock());
    waiter.blocks(|| lock.wait(Exclusive));
    owner.races(|| lock.unlock());
    race(|| waiter.time_out());
}

fn release_against_free() {
    let lock = in_memory(0);
    let [owner, heir] = threads([10, 20]);
    owner.step(|| lock.lock());
    owner.races(|| lock.unlock());
    heir.races(|| {
        lock.pass(Exclusive, Endless);
        lock.free();
    });
    race(|| ());
}

fn cycle_through_both_sorts() {
    let (ours, kernels) = (in_memory(0), mutex());
    let [one, two] = threads([10, 20]);
    one.step(|| ours.lock());
    two.step(|| kernels.lock());
    one.races(|| kernels.wait(Exclusive));
    two.races(|| ours.wait(Exclusive));
    race(|| ());
}

fn holder_ends_against_a_locker(end: fn()) {
    let lock = in_memory(0);
    let [owner, heir] = threads([10, 20]);
    owner.step(|| lock.lock());
    owner.races(end);
    heir.races(|| lock.lock());
    race(|| ());
    assert_eq!(lock.holders(), [heir]);
}

fn exit_against_a_locker() {
    holder_ends_against_a_locker(exit);
}

/// The owner can be gone altogether before the trier, which has adopted it, hands the lock back.
fn exit_against_a_trylock() {
    let lock = in_memory(0);
    let [owner, trier] = threads([10, 20]);
    owner.step(|| lock.lock());
    owner.races(exit);
    trier.races(|| lock.pass(Exclusive, Try));
    race(|| ());
    trier.step(|| lock.lock());
}

fn exec_against_a_locker() {
    holder_ends_against_a_locker(exec);
}

fn heir_makes_it_consistent() {
    let lock = in_memory(0);
    let [owner, heir, last] = threads([10, 20, 30]);
    owner.step(|| {
        lock.lock();
        exit();
    });
    heir.races(|| {
        lock.lock();
        lock.make_consistent();
        lock.unlock();
    });
    last.races(|| lock.pass(Exclusive, Endless));
    race(|| ());
}

fn fork_against_a_locker() {
    let lock = in_memory(0);
    let [parent, waiter] = threads([10, 20]);
    let child = thread_in(FIRST_SPACE + 1, 10, Some(parent));
    let sibling = thread_in(FIRST_SPACE + 1, 30, None);
    parent.step(|| lock.lock());
    waiter.races(|| lock.lock());
    let mut copy = None;
    race(|| parent.does(|| copy = Some(lock.copy_for(child))));
    let copy = copy.expect("it has forked");
    sibling.blocks(|| copy.lock());
    assert_eq!([parent, child].map(Task::priority), [20, 30]);
}

fn two_processes() {
    let lock = new_lock(Kind::Shared, 0);
    for (space, priority) in [(FIRST_SPACE, 10), (FIRST_SPACE + 1, 20)] {
        thread_in(space, priority, None).races(|| lock.pass(Exclusive, Endless));
    }
    race(|| ());
}

/// The waiter finds that the holder does not have it mapped, and must not hold that against it later.
fn holder_maps_it_anew_for_each_hold() {
    let lock = new_lock(Kind::Shared, 0);
    let ([waiter], holder) = (threads([20]), thread_in(FIRST_SPACE + 1, 10, None));
    holder.step(|| lock.lock());
    let page = lock.page().expect("it is in user memory");
    let has_unmapped = Cell::new(false);
    let between = || {
        if !page.is_mapped_by(holder.space.get()) {
            page.set_unmapped_by(None);
            holder.does(|| lock.lock());
        } else if page.word_at(0).peek() & RTM_WORD_KERNEL != 0 && !has_unmapped.replace(true) {
            holder.does(|| lock.unlock());
            page.set_unmapped_by(Some(holder.space.get()));
        }
    };
    waiter.creeps(|| lock.lock(), between);
    assert_eq!((lock.history(), holder.priority()), (vec![holder; 2], 20));
}

fn forged_handles_boost_nobody() {
    let [forger] = threads([30]);
    let victim = thread_in(FIRST_SPACE + 2, 10, None);
    let [private, shared] = [Kind::Private, Kind::Shared].map(|kind| {
        let lock = new_lock(kind, 0);
        lock.page()
            .inspect(|page| page.scribble(0, handle_of(victim).get()));
        lock
    });
    private.expect_owner_death();
    // The victim might have had it mapped, and might again.
    shared.expect_anonymous_hold();
    forger.blocks(move || [private, shared].iter().for_each(|lock| lock.lock()));
    assert_eq!(private.holders(), [forger]);
    threads([10])[0].step(|| shared.unlock_for(Task::anonymous()));
    assert_eq!(shared.holders(), [forger]);
}
