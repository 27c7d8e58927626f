// SPDX-License-Identifier: GPL-2.0

//! A thread that takes some of the locks, in order and in every way, and releases them in any order.

use crate::kthread::{forget_signals, Job};
use crate::locks::{Locks, Room};
use crate::{one_in, random};
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::{Arc, Mutex, MutexGuard};
use kernel::time::delay::fsleep;
use kernel::time::{Delta, Instant, Monotonic};
use kernel::warn_on;
use rust_rtmutex::{RtMutex, RtMutexGuard, RtReadGuard, RtRwLock, RtWriteGuard};

/// All workers rest together at the end of each cycle, so that RCU and normal tasks get to run
/// however slow the machine is.
const CYCLE_MS: i64 = 100;
const REST_MS: i64 = 40;

#[derive(Clone, Copy)]
enum Form {
    Plain,
    Killable,
    Interruptible,
    Timed(Delta),
    Try,
}

enum Hold<'a> {
    Kernel(MutexGuard<'a, ()>),
    Mutex(RtMutexGuard<'a, Room>),
    Write(RtWriteGuard<'a, Room>),
    Read(RtReadGuard<'a, Room>),
}

impl Hold<'_> {
    fn release(self) {
        match self {
            Self::Kernel(guard) => drop(guard),
            Self::Mutex(room) => room.writer_leaves(),
            Self::Write(room) if one_in(3) => {
                room.writer_becomes_reader();
                let room = RtWriteGuard::downgrade(room);
                linger();
                room.reader_leaves();
            }
            Self::Write(room) => room.writer_leaves(),
            Self::Read(room) => room.reader_leaves(),
        }
    }
}

/// Stays for a moment, on the CPU so that waiters spin, or off it so that they sleep.
fn linger() {
    match random(8) {
        0 => fsleep(Delta::from_micros(100)),
        1 | 2 => spin_micros(random(50)),
        _ => {}
    }
}

pub(crate) struct Worker {
    locks: Arc<Locks>,
    pub(crate) is_deadline: bool,
    dismissed: Atomic<u32>,
}

impl Job for Worker {
    fn run(&self) {
        let start = self.locks.start;
        while self.dismissed.load(Relaxed) == 0 {
            match one_in(4) {
                true => self.visit_monitor(),
                false => self.round(),
            }
            let left_ms = CYCLE_MS - start.elapsed().as_millis() % CYCLE_MS;
            if left_ms <= REST_MS {
                fsleep(Delta::from_millis(left_ms));
                check_no_boost_is_left();
            }
        }
    }
}

impl Worker {
    pub(crate) fn new(locks: Arc<Locks>, is_deadline: bool) -> Self {
        Self {
            locks,
            is_deadline,
            dismissed: Atomic::new(0),
        }
    }

    pub(crate) fn dismiss(&self) {
        self.dismissed.store(1, Relaxed);
    }

    fn round(&self) {
        let locks = &*self.locks;
        let mut holds = [
            Self::maybe_kernel_mutex(&locks.outer_kernel_mutex),
            self.maybe_mutex(&locks.outer_mutex),
            self.maybe_rwlock(&locks.unlimited_rwlock),
            Self::maybe_kernel_mutex(&locks.inner_kernel_mutex),
            self.maybe_rwlock(&locks.limited_rwlock)
                .or_else(|| self.maybe_mutex(&locks.inner_mutex)),
        ];
        if one_in(2) {
            let _spinlock = locks.spinlock.lock();
            // A try is all that is allowed under a spinlock.
            if let Some(room) = locks.inner_mutex.try_lock() {
                room.writer_enters();
                room.writer_leaves();
            }
            spin_micros(random(30));
        }
        linger();

        if one_in(2) {
            holds.reverse();
        }
        holds.rotate_left(random(5) as usize);
        holds.into_iter().flatten().for_each(Hold::release);
    }

    /// With the outer mutex a waiter is boosted on the condition, and with the inner one a signal
    /// finds the monitor's holder blocked.
    fn visit_monitor(&self) {
        let locks = &*self.locks;
        let outer = self.maybe_mutex(&locks.outer_mutex);
        let inside = || {
            let inner = self.maybe_mutex(&locks.inner_mutex);
            linger();
            inner.into_iter().for_each(Hold::release);
        };
        match one_in(2) {
            true => locks.monitor.produce(inside),
            false => locks.monitor.consume(inside),
        }
        outer.into_iter().for_each(Hold::release);
    }

    fn maybe_kernel_mutex(mutex: &Mutex<()>) -> Option<Hold<'_>> {
        one_in(5).then(|| Hold::Kernel(mutex.lock()))
    }

    fn maybe_mutex<'a>(&self, mutex: &'a RtMutex<Room>) -> Option<Hold<'a>> {
        one_in(3).then_some(())?;
        let room = self.attempt(|form| match form {
            Form::Plain => mutex.lock(),
            Form::Killable => mutex.lock_killable(),
            Form::Interruptible => mutex.lock_interruptible(),
            Form::Timed(timeout) => mutex.lock_timeout(timeout),
            Form::Try => mutex.try_lock().ok_or(EBUSY),
        })?;
        room.writer_enters();
        Some(Hold::Mutex(room))
    }

    fn maybe_rwlock<'a>(&self, rwlock: &'a RtRwLock<Room>) -> Option<Hold<'a>> {
        match random(8) {
            0 => self.write(rwlock),
            1..=4 => self.read(rwlock),
            _ => None,
        }
    }

    fn write<'a>(&self, rwlock: &'a RtRwLock<Room>) -> Option<Hold<'a>> {
        let room = self.attempt(|form| match form {
            Form::Plain => rwlock.write(),
            Form::Killable => rwlock.write_killable(),
            Form::Interruptible => rwlock.write_interruptible(),
            Form::Timed(timeout) => rwlock.write_timeout(timeout),
            Form::Try => rwlock.try_write().ok_or(EBUSY),
        })?;
        room.writer_enters();
        Some(Hold::Write(room))
    }

    fn read<'a>(&self, rwlock: &'a RtRwLock<Room>) -> Option<Hold<'a>> {
        let room = self.attempt(|form| match form {
            Form::Plain => rwlock.read(),
            Form::Killable => rwlock.read_killable(),
            Form::Interruptible => rwlock.read_interruptible(),
            Form::Timed(timeout) => rwlock.read_timeout(timeout),
            Form::Try => rwlock.try_read(),
        })?;
        room.reader_enters();
        if one_in(4) {
            // A nested read enters at once, whoever waits.
            warn_on!(rwlock.read_timeout(Delta::ZERO).is_err());
        }
        Some(Hold::Read(room))
    }

    /// Calls `take` with a random form, and checks that it fails only as that form may. The locks
    /// are taken in order, so `EDEADLK` is always wrong.
    fn attempt<G>(&self, take: impl FnOnce(Form) -> Result<G>) -> Option<G> {
        let form = match random(8) {
            0 => Form::Killable,
            1 => Form::Interruptible,
            2 | 3 => Form::Timed(Delta::from_micros(random(3000).into())),
            4 => Form::Try,
            _ => Form::Plain,
        };
        let start = Instant::<Monotonic>::now();
        let result = take(form);
        let tally = &self.locks.tally;
        let count = match (result.as_ref().err().copied(), form) {
            (None, _) => &tally.taken,
            (Some(EBUSY), Form::Try) => &tally.busy,
            (Some(ETIMEDOUT), Form::Timed(timeout)) => {
                warn_on!(start.elapsed() < timeout);
                &tally.timed_out
            }
            (Some(EINTR), Form::Killable | Form::Interruptible | Form::Timed(_)) => {
                warn_on!(!current!().signal_pending());
                forget_signals();
                &tally.interrupted
            }
            (Some(error), _) => {
                pr_err!("unexpected {error:?}\n");
                warn_on!(true);
                return None;
            }
        };
        count.add(1, Relaxed);
        if self.is_deadline && matches!(result, Err(ETIMEDOUT | EINTR)) {
            tally.deadline_give_ups.add(1, Relaxed);
        }
        result.ok()
    }
}

/// For a task that holds nothing, and has just slept, which ends a boost by RCU.
fn check_no_boost_is_left() {
    let me = current!().as_ptr();
    // SAFETY: Aligned words of the running task.
    let (donors, top_donor) = unsafe {
        (
            (&raw const (*me).pi_waiters.rb_root.rb_node).read_volatile(),
            (&raw const (*me).pi_top_task).read_volatile(),
        )
    };
    warn_on!(!donors.is_null() || !top_donor.is_null());
}

/// The `kernel` crate of Linux 6.18 has no `udelay`.
fn spin_micros(micros: u32) {
    // SAFETY: Always safe to call.
    unsafe { kernel::bindings::__udelay(micros as c_ulong) }
}
