// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! glibc's own functions, for the objects that are left to it.

use crate::exports::{Exports, Name};
use crate::layout::{Cond, Mutex, RwLock};
use crate::text::Line;
use libc::{c_int, c_void, clockid_t, timespec};
use libc::{pthread_condattr_t, pthread_mutexattr_t, pthread_rwlockattr_t};
use rust_rtmutex::memory::bare;
use std::ffi::CStr;
use std::mem::{transmute, MaybeUninit};
use std::ptr;
use std::sync::atomic::{AtomicPtr, AtomicU8, Ordering::Relaxed};

/// The version of a function that is as old as glibc's port to this architecture.
const FIRST: &CStr = if cfg!(target_arch = "x86_64") {
    c"GLIBC_2.2.5"
} else if cfg!(target_arch = "riscv64") {
    c"GLIBC_2.27"
} else if cfg!(target_arch = "loongarch64") {
    c"GLIBC_2.36"
} else {
    c"GLIBC_2.17"
};

/// Whether glibc also has the condition variable of before 2.3.2, which is one pointer.
const HAS_OLD_CONDS: bool = cfg!(target_arch = "x86_64");

/// Which of the definitions of a name is meant.
#[derive(Clone, Copy)]
enum Version {
    First,
    /// It was in libpthread alone until 2.34.
    Moved,
    New,
    Old,
}

/// Reads libc's own table. `RTLD_NEXT` might give another library's wrapper, which would come back
/// to us through libc's redirected symbol, for ever.
#[cold]
fn find(name: &'static CStr, version: Version) -> *mut c_void {
    let version = match version {
        Version::Old if !HAS_OLD_CONDS => return ptr::null_mut(),
        Version::New if HAS_OLD_CONDS => c"GLIBC_2.3.2",
        Version::Moved if !cfg!(target_arch = "loongarch64") => c"GLIBC_2.34",
        _ => FIRST,
    };
    // SAFETY: The constructor finds every function, so this runs no later. Until then the dynamic
    // linker is starting the program, or holds its lock for the `dlopen` of this library.
    let libc = unsafe { Exports::of_libc() };
    let (name, version) = (Name::new(name), Some(Name::new(version)));
    let address = libc.and_then(|it| Some(it.function(name, version)?.address()));
    address.unwrap_or_else(|| refuse_libc()) as *mut c_void
}

#[cold]
fn refuse_libc() -> ! {
    let mut line = Line::message();
    line.text("cannot find glibc's functions in libc.so.6")
        .abort()
}

macro_rules! functions {
    ($($version:ident $name:ident = $symbol:ident $(($($argument:ident: $type:ty),*))?;)*) => {
        pub struct Glibc {
            $($name: AtomicPtr<c_void>,)*
        }

        static GLIBC: Glibc = Glibc { $($name: AtomicPtr::new(ptr::null_mut()),)* };

        /// Where each function is. One that is needed before `find_all` is done is looked up then.
        pub mod address {
            use super::*;

            $(pub fn $name() -> *mut c_void {
                if GLIBC.$name.load(Relaxed).is_null() {
                    const NAME: &CStr = match CStr::from_bytes_with_nul(concat!(stringify!($symbol), "\0").as_bytes()) {
                        Ok(name) => name,
                        Err(_) => unreachable!(),
                    };
                    // A thread that was overtaken by the constructor may have found our function.
                    let found = find(NAME, Version::$version);
                    let _ = GLIBC.$name.compare_exchange(ptr::null_mut(), found, Relaxed, Relaxed);
                }
                GLIBC.$name.load(Relaxed)
            })*
        }

        /// Done at the start, before libc's symbols are redirected.
        pub fn find_all() {
            $(address::$name();)*
        }

        impl Glibc {
            $(functions!(@call $name $(($($argument: $type),*))?);)*
        }
    };
    (@call $name:ident) => {};
    (@call $name:ident($($argument:ident: $type:ty),*)) => {
        pub fn $name(&self, $($argument: $type),*) -> c_int {
            type Function = extern "C" fn($($type),*) -> c_int;
            // SAFETY: glibc has the function, and the table has its signature.
            let function = unsafe { transmute::<*mut c_void, Function>(address::$name()) };
            function($($argument),*)
        }
    };
}

pub type Time<'a> = Option<&'a timespec>;

// Only C may call those with no signature: the waits are cancellation points, and `dlmopen` looks at
// its return address.
functions! {
    First mutex_init = pthread_mutex_init(it: &mut MaybeUninit<Mutex>, with: Option<&pthread_mutexattr_t>);
    First mutex_destroy = pthread_mutex_destroy(it: &Mutex);
    First mutex_lock = pthread_mutex_lock(it: &Mutex);
    Moved mutex_trylock = pthread_mutex_trylock(it: &Mutex);
    Moved mutex_clocklock = pthread_mutex_clocklock(it: &Mutex, clock: clockid_t, time: Time);
    First mutex_unlock = pthread_mutex_unlock(it: &Mutex);
    Moved mutex_consistent = pthread_mutex_consistent(it: &Mutex);

    Moved rwlock_init = pthread_rwlock_init(it: &mut MaybeUninit<RwLock>, with: Option<&pthread_rwlockattr_t>);
    Moved rwlock_destroy = pthread_rwlock_destroy(it: &RwLock);
    Moved rdlock = pthread_rwlock_rdlock(it: &RwLock);
    Moved tryrdlock = pthread_rwlock_tryrdlock(it: &RwLock);
    Moved clockrdlock = pthread_rwlock_clockrdlock(it: &RwLock, clock: clockid_t, time: Time);
    Moved wrlock = pthread_rwlock_wrlock(it: &RwLock);
    Moved trywrlock = pthread_rwlock_trywrlock(it: &RwLock);
    Moved clockwrlock = pthread_rwlock_clockwrlock(it: &RwLock, clock: clockid_t, time: Time);
    Moved rwlock_unlock = pthread_rwlock_unlock(it: &RwLock);

    New cond_init = pthread_cond_init(it: &mut MaybeUninit<Cond>, with: Option<&pthread_condattr_t>);
    New cond_destroy = pthread_cond_destroy(it: &Cond);
    New signal = pthread_cond_signal(it: &Cond);
    New broadcast = pthread_cond_broadcast(it: &Cond);
    New wait = pthread_cond_wait;
    New timedwait = pthread_cond_timedwait;
    Moved clockwait = pthread_cond_clockwait;

    Old old_cond_destroy = pthread_cond_destroy(it: &bare::Cond);
    Old old_signal = pthread_cond_signal(it: &bare::Cond);
    Old old_broadcast = pthread_cond_broadcast(it: &bare::Cond);
    Old old_wait = pthread_cond_wait;
    Old old_timedwait = pthread_cond_timedwait;

    Moved dlmopen = dlmopen;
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

/// As [`serving`], for an object that another process may have made ours.
#[inline]
pub fn serving_object(
    is_glibcs: bool,
    is_our_shared: impl FnOnce() -> bool,
) -> Option<&'static Glibc> {
    let glibc = serving(is_glibcs)?;
    if !is_glibcs && is_our_shared() {
        refuse_shared();
    }
    Some(glibc)
}

#[cold]
#[inline(never)]
fn refuse_shared() -> ! {
    Line::message()
        .text("this process cannot use rust_rtmutex, and glibc would corrupt an object that was ")
        .text("made under --shared; give it access to /dev/rust_rtmutex, or do without --shared")
        .abort()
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
