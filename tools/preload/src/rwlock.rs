// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! `pthread_rwlock_*`.

use crate::glibc::{self, attribute, Glibc, Time};
use crate::layout::{RwLock, SHARED_MARK};
use crate::lock::{limit, Lock};
use crate::{fast_or, process, status};
use libc::{c_int, clockid_t, pthread_rwlockattr_t, CLOCK_REALTIME};
use rust_rtmutex::memory::bare::{self, Wait, RWLOCK_READERS_PASS};
use rust_rtmutex::Acquired;
use rustix::io::{Errno, Result};
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::Relaxed;

impl RwLock {
    #[inline]
    fn glibc(&self) -> Option<&'static Glibc> {
        glibc::serving_object(self.is_glibcs(), || self.mark.load(Relaxed) == SHARED_MARK)
    }

    /// A static initialiser sets no option of ours, so this comes before any call to the module.
    fn prepare(&self) {
        process::attach();
        let readers_pass = self.kind.load(Relaxed) != Self::PREFER_WRITER_NONRECURSIVE;
        if readers_pass && self.words.flags().load(Relaxed) == 0 {
            self.words.flags().store(RWLOCK_READERS_PASS, Relaxed);
        }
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

    /// It may be meant for a read that the module has dropped with its thread. So, as on glibc, it
    /// is no way to end the hold of a live writer.
    #[cold]
    fn unlock_other(&self) {
        match self.words.writer().is_some_and(bare::stands_in_for) {
            true => Lock::Write(&self.words).unlock_other(),
            false => Lock::Read(&self.words).unlock_other(),
        }
    }

    /// `in_glibc` is the same call, for a lock that is not ours.
    #[inline(always)]
    fn read(&self, wait: Wait, in_glibc: impl FnOnce(&Glibc) -> c_int) -> c_int {
        let entered = (!self.is_glibcs()).then(|| self.words.fast_read());
        let entered = entered.flatten();
        fast_or(entered == Some(Acquired::Consistent), move || {
            let lock = Lock::Read(&self.words);
            match (entered, self.glibc()) {
                (Some(acquired), _) => status(lock.outwait_death(acquired, wait)),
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
    if let Some(glibc) = glibc::serving(process::leaves_to_glibc(pshared)) {
        return glibc.rwlock_init(lock, with);
    }
    let kind = attribute(with, glibc::pthread_rwlockattr_getkind_np);
    let lock = lock.write(RwLock::default());
    *lock.kind.get_mut() = kind as u32;
    if pshared == libc::PTHREAD_PROCESS_SHARED {
        *lock.mark.get_mut() = SHARED_MARK;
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
