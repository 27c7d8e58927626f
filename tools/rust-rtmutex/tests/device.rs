// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The crate against the real module. scripts/test-tools runs these in a guest.

mod common;

use common::{assert_child_succeeds, assert_fails, elsewhere, finish_child, fork, wait_until};
use rust_rtmutex::{
    Acquired, Error, Kind, LockError, MaxReaders, Mutex, RawLock, RwLock, RwLockWriteGuard, State,
};
use std::mem::forget;
use std::os::fd::{AsFd, OwnedFd};
use std::panic::{catch_unwind, resume_unwind, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

const BRIEF: Duration = Duration::from_millis(5);

/// Panics while holding `guard`, without the message.
fn panic_with<Guard>(guard: Guard) {
    let result = catch_unwind(AssertUnwindSafe(|| {
        let _held = guard;
        resume_unwind(Box::new(()));
    }));
    assert!(result.is_err());
}

fn wait_for_waiter(state: impl Fn() -> Result<State, Error>) {
    wait_until(|| state().unwrap().waiters == 1);
}

fn unlimited<T>(value: T) -> RwLock<T> {
    RwLock::named("", MaxReaders::Unlimited, value).unwrap()
}

#[test]
#[ignore = "needs the module"]
fn a_mutex_loses_no_update() {
    let mut counter = Mutex::new(0).unwrap();
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for _ in 0..100 {
                    let mut guard = counter.lock().unwrap();
                    let before = *guard;
                    thread::yield_now();
                    *guard = before + 1;
                }
            });
        }
    });
    assert_eq!(*counter.get_mut().unwrap(), 400);
    assert_eq!(counter.into_inner().unwrap(), 400);
}

#[test]
#[ignore = "needs the module"]
fn state_tells_the_name_and_the_owner() {
    let name = "n".repeat(31);
    let mutex = Mutex::named(&name, ()).unwrap();
    let guard = mutex.lock().unwrap();
    let state = mutex.state().unwrap();
    assert_eq!((state.kind, state.name), (Kind::Mutex, name));
    let tid = rustix::thread::gettid().as_raw_nonzero().get();
    assert_eq!((state.exclusive, state.owner), (true, Some(tid)));
    drop(guard);
    assert_eq!(mutex.state().unwrap().owner, None);
}

#[test]
#[ignore = "needs the module"]
fn tries_and_timeouts_fail_only_on_a_busy_mutex() {
    let mutex = Mutex::new(()).unwrap();
    let _guard = mutex.try_lock_until(SystemTime::UNIX_EPOCH).unwrap();
    elsewhere(|| {
        assert_fails!(mutex.try_lock(), LockError::WouldBlock);
        let start = Instant::now();
        assert_fails!(mutex.try_lock_for(BRIEF), LockError::TimedOut);
        assert!(start.elapsed() >= BRIEF);
        let deadline = Instant::now() + BRIEF;
        assert_fails!(mutex.try_lock_until(deadline), LockError::TimedOut);
        assert!(Instant::now() >= deadline);
        let deadline = SystemTime::now() + BRIEF;
        assert_fails!(mutex.try_lock_until(deadline), LockError::TimedOut);
        assert!(SystemTime::now() >= deadline);
    });
}

#[test]
#[ignore = "needs the module"]
fn a_cycle_is_an_error() {
    let (first, second) = (Mutex::new(()).unwrap(), Mutex::new(()).unwrap());
    thread::scope(|scope| {
        let _first = first.lock().unwrap();
        scope.spawn(|| {
            let _second = second.lock().unwrap();
            drop(first.try_lock_for(Duration::MAX).unwrap());
        });
        wait_for_waiter(|| first.state());
        assert_fails!(second.lock(), LockError::Deadlock);
    });
}

#[test]
#[ignore = "needs the module"]
fn a_forgotten_guard_keeps_the_lock() {
    let mutex = Mutex::new(7).unwrap();
    forget(mutex.lock().unwrap());
    assert_fails!(mutex.lock(), LockError::Deadlock);
    elsewhere(|| assert_fails!(mutex.try_lock(), LockError::WouldBlock));
    assert_eq!(mutex.into_inner().unwrap(), 7);
}

#[test]
#[ignore = "needs the module"]
fn a_panic_poisons_until_cleared() {
    let mutex = Mutex::new(7).unwrap();
    panic_with(mutex.lock().unwrap());
    assert!(mutex.is_poisoned());
    match mutex.lock() {
        Err(LockError::Poisoned(poison)) => assert_eq!(*poison.into_inner(), 7),
        other => panic!("{other:?}"),
    }
    mutex.clear_poison();
    assert!(mutex.lock().is_ok());
}

#[test]
#[ignore = "needs the module"]
fn only_a_writers_panic_poisons() {
    let lock = unlimited(7);
    panic_with(lock.read().unwrap());
    assert!(!lock.is_poisoned());
    panic_with(lock.write().unwrap());
    assert_fails!(lock.read(), LockError::Poisoned(_));
    assert_eq!(lock.into_inner().unwrap_err().into_inner(), 7);
}

#[test]
#[ignore = "needs the module"]
fn a_dead_owner_poisons_until_recovery() {
    let mutex = Mutex::new(0).unwrap();
    let escaped: &mut i32 = elsewhere(|| &mut **Box::leak(Box::new(mutex.lock().unwrap())));
    assert_fails!(mutex.lock(), LockError::OwnerDied);
    mutex.clear_poison();
    assert_fails!(mutex.try_lock(), LockError::OwnerDied);
    assert!(mutex.is_poisoned());
    *escaped = 7;
    // SAFETY: `escaped` is not used again.
    assert_eq!(*unsafe { mutex.recover() }.unwrap(), 7);
    assert!(!mutex.is_poisoned());
    assert!(mutex.lock().is_ok());
}

#[test]
#[ignore = "needs the module"]
fn a_waiter_hears_of_the_owners_death() {
    let lock = unlimited(());
    thread::scope(|scope| {
        scope.spawn(|| {
            forget(lock.write().unwrap());
            wait_for_waiter(|| lock.state());
        });
        wait_until(|| lock.state().unwrap().exclusive);
        assert_fails!(lock.read(), LockError::OwnerDied);
    });
    assert_eq!(lock.state().unwrap().readers, 0);
}

#[test]
#[ignore = "needs the module"]
fn a_dead_readers_reference_keeps_writers_out() {
    let lock = unlimited(7);
    let escaped: &i32 = elsewhere(|| &**Box::leak(Box::new(lock.read().unwrap())));
    assert_fails!(lock.write(), LockError::OwnerDied);
    assert!(lock.is_poisoned());
    assert_eq!(*lock.read().unwrap(), *escaped);
    // SAFETY: `escaped` is not used again.
    drop(unsafe { lock.recover() }.unwrap());
    assert!(lock.write().is_ok());
}

#[test]
#[ignore = "needs the module"]
fn a_reader_enters_again_past_a_waiting_writer() {
    let lock = unlimited(0);
    thread::scope(|scope| {
        let outer = lock.read().unwrap();
        scope.spawn(|| *lock.write().unwrap() = 7);
        wait_for_waiter(|| lock.state());
        let inner = lock.read().unwrap();
        elsewhere(|| assert_fails!(lock.try_read(), LockError::WouldBlock));
        assert_fails!(lock.write(), LockError::Deadlock);
        drop(outer);
        assert_eq!((lock.state().unwrap().readers, *inner), (1, 0));
    });
    assert_eq!(*lock.read().unwrap(), 7);
}

#[test]
#[ignore = "needs the module"]
fn readers_share_up_to_the_limit() {
    let lock = RwLock::named("", MaxReaders::Limit(2.try_into().unwrap()), ()).unwrap();
    let _first = lock.read().unwrap();
    elsewhere(|| {
        assert_fails!(lock.try_write(), LockError::WouldBlock);
        assert_fails!(lock.try_write_for(BRIEF), LockError::TimedOut);
        let _second = lock.try_read_for(BRIEF).unwrap();
        elsewhere(|| assert_fails!(lock.try_read_for(BRIEF), LockError::TimedOut));
    });
}

#[test]
#[ignore = "needs the module"]
fn a_downgrade_admits_readers_but_no_writer() {
    let lock = unlimited(0);
    thread::scope(|scope| {
        let mut writing = lock.write().unwrap();
        assert_fails!(lock.read(), LockError::Deadlock);
        let reader = scope.spawn(|| *lock.read().unwrap());
        wait_for_waiter(|| lock.state());
        *writing = 7;
        let reading = RwLockWriteGuard::downgrade(writing);
        assert_eq!(reader.join().unwrap(), *reading);
        elsewhere(|| assert_fails!(lock.try_write(), LockError::WouldBlock));
    });
    assert_eq!(*lock.write().unwrap(), 7);
}

#[test]
#[ignore = "needs the module"]
fn a_signal_ends_only_a_raw_wait() {
    static HANDLED: AtomicBool = AtomicBool::new(false);
    extern "C" fn handler(_: libc::c_int) {
        HANDLED.store(true, SeqCst);
    }
    // SAFETY: Zero is valid for the struct and asks for no restart; the handler is signal-safe.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler as usize;
        libc::sigaction(libc::SIGUSR1, &action, std::ptr::null_mut());
    }

    let (raw, mutex) = (RawLock::mutex("").unwrap(), Mutex::new(()).unwrap());
    assert_eq!(raw.lock().unwrap(), Acquired::Consistent);
    let (sender, receiver) = mpsc::channel();
    thread::scope(|scope| {
        let _guard = mutex.lock().unwrap();
        scope.spawn(|| {
            // SAFETY: `pthread_self` has no preconditions.
            sender.send(unsafe { libc::pthread_self() }).unwrap();
            assert_fails!(raw.lock(), Error::Interrupted);
            drop(mutex.lock().unwrap());
        });
        let waiter = receiver.recv().unwrap();
        let interrupt = || {
            // SAFETY: The thread is waiting for a lock that this one holds, so it is alive.
            assert_eq!(unsafe { libc::pthread_kill(waiter, libc::SIGUSR1) }, 0);
            wait_until(|| HANDLED.swap(false, SeqCst));
        };
        wait_for_waiter(|| raw.state());
        interrupt();
        wait_for_waiter(|| mutex.state());
        interrupt();
    });
}

#[test]
#[ignore = "needs the module"]
fn a_raw_lock_is_shared_by_descriptor() {
    let lock = RawLock::mutex("shared").unwrap();
    let fd: OwnedFd = lock.as_fd().try_clone_to_owned().unwrap();
    let adopted = RawLock::try_from(fd).unwrap();
    let child = fork();
    if child == 0 {
        finish_child(adopted.lock().is_ok());
    }
    assert_child_succeeds(child);

    assert_fails!(lock.unlock(), Error::NotHeld);
    assert_eq!(lock.lock().unwrap(), Acquired::OwnerDied);
    lock.mark_consistent().unwrap();
    adopted.unlock().unwrap();
    assert_eq!(adopted.try_lock().unwrap(), Acquired::Consistent);
}

#[test]
#[ignore = "needs the module"]
fn a_descriptor_that_was_never_set_up_is_not_a_lock() {
    let fd = OwnedFd::from(std::fs::File::open(rust_rtmutex::DEVICE).unwrap());
    assert_fails!(RawLock::try_from(fd), Error::NotALock);
}

#[test]
#[ignore = "needs the module"]
fn a_child_cannot_release_its_parents_guard() {
    let mutex = Mutex::new(()).unwrap();
    let guard = mutex.lock().unwrap();
    let child = fork();
    if child == 0 {
        drop(guard);
        finish_child(matches!(mutex.try_lock(), Err(LockError::WouldBlock)));
    }
    assert_child_succeeds(child);
    assert!(mutex.state().unwrap().exclusive);
}

#[test]
#[ignore = "needs the module"]
fn a_child_gets_no_guard_beside_an_inherited_one() {
    let mutex = Mutex::new(()).unwrap();
    let guard = mutex.lock().unwrap();
    let child = fork();
    if child == 0 {
        finish_child(matches!(mutex.lock(), Err(LockError::OwnerDied)));
    }
    drop(guard);
    assert_child_succeeds(child);
    assert!(mutex.lock().is_ok());
}

#[test]
#[ignore = "needs the module"]
fn a_lock_error_converts_without_its_guard() {
    let mutex = Mutex::new(0).unwrap();
    let read = || -> std::io::Result<i32> { Ok(*mutex.try_lock()?) };
    let held = mutex.lock().unwrap();
    assert_eq!(read().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    panic_with(held);
    let read = || -> anyhow::Result<i32> { Ok(*mutex.lock().map_err(Error::from)?) };
    assert!(matches!(
        read().unwrap_err().downcast(),
        Ok(Error::Poisoned)
    ));
    assert!(!mutex.state().unwrap().exclusive);
}
