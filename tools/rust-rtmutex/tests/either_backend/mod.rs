// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! What the locks in user memory do both with the module and without.

mod condvar;

pub use condvar::*;

use crate::common::{
    assert_child_succeeds, assert_fails, elsewhere, finish_child, fork, wait_until,
};
use rust_rtmutex::memory::{self, Mutex, MutexGuard, RwLock, SharedMutex, SharedRwLock};
use rust_rtmutex::memory::{RwLockReadGuard, RwLockWriteGuard};
use rust_rtmutex::{Acquired, Deadline, Error};
use std::io::{BufRead, BufReader};
use std::os::{fd::AsRawFd, unix::net::UnixStream};
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::Barrier;
use std::time::{Duration, Instant, SystemTime};
use std::{ptr, thread};

const BRIEF: Duration = Duration::from_millis(5);

/// Makes a test, with the given attributes, of each function below.
macro_rules! tests {
    ($(#[$attribute:meta])*) => {
        $crate::either_backend::tests! { [$(#[$attribute])*]
            a_static_mutex_loses_no_update
            guards_map_and_debug_shows_the_data
            timed_forms_wait_their_time
            locking_twice_panics_and_poisons_nothing
            a_guard_that_cannot_relock_aborts
            a_writer_waits_for_readers_beyond_the_slots
            a_reader_enters_again_past_a_waiting_writer
            a_writer_that_gives_up_lets_readers_in
            the_limit_counts_threads
            a_downgrade_admits_waiting_readers
            only_a_holder_unlocks
            mixed_threads_keep_the_rules
            a_child_keeps_private_holds_only
            processes_share_locks
            a_queue_of_one_place_loses_no_notification
            notify_all_ends_every_wait
            timed_waits_take_their_time_and_keep_the_mutex
            a_notification_after_timeouts_reaches_its_waiter
            only_a_holder_waits
            processes_share_a_condition_variable
        }
    };
    ([$(#[$attribute:meta])*] $name:ident $($rest:ident)*) => {
        #[test]
        $(#[$attribute])*
        fn $name() {
            set_up();
            either_backend::$name();
        }
        $crate::either_backend::tests! { [$(#[$attribute])*] $($rest)* }
    };
    ([$(#[$attribute:meta])*]) => {};
}
pub(crate) use tests;

#[track_caller]
pub fn took(result: Result<Acquired, Error>) {
    assert_eq!(result.unwrap(), Acquired::Consistent);
}

pub fn panic_message<R>(body: impl FnOnce() -> R) -> String {
    let payload = catch_unwind(AssertUnwindSafe(body)).err().expect("a panic");
    let text = payload.downcast_ref::<&str>().map(|text| text.to_string());
    text.unwrap_or_else(|| *payload.downcast().unwrap())
}

/// Both backends set the word's top bit before a thread sleeps.
fn wait_for_waiter(lock: &SharedRwLock) {
    // SAFETY: The lock begins with its word, which is atomic.
    let word = unsafe { &*ptr::from_ref(lock).cast::<AtomicU32>() };
    wait_until(|| word.load(SeqCst) >> 31 == 1);
}

fn a_newcomer_can_read(lock: &SharedRwLock) -> bool {
    elsewhere(|| match lock.try_read() {
        Err(Error::WouldBlock) => false,
        result => {
            took(result);
            lock.unlock().unwrap();
            true
        }
    })
}

fn release(lock: &SharedRwLock, holds: usize) {
    (0..holds).for_each(|_| lock.unlock().unwrap());
}

fn in_shared_memory<T>(value: T) -> &'static T {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
    // SAFETY: The mapping is new, large enough, and never unmapped.
    unsafe {
        let page = libc::mmap(ptr::null_mut(), size_of::<T>(), access, flags, -1, 0);
        assert_ne!(page, libc::MAP_FAILED);
        page.cast::<T>().write(value);
        &*page.cast()
    }
}

fn start_child(body: impl FnOnce()) -> libc::pid_t {
    match fork() {
        0 => finish_child(catch_unwind(AssertUnwindSafe(body)).is_ok()),
        child => child,
    }
}

/// Loses updates unless it runs under a lock.
fn add_one_slowly(count: &AtomicU32) {
    let before = count.load(SeqCst);
    thread::yield_now();
    count.store(before + 1, SeqCst);
}

pub fn a_static_mutex_loses_no_update() {
    static COUNT: Mutex<AtomicU32> = Mutex::new(AtomicU32::new(0));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..200).for_each(|_| add_one_slowly(&COUNT.lock())));
        }
    });
    assert_eq!(COUNT.lock().load(SeqCst), 800);
}

pub fn guards_map_and_debug_shows_the_data() {
    let mut pair = Mutex::<(u8, u8)>::default();
    let mut second = MutexGuard::map(pair.lock(), |pair| &mut pair.1);
    *second = 2;
    assert!(pair.is_locked());
    assert_eq!(format!("{pair:?}"), "Mutex { data: <locked> }");
    drop(second);
    assert!(!pair.is_locked());
    pair.get_mut().0 = 1;
    assert_eq!(format!("{pair:?}"), "Mutex { data: (1, 2) }");

    let list: &RwLock<[u8]> = &RwLock::from([3, 4]);
    let mut writer = list.write();
    writer[0] = 5;
    assert!(list.is_locked_exclusive());
    let first = RwLockReadGuard::map(RwLockWriteGuard::downgrade(writer), |list| &list[0]);
    assert!(list.is_locked() && !list.is_locked_exclusive());
    assert!(elsewhere(|| list.try_write().is_none()));
    assert_eq!(format!("{list:?}"), "RwLock { data: [5, 4] }");
    assert_eq!(*first, list.read_recursive()[0]);
    drop(first);
    assert!(!list.is_locked() && list.try_write().is_some());
}

pub fn timed_forms_wait_their_time() {
    let (mutex, rwlock, raw) = (Mutex::new(()), RwLock::new(()), SharedMutex::new());
    let past = Instant::now();
    let _held = (
        mutex.try_lock_until(past).unwrap(),
        rwlock.try_write_until(past).unwrap(),
    );
    took(raw.try_lock_until(past));
    let times_out = |fails: &dyn Fn(Instant) -> bool| {
        let deadline = Instant::now() + BRIEF;
        assert!(fails(deadline) && Instant::now() >= deadline);
    };
    elsewhere(|| {
        times_out(&|_| mutex.try_lock_for(BRIEF).is_none());
        times_out(&|deadline| mutex.try_lock_until(deadline).is_none());
        times_out(&|_| rwlock.try_read_for(BRIEF).is_none());
        times_out(&|deadline| rwlock.try_read_recursive_until(deadline).is_none());
        times_out(&|_| rwlock.try_write_for(BRIEF).is_none());
        times_out(&|deadline| rwlock.try_write_until(deadline).is_none());
        let deadline = SystemTime::now() + BRIEF;
        assert_fails!(raw.try_lock_until(deadline), Error::TimedOut);
        assert!(SystemTime::now() >= deadline);
    });
}

/// Runs `body` in a child, which must abort. Returns what it said.
pub fn abort_message(body: impl FnOnce()) -> String {
    let (message, stderr) = UnixStream::pair().unwrap();
    let child = fork();
    if child == 0 {
        // SAFETY: Both descriptors are open.
        unsafe { libc::dup2(stderr.as_raw_fd(), libc::STDERR_FILENO) };
        finish_child(catch_unwind(AssertUnwindSafe(body)).is_ok());
    }
    let mut status = 0;
    // SAFETY: `status` is valid for writing.
    assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
    assert_eq!(libc::WTERMSIG(status), libc::SIGABRT);
    BufReader::new(message).lines().next().unwrap().unwrap()
}

pub fn a_guard_that_cannot_relock_aborts() {
    let message = abort_message(|| {
        let mutex = Mutex::new(0);
        let (mut first, mut second) = (mutex.lock(), None);
        MutexGuard::unlocked(&mut first, || second = Some(mutex.lock()));
    });
    assert!(message.starts_with("cannot lock"));
}

pub fn locking_twice_panics_and_poisons_nothing() {
    let (mutex, rwlock) = (Mutex::new(1), RwLock::new(2));
    assert!(panic_message(|| (mutex.lock(), mutex.lock())).contains("deadlock"));
    assert!(panic_message(|| (rwlock.read(), rwlock.write())).contains("deadlock"));
    assert!(panic_message(|| (rwlock.write(), rwlock.read())).contains("deadlock"));
    let held = mutex.lock();
    assert!(mutex.try_lock_for(Duration::MAX).is_none());
    assert_eq!((*held, *rwlock.write()), (1, 2));
}

pub fn a_writer_waits_for_readers_beyond_the_slots() {
    const READERS: usize = 20;
    let lock = SharedRwLock::new();
    let (step, inside) = (Barrier::new(READERS + 1), AtomicU32::new(0));
    thread::scope(|scope| {
        for _ in 0..READERS {
            scope.spawn(|| {
                took(lock.read());
                inside.fetch_add(1, SeqCst);
                step.wait();
                step.wait();
                assert_fails!(lock.lock(), Error::Deadlock);
                took(lock.read());
                inside.fetch_sub(1, SeqCst);
                release(&lock, 2);
                assert_fails!(lock.unlock(), Error::NotHeld);
            });
        }
        step.wait();
        assert_fails!(lock.unlock(), Error::NotHeld);
        scope.spawn(|| {
            took(lock.lock());
            assert_eq!(inside.load(SeqCst), 0);
            release(&lock, 1);
        });
        wait_until(|| !a_newcomer_can_read(&lock));
        step.wait();
    });
    assert!(!lock.is_locked());
}

pub fn a_reader_enters_again_past_a_waiting_writer() {
    let lock = RwLock::new(0);
    thread::scope(|scope| {
        let first = lock.read();
        scope.spawn(|| *lock.write() += 1);
        wait_until(|| elsewhere(|| lock.try_read().is_none()));
        let more: Vec<_> = (0..30).map(|_| lock.read()).collect();
        drop(first);
        assert!(more.into_iter().all(|guard| *guard == 0));
    });
    assert_eq!(lock.into_inner(), 1);
}

pub fn a_writer_that_gives_up_lets_readers_in() {
    let lock = SharedRwLock::new();
    took(lock.read());
    elsewhere(|| assert_fails!(lock.try_lock_until(Deadline::after(BRIEF)), Error::TimedOut));
    assert!(a_newcomer_can_read(&lock));
    release(&lock, 1);
    assert!(!lock.is_locked());
}

/// Fills the lock with `threads` readers of `holds` holds each, and runs `body` beside them.
fn with_readers(lock: &SharedRwLock, threads: u32, holds: usize, body: &(dyn Fn() + Sync)) {
    if threads == 0 {
        return elsewhere(body);
    }
    elsewhere(|| {
        (0..holds).for_each(|_| took(lock.try_read()));
        with_readers(lock, threads - 1, holds, body);
        release(lock, holds);
    });
}

pub fn the_limit_counts_threads() {
    for (limit, holds) in [(1, 1), (2, 2), (3, 12), (8, 1), (11, 1), (11, 3)] {
        let lock = SharedRwLock::with_max_readers(limit);
        with_readers(&lock, limit - 1, holds, &|| {
            took(lock.try_read());
            assert!(!a_newcomer_can_read(&lock));
            thread::scope(|scope| {
                scope.spawn(|| (took(lock.read()), release(&lock, 1)));
                wait_for_waiter(&lock);
                release(&lock, 1);
            });
        });
        assert!(!lock.is_locked());
    }
    static SINGLE: RwLock<()> = RwLock::with_max_readers(1, ());
    let _held = SINGLE.read();
    assert!(elsewhere(|| SINGLE.try_read().is_none()));
}

pub fn a_downgrade_admits_waiting_readers() {
    let lock = SharedRwLock::new();
    took(lock.lock());
    thread::scope(|scope| {
        scope.spawn(|| (took(lock.read()), release(&lock, 1)));
        wait_for_waiter(&lock);
        lock.downgrade().unwrap();
    });
    elsewhere(|| assert_fails!(lock.try_lock(), Error::WouldBlock));
    release(&lock, 1);
    assert!(!lock.is_locked());
}

pub fn only_a_holder_unlocks() {
    let (mutex, written, read) = (SharedMutex::new(), SharedRwLock::new(), SharedRwLock::new());
    took(mutex.lock());
    took(written.lock());
    took(read.read());
    elsewhere(|| {
        assert_fails!(mutex.unlock(), Error::NotHeld);
        assert_fails!(written.unlock(), Error::NotHeld);
        assert_fails!(written.downgrade(), Error::NotHeld);
        assert_fails!(read.unlock(), Error::NotHeld);
    });
    mutex.unlock().unwrap();
    release(&written, 1);
    release(&read, 1);
}

/// One random visit to `lock`. `inside` counts its readers, and a writer as `WRITER`.
fn visit(lock: &SharedRwLock, limit: u32, inside: &AtomicU32, random: &mut fastrand::Rng) {
    const WRITER: u32 = 1 << 16;
    let is_writer = random.u8(..4) == 0;
    let soon = Deadline::after(Duration::from_micros(random.u64(..300)));
    let result = match (is_writer, random.u8(..4)) {
        (true, 0) => lock.try_lock(),
        (true, 1) => lock.try_lock_until(soon),
        (true, _) => lock.lock(),
        (false, 0) => lock.try_read(),
        (false, 1) => lock.try_read_until(soon),
        (false, _) => lock.read(),
    };
    if matches!(result, Err(Error::WouldBlock | Error::TimedOut)) {
        return;
    }
    took(result);
    if is_writer {
        assert_eq!(inside.swap(WRITER, SeqCst), 0);
        thread::yield_now();
        assert_eq!(inside.swap(0, SeqCst), WRITER);
        if random.bool() {
            return release(lock, 1);
        }
        lock.downgrade().unwrap();
    }
    let others = inside.fetch_add(1, SeqCst);
    assert!(others < if limit == 0 { WRITER } else { limit });
    let repeats = random.usize(..3);
    (0..repeats).for_each(|_| took(lock.try_read()));
    if random.bool() {
        thread::yield_now();
    }
    release(lock, repeats);
    inside.fetch_sub(1, SeqCst);
    release(lock, 1);
}

pub fn mixed_threads_keep_the_rules() {
    let rounds = match memory::backend() {
        Some(memory::Backend::Futex) => 2000,
        _ => 200,
    };
    for limit in [0, 2, 9] {
        let (lock, inside) = (&SharedRwLock::with_max_readers(limit), &AtomicU32::new(0));
        thread::scope(|scope| {
            for mut random in (0..12).map(fastrand::Rng::with_seed) {
                scope.spawn(move || {
                    (0..rounds).for_each(|_| visit(lock, limit, inside, &mut random))
                });
            }
        });
        assert!(!lock.is_locked());
    }
}

pub fn a_child_keeps_private_holds_only() {
    fork_twice_holding(8, 8);
}

/// Of its `reads` on a private lock, the grandchild must have exactly `kept`.
pub fn fork_twice_holding(reads: usize, kept: usize) {
    let (mutex, private) = (Mutex::new(0), SharedRwLock::new());
    let (shared_mutex, shared) = in_shared_memory((SharedMutex::new(), SharedRwLock::new()));
    let guard = mutex.lock();
    took(shared_mutex.lock());
    for _ in 0..reads {
        took(private.read());
        took(shared.read());
    }
    assert_child_succeeds(start_child(|| {
        assert_child_succeeds(start_child(|| {
            assert!(elsewhere(|| mutex.try_lock().is_none()));
            drop(guard);
            assert!(elsewhere(|| mutex.try_lock().is_some()));
            release(&private, kept);
            assert_fails!(private.unlock(), Error::NotHeld);
            took(private.try_lock());
            assert_fails!(shared_mutex.unlock(), Error::NotHeld);
            assert_fails!(shared.unlock(), Error::NotHeld);
            assert_fails!(shared_mutex.try_lock_until(Instant::now()), Error::TimedOut);
        }));
    }));
    shared_mutex.unlock().unwrap();
    release(shared, reads);
    release(&private, reads);
    assert!(!shared.is_locked());
}

pub fn processes_share_locks() {
    let (mutex, rwlock, counts) =
        in_shared_memory(<(SharedMutex, SharedRwLock, [AtomicU32; 2])>::default());
    let work = || {
        for _ in 0..100 {
            took(mutex.lock());
            add_one_slowly(&counts[0]);
            mutex.unlock().unwrap();
            took(rwlock.lock());
            add_one_slowly(&counts[1]);
            release(rwlock, 1);
        }
    };
    let children = [start_child(work), start_child(work)];
    work();
    children.into_iter().for_each(assert_child_succeeds);
    assert_eq!(counts.each_ref().map(|count| count.load(SeqCst)), [300; 2]);
}
