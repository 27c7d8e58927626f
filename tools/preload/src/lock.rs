// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! What glibc's locks do and the module's do not: wait in a cycle, stay locked when the holder
//! ends, and be unlocked by any thread.

use crate::glibc::Time;
use crate::report::Refusal;
use crate::sleep::{self, MILLISECOND, SECOND};
use crate::waiters::{Record, Shape};
use crate::{failure, process, report, stats, time};
use rust_rtmutex::memory::bare::{self, Wait, WORD_OWNER_DIED};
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
            Self::Read(rwlock) => rwlock.read(|| wait),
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
                    failure::touch(self.word());
                    continue;
                }
                Err(errno) => report::failed_call(errno),
            }
            IS_PAUSING.store(1, Relaxed);
            sleep::on(&IS_PAUSING, 1, wait, pause)?;
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    /// Makes a lock that is not robust of one that has been acquired. If its holder has ended, this
    /// gives it back as it is, and waits for somebody to unlock it.
    #[inline]
    pub fn outwait_death(self, mut acquired: Acquired, wait: Wait) -> Result<()> {
        while acquired == Acquired::OwnerDied {
            // If our hold is gone, that unlock has just come, and has ended ours for the dead one.
            if !self.unlock() {
                self.repair();
            }
            loop {
                let seen = self.word().load(Relaxed);
                if seen & WORD_OWNER_DIED == 0 {
                    break;
                }
                sleep::on(self.word(), seen, wait, SECOND)?;
            }
            acquired = self.acquire(wait)?;
        }
        Ok(())
    }

    /// False if the caller has no hold.
    #[inline(always)]
    pub fn unlock(self) -> bool {
        failure::insist(self.word(), move || either!(self, unlock))
    }

    /// False if the caller has no hold.
    #[cold]
    pub fn mark_consistent(self) -> bool {
        failure::insist(self.word(), || either!(self, mark_consistent))
    }

    /// Ends the hold of a thread that has ended.
    #[cold]
    fn repair(self) {
        let exclusive = match self {
            Self::Read(rwlock) => Self::Write(rwlock),
            _ => self,
        };
        // Others hold it only for as long as they take to give it back. But once another unlock has
        // repaired it, its next holder may keep it for ever.
        while self.has_lost_its_holder() {
            let Ok(acquired) = exclusive.acquire(Wait::Never) else {
                sleep::briefly();
                continue;
            };
            if acquired == Acquired::OwnerDied {
                // A second unlock may have ended our hold, in the belief that it was the dead one's.
                if !self.mark_consistent() {
                    continue;
                }
                sleep::wake_all(self.word());
            }
            self.unlock();
            return;
        }
    }

    /// Ends the hold of another thread, alive or not: for `Read`, no live writer's. Its next holder
    /// may free the lock at once.
    #[cold]
    pub fn unlock_other(self) {
        let word = std::ptr::from_ref(self.word());
        let has_ended = failure::insist(self.word(), || match self {
            Self::Read(rwlock) => rwlock.unlock_other_read(),
            _ => either!(self, unlock_other),
        });
        if has_ended {
            sleep::wake_all(word);
        } else {
            self.repair();
        }
        end_pauses();
    }
}

/// A cycle may just have been broken. Refused threads should queue before it can close again.
fn end_pauses() {
    if IS_PAUSING.load(Relaxed) != 0 {
        IS_PAUSING.store(0, Relaxed);
        sleep::wake_all(&IS_PAUSING);
    }
}
