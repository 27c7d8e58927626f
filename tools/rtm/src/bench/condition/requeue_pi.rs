// SPDX-License-Identifier: GPL-2.0

//! The least that a condition variable on `FUTEX_WAIT_REQUEUE_PI` can do, as a peer.
//!
//! It is inlined, makes its own system calls, and has no inner lock, timeout or cancellation.

use super::monitors::Monitor;
use crate::bench::locks::Mutex;
use anyhow::Result;
use rustix::io::Errno;
use rustix::thread::futex::{self, Flags};
use std::cell::Cell;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

#[derive(Default)]
pub struct RequeuePi {
    /// A PI futex.
    owner: AtomicU32,
    /// Moves on at each signal, so that a waiter which is not yet asleep sees it.
    sequence: AtomicU32,
    waiters: AtomicU32,
}

#[inline]
fn this_thread() -> u32 {
    thread_local!(static ID: Cell<u32> = const { Cell::new(0) });
    if ID.get() == 0 {
        ID.set(rustix::thread::gettid().as_raw_nonzero().get() as u32);
    }
    ID.get()
}

impl RequeuePi {
    #[inline]
    fn lock(&self) -> Result<()> {
        let Self { owner, .. } = self;
        if (owner.compare_exchange(0, this_thread(), Acquire, Relaxed)).is_err() {
            futex::lock_pi(owner, Flags::PRIVATE, None)?;
        }
        Ok(())
    }

    #[inline]
    fn unlock(&self) -> Result<()> {
        let Self { owner, .. } = self;
        if (owner.compare_exchange(this_thread(), 0, Release, Relaxed)).is_err() {
            futex::unlock_pi(owner, Flags::PRIVATE)?;
        }
        Ok(())
    }

    /// Moves the first waiter to the mutex, and up to `more` behind it.
    #[inline]
    fn requeue(&self, more: u32) -> Result<()> {
        while self.waiters.load(Relaxed) != 0 {
            let now = self.sequence.fetch_add(1, Relaxed).wrapping_add(1);
            match futex::cmp_requeue_pi(&self.sequence, Flags::PRIVATE, more, &self.owner, now) {
                Err(Errno::AGAIN) => continue,
                moved => return Ok(moved.map(drop)?),
            }
        }
        Ok(())
    }
}

impl Mutex for RequeuePi {
    #[inline]
    fn hold<R>(&self, body: impl FnOnce() -> R) -> Result<R> {
        self.lock()?;
        let result = body();
        self.unlock()?;
        Ok(result)
    }
}

impl Monitor for RequeuePi {
    #[inline]
    unsafe fn wait(&self) -> Result<()> {
        let seen = self.sequence.load(Relaxed);
        self.waiters.fetch_add(1, Relaxed);
        self.unlock()?;
        match futex::wait_requeue_pi(&self.sequence, Flags::PRIVATE, seen, None, &self.owner) {
            Err(Errno::AGAIN) => self.lock()?,
            woken => woken?,
        }
        self.waiters.fetch_sub(1, Relaxed);
        Ok(())
    }

    #[inline]
    fn signal(&self) -> Result<()> {
        self.requeue(0)
    }

    #[inline]
    fn broadcast(&self) -> Result<()> {
        self.requeue(i32::MAX as u32)
    }
}
