// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! `pthread_cond_*`, but for the waits.

use crate::glibc::{self, attribute, Glibc};
use crate::layout::{set_flags, Cond, SHARED_MARK};
use crate::notice::Notice;
use crate::{failure, fast_or, process, wait};
use libc::{c_int, pthread_condattr_t};
use rust_rtmutex::memory::bare;
use rustix::io::Result;
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::Relaxed;

/// `in_glibc` is the same call as `ours`.
fn notify(
    glibc: Option<&Glibc>,
    in_glibc: impl FnOnce(&Glibc) -> c_int,
    cond: &bare::Cond,
    ours: impl Fn(&bare::Cond) -> Result<()>,
) -> c_int {
    if let Some(glibc) = glibc {
        wait::let_bridged_waiters_in();
        return in_glibc(glibc);
    }
    process::attach();
    failure::insist(|| failure::touch(cond.word()), || ours(cond));
    0
}

impl Cond {
    /// If the condition variable is ours, this makes it ready for a call to the module.
    #[inline]
    pub fn glibc(&self) -> Option<&'static Glibc> {
        if self.is_shared() {
            set_flags(self.words.flags(), bare::LOCK_SHARED);
            if self.shows_use_by_glibc() {
                Notice::UsedWithoutLibrary.give();
            }
        }
        glibc::serving_object(self.is_glibcs(), || self.is_shared())
    }

    #[inline(always)]
    fn is_idle(&self) -> bool {
        !self.words.may_have_waiters() && !self.is_glibcs()
    }
}

#[no_mangle]
extern "C" fn preload_pthread_cond_init(
    cond: &mut MaybeUninit<Cond>,
    with: Option<&pthread_condattr_t>,
) -> c_int {
    let pshared = attribute(with, glibc::pthread_condattr_getpshared);
    if let Some(glibc) = glibc::serving(process::leaves_to_glibc(cond, pshared)) {
        return glibc.cond_init(cond, with);
    }
    let clock = attribute(with, glibc::pthread_condattr_getclock);
    let cond = cond.write(Cond::default());
    cond.clock().store(clock as u32, Relaxed);
    if pshared == libc::PTHREAD_PROCESS_SHARED {
        cond.mark().store(SHARED_MARK, Relaxed);
    }
    0
}

/// A waiter that has been signalled never touches it again, so there is nobody to wait for.
#[no_mangle]
extern "C" fn preload_pthread_cond_destroy(cond: &Cond) -> c_int {
    if let Some(glibc) = cond.glibc() {
        return glibc.cond_destroy(cond);
    }
    if cond.words.may_have_waiters() && cond.words.state().is_ok_and(|state| state.waiters > 0) {
        Notice::DestroyedUnderWaiters.give();
    }
    0
}

#[no_mangle]
extern "C" fn preload_pthread_cond_signal(cond: &Cond) -> c_int {
    fast_or(cond.is_idle(), move || {
        notify(
            cond.glibc(),
            |it| it.signal(cond),
            &cond.words,
            bare::Cond::signal,
        )
    })
}

#[no_mangle]
extern "C" fn preload_pthread_cond_broadcast(cond: &Cond) -> c_int {
    fast_or(cond.is_idle(), move || {
        notify(
            cond.glibc(),
            |it| it.broadcast(cond),
            &cond.words,
            bare::Cond::broadcast,
        )
    })
}

// Of a condition variable from before glibc 2.3.2, only a pointer's worth is initialised. That is
// enough for our word and its flags. It has no attributes.

#[no_mangle]
extern "C" fn preload_old_pthread_cond_init(
    cond: &mut MaybeUninit<usize>,
    with: Option<&pthread_condattr_t>,
) -> c_int {
    cond.write(0);
    let clock = attribute(with, glibc::pthread_condattr_getclock);
    match (clock, attribute(with, glibc::pthread_condattr_getpshared)) {
        (libc::CLOCK_REALTIME, libc::PTHREAD_PROCESS_PRIVATE) => 0,
        _ => libc::EINVAL,
    }
}

#[no_mangle]
extern "C" fn preload_old_pthread_cond_destroy(cond: &bare::Cond) -> c_int {
    glibc::serving(false).map_or(0, |glibc| glibc.old_cond_destroy(cond))
}

#[no_mangle]
extern "C" fn preload_old_pthread_cond_signal(cond: &bare::Cond) -> c_int {
    let glibc = glibc::serving(false);
    notify(glibc, |it| it.old_signal(cond), cond, bare::Cond::signal)
}

#[no_mangle]
extern "C" fn preload_old_pthread_cond_broadcast(cond: &bare::Cond) -> c_int {
    let glibc = glibc::serving(false);
    notify(
        glibc,
        |it| it.old_broadcast(cond),
        cond,
        bare::Cond::broadcast,
    )
}
