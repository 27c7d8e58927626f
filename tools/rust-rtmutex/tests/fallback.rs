// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The locks in user memory on ordinary futexes. These need a machine without the module.

mod common;
mod either_backend;

use common::assert_fails;
use either_backend::took;
use rust_rtmutex::memory::{self, Backend, RwLock, SharedCondvar, SharedMutex, SharedRwLock};
use rust_rtmutex::Error;
use std::mem::forget;

fn set_up() {
    assert_eq!(memory::allow_fallback().unwrap(), Backend::Futex);
    assert_eq!(memory::backend(), Some(Backend::Futex));
}

mod on_futexes {
    use super::*;

    either_backend::tests!();
}

#[test]
fn the_fallback_has_no_state_to_show() {
    set_up();
    assert_fails!(SharedMutex::new().state(), Error::Os(_));
    assert_fails!(SharedCondvar::new().waiters(), Error::Os(_));
}

#[test]
fn a_thread_overflows_the_slots_of_sixteen_locks_at_most() {
    set_up();
    let locks: [SharedRwLock; 17] = Default::default();
    let (last, rest) = locks.split_last().unwrap();
    (0..9).for_each(|_| rest.iter().for_each(|lock| took(lock.read())));
    (0..8).for_each(|_| took(last.read()));
    assert_fails!(last.read(), Error::Os(_));
    (0..8).for_each(|_| last.unlock().unwrap());
    assert!(!last.is_locked());
}

#[test]
fn holds_leaked_on_an_earlier_lock_are_not_held_on_the_next() {
    set_up();
    let mut lock = RwLock::new(());
    (0..10).for_each(|_| forget(lock.read()));
    lock = RwLock::new(());
    drop([(); 10].map(|()| lock.read()));
    assert!(!lock.is_locked());
}

#[test]
fn a_child_keeps_holds_beyond_the_slots() {
    set_up();
    either_backend::fork_twice_holding(10, 10);
}
