// SPDX-License-Identifier: GPL-2.0

//! The locks under torture, and the checks that they exclude.

use crate::monitor::Monitor;
use core::num::NonZeroU32;
use kernel::prelude::*;
use kernel::sync::atomic::{Atomic, Relaxed};
use kernel::sync::{new_mutex, new_spinlock, Mutex, SpinLock};
use kernel::time::{Instant, Monotonic};
use kernel::warn_on;
use rust_rtmutex::{new_rt_mutex, new_rt_rwlock, ReaderLimit, RtMutex, RtRwLock};

/// What each lock guards: a count of who is inside.
pub(crate) struct Room {
    occupants: Atomic<i32>,
    max_readers: i32,
}

impl Room {
    /// A reader counts 1.
    const WRITER: i32 = 1 << 16;

    pub(crate) fn new(max_readers: i32) -> Self {
        Self {
            occupants: Atomic::new(0),
            max_readers,
        }
    }

    pub(crate) fn writer_enters(&self) {
        warn_on!(self.occupants.fetch_add(Self::WRITER, Relaxed) != 0);
    }

    pub(crate) fn writer_leaves(&self) {
        warn_on!(self.occupants.fetch_sub(Self::WRITER, Relaxed) != Self::WRITER);
    }

    pub(crate) fn writer_becomes_reader(&self) {
        warn_on!(self.occupants.xchg(1, Relaxed) != Self::WRITER);
    }

    pub(crate) fn reader_enters(&self) {
        warn_on!(self.occupants.fetch_add(1, Relaxed) >= self.max_readers);
    }

    pub(crate) fn reader_leaves(&self) {
        warn_on!(self.occupants.fetch_sub(1, Relaxed) > self.max_readers);
    }
}

/// How the attempts on our locks ended.
pub(crate) struct Tally {
    pub(crate) taken: Atomic<u64>,
    pub(crate) busy: Atomic<u64>,
    pub(crate) timed_out: Atomic<u64>,
    pub(crate) interrupted: Atomic<u64>,
    /// Those of the last two that were a deadline task's.
    pub(crate) deadline_give_ups: Atomic<u64>,
}

impl Tally {
    pub(crate) fn log(&self) {
        let counts = [&self.taken, &self.busy, &self.timed_out, &self.interrupted];
        let counts @ [taken, busy, timed_out, interrupted] = counts.map(|it| it.load(Relaxed));
        pr_info!("{taken} taken, {busy} busy, {timed_out} timed out, {interrupted} interrupted\n");
        let give_ups = self.deadline_give_ups.load(Relaxed);
        pr_info!("deadline tasks gave up {give_ups} waits\n");
        pr_info!("{} operations\n", counts.iter().sum::<u64>());
    }
}

/// In lock order. More would fill lockdep's table, which has an entry for each subset that is held.
#[pin_data]
pub(crate) struct Locks {
    #[pin]
    pub(crate) outer_kernel_mutex: Mutex<()>,
    #[pin]
    pub(crate) outer_mutex: RtMutex<Room>,
    /// Held with no lock but the outer and the inner mutex.
    #[pin]
    pub(crate) monitor: Monitor,
    #[pin]
    pub(crate) unlimited_rwlock: RtRwLock<Room>,
    #[pin]
    pub(crate) inner_kernel_mutex: Mutex<()>,
    #[pin]
    pub(crate) limited_rwlock: RtRwLock<Room>,
    #[pin]
    pub(crate) inner_mutex: RtMutex<Room>,
    #[pin]
    pub(crate) spinlock: SpinLock<()>,
    pub(crate) tally: Tally,
    pub(crate) start: Instant<Monotonic>,
}

impl Locks {
    pub(crate) fn new() -> impl PinInit<Self, Error> {
        const LIMIT: NonZeroU32 = NonZeroU32::new(2).unwrap();
        try_pin_init!(Self {
            outer_kernel_mutex <- new_mutex!(()),
            outer_mutex <- new_rt_mutex!(Room::new(0)),
            monitor <- Monitor::new(),
            unlimited_rwlock <- new_rt_rwlock!(Room::new(Room::WRITER - 1), ReaderLimit::Unlimited),
            inner_kernel_mutex <- new_mutex!(()),
            limited_rwlock <- new_rt_rwlock!(Room::new(LIMIT.get() as i32), ReaderLimit::AtMost(LIMIT)),
            inner_mutex <- new_rt_mutex!(Room::new(0)),
            spinlock <- new_spinlock!(()),
            start: Instant::now(),
            tally: Tally {
                taken: Atomic::new(0),
                busy: Atomic::new(0),
                timed_out: Atomic::new(0),
                interrupted: Atomic::new(0),
                deadline_give_ups: Atomic::new(0),
            },
        })
    }

    /// For when the workers have gone.
    pub(crate) fn check_free(&self) {
        for mutex in [&self.outer_mutex, &self.inner_mutex] {
            warn_on!(mutex.try_lock().is_none());
        }
        for rwlock in [&self.unlimited_rwlock, &self.limited_rwlock] {
            warn_on!(rwlock.try_write().is_none());
        }
    }
}
