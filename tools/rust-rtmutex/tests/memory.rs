// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The locks in user memory on the real module. scripts/test-tools runs these in a guest.

mod common;
mod either_backend;

use common::{elsewhere, wait_until};
use either_backend::{panic_message, took};
use rust_rtmutex::memory::{self, Backend, Mutex, RwLock, RwLockWriteGuard, SharedMutex};
use rust_rtmutex::Acquired;
use std::mem::forget;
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
