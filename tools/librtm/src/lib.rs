// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The functions of `include/rtm.h`, which documents them.
//!
//! Nothing here may allocate, format or panic: `scripts/build-lib` leaves the standard library out.

mod status;
mod time;

use libc::{c_int, c_uint, clockid_t, timespec, CLOCK_REALTIME};
use rust_rtmutex::memory::bare::{self, Cond, Mutex, RwLock, Wait};
use rust_rtmutex::memory::{self, Backend};
use status::{done, taken, woken};
use std::mem::MaybeUninit;

fn unless_held(is_locked: bool) -> c_int {
    match is_locked {
        true => libc::EBUSY,
        false => 0,
    }
}

#[no_mangle]
extern "C" fn rtm_thread_init() -> c_int {
    // Whoever asks in advance looks at the result, so nothing is printed.
    bare::init_thread().map_or_else(|errno| errno.raw_os_error(), |()| 0)
}

#[no_mangle]
extern "C" fn rtm_allow_fallback() -> c_int {
    done(bare::allow_fallback().map(drop))
}

#[no_mangle]
extern "C" fn rtm_backend() -> c_int {
    match memory::backend() {
        None => 0,
        Some(Backend::Module) => 1,
        Some(Backend::Futex) => 2,
    }
}

#[no_mangle]
extern "C" fn rtm_mutex_init(mutex: &mut MaybeUninit<Mutex>) -> c_int {
    mutex.write(Mutex::new());
    0
}

#[no_mangle]
extern "C" fn rtm_mutex_destroy(mutex: &Mutex) -> c_int {
    unless_held(mutex.is_locked())
}

#[no_mangle]
extern "C" fn rtm_mutex_lock(mutex: &Mutex) -> c_int {
    taken(mutex.lock(|| Wait::Forever))
}

#[no_mangle]
extern "C" fn rtm_mutex_trylock(mutex: &Mutex) -> c_int {
    taken(mutex.lock(|| Wait::Never))
}

#[no_mangle]
extern "C" fn rtm_mutex_timedlock(mutex: &Mutex, time: Option<&timespec>) -> c_int {
    rtm_mutex_clocklock(mutex, CLOCK_REALTIME, time)
}

#[no_mangle]
extern "C" fn rtm_mutex_clocklock(
    mutex: &Mutex,
    clock: clockid_t,
    time: Option<&timespec>,
) -> c_int {
    let Some(clock) = time::clock(clock) else {
        return libc::EINVAL;
    };
    match time::deadline(clock, time) {
        Some(deadline) => taken(mutex.lock(|| Wait::Until(deadline))),
        // As in glibc, a mutex minds a bad time only if it would wait.
        None => match rtm_mutex_trylock(mutex) {
            libc::EBUSY => libc::EINVAL,
            status => status,
        },
    }
}

#[no_mangle]
extern "C" fn rtm_mutex_unlock(mutex: &Mutex) -> c_int {
    done(mutex.unlock())
}

#[no_mangle]
extern "C" fn rtm_mutex_consistent(mutex: &Mutex) -> c_int {
    done(mutex.mark_consistent())
}

#[no_mangle]
extern "C" fn rtm_rwlock_init(lock: &mut MaybeUninit<RwLock>, max_readers: c_uint) -> c_int {
    lock.write(RwLock::new(max_readers));
    0
}

#[no_mangle]
extern "C" fn rtm_rwlock_destroy(lock: &RwLock) -> c_int {
    unless_held(lock.is_locked())
}

#[no_mangle]
extern "C" fn rtm_rwlock_rdlock(lock: &RwLock) -> c_int {
    taken(lock.read(|| Wait::Forever))
}

#[no_mangle]
extern "C" fn rtm_rwlock_tryrdlock(lock: &RwLock) -> c_int {
    taken(lock.read(|| Wait::Never))
}

#[no_mangle]
extern "C" fn rtm_rwlock_timedrdlock(lock: &RwLock, time: Option<&timespec>) -> c_int {
    rtm_rwlock_clockrdlock(lock, CLOCK_REALTIME, time)
}

#[no_mangle]
extern "C" fn rtm_rwlock_clockrdlock(
    lock: &RwLock,
    clock: clockid_t,
    time: Option<&timespec>,
) -> c_int {
    match time::clock(clock).and_then(|clock| time::deadline(clock, time)) {
        Some(deadline) => taken(lock.read(|| Wait::Until(deadline))),
        None => libc::EINVAL,
    }
}

#[no_mangle]
extern "C" fn rtm_rwlock_wrlock(lock: &RwLock) -> c_int {
    taken(lock.write(|| Wait::Forever))
}

#[no_mangle]
extern "C" fn rtm_rwlock_trywrlock(lock: &RwLock) -> c_int {
    taken(lock.write(|| Wait::Never))
}

#[no_mangle]
extern "C" fn rtm_rwlock_timedwrlock(lock: &RwLock, time: Option<&timespec>) -> c_int {
    rtm_rwlock_clockwrlock(lock, CLOCK_REALTIME, time)
}

#[no_mangle]
extern "C" fn rtm_rwlock_clockwrlock(
    lock: &RwLock,
    clock: clockid_t,
    time: Option<&timespec>,
) -> c_int {
    match time::clock(clock).and_then(|clock| time::deadline(clock, time)) {
        Some(deadline) => taken(lock.write(|| Wait::Until(deadline))),
        None => libc::EINVAL,
    }
}

#[no_mangle]
extern "C" fn rtm_rwlock_unlock(lock: &RwLock) -> c_int {
    done(lock.unlock())
}

#[no_mangle]
extern "C" fn rtm_rwlock_downgrade(lock: &RwLock) -> c_int {
    done(lock.downgrade())
}

#[no_mangle]
extern "C" fn rtm_rwlock_consistent(lock: &RwLock) -> c_int {
    done(lock.mark_consistent())
}

#[no_mangle]
extern "C" fn rtm_cond_init(cond: &mut MaybeUninit<Cond>) -> c_int {
    cond.write(Cond::new());
    0
}

/// Its word may be set with nobody waiting, so there is no `EBUSY`.
#[no_mangle]
extern "C" fn rtm_cond_destroy(_: &Cond) -> c_int {
    0
}

#[no_mangle]
extern "C" fn rtm_cond_wait(cond: &Cond, mutex: &Mutex) -> c_int {
    woken(cond.wait(mutex, None))
}

#[no_mangle]
extern "C" fn rtm_cond_timedwait(cond: &Cond, mutex: &Mutex, time: Option<&timespec>) -> c_int {
    rtm_cond_clockwait(cond, mutex, CLOCK_REALTIME, time)
}

#[no_mangle]
extern "C" fn rtm_cond_clockwait(
    cond: &Cond,
    mutex: &Mutex,
    clock: clockid_t,
    time: Option<&timespec>,
) -> c_int {
    match time::clock(clock).and_then(|clock| time::deadline(clock, time)) {
        Some(deadline) => woken(cond.wait(mutex, Some(deadline))),
        None => libc::EINVAL,
    }
}

#[no_mangle]
extern "C" fn rtm_cond_signal(cond: &Cond) -> c_int {
    done(cond.signal())
}

#[no_mangle]
extern "C" fn rtm_cond_broadcast(cond: &Cond) -> c_int {
    done(cond.broadcast())
}
