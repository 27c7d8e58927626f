// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! `pthread_rwlock_*`.

use crate::glibc::{self, attribute, Glibc, Time};
use crate::layout::{set_flags, RwLock, SHARED_MARK};
use crate::lock::{limit, Lock};
use crate::notice::Notice;
use crate::{fast_or, process, status};
use libc::{c_int, clockid_t, pthread_rwlockattr_t, CLOCK_REALTIME};
use rust_rtmutex::memory::bare::{self, Wait, LOCK_SHARED, LOCK_STALLED, RWLOCK_READERS_PASS};
use rust_rtmutex::Acquired;
use rustix::io::{Errno, Result};
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::Relaxed;

impl RwLock {
    #[inline]
    fn glibc(&self) -> Option<&'static Glibc> {
        glibc::serving_object(self.is_glibcs(), || self.is_shared())
    }

    fn options(&self) -> u32 {
        let flag = |is_set: bool, flag| if is_set { flag } else { 0 };
        let readers_pass = self.kind.load(Relaxed) != Self::PREFER_WRITER_NONRECURSIVE;
        LOCK_STALLED | flag(readers_pass, RWLOCK_READERS_PASS) | flag(self.is_shared(), LOCK_SHARED)
    }

    /// Whether an older library has left it in a file. To that one, a read ended with its thread.
    #[inline]
    fn may_name_ended_reads(&self) -> bool {
        self.is_shared() && self.words.flags().load(Relaxed) & LOCK_STALLED == 0
    }

    /// A static initialiser sets no option of ours, so this comes before any call to the module.
    fn prepare(&self) {
        process::attach();
        if self.is_shared() && self.shows_use_by_glibc() {
            Notice::UsedWithoutLibrary.give();
        } else if self.may_name_ended_reads() {
            // While the lock is still robust, any call clears them away.
            let _ = self.words.state();
        }
        set_flags(self.words.flags(), self.options());
    }

    fn slow_lock(&self, lock: Lock, wait: Wait) -> Result<()> {
        self.prepare();
        let writer = self.words.writer();
        if matches!(wait, Wait::Never) && writer.is_some() {
            return Err(Errno::BUSY);
        }
        if process::is_me(writer) {
            return Err(Errno::DEADLK);
        }
        lock.outwait_death(lock.acquire(wait)?, wait)
    }

    /// As on glibc, this is no way to end the hold of a live writer.
    #[cold]
    fn unlock_other(&self) {
        let has_ended = match self.words.writer().is_some_and(bare::stands_in_for) {
            true => Lock::Write(&self.words).unlock_other(),
            false => Lock::Read(&self.words).unlock_other(),
        };
        if !has_ended {
            Notice::StrayUnlock.give();
        }
    }

    /// `in_glibc` is the same call, for a lock that is not ours.
    #[inline(always)]
    fn read(&self, wait: Wait, in_glibc: impl FnOnce(&Glibc) -> c_int) -> c_int {
        // A reader fills a slot before it looks for a writer. If it were killed then, it would stay a
        // reader, where a try that fails on glibc leaves nothing behind.
        let is_in_vain = matches!(wait, Wait::Never) && self.words.word().load(Relaxed) != 0;
        let is_ready = !self.is_glibcs() && !self.may_name_ended_reads() && !is_in_vain;
        let entered = is_ready.then(|| self.words.fast_read());
        let entered = entered.flatten();
        fast_or(entered == Some(Acquired::Consistent), move || {
            let lock = Lock::Read(&self.words);
            match (entered, self.glibc()) {
                (Some(acquired), _) => {
                    self.prepare();
                    status(lock.outwait_death(acquired, wait))
                }
                (None, Some(glibc)) => in_glibc(glibc),
                (None, None) => status(self.slow_lock(lock, wait)),
            }
        })
    }

    #[inline(always)]
    fn write(&self, wait: Wait, in_glibc: impl FnOnce(&Glibc) -> c_int) -> c_int {
        let has_entered = !self.is_glibcs() && self.words.fast_write();
        fast_or(has_entered, move || match self.glibc() {
            Some(glibc) => in_glibc(glibc),
            None => status(self.slow_lock(Lock::Write(&self.words), wait)),
        })
    }
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_init(
    lock: &mut MaybeUninit<RwLock>,
    with: Option<&pthread_rwlockattr_t>,
) -> c_int {
    let pshared = attribute(with, glibc::pthread_rwlockattr_getpshared);
    if let Some(glibc) = glibc::serving(process::leaves_to_glibc(lock, pshared)) {
        return glibc.rwlock_init(lock, with);
    }
    let kind = attribute(with, glibc::pthread_rwlockattr_getkind_np);
    let lock = lock.write(RwLock::default());
    *lock.kind.get_mut() = kind as u32;
    if pshared == libc::PTHREAD_PROCESS_SHARED {
        *lock.mark.get_mut() = SHARED_MARK;
        lock.words.flags().store(lock.options(), Relaxed);
    }
    0
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_destroy(lock: &RwLock) -> c_int {
    lock.glibc().map_or(0, |glibc| glibc.rwlock_destroy(lock))
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_rdlock(lock: &RwLock) -> c_int {
    lock.read(Wait::Forever, move |glibc| glibc.rdlock(lock))
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_tryrdlock(lock: &RwLock) -> c_int {
    lock.read(Wait::Never, move |glibc| glibc.tryrdlock(lock))
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_timedrdlock(lock: &RwLock, time: Time) -> c_int {
    preload_pthread_rwlock_clockrdlock(lock, CLOCK_REALTIME, time)
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_clockrdlock(
    lock: &RwLock,
    clock: clockid_t,
    time: Time,
) -> c_int {
    limit(clock, time).map_or(libc::EINVAL, |wait| {
        lock.read(wait, |glibc| glibc.clockrdlock(lock, clock, time))
    })
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_wrlock(lock: &RwLock) -> c_int {
    lock.write(Wait::Forever, move |glibc| glibc.wrlock(lock))
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_trywrlock(lock: &RwLock) -> c_int {
    lock.write(Wait::Never, move |glibc| glibc.trywrlock(lock))
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_timedwrlock(lock: &RwLock, time: Time) -> c_int {
    preload_pthread_rwlock_clockwrlock(lock, CLOCK_REALTIME, time)
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_clockwrlock(
    lock: &RwLock,
    clock: clockid_t,
    time: Time,
) -> c_int {
    limit(clock, time).map_or(libc::EINVAL, |wait| {
        lock.write(wait, |glibc| glibc.clockwrlock(lock, clock, time))
    })
}

#[no_mangle]
extern "C" fn preload_pthread_rwlock_unlock(lock: &RwLock) -> c_int {
    fast_or(!lock.is_glibcs() && lock.words.fast_unlock(), move || {
        if let Some(glibc) = lock.glibc() {
            return glibc.rwlock_unlock(lock);
        }
        lock.prepare();
        if !Lock::Write(&lock.words).unlock() {
            lock.unlock_other();
        }
        0
    })
}
