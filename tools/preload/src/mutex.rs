// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! `pthread_mutex_*`.

use crate::glibc::{self, attribute, Glibc, Time};
use crate::layout::{set_flags, Kind, Mutex};
use crate::lock::{limit, Lock};
use crate::{fast_or, process, status, time};
use libc::{c_int, clockid_t, pthread_mutexattr_t};
use libc::{PTHREAD_MUTEX_ERRORCHECK as ERRORCHECK, PTHREAD_MUTEX_RECURSIVE as RECURSIVE};
use rust_rtmutex::memory::bare::{self, Wait, LOCK_SHARED, LOCK_STALLED, MUTEX_SEMAPHORE};
use rust_rtmutex::Acquired;
use rustix::io::{Errno, Result};
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::Relaxed;

/// A robust mutex's health. Unless it is sound the word shows a death, so no fast path succeeds.
const SOUND: u32 = 0;
const INCONSISTENT: u32 = 1;
const NOT_RECOVERABLE: u32 = 2;

impl Kind {
    /// Whether only its holder may unlock it.
    #[inline]
    fn is_checked(self) -> bool {
        self.is(RECURSIVE) || self.is(ERRORCHECK) || self.has_any(Self::ROBUST | Self::INHERIT)
    }

    /// Whether nobody else can be using it, so that, like glibc, we need no atomic exchange.
    #[inline]
    fn is_out_of_reach(self) -> bool {
        glibc::is_single_threaded() && !self.has_any(Self::ROBUST | Self::INHERIT | Self::SHARED)
    }
}

impl Mutex {
    pub fn as_lock(&self) -> Lock<'_> {
        Lock::Mutex(&self.words)
    }

    #[inline]
    pub fn is_mine(&self) -> bool {
        process::is_me(self.words.holder())
    }

    /// glibc goes by `__owner`, and takes the child of a `vfork` for the thread that made it. A thread id
    /// is no proof if the holder may have died, or be a live thread of another pid namespace.
    fn is_mine_to_glibc(&self) -> bool {
        self.words.holder().is_some_and(|holder| {
            let has_my_id = self.has_my_id() && !self.kind().has_any(Kind::ROBUST);
            (has_my_id && (!self.kind().has_any(Kind::SHARED) || self.has_no_named_holder()))
                || bare::stands_in_for(holder)
        })
    }

    /// As when its holder has called `exec`.
    #[cold]
    #[inline(never)]
    fn has_no_named_holder(&self) -> bool {
        self.words.state().is_ok_and(|state| state.owner == 0)
    }

    #[inline]
    fn has_my_id(&self) -> bool {
        self.owner().load(Relaxed) == bare::thread_id()
    }

    #[inline]
    fn note_holder(&self) {
        self.owner().store(bare::thread_id(), Relaxed);
    }

    /// To be called before the mutex is released.
    #[inline]
    pub fn forget_holder(&self) {
        self.owner().store(0, Relaxed);
    }

    /// Neither a static initialiser nor an older library sets these, so this comes before any call to the
    /// module.
    pub fn prepare(&self) {
        process::attach();
        let kind = self.kind();
        if !kind.has_any(Kind::ROBUST) {
            set_flags(self.words.flags(), LOCK_STALLED);
        }
        if kind.has_any(Kind::SHARED) {
            set_flags(self.words.flags(), LOCK_SHARED);
            self.add_to_kind(Kind::UNKNOWN_TO_GLIBC);
        }
    }

    /// Counts a wait on a condition variable in, or out. As on glibc, none keeps a robust mutex from being
    /// destroyed.
    pub fn count_wait(&self, change: i32) {
        if self.glibc().is_none() && !self.kind().has_any(Kind::ROBUST) {
            self.waits.fetch_add(change as u32, Relaxed);
        }
    }

    #[inline]
    pub fn glibc(&self) -> Option<&'static Glibc> {
        let kind = self.kind();
        glibc::serving_object(kind.has_any(Kind::GLIBCS), || kind.has_any(Kind::SHARED))
    }

    /// Whether it is ours, and the module's release would be all that an unlock does.
    pub fn is_simply_held(&self) -> bool {
        let is_mine = self.glibc().is_none() && self.is_mine();
        is_mine && self.depth.load(Relaxed) == 0 && !self.as_lock().has_lost_its_holder()
    }

    #[inline(always)]
    fn deepen(&self) -> bool {
        let deeper = self.depth.load(Relaxed).checked_add(1);
        deeper.map(|it| self.depth.store(it, Relaxed)).is_some()
    }

    /// Undoes one [`Mutex::deepen`], if there has been any.
    #[inline(always)]
    fn shallow(&self) -> bool {
        let shallower = self.depth.load(Relaxed).checked_sub(1);
        shallower.map(|it| self.depth.store(it, Relaxed)).is_some()
    }

    #[inline(always)]
    fn fast_lock(&self) -> bool {
        let kind = self.kind();
        let is_taken = if kind.has_any(Kind::GLIBCS) {
            false
        } else if kind.is(RECURSIVE) && self.is_mine() {
            self.deepen()
        } else if kind.is_out_of_reach() {
            self.words.fast_lock_alone()
        } else {
            self.words.fast_lock()
        };
        if is_taken {
            self.note_holder();
        }
        is_taken
    }

    #[inline(always)]
    fn fast_unlock(&self) -> bool {
        let kind = self.kind();
        if kind.0 != 0 {
            if kind.has_any(Kind::GLIBCS) || (kind.is_checked() && !self.is_mine()) {
                return false;
            } else if kind.is(RECURSIVE) && self.shallow() {
                return true;
            }
        }
        self.forget_holder();
        match kind.is_out_of_reach() {
            true => self.words.fast_unlock_alone(),
            false => self.words.fast_unlock(),
        }
    }

    /// Whether a trylock must fail. Alive or not, the holder of such a mutex keeps it.
    #[inline(always)]
    fn is_plainly_busy(&self) -> bool {
        let kind = self.kind();
        let is_held = self.words.holder().is_some() && bare::is_attached();
        is_held
            && !kind.has_any(Kind::GLIBCS | Kind::ROBUST)
            && !(kind.is_checked() && self.has_my_id())
    }

    fn slow_lock(&self, wait: Wait) -> Result<()> {
        let (kind, is_try) = (self.kind(), matches!(wait, Wait::Never));
        self.prepare();
        if kind.is_checked() && (self.is_mine() || self.is_mine_to_glibc()) {
            if kind.is(RECURSIVE) {
                return self.deepen().then_some(()).ok_or(Errno::AGAIN);
            }
            // glibc's trylock tells of a relock only for these.
            if kind.is(ERRORCHECK) && (!is_try || kind.has_any(Kind::ROBUST | Kind::INHERIT)) {
                return Err(Errno::DEADLK);
            }
        }
        if self.health().load(Relaxed) == NOT_RECOVERABLE {
            return Err(Errno::NOTRECOVERABLE);
        }
        self.settle(self.as_lock().acquire(wait)?, wait)
    }

    /// Finishes a lock call to which the module has given the mutex.
    #[inline]
    pub fn settle(&self, acquired: Acquired, wait: Wait) -> Result<()> {
        if acquired == Acquired::Consistent || !self.kind().has_any(Kind::ROBUST) {
            self.as_lock().outwait_death(acquired, wait)?;
            self.note_holder();
            Ok(())
        } else if self.health().load(Relaxed) == NOT_RECOVERABLE {
            self.as_lock().unlock();
            Err(Errno::NOTRECOVERABLE)
        } else {
            self.note_holder();
            self.depth.store(0, Relaxed);
            self.health().store(INCONSISTENT, Relaxed);
            Err(Errno::OWNERDEAD)
        }
    }

    fn slow_unlock(&self) -> Result<()> {
        let kind = self.kind();
        self.prepare();
        let is_mine = self.is_mine();
        if !is_mine && kind.is_checked() && !self.is_mine_to_glibc() {
            return Err(Errno::PERM);
        } else if self.shallow() {
            return Ok(());
        }
        self.forget_holder();
        if !is_mine {
            // The thread that forked may unlock its own hold in the child.
            let is_anothers = |holder: process::Handle| !bare::had_handle(holder.get());
            if !kind.is_checked() && self.words.holder().is_some_and(is_anothers) {
                set_flags(self.words.flags(), MUTEX_SEMAPHORE);
            }
            self.as_lock().unlock_other();
            return Ok(());
        }
        if kind.has_any(Kind::ROBUST) && self.as_lock().has_lost_its_holder() {
            match self.health().load(Relaxed) {
                SOUND => _ = self.as_lock().mark_consistent(),
                _ => self.health().store(NOT_RECOVERABLE, Relaxed),
            }
        }
        if !self.as_lock().unlock() && self.is_mine_to_glibc() {
            self.as_lock().unlock_other();
        }
        Ok(())
    }

    pub fn lock(&self) -> c_int {
        preload_pthread_mutex_lock(self)
    }

    pub fn unlock(&self) -> c_int {
        preload_pthread_mutex_unlock(self)
    }
}

#[no_mangle]
extern "C" fn preload_pthread_mutex_init(
    mutex: &mut MaybeUninit<Mutex>,
    with: Option<&pthread_mutexattr_t>,
) -> c_int {
    let is_default = with.is_none() && bare::is_attached();
    if is_default {
        mutex.write(Mutex::default());
    }
    fast_or(is_default, move || init_with(mutex, with))
}

fn init_with(mutex: &mut MaybeUninit<Mutex>, with: Option<&pthread_mutexattr_t>) -> c_int {
    let protocol = attribute(with, glibc::pthread_mutexattr_getprotocol);
    let pshared = attribute(with, glibc::pthread_mutexattr_getpshared);
    let is_glibcs =
        protocol == libc::PTHREAD_PRIO_PROTECT || process::leaves_to_glibc(mutex, pshared);
    if let Some(glibc) = glibc::serving(is_glibcs) {
        return glibc.mutex_init(mutex, with);
    }
    let flag = |value: c_int, flag| if value != 0 { flag } else { 0 };
    let robust = attribute(with, glibc::pthread_mutexattr_getrobust);
    let kind = attribute(with, glibc::pthread_mutexattr_gettype) as u32
        | flag(robust, Kind::ROBUST)
        | flag(protocol, Kind::INHERIT)
        | flag(pshared, Kind::SHARED | Kind::UNKNOWN_TO_GLIBC);
    mutex.write(Mutex::new(Kind(kind)));
    0
}

/// The mutex stays usable.
#[no_mangle]
extern "C" fn preload_pthread_mutex_destroy(mutex: &Mutex) -> c_int {
    let kind = mutex.kind();
    let is_free = mutex.words.holder().is_none() && mutex.waits.load(Relaxed) == 0;
    let is_done = is_free && !kind.has_any(Kind::GLIBCS) && bare::is_attached();
    fast_or(is_done, move || match mutex.glibc() {
        Some(glibc) => glibc.mutex_destroy(mutex),
        None if is_free || kind.has_any(Kind::ROBUST) => 0,
        None => libc::EBUSY,
    })
}

#[no_mangle]
extern "C" fn preload_pthread_mutex_lock(mutex: &Mutex) -> c_int {
    fast_or(mutex.fast_lock(), move || match mutex.glibc() {
        Some(glibc) => glibc.mutex_lock(mutex),
        None => status(mutex.slow_lock(Wait::Forever)),
    })
}

#[no_mangle]
extern "C" fn preload_pthread_mutex_trylock(mutex: &Mutex) -> c_int {
    if mutex.is_plainly_busy() {
        return libc::EBUSY;
    }
    fast_or(mutex.fast_lock(), move || match mutex.glibc() {
        Some(glibc) => glibc.mutex_trylock(mutex),
        None => status(mutex.slow_lock(Wait::Never)),
    })
}

#[no_mangle]
extern "C" fn preload_pthread_mutex_timedlock(mutex: &Mutex, time: Time) -> c_int {
    preload_pthread_mutex_clocklock(mutex, libc::CLOCK_REALTIME, time)
}

#[no_mangle]
extern "C" fn preload_pthread_mutex_clocklock(
    mutex: &Mutex,
    clock: clockid_t,
    time: Time,
) -> c_int {
    if time::clock(clock).is_none() {
        return libc::EINVAL;
    }
    fast_or(mutex.fast_lock(), move || {
        if let Some(glibc) = mutex.glibc() {
            return glibc.mutex_clocklock(mutex, clock, time);
        }
        status(match limit(clock, time) {
            Some(wait) => mutex.slow_lock(wait),
            // glibc minds a bad time only if it would wait.
            None if mutex.is_mine() && mutex.kind().is(ERRORCHECK) => Err(Errno::DEADLK),
            None => match mutex.slow_lock(Wait::Never) {
                Err(Errno::BUSY) => Err(Errno::INVAL),
                result => result,
            },
        })
    })
}

#[no_mangle]
extern "C" fn preload_pthread_mutex_unlock(mutex: &Mutex) -> c_int {
    fast_or(mutex.fast_unlock(), move || match mutex.glibc() {
        Some(glibc) => glibc.mutex_unlock(mutex),
        None => status(mutex.slow_unlock()),
    })
}

/// glibc lets any thread do this, so the module is told only at the unlock.
#[no_mangle]
extern "C" fn preload_pthread_mutex_consistent(mutex: &Mutex) -> c_int {
    if let Some(glibc) = mutex.glibc() {
        return glibc.mutex_consistent(mutex);
    }
    let health = mutex.health();
    let mended = health.compare_exchange(INCONSISTENT, SOUND, Relaxed, Relaxed);
    mended.map_or(libc::EINVAL, |_| 0)
}
