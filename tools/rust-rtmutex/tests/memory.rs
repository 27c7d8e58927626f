// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The locks in user memory on the real module. scripts/test-tools runs these in a guest.

mod common;
mod either_backend;

use common::{assert_fails, elsewhere, wait_until};
use either_backend::{abort_message, panic_message, took};
use rust_rtmutex::memory::bare::{self, Step, Wait, Waiting};
use rust_rtmutex::memory::{self, Backend, Mutex, RwLock, RwLockWriteGuard, SharedMutex};
use rust_rtmutex::memory::{Condvar, SharedCondvar};
use rust_rtmutex::{Acquired, Error};
use rustix::{io::Errno, thread::gettid};
use std::mem::forget;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{fs, thread};

const LEAKED: &str = "a thread ended without dropping its guard";

fn set_up() {
    memory::init_thread().unwrap();
    assert_eq!(memory::backend(), Some(Backend::Module));
}

mod on_the_module {
    use super::*;

    either_backend::tests!(#[ignore = "needs the module"]);
}

/// Until a thread sleeps on `wanted`, its own search could be the one to find a cycle.
fn wait_until_blocked(thread_id: &AtomicI32, wanted: &SharedMutex) {
    wait_until(|| wanted.state().unwrap().waiters == 1);
    let stat = format!("/proc/self/task/{}/stat", thread_id.load(SeqCst));
    wait_until(|| fs::read_to_string(&stat).unwrap().contains(") S "));
}

fn calls_served() -> u64 {
    let counters = fs::read_to_string("/sys/kernel/debug/rust_rtmutex/counters").unwrap();
    let mut words = counters
        .split_whitespace()
        .skip_while(|&word| word != "call");
    words.nth(1).unwrap().parse().unwrap()
}

#[test]
#[ignore = "needs the module"]
fn uncontended_guards_do_not_call_the_module() {
    set_up();
    let (mutex, rwlock) = (Mutex::new(0), RwLock::new(0));
    let before = calls_served();
    drop(mutex.lock());
    drop(mutex.try_lock_for(Duration::ZERO));
    drop(RwLockWriteGuard::downgrade(rwlock.write()));
    drop(rwlock.try_write_until(Instant::now()));
    let _held = (mutex.lock(), [(); 8].map(|()| rwlock.read()));
    assert!(mutex.is_locked() && rwlock.is_locked());
    assert_eq!(calls_served(), before);
    assert!(mutex.try_lock().is_none());
    assert_eq!(calls_served(), before + 1);
}

#[test]
#[ignore = "needs the module"]
fn a_leaked_exclusive_guard_keeps_everybody_out() {
    let (mutex, rwlock) = (Mutex::new(1), RwLock::new(2));
    elsewhere(|| forget((mutex.lock(), rwlock.write())));
    for _ in 0..2 {
        assert!(panic_message(|| mutex.lock()).contains(LEAKED));
        assert!(panic_message(|| rwlock.read()).contains(LEAKED));
        assert!(panic_message(|| rwlock.write()).contains(LEAKED));
        assert!(mutex.try_lock().is_none() && rwlock.try_read_for(Duration::MAX).is_none());
    }
    assert_eq!(format!("{mutex:?}"), "Mutex { data: <locked> }");
    assert_eq!((mutex.into_inner(), rwlock.into_inner()), (1, 2));
}

#[test]
#[ignore = "needs the module"]
fn a_reference_from_a_leaked_read_guard_keeps_writers_out() {
    let lock = RwLock::new(7);
    let outlives_its_thread: &i32 = elsewhere(|| &**Box::leak(Box::new(lock.read())));
    // The first try has the module drop the hold, so the second takes the fast path.
    for _ in 0..2 {
        assert!(panic_message(|| lock.write()).contains(LEAKED));
        assert!(lock.try_write().is_none());
    }
    assert_eq!(*lock.read(), *outlives_its_thread);
}

#[test]
#[ignore = "needs the module"]
fn a_raw_form_reports_a_dead_owner_and_its_waiters() {
    let mutex = SharedMutex::new();
    elsewhere(|| took(mutex.lock()));
    assert_eq!(mutex.lock().unwrap(), Acquired::OwnerDied);
    mutex.mark_consistent().unwrap();
    thread::scope(|scope| {
        scope.spawn(|| (took(mutex.lock()), mutex.unlock().unwrap()));
        wait_until(|| mutex.state().unwrap().waiters == 1);
        mutex.unlock().unwrap();
    });
}

#[test]
#[ignore = "needs the module"]
fn a_child_keeps_only_the_holds_in_the_slots() {
    either_backend::fork_twice_holding(10, 8);
}

#[test]
#[ignore = "needs the module"]
fn notifying_nobody_does_not_call_the_module() {
    let (mutex, condvar) = (Mutex::new(()), Condvar::new());
    assert!(condvar
        .wait_for(&mut mutex.lock(), Duration::ZERO)
        .timed_out());
    let before = calls_served();
    condvar.notify_one();
    condvar.notify_all();
    assert_eq!(calls_served(), before);
}

#[test]
#[ignore = "needs the module"]
fn a_notification_moves_one_waiter_to_the_mutex() {
    let (mutex, condvar) = (SharedMutex::new(), SharedCondvar::new());
    let queues = || (condvar.waiters().unwrap(), mutex.state().unwrap().waiters);
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                took(mutex.lock());
                took(condvar.wait(&mutex));
                mutex.unlock().unwrap();
            });
        }
        wait_until(|| queues() == (3, 0));
        took(mutex.lock());
        condvar.notify_one().unwrap();
        assert_eq!(queues(), (2, 1));
        condvar.notify_all().unwrap();
        assert_eq!(queues(), (0, 3));
        mutex.unlock().unwrap();
    });
}

#[test]
#[ignore = "needs the module"]
fn a_wait_that_would_deadlock_returns_without_its_mutex() {
    let (outer, inner, condvar) = (SharedMutex::new(), SharedMutex::new(), SharedCondvar::new());
    took(outer.lock());
    took(inner.lock());
    let crossing = AtomicI32::new(0);
    thread::scope(|scope| {
        scope.spawn(|| {
            crossing.store(gettid().as_raw_nonzero().get(), SeqCst);
            took(inner.lock());
            took(outer.lock());
            outer.unlock().unwrap();
            inner.unlock().unwrap();
        });
        scope.spawn(|| {
            wait_until_blocked(&crossing, &outer);
            condvar.notify_one().unwrap();
        });
        assert_fails!(condvar.wait(&inner), Error::Deadlock);
        assert_fails!(inner.unlock(), Error::NotHeld);
        outer.unlock().unwrap();
    });
}

#[test]
#[ignore = "needs the module"]
fn a_guard_whose_wait_would_deadlock_aborts() {
    let message = abort_message(|| {
        let (outer, inner, condvar) = (SharedMutex::new(), Mutex::new(()), Condvar::new());
        took(outer.lock());
        let mut guard = inner.lock();
        let crossing = AtomicI32::new(0);
        thread::scope(|scope| {
            scope.spawn(|| {
                crossing.store(gettid().as_raw_nonzero().get(), SeqCst);
                drop((inner.lock(), outer.lock()));
            });
            scope.spawn(|| {
                wait_until_blocked(&crossing, &outer);
                condvar.notify_one();
            });
            condvar.wait(&mut guard);
        });
    });
    assert!(message.contains("deadlock"), "{message}");
}

#[test]
#[ignore = "needs the module"]
fn a_wait_that_meets_a_leaked_guard_aborts() {
    let message = abort_message(|| {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        let mut guard = mutex.lock();
        thread::scope(|scope| {
            scope.spawn(|| (forget(mutex.lock()), condvar.notify_one()));
            condvar.wait(&mut guard);
        });
    });
    assert!(message.contains(LEAKED), "{message}");
}

#[test]
#[ignore = "needs the module"]
fn a_paused_wait_keeps_a_signal_until_it_is_resumed_or_cancelled() {
    let (cond, spare) = (bare::Cond::new(), bare::Mutex::new());
    let begin = || Waiting::paused(&cond, &spare, Some(Instant::now().into())).unwrap();
    assert_eq!(begin().call(), Step::Unlocked { timed_out: true });

    let mut waiting = begin();
    elsewhere(|| cond.signal().unwrap());
    assert_eq!(waiting.call(), Step::Unlocked { timed_out: false });

    let mut waiting = begin();
    assert!(cond.may_have_waiters());
    waiting.cancel().unwrap();
    assert_eq!(waiting.call(), Step::Unlocked { timed_out: false });
    cond.signal().unwrap();
    assert!(!cond.may_have_waiters());
}

#[test]
#[ignore = "needs the module"]
fn a_bare_lock_can_be_unlocked_for_another_thread() {
    let (mutex, rwlock) = (bare::Mutex::new(), bare::RwLock::new(0));
    let me = bare::handle_or_attach().unwrap();
    let before = calls_served();
    assert!(mutex.fast_lock() && rwlock.fast_write());
    assert_eq!((mutex.holder(), rwlock.writer()), (Some(me), Some(me)));
    elsewhere(|| mutex.unlock_other().and(rwlock.unlock_other())).unwrap();
    assert!(rwlock.fast_read().is_some() && rwlock.fast_read().is_some());
    elsewhere(|| rwlock.unlock_other()).unwrap();
    assert!(rwlock.readers().eq([me]) && rwlock.fast_unlock());
    assert_eq!(calls_served(), before);
    assert_eq!(mutex.unlock_other(), Err(Errno::PERM));
    assert_eq!(rwlock.unlock_other(), Err(Errno::PERM));

    assert!(mutex.fast_lock_alone() && !mutex.fast_lock_alone() && mutex.fast_unlock());
    assert!(!mutex.fast_unlock_alone() && mutex.fast_lock() && mutex.fast_unlock_alone());

    assert!(mutex.fast_lock());
    thread::scope(|scope| {
        scope.spawn(|| {
            mutex
                .lock(|| Wait::Forever)
                .and_then(|_| mutex.unlock())
                .unwrap()
        });
        wait_until(|| mutex.state().unwrap().waiters == 1);
        elsewhere(|| mutex.unlock_other()).unwrap();
    });
    assert!(!mutex.is_locked());
}
