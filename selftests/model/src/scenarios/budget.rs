// SPDX-License-Identifier: GPL-2.0

//! No empty budget is lent, and none stays out once its task has stopped waiting.

use super::prelude::*;

scenarios! {
    donor_leaves_and_exits: loom 2, shuttle 2000, [TimedOut];
    donor_exits_as_the_chain_splits: shuttle 6000, [TimedOut, BudgetSought];
    donor_exits_against_the_repair: shuttle 6000, [Repair];
    donor_leaves_as_its_borrower_blocks: loom 2, shuttle 2000, [TimedOut];
    donor_changes_policy_as_its_borrower_blocks: loom 2, shuttle 2000, [Repair];
    donor_exits_as_a_short_chain_splits: shuttle 3000, [Interrupted];
    donor_exits_as_a_futex_splits_the_chain: shuttle 3000, [Interrupted];
    donor_exits_as_its_borrower_blocks_on_a_futex: shuttle 3000, [BudgetSought];
    futex_donor_exits_as_the_chain_splits: shuttle 3000, [BudgetSought];
}

fn donor_leaves_and_exits() {
    let [far, near] = mutexes();
    let [end, middle, donor, other] = tasks([0, 0, DEADLINE, 20]);
    end.step(|| far.lock());
    middle.blocks(move || [near, far].iter().for_each(|lock| lock.lock()));
    donor.blocks(|| {
        near.wait(Exclusive);
        exit();
    });
    assert_eq!(end.budget(), donor);
    other.races(|| near.lock());
    race(|| donor.time_out());
    assert_eq!(end.priority(), 20);
}

/// Tasks that each wait for the one before, and behind them a deadline task that exits when its wait
/// ends.
fn chain_with_a_deadline_donor() -> ([&'static Task; 5], &'static Task) {
    let chain: [_; 5] = mutexes();
    let (links, [donor]) = (tasks([5; 5]), tasks([DEADLINE]));
    for (task, lock) in links.iter().zip(chain) {
        task.step(|| lock.lock());
    }
    for (task, lock) in links[1..].iter().zip(chain) {
        task.blocks(|| lock.wait(Exclusive));
    }
    donor.blocks(move || {
        chain[4].wait(Exclusive);
        exit();
    });
    (links, donor)
}

/// A link that leaves cuts the donor's walk short, and is left with the rest.
fn donor_exits_as_the_chain_splits() {
    let (links, donor) = chain_with_a_deadline_donor();
    outsider_races(move || links[3].time_out());
    outsider_races(move || links[2].time_out());
    race(|| donor.time_out());
}

fn donor_exits_against_the_repair() {
    let (links, donor) = chain_with_a_deadline_donor();
    outsider_races(move || links[4].set_priority(6));
    race(|| donor.time_out());
}

/// `middle` runs on the budget of `donor`, and is about to pass it on to the owner of `far`.
fn borrower_races_to(far: &'static TestLock) -> &'static Task {
    let near = mutex();
    let [end, middle, donor] = tasks([0, 0, DEADLINE]);
    end.step(|| far.lock());
    middle.step(|| near.lock());
    donor.blocks(|| {
        near.pass(Exclusive, Limited);
        exit();
    });
    middle.races(|| far.lock());
    donor
}

fn donor_leaves_as_its_borrower_blocks() {
    let donor = borrower_races_to(mutex());
    race(|| donor.time_out());
}

fn donor_changes_policy_as_its_borrower_blocks() {
    let donor = borrower_races_to(mutex());
    race(|| donor.set_priority(20));
}

fn donor_exits_as_its_borrower_blocks_on_a_futex() {
    let donor = borrower_races_to(futex());
    race(|| donor.time_out());
}

/// The donor and its first borrower give up at once. The first lock is the donor's.
fn split_behind(chain: [&'static TestLock; 3]) {
    let (links, [donor]) = (tasks([5; 3]), tasks([DEADLINE]));
    for (task, lock) in links.iter().zip(chain) {
        task.step(|| lock.lock());
    }
    donor.blocks(move || {
        chain[0].wait(Exclusive);
        exit();
    });
    // The chain grows behind the donor, so each kind of lock passes the budget on by itself.
    links[0].blocks(move || chain[1].wait(Exclusive));
    links[1].blocks(move || chain[2].lock());
    assert_eq!(links[2].budget(), donor);
    outsider_races(move || links[0].signal());
    race(|| donor.signal());
}

fn donor_exits_as_a_short_chain_splits() {
    split_behind(mutexes());
}

fn donor_exits_as_a_futex_splits_the_chain() {
    split_behind([mutex(), futex(), futex()]);
}

fn futex_donor_exits_as_the_chain_splits() {
    split_behind([futex(), mutex(), mutex()]);
}
