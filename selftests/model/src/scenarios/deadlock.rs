// SPDX-License-Identifier: GPL-2.0

//! Every cycle is refused, and nothing else is.

use super::prelude::*;
use shuttle::rand::{thread_rng, Rng};

scenarios! {
    cycle_of_two: loom 3, shuttle 1000, [Deadlock];
    cycle_of_three: loom 2, shuttle 2000, [Deadlock];
    cycle_against_timeout: loom 2, shuttle 2000, [Deadlock, TimedOut];
    bystander_is_not_refused: loom 2, shuttle 2000, [Deadlock];
    chain_reforms_under_the_search: loom 2, shuttle 6000, [TimedOut];
    chain_reforms_under_both_passes: shuttle 1000, [TimedOut];
    cycle_outlives_a_deadline_donor: loom 2, shuttle 2000, [Deadlock, TimedOut];
    cycle_through_a_reader_outlives_a_deadline_donor: loom 2, shuttle 2000, [Deadlock, TimedOut];
    cycle_through_a_second_reader: loom 2, shuttle 2000, [Deadlock];
    cycle_against_the_lead_leaving: loom 2, shuttle 2000, [Deadlock];
    cycle_through_two_rwlocks: loom 2, shuttle 2000, [Deadlock];
    diamond_is_no_cycle: shuttle 2000, [];
}

fn cycle_of<const N: usize>(priorities: [u32; N]) {
    let (locks, tasks) = (mutexes::<N>(), tasks(priorities));
    for (index, task) in tasks.into_iter().enumerate() {
        task.step(|| locks[index].lock());
        task.races(move || locks[(index + 1) % N].wait(Exclusive));
    }
    race(|| ());
}

fn cycle_of_two() {
    cycle_of([10, 20]);
}

fn cycle_of_three() {
    cycle_of([10, 20, 0]);
}

fn cycle_against_timeout() {
    let [one, two] = mutexes();
    let [first, second] = tasks([10, 20]);
    second.step(|| two.lock());
    first.blocks(|| {
        one.lock();
        two.wait(Exclusive);
    });
    second.races(|| one.wait(Exclusive));
    race(|| first.time_out());
}

/// Its search may run round a cycle that is not its own, and its boost must not stay there.
fn bystander_is_not_refused() {
    let [one, two] = mutexes();
    let [first, second, bystander] = tasks([10, 20, 30]);
    second.step(|| two.lock());
    first.blocks(|| {
        one.lock();
        two.wait(Exclusive);
    });
    second.races(|| one.wait(Exclusive));
    bystander.races(|| one.lock());
    race(|| ());
}

/// The search can see `searcher` wait for `middle`, `middle` for `end` and `end` for `searcher`,
/// though `end` begins to wait only after `middle` has stopped.
fn chain_reforms_under_the_search() {
    let [own, near, far] = mutexes();
    let [searcher, middle, end] = tasks([10, 10, 10]);
    searcher.step(|| own.lock());
    end.step(|| far.lock());
    middle.blocks(|| {
        near.lock();
        far.wait(Exclusive);
    });
    searcher.races(|| near.lock());
    end.races(|| {
        far.unlock();
        own.lock();
    });
    race(|| middle.time_out());
}

/// The same false cycle can show itself again and again, so looking twice is not enough.
fn chain_reforms_under_both_passes() {
    // A chain of mutexes alone would be cleared by the quick look that comes before the passes.
    let (own, near, far) = (mutex(), rwlock(2), mutex());
    let [searcher, middle, end] = tasks([10, 10, 10]);
    for (task, lock) in [(searcher, own), (middle, near), (end, far)] {
        task.step(|| lock.lock());
    }
    middle.blocks(|| far.wait(Exclusive));
    searcher.creeps(
        || near.lock(),
        || {
            let (leaving, coming, lock) = match middle.is_blocked() {
                true => (middle, end, own),
                false => (end, middle, far),
            };
            if thread_rng().gen() {
                leaving.time_out();
                rest();
                coming.blocks(move || lock.wait(Exclusive));
            }
        },
    );
}

/// Until it is refused, the cycle hands the budget round, and the donor's own walk cannot clear it.
fn cycle_outlives_a_donor(one: &'static TestLock, mode: Mode) {
    let two = mutex();
    let [first, second, donor] = tasks([10, 10, DEADLINE]);
    second.step(|| two.lock());
    first.step(|| assert!(one.try_acquire(mode)));
    first.blocks(|| two.wait(Exclusive));
    donor.blocks(|| {
        one.wait(Exclusive);
        exit();
    });
    second.races(|| one.wait(Exclusive));
    race(|| donor.time_out());
}

fn cycle_outlives_a_deadline_donor() {
    cycle_outlives_a_donor(mutex(), Exclusive);
}

fn cycle_through_a_reader_outlives_a_deadline_donor() {
    cycle_outlives_a_donor(rwlock(2), Shared);
}

fn cycle_through_a_second_reader() {
    let (shared, held) = (rwlock(2), mutex());
    let [lead, reader, writer] = tasks([10, 10, 30]);
    lead.step(|| shared.read());
    reader.step(|| shared.read());
    writer.step(|| held.lock());
    reader.races(|| held.wait(Exclusive));
    writer.races(|| shared.wait(Exclusive));
    race(|| ());
}

fn cycle_against_the_lead_leaving() {
    let (shared, held) = (rwlock(2), mutex());
    let [lead, reader, writer] = tasks([10, 10, 30]);
    lead.step(|| shared.read());
    writer.step(|| held.lock());
    reader.blocks(|| {
        shared.read();
        held.wait(Exclusive);
    });
    writer.races(|| shared.wait(Exclusive));
    race(|| lead.does(|| shared.unlock()));
}

fn cycle_through_two_rwlocks() {
    let (one, two) = (rwlock(2), rwlock(2));
    let [lead, first, second] = tasks([10, 20, 30]);
    lead.step(|| [one, two].iter().for_each(|lock| lock.read()));
    first.step(|| one.read());
    second.step(|| two.read());
    first.races(|| two.wait(Exclusive));
    second.races(|| one.wait(Exclusive));
    race(|| ());
}

fn diamond_is_no_cycle() {
    let (top, bottom) = (rwlock(2), rwlock(2));
    let [left, right, end, other_end, writer] = tasks([10, 10, 5, 5, 30]);
    for (above, below) in [(left, end), (right, other_end)] {
        above.step(|| top.read());
        below.step(|| bottom.read());
        above.races(|| bottom.lock());
    }
    writer.races(|| top.lock());
    race(|| ());
    assert_eq!([end.priority(), other_end.priority()], [30, 30]);
}
