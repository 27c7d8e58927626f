// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! What glibc's locks do and the module's do not: wait in a cycle, and never fail.

use crate::glibc::Time;
use crate::notice::Notice;
use crate::report::Refusal;
use crate::sleep::{self, MILLISECOND, SECOND};
use crate::waiters::{Record, Shape};
use crate::{failure, process, report, stats, time};
use rust_rtmutex::memory::bare::{self, Wait, RWLOCK_READERS_PASS, WORD_OWNER_DIED};
use rust_rtmutex::Acquired;
use rustix::io::{Errno, Result};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A refused thread asks again after pauses that double, between these.
const FIRST_PAUSE: u64 = MILLISECOND / 10;
const LONGEST_PAUSE: u64 = 10 * MILLISECOND;

/// 1 if a refused thread may be pausing.
static IS_PAUSING: AtomicU32 = AtomicU32::new(0);

/// How long a timed call waits. As in glibc, no time is no limit. `None` is `EINVAL`.
pub fn limit(clock: libc::clockid_t, time: Time) -> Option<Wait> {
    match time {
        None => Some(Wait::Forever),
        Some(_) => time::deadline(time::clock(clock)?, time).map(Wait::Until),
    }
}

/// A lock, and the way in which it is wanted.
#[derive(Clone, Copy)]
pub enum Lock<'a> {
    Mutex(&'a bare::Mutex),
    Read(&'a bare::RwLock),
    Write(&'a bare::RwLock),
}

/// Calls a method that both kinds of lock have.
macro_rules! either {
    ($lock:expr, $method:ident) => {
        match $lock {
            Lock::Mutex(mutex) => mutex.$method(),
            Lock::Read(rwlock) | Lock::Write(rwlock) => rwlock.$method(),
        }
    };
}

impl<'a> Lock<'a> {
    fn word(self) -> &'a AtomicU32 {
        either!(self, word)
    }

    /// A read/write lock may span two pages.
    fn touch(self) {
        failure::touch(self.word());
        if let Self::Read(rwlock) | Self::Write(rwlock) = self {
            failure::touch(rwlock.last_slot());
        }
    }

    pub fn address(self) -> usize {
        self.word().as_ptr() as usize
    }

    pub fn shape(self) -> Shape {
        match self {
            Self::Mutex(_) => Shape::Mutex,
            Self::Read(_) => Shape::Read,
            Self::Write(_) => Shape::Write,
        }
    }

    pub fn is_held_exclusively_by_me(self) -> bool {
        process::is_me(match self {
            Self::Mutex(mutex) => mutex.holder(),
            Self::Read(rwlock) | Self::Write(rwlock) => rwlock.writer(),
        })
    }

    pub fn has_lost_its_holder(self) -> bool {
        self.word().load(Relaxed) & WORD_OWNER_DIED != 0
    }

    fn ask(self, wait: Wait) -> Result<Acquired> {
        match self {
            Self::Mutex(mutex) => mutex.lock(|| wait),
            Self::Read(rwlock) => read(rwlock, wait),
            Self::Write(rwlock) => rwlock.write(|| wait),
        }
    }

    /// Fails only with `EBUSY` or `ETIMEDOUT`. The caller has attached.
    pub fn acquire(self, wait: Wait) -> Result<Acquired> {
        stats::CONTENDED.count();
        let _record = (!matches!(wait, Wait::Never)).then(|| Record::new(self));
        let (mut refusal, mut pause) = (Refusal::default(), FIRST_PAUSE);
        let mut has_faulted = false;
        loop {
            let seen = self.word().load(Relaxed);
            if self.is_held_exclusively_by_me() {
                // It may be in use as a semaphore. The other thread's unlock wakes us.
                sleep::time_left(wait)?;
                refusal.note(self);
                sleep::on(self.word(), seen, wait, SECOND)?;
                continue;
            }
            match self.ask(wait) {
                result @ (Ok(_) | Err(Errno::BUSY)) => return result,
                Err(Errno::TIMEDOUT) => {
                    end_pauses();
                    return Err(Errno::TIMEDOUT);
                }
                Err(Errno::NOMEM) if matches!(wait, Wait::Never) => {
                    sleep::briefly();
                    continue;
                }
                Err(Errno::DEADLK) => refusal.note(self),
                Err(Errno::FAULT) if !has_faulted => {
                    has_faulted = true;
                    self.touch();
                    continue;
                }
                Err(errno) => report::failed_call(errno),
            }
            IS_PAUSING.store(1, Relaxed);
            sleep::on(&IS_PAUSING, 1, wait, pause)?;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    /// For a lock that is not robust. The module tells of a death only if it took charge of the lock for an
    /// older library, which does not set `LOCK_STALLED`. It reads the flags again once nobody waits.
    #[inline]
    pub fn outwait_death(self, mut acquired: Acquired, wait: Wait) -> Result<()> {
        while acquired == Acquired::OwnerDied {
            self.unlock();
            sleep::briefly();
            sleep::time_left(wait)?;
            acquired = self.acquire(wait)?;
        }
        Ok(())
    }

    /// False if the caller has no hold.
    #[inline(always)]
    pub fn unlock(self) -> bool {
        failure::insist(move || self.touch(), move || either!(self, unlock))
    }

    /// False if the caller has no hold.
    #[cold]
    pub fn mark_consistent(self) -> bool {
        failure::insist(move || self.touch(), || either!(self, mark_consistent))
    }

    /// Ends the hold of another thread, alive or not: for `Read`, no live writer's. Returns whether there
    /// was one. Its next holder may free the lock at once.
    #[cold]
    pub fn unlock_other(self) -> bool {
        let word = std::ptr::from_ref(self.word());
        let has_ended = failure::insist(
            move || self.touch(),
            || match self {
                Self::Read(rwlock) => rwlock.unlock_other_but_writer(),
                _ => either!(self, unlock_other),
            },
        );
        if has_ended {
            sleep::wake_all(word);
        }
        end_pauses();
        has_ended
    }
}

/// glibc lets a reader pass every waiting writer, and the module only those that are not real-time. The
/// readers in the lock may be waiting for this one in a way that no lock shows, so after a second it passes.
fn read(rwlock: &bare::RwLock, wait: Wait) -> Result<Acquired> {
    let readers_pass = rwlock.flags().load(Relaxed) & RWLOCK_READERS_PASS != 0;
    while readers_pass && sleep::time_left(wait).is_ok_and(|left| left > SECOND) {
        let a_second = limit(libc::CLOCK_MONOTONIC, Some(&sleep::time_in(SECOND)));
        let result = match rwlock.read(|| a_second.unwrap_or(wait)) {
            Err(Errno::TIMEDOUT) => rwlock.read(|| Wait::Never),
            result => return result,
        };
        let pass = || {
            rwlock
                .read_past_waiters()
                .inspect(|_| Notice::ReaderKeptOut.give())
        };
        match result.or_else(|_| pass()) {
            Err(Errno::BUSY) => {}
            result => return result,
        }
    }
    rwlock.read(|| wait)
}

/// A cycle may just have been broken. Refused threads should queue before it can close again.
fn end_pauses() {
    if IS_PAUSING.load(Relaxed) != 0 {
        IS_PAUSING.store(0, Relaxed);
        sleep::wake_all(&IS_PAUSING);
    }
}
