// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! glibc's own functions, for the objects that are left to it.

use crate::layout::{Cond, Mutex, RwLock};
use libc::{c_int, c_void, clockid_t, timespec};
use libc::{pthread_condattr_t, pthread_mutexattr_t, pthread_rwlockattr_t};
use rust_rtmutex::memory::bare;
use std::mem::{transmute, MaybeUninit};
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU8, Ordering::Relaxed};

/// Whether glibc also has the condition variable of before 2.3.2, which is one pointer.
const HAS_OLD_CONDS: bool = cfg!(target_arch = "x86_64");

/// Which of the definitions of a name is meant.
#[derive(Clone, Copy, PartialEq)]
enum Version {
    Only,
    New,
    Old,
}

/// `name` ends in a NUL. Only a lookup that fails allocates.
fn find(name: &str, version: Version) -> *mut c_void {
    let version = match (version, HAS_OLD_CONDS) {
        (Version::Old, false) => return ptr::null_mut(),
        (Version::Old, true) => Some(c"GLIBC_2.2.5"),
        (Version::New, true) => Some(c"GLIBC_2.3.2"),
        _ => None,
    };
    // SAFETY: Both are C strings.
    unsafe {
        match version {
            Some(version) => libc::dlvsym(libc::RTLD_NEXT, name.as_ptr().cast(), version.as_ptr()),
            None => libc::dlsym(libc::RTLD_NEXT, name.as_ptr().cast()),
        }
    }
}

macro_rules! functions {
    ($($version:ident $name:ident = $symbol:ident $(($($argument:ident: $type:ty),*))?;)*) => {
        pub struct Glibc {
            $(pub $name: AtomicPtr<c_void>,)*
        }

        static GLIBC: Glibc = Glibc { $($name: AtomicPtr::new(ptr::null_mut()),)* };

        /// Done once at the start, since a lookup takes the dynamic linker's lock.
        pub fn find_all() {
            $(GLIBC.$name.store(find(concat!(stringify!($symbol), "\0"), Version::$version), Relaxed);)*
        }

        impl Glibc {
            $(functions!(@call $name $(($($argument: $type),*))?);)*
        }
    };
    (@call $name:ident) => {};
    (@call $name:ident($($argument:ident: $type:ty),*)) => {
        pub fn $name(&self, $($argument: $type),*) -> c_int {
            type Function = extern "C" fn($($type),*) -> c_int;
            // SAFETY: `get` has seen to the lookup, and the table has the function's signature.
            let function = unsafe { transmute::<*mut c_void, Function>(self.$name.load(Relaxed)) };
            function($($argument),*)
        }
    };
}

pub type Time<'a> = Option<&'a timespec>;

// Those with no signature are cancellation points, which only `wait.c` may call.
functions! {
    Only mutex_init = pthread_mutex_init(it: &mut MaybeUninit<Mutex>, with: Option<&pthread_mutexattr_t>);
    Only mutex_destroy = pthread_mutex_destroy(it: &Mutex);
    Only mutex_lock = pthread_mutex_lock(it: &Mutex);
    Only mutex_trylock = pthread_mutex_trylock(it: &Mutex);
    Only mutex_clocklock = pthread_mutex_clocklock(it: &Mutex, clock: clockid_t, time: Time);
    Only mutex_unlock = pthread_mutex_unlock(it: &Mutex);
    Only mutex_consistent = pthread_mutex_consistent(it: &Mutex);

    Only rwlock_init = pthread_rwlock_init(it: &mut MaybeUninit<RwLock>, with: Option<&pthread_rwlockattr_t>);
    Only rwlock_destroy = pthread_rwlock_destroy(it: &RwLock);
    Only rdlock = pthread_rwlock_rdlock(it: &RwLock);
    Only tryrdlock = pthread_rwlock_tryrdlock(it: &RwLock);
    Only clockrdlock = pthread_rwlock_clockrdlock(it: &RwLock, clock: clockid_t, time: Time);
    Only wrlock = pthread_rwlock_wrlock(it: &RwLock);
    Only trywrlock = pthread_rwlock_trywrlock(it: &RwLock);
    Only clockwrlock = pthread_rwlock_clockwrlock(it: &RwLock, clock: clockid_t, time: Time);
    Only rwlock_unlock = pthread_rwlock_unlock(it: &RwLock);

    New cond_init = pthread_cond_init(it: &mut MaybeUninit<Cond>, with: Option<&pthread_condattr_t>);
    New cond_destroy = pthread_cond_destroy(it: &Cond);
    New signal = pthread_cond_signal(it: &Cond);
    New broadcast = pthread_cond_broadcast(it: &Cond);
    New wait = pthread_cond_wait;
    New timedwait = pthread_cond_timedwait;
    Only clockwait = pthread_cond_clockwait;

    Old old_cond_destroy = pthread_cond_destroy(it: &bare::Cond);
    Old old_signal = pthread_cond_signal(it: &bare::Cond);
    Old old_broadcast = pthread_cond_broadcast(it: &bare::Cond);
    Old old_wait = pthread_cond_wait;
    Old old_timedwait = pthread_cond_timedwait;
}

pub fn get() -> &'static Glibc {
    crate::process::start();
    &GLIBC
}

/// The functions to use on an object, if they are not ours.
#[inline]
pub fn serving(is_glibcs: bool) -> Option<&'static Glibc> {
    (!crate::process::start() || is_glibcs).then_some(&GLIBC)
}

pub type Getter<Attributes> = unsafe extern "C" fn(&Attributes, &mut c_int) -> c_int;

extern "C" {
    static __libc_single_threaded: AtomicU8;

    pub fn pthread_mutexattr_gettype(of: &pthread_mutexattr_t, into: &mut c_int) -> c_int;
    pub fn pthread_mutexattr_getprotocol(of: &pthread_mutexattr_t, into: &mut c_int) -> c_int;
    pub fn pthread_mutexattr_getrobust(of: &pthread_mutexattr_t, into: &mut c_int) -> c_int;
    pub fn pthread_mutexattr_getpshared(of: &pthread_mutexattr_t, into: &mut c_int) -> c_int;
    pub fn pthread_rwlockattr_getkind_np(of: &pthread_rwlockattr_t, into: &mut c_int) -> c_int;
    pub fn pthread_rwlockattr_getpshared(of: &pthread_rwlockattr_t, into: &mut c_int) -> c_int;
    pub fn pthread_condattr_getclock(of: &pthread_condattr_t, into: &mut c_int) -> c_int;
    pub fn pthread_condattr_getpshared(of: &pthread_condattr_t, into: &mut c_int) -> c_int;
}

/// Every attribute's default is 0.
pub fn attribute<A>(attributes: Option<&A>, getter: Getter<A>) -> c_int {
    let mut value = 0;
    if let Some(attributes) = attributes {
        // SAFETY: A getter reads the one and writes the other.
        unsafe { getter(attributes, &mut value) };
    }
    value
}

#[inline]
pub fn is_single_threaded() -> bool {
    // SAFETY: It is a byte, which only the one thread writes, before it makes a second.
    unsafe { __libc_single_threaded.load(Relaxed) != 0 }
}
