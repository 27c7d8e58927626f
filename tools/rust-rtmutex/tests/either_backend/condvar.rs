// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! What the condition variables do both with the module and without.

use super::{in_shared_memory, start_child, took, BRIEF};
use crate::common::{assert_child_succeeds, assert_fails, elsewhere, wait_until};
use rust_rtmutex::memory::{Condvar, Mutex, SharedCondvar, SharedMutex};
use rust_rtmutex::{Acquired, Error};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

pub fn a_queue_of_one_place_loses_no_notification() {
    const THREADS: u32 = 3;
    const ITEMS: u32 = 100;
    let (place, filled, emptied) = (Mutex::new(None), Condvar::new(), Condvar::new());
    let put = |item| {
        let mut place = place.lock();
        emptied.wait_while(&mut place, |place| place.is_some());
        *place = Some(item);
        filled.notify_one();
    };
    // This side notifies after it has unlocked.
    let take = || {
        let mut place = place.lock();
        filled.wait_while(&mut place, |place| place.is_none());
        let item = place.take().unwrap();
        drop(place);
        emptied.notify_one();
        item
    };
    let sum = AtomicU32::new(0);
    thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| (1..=ITEMS).for_each(put));
            scope.spawn(|| sum.fetch_add((0..ITEMS).map(|_| take()).sum(), SeqCst));
        }
    });
    assert_eq!(sum.into_inner(), THREADS * ITEMS * (ITEMS + 1) / 2);
}

pub fn notify_all_ends_every_wait() {
    const THREADS: u32 = 5;
    const ROUNDS: u32 = 40;
    let (arrivals, all_here) = (Mutex::new(0), Condvar::new());
    let meet = |round| {
        let mut arrivals = arrivals.lock();
        *arrivals += 1;
        if *arrivals == round * THREADS {
            all_here.notify_all();
        }
        all_here.wait_while(&mut arrivals, |arrivals| *arrivals < round * THREADS);
        assert!(*arrivals < (round + 1) * THREADS);
    };
    thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| (1..=ROUNDS).for_each(meet));
        }
    });
    assert_eq!(arrivals.into_inner(), THREADS * ROUNDS);
}

pub fn timed_waits_take_their_time_and_keep_the_mutex() {
    let (mutex, condvar) = (Mutex::new(0), Condvar::new());
    // Nothing is saved for a later waiter.
    condvar.notify_one();
    condvar.notify_all();
    let mut guard = mutex.lock();
    let start = Instant::now();
    assert!(condvar.wait_for(&mut guard, BRIEF).timed_out());
    assert!(start.elapsed() >= BRIEF);
    let deadline = Instant::now() + BRIEF;
    assert!(condvar.wait_until(&mut guard, deadline).timed_out());
    assert!(Instant::now() >= deadline);
    let deadline = SystemTime::now() + BRIEF;
    assert!(condvar.wait_until(&mut guard, deadline).timed_out());
    assert!(SystemTime::now() >= deadline);
    assert!(condvar
        .wait_while_for(&mut guard, |_| true, BRIEF)
        .timed_out());
    let only_at_first = |looks: &mut u32| {
        *looks += 1;
        *looks == 1
    };
    assert!(!condvar
        .wait_while_until(&mut guard, only_at_first, start)
        .timed_out());
    assert!(mutex.is_locked() && *guard == 2);
}

pub fn a_notification_after_timeouts_reaches_its_waiter() {
    let (is_waiting, condvar) = (Mutex::new(false), Condvar::new());
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut is_waiting = is_waiting.lock();
            *is_waiting = true;
            assert!(!condvar.wait_for(&mut is_waiting, Duration::MAX).timed_out());
        });
        wait_until(|| *is_waiting.lock());
        for _ in 0..3 {
            assert!(condvar
                .wait_for(&mut is_waiting.lock(), Duration::ZERO)
                .timed_out());
        }
        condvar.notify_one();
    });
}

pub fn only_a_holder_waits() {
    let (mutex, condvar) = (SharedMutex::new(), SharedCondvar::new());
    assert_fails!(condvar.wait(&mutex), Error::NotHeld);
    took(mutex.lock());
    elsewhere(|| assert_fails!(condvar.wait(&mutex), Error::NotHeld));
    let woken = condvar.wait_until(&mutex, Instant::now()).unwrap();
    assert!(woken.timed_out && woken.acquired == Acquired::Consistent);
    mutex.unlock().unwrap();
}

pub fn processes_share_a_condition_variable() {
    let (mutex, changed, turns) =
        in_shared_memory(<(SharedMutex, SharedCondvar, AtomicU32)>::default());
    let play = |player| {
        took(mutex.lock());
        for _ in 0..50 {
            while turns.load(SeqCst) % 2 != player {
                took(changed.wait(mutex));
            }
            turns.fetch_add(1, SeqCst);
            match player {
                0 => changed.notify_one().unwrap(),
                _ => changed.notify_all().unwrap(),
            }
        }
        mutex.unlock().unwrap();
    };
    let child = start_child(|| play(1));
    play(0);
    assert_child_succeeds(child);
    assert_eq!(turns.load(SeqCst), 100);
}
