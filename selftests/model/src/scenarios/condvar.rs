// SPDX-License-Identifier: GPL-2.0

//! A signaller queues a waiter on its behalf: against timeouts, signals, refusals and changes of
//! priority. Most scenarios are played both in the kernel and in user memory.

use super::prelude::*;
use crate::condvar::is_on_a_condition;

scenarios! {
    signal_against_the_wait: loom 2, shuttle 1000, [Moved];
    signal_against_the_wait_in_memory: loom 2, shuttle 1000, [Moved];
    signal_against_a_timeout: loom 2, shuttle 1000, [Moved, TimedOut];
    signal_against_a_timeout_in_memory: loom 1, shuttle 1000, [Moved, TimedOut];
    signal_against_an_interruption: loom 2, shuttle 1000, [Moved, Interrupted];
    signal_against_a_boost: loom 2, shuttle 1000, [Moved, Repair];
    signal_against_the_unlock: loom 2, shuttle 1000, [Moved, Handover];
    signal_against_the_unlock_in_memory: loom 2, shuttle 1000, [Moved, Handover];
    signal_against_the_holder_blocking: loom 2, shuttle 1000, [Moved];
    signal_closes_a_cycle: loom 2, shuttle 1000, [Moved, Deadlock];
    signal_closes_a_cycle_in_memory: shuttle 1000, [Moved, Deadlock, Interrupted];
    signal_is_not_stolen: shuttle 100, [Moved];
    order_follows_present_priority: shuttle 100, [Moved];
    broadcast_keeps_order: shuttle 300, [Moved, Handover];
    broadcast_against_a_waiter_that_waits_again: loom 1, shuttle 2000, [Moved];
    broadcast_against_a_timeout: loom 1, shuttle 1000, [Moved, TimedOut];
    preempted_broadcaster_strands_nobody: shuttle 100, [Moved];
    waiter_is_boosted_behind_a_preempted_broadcaster: shuttle 100, [Moved];
    newcomer_finishes_a_broadcast: shuttle 100, [Moved];
    deadline_waiter_lends_its_budget: shuttle 1000, [Moved, Handover];
    normal_waiter_is_woken_by_the_repair: shuttle 100, [TimedOut, Repair];
}

const BOTH: [Kind; 2] = [Kind::Plain, Kind::Private];

/// A condition with a new mutex, and a task asleep on it for each of `priorities`.
pub fn awaited<const N: usize>(
    kind: Kind,
    priorities: [u32; N],
) -> (&'static TestCondvar, [&'static Task; N]) {
    let (condvar, waiters) = (new_condvar(new_lock(kind, 0)), users(kind, priorities));
    waiters
        .iter()
        .for_each(|task| task.blocks(|| condvar.pass()));
    (condvar, waiters)
}

fn users<const N: usize>(kind: Kind, priorities: [u32; N]) -> [&'static Task; N] {
    match kind {
        Kind::Plain => tasks(priorities),
        _ => threads(priorities),
    }
}

fn against_the_wait(kind: Kind) {
    let (condvar, [waiter, signaller]) = (new_condvar(new_lock(kind, 0)), users(kind, [20, 10]));
    waiter.step(|| condvar.mutex.lock());
    waiter.races(|| assert_eq!(condvar.wait(), Ok(Woken::Notified)));
    signaller.races(|| condvar.notify_under_mutex(Whom::Best));
    race(|| ());
    assert_eq!(condvar.notified(), [waiter]);
}

fn signal_against_the_wait() {
    against_the_wait(Kind::Plain);
}

fn signal_against_the_wait_in_memory() {
    against_the_wait(Kind::Private);
}

/// Either the first waiter takes the signal, or the second does.
fn against_giving_up(kind: Kind, end_wait: fn(&Task)) {
    let (condvar, [first, _]) = awaited(kind, [30, 20]);
    let [signaller] = users(kind, [10]);
    signaller.step(|| condvar.mutex.lock());
    outsider_races(move || end_wait(first));
    race(|| signaller.does(|| condvar.notify(Whom::Best)));
    assert_eq!(signaller.priority(), 30);
    signaller.step(|| condvar.mutex.unlock());
    assert_eq!(condvar.notified().len(), 1);
}

fn signal_against_a_timeout() {
    against_giving_up(Kind::Plain, Task::time_out);
}

fn signal_against_a_timeout_in_memory() {
    against_giving_up(Kind::Private, Task::time_out);
}

fn signal_against_an_interruption() {
    against_giving_up(Kind::Plain, Task::signal);
}

fn signal_against_a_boost() {
    let (condvar, [waiter]) = awaited(Kind::Plain, [20]);
    let [signaller] = tasks([10]);
    signaller.step(|| condvar.mutex.lock());
    signaller.races(|| condvar.notify(Whom::Best));
    race(|| waiter.set_priority(40));
    assert_eq!(signaller.priority(), 40);
}

fn against_the_unlock(kind: Kind, priority: u32) {
    let (condvar, [waiter]) = awaited(kind, [priority]);
    let [holder, signaller] = users(kind, [0, 0]);
    holder.step(|| condvar.mutex.lock());
    holder.races(|| condvar.mutex.unlock());
    race(|| signaller.does(|| condvar.notify(Whom::Best)));
    assert_eq!(condvar.notified(), [waiter]);
}

fn signal_against_the_unlock() {
    against_the_unlock(Kind::Plain, 20);
}

fn signal_against_the_unlock_in_memory() {
    against_the_unlock(Kind::Private, 0);
}

fn signal_against_the_holder_blocking() {
    let (condvar, _) = awaited(Kind::Plain, [30]);
    let (far, [holder, end, signaller]) = (mutex(), tasks([10, 5, 5]));
    end.step(|| far.lock());
    holder.step(|| condvar.mutex.lock());
    holder.races(|| far.lock());
    race(|| signaller.does(|| condvar.notify(Whom::Best)));
    assert_eq!(end.priority(), 30);
}

/// The waiter has kept a second lock, which the holder of its mutex wants. The rules see to the rest.
fn close_a_cycle(kind: Kind, meanwhile: fn(&Task)) {
    let (condvar, other) = (new_condvar(new_lock(kind, 0)), new_lock(kind, 0));
    let [waiter, holder, signaller] = users(kind, [30, 10, 5]);
    waiter.step(|| other.lock());
    waiter.blocks(|| condvar.pass());
    holder.step(|| condvar.mutex.lock());
    holder.races(|| other.wait(Exclusive));
    race(|| {
        signaller.does(|| condvar.notify(Whom::Best));
        meanwhile(waiter);
    });
    assert!(!is_on_a_condition(waiter));
    assert!(!waiter.is_blocked() || !holder.is_blocked());
}

fn signal_closes_a_cycle() {
    close_a_cycle(Kind::Plain, |_| ());
}

fn signal_closes_a_cycle_in_memory() {
    close_a_cycle(Kind::Private, Task::signal);
}

fn signal_is_not_stolen() {
    for kind in BOTH {
        let (condvar, [low]) = awaited(kind, [10]);
        let [high] = users(kind, [30]);
        low.starves(|| {
            high.does(|| condvar.notify(Whom::Best));
            high.starts(|| condvar.pass());
        });
        rest();
        assert!(condvar.notified() == [low] && is_on_a_condition(high));
    }
}

fn order_follows_present_priority() {
    let (condvar, [raised, lowered, steady]) = awaited(Kind::Plain, [10, 40, 20]);
    let (held, [boosted, booster]) = (mutex(), tasks([5, 50]));
    boosted.step(|| held.lock());
    boosted.blocks(|| condvar.pass());
    booster.blocks(|| held.lock());
    raised.set_priority(30);
    lowered.set_priority(0);
    rest();
    let [signaller] = tasks([5]);
    (0..4).for_each(|_| signaller.step(|| condvar.notify(Whom::Best)));
    assert_eq!(condvar.notified(), [boosted, raised, steady, lowered]);
}

fn broadcast_keeps_order() {
    for kind in BOTH {
        let (condvar, [low, high, middle]) = awaited(kind, [10, 30, 20]);
        let [broadcaster] = users(kind, [40]);
        broadcaster.races(|| condvar.notify_under_mutex(Whom::All));
        race(|| ());
        assert_eq!(condvar.notified(), [high, middle, low]);
    }
}

fn broadcast_against_a_waiter_that_waits_again() {
    let (condvar, [low]) = awaited(Kind::Plain, [10]);
    let [high, broadcaster] = tasks([30, 5]);
    high.blocks(|| (0..2).for_each(|_| condvar.pass()));
    race(|| broadcaster.does(|| condvar.notify(Whom::All)));
    assert!(condvar.notified().contains(&low) && is_on_a_condition(high));
}

fn broadcast_against_a_timeout() {
    let (condvar, [first, second]) = awaited(Kind::Plain, [30, 20]);
    let [broadcaster] = tasks([5]);
    outsider_races(|| second.time_out());
    race(|| broadcaster.does(|| condvar.notify(Whom::All)));
    assert!(condvar.notified().contains(&first) && !second.is_blocked());
}

fn preempted_broadcaster_strands_nobody() {
    let (condvar, waiters) = awaited(Kind::Plain, [40, 30, 20]);
    let [broadcaster] = tasks([5]);
    let has_ended_all = || assert_eq!(condvar.notified(), waiters);
    broadcaster.creeps(|| condvar.notify(Whom::All), has_ended_all);
    has_ended_all();
}

fn waiter_is_boosted_behind_a_preempted_broadcaster() {
    let (condvar, _) = awaited(Kind::Plain, [20]);
    let (held, [second, holder, broadcaster, high]) = (mutex(), tasks([15, 10, 5, 40]));
    second.step(|| held.lock());
    second.blocks(|| condvar.pass());
    holder.step(|| condvar.mutex.lock());
    let boost = || {
        if !high.is_blocked() {
            high.starts(|| held.lock());
        }
        assert_eq!(holder.priority(), 40);
    };
    broadcaster.creeps(|| condvar.notify(Whom::All), boost);
}

/// Those that it moves cannot run, and the broadcaster does not.
fn newcomer_finishes_a_broadcast() {
    let (condvar, waiters) = awaited(Kind::Plain, [30, 20, 10]);
    let [broadcaster, newcomer] = tasks([5, 40]);
    newcomer.step(|| condvar.mutex.lock());
    let join = || {
        if !newcomer.is_blocked() {
            newcomer.starts(|| assert_eq!(condvar.wait(), Ok(Woken::TimedOut)));
        }
    };
    broadcaster.creeps(|| condvar.notify(Whom::All), join);
    assert!(condvar.notified() == waiters && is_on_a_condition(newcomer));
}

fn deadline_waiter_lends_its_budget() {
    let (condvar, [waiter]) = awaited(Kind::Private, [DEADLINE]);
    let (far, [holder, end, signaller]) = (in_memory(0), threads([10, 5, 5]));
    end.step(|| far.lock());
    holder.step(|| condvar.mutex.lock());
    holder.blocks(|| far.lock());
    signaller.step(|| condvar.notify(Whom::Best));
    assert_eq!(end.budget(), waiter);
    signaller.races(|| condvar.mutex.unlock_for(holder));
    race(|| ());
    assert_eq!(end.priority(), 10);
}

fn normal_waiter_is_woken_by_the_repair() {
    let (_, waiters) = awaited(Kind::Plain, [0, 0]);
    race(|| waiters.iter().for_each(|task| task.time_out()));
    assert!(!waiters.iter().any(|task| task.is_blocked()));
}
