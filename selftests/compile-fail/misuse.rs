// SPDX-License-Identifier: GPL-2.0

//! Misuse that must not compile. Each marked line gives the compiler's error code and a test's name.

use kernel::prelude::*;
use rust_rtmutex::{RtCondVar, RtMutex, RtMutexGuard, RtReadGuard, RtRwLock, RtWriteGuard};

fn send<T: Send>() {}
fn share<T: Sync>() {}

fn between_tasks() {
    send::<RtMutexGuard<'_, u8>>(); // E0277 a mutex guard is not Send
    send::<RtReadGuard<'_, u8>>(); // E0277 a read guard is not Send
    send::<RtWriteGuard<'_, u8>>(); // E0277 a write guard is not Send
    share::<RtMutex<*mut u8>>(); // E0277 a mutex shares only what is Send
    share::<RtRwLock<core::cell::Cell<u8>>>(); // E0277 readers share only what is Sync
}

fn unpin(mutex: Pin<&mut RtMutex<u8>>, rwlock: Pin<&mut RtRwLock<u8>>) {
    Pin::into_inner(mutex); // E0277 a mutex cannot move
    Pin::into_inner(rwlock); // E0277 a read/write lock cannot move
}

fn write_as_reader(mut guard: RtReadGuard<'_, u8>) {
    *guard = 1; // E0594 a reader cannot write
}

fn write_after_downgrade(mut guard: RtWriteGuard<'_, u8>) {
    let _reader = RtWriteGuard::downgrade(guard);
    *guard = 1; // E0382 a downgrade ends the right to write
}

fn free_while_held(mutex: Pin<KBox<RtMutex<u8>>>) {
    let _guard = mutex.lock();
    drop(mutex); // E0505 a held lock cannot be freed
}

fn use_during_a_wait(condvar: &RtCondVar, mut guard: RtMutexGuard<'_, u8>) {
    let _ = condvar.wait(guard);
    *guard = 1; // E0382 a wait that may have failed leaves no guard
}
