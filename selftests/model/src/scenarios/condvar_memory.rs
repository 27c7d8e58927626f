// SPDX-License-Identifier: GPL-2.0

//! What only a condition variable in user memory meets: handlers, cancellation, other processes, faults,
//! and being freed under its last calls.

use super::condvar::awaited;
use super::prelude::*;
use crate::condvar::{is_on_a_condition, OnPause};
use crate::rtmutex::memory::cond_call::{self, Waited};

scenarios! {
    signal_against_a_handler: loom 1, shuttle 2000, [Moved, Paused];
    handler_against_the_other_timing_out: shuttle 2000, [Paused, TimedOut];
    handler_alone_ends_no_wait: shuttle 10, [Paused];
    signal_against_cancellation: shuttle 2000, [Moved, Interrupted];
    killed_waiter_is_forgotten: shuttle 300, [Moved, Interrupted];
    killed_waiter_passes_its_signal_on: shuttle 100, [Moved];
    word_names_the_waiter: shuttle 10, [];
    freed_after_a_broadcast: loom 1, shuttle 2000, [Moved, TimedOut];
    freed_after_a_broadcast_against_a_handler: shuttle 2000, [Moved, Paused];
    freed_by_the_woken_waiter: loom 2, shuttle 1000, [Moved];
    signaller_of_another_process: shuttle 10, [Moved];
    signaller_has_no_address_for_the_mutex: loom 2, shuttle 1000, [Moved, Vouching];
    holder_dies_against_the_signal: loom 1, shuttle 1000, [Moved, OwnerDied];
    mutex_is_new_after_a_fault: shuttle 10, [Moved, BadAddress];
    pages_go: shuttle 2000, [Moved, PageFault, Paused];
}

fn signal_against_a_handler() {
    let (condvar, [waiter]) = awaited(Kind::Private, [20]);
    let [signaller] = threads([10]);
    signaller.races(|| condvar.notify_under_mutex(Whom::Best));
    race(|| waiter.signal());
    assert_eq!(condvar.notified(), [waiter]);
}

/// The word must stay set for the one that is paused.
fn handler_against_the_other_timing_out() {
    let (condvar, [paused, other]) = awaited(Kind::Private, [20, 10]);
    outsider_races(|| other.time_out());
    race(|| paused.signal());
    other.step(|| condvar.notify(Whom::Best));
    assert_eq!(condvar.notified(), [paused]);
}

fn handler_alone_ends_no_wait() {
    let (_, [waiter]) = awaited(Kind::Private, [20]);
    race(|| waiter.signal());
    assert!(is_on_a_condition(waiter));
}

fn signal_against_cancellation() {
    let (condvar, _) = awaited(Kind::Private, [20]);
    let [cancelled, signaller] = threads([30, 10]);
    cancelled.step(|| condvar.mutex.lock());
    cancelled.blocks(|| {
        assert_eq!(condvar.wait_or(OnPause::Cancel), Ok(Woken::Interrupted));
        condvar.mutex.unlock();
    });
    signaller.step(|| condvar.mutex.lock());
    signaller.races(|| condvar.notify(Whom::Best));
    race(|| cancelled.signal());
    signaller.step(|| condvar.mutex.unlock());
    assert_eq!(condvar.notified().len(), 1);
}

fn killed_waiter_is_forgotten() {
    let condvar = new_condvar(new_lock(Kind::Shared, 0));
    let ([survivor, signaller], victim) = (threads([10, 5]), thread_in(FIRST_SPACE + 1, 30, None));
    victim.step(|| condvar.mutex.lock());
    victim.blocks(|| {
        assert_eq!(condvar.wait(), Ok(Woken::Interrupted));
        exit();
    });
    victim.sched.is_killed.set(true);
    race(|| victim.signal());
    survivor.blocks(|| condvar.pass());
    signaller.step(|| condvar.notify(Whom::Best));
    assert_eq!(condvar.notified(), [survivor]);
}

fn killed_waiter_passes_its_signal_on() {
    let (condvar, [victim, survivor]) = awaited(Kind::Shared, [30, 10]);
    let [signaller] = threads([50]);
    victim.sched.is_killed.set(true);
    victim.starves(|| {
        victim.signal();
        signaller.does(|| condvar.notify(Whom::Best));
    });
    rest();
    assert!(condvar.notified().contains(&survivor));
}

/// The signaller finds that the waiter holds the mutex. Only the module's own rules are judged.
fn word_names_the_waiter() {
    let (condvar, [waiter, signaller]) = (new_condvar(in_memory(0)), threads([30, 10]));
    let (page, mutex) = (
        condvar.page(),
        condvar.mutex.page().expect("it is in user memory"),
    );
    waiter.step(|| condvar.mutex.lock());
    waiter.starts(|| {
        assert_eq!(cond_call::wait_paused(page.target()), Ok(()));
        let waited = cond_call::resume(page.target(), mutex.target(), None);
        assert_eq!(waited, Ok(Waited::Signalled));
    });
    signaller.step(|| condvar.notify(Whom::Best));
    assert!(!waiter.is_blocked());
}

fn free_after_a_broadcast(meanwhile: fn(&Task)) {
    let (condvar, [first, second]) = awaited(Kind::Private, [30, 20]);
    let [broadcaster] = threads([10]);
    broadcaster.races(|| {
        condvar.notify(Whom::All);
        condvar.page().free();
    });
    race(|| meanwhile(second));
    assert!(!first.is_blocked() && !second.is_blocked());
}

fn freed_after_a_broadcast() {
    free_after_a_broadcast(Task::time_out);
}

fn freed_after_a_broadcast_against_a_handler() {
    free_after_a_broadcast(Task::signal);
}

fn freed_by_the_woken_waiter() {
    let (condvar, [waiter, signaller]) = (new_condvar(in_memory(0)), threads([0, 0]));
    waiter.blocks(|| {
        condvar.pass();
        condvar.page().free();
        condvar.mutex.free();
    });
    signaller.races(|| condvar.notify(Whom::Best));
    race(|| ());
    assert!(condvar.mutex.is_freed());
}

/// With the mutex in the same page, the boost does not wait for the waiter to run.
fn signaller_of_another_process() {
    let (condvar, [waiter]) = awaited(Kind::Shared, [30]);
    condvar.page().is_beside.set(Some(condvar.mutex.id));
    let signaller = thread_in(FIRST_SPACE + 1, 10, None);
    signaller.step(|| condvar.mutex.lock());
    waiter.starves(|| signaller.step(|| condvar.notify(Whom::Best)));
    assert_eq!(signaller.priority(), 30);
}

fn signaller_has_no_address_for_the_mutex() {
    let (condvar, [waiter]) = awaited(Kind::Shared, [30]);
    let signaller = thread_in(FIRST_SPACE + 1, 10, None);
    signaller.races(|| condvar.notify_under_mutex(Whom::Best));
    race(|| ());
    assert_eq!(condvar.notified(), [waiter]);
}

fn holder_dies_against_the_signal() {
    let (condvar, [waiter]) = awaited(Kind::Private, [30]);
    let [holder, signaller] = threads([10, 10]);
    holder.step(|| condvar.mutex.lock());
    holder.races(exit);
    race(|| signaller.does(|| condvar.notify(Whom::Best)));
    assert_eq!(condvar.notified(), [waiter]);
}

/// The waiter is moved with no claim, as a cancelled thread passes a signal on.
fn mutex_is_new_after_a_fault() {
    let (condvar, [waiter, dying, holder]) = (new_condvar(in_memory(0)), threads([30, 10, 10]));
    let (mutex, page) = (
        condvar.mutex,
        condvar.mutex.page().expect("it is in user memory"),
    );
    dying.step(|| mutex.lock());
    waiter.blocks(|| mutex.wait(Exclusive));
    page.set_usable(false);
    dying.step(exit);
    page.set_usable(true);
    mutex.begin_anew();
    waiter.blocks(|| condvar.pass());
    holder.step(|| mutex.lock());
    holder.step(|| condvar.pass_signal_on());
    assert_eq!(holder.priority(), 30);
}

fn pages_go() {
    let (condvar, [waiter, signaller]) = (new_condvar(in_memory(0)), threads([20, 10]));
    waiter.step(|| condvar.mutex.lock());
    signaller.blocks(|| condvar.notify_under_mutex(Whom::Best));
    waiter.races(|| assert_eq!(condvar.wait(), Ok(Woken::Notified)));
    let pages = condvar.mutex.page().into_iter().chain([condvar.page()]);
    race(|| pages.cycle().take(6).for_each(|page| page.page_out()));
    assert_eq!(condvar.notified(), [waiter]);
}
