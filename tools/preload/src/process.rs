// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The library's start, and the attaching of each thread.

use crate::notice::Notice;
use crate::text::Line;
use crate::{glibc, output, redirect, report, sleep, stats, wait, waiters};
use libc::{c_char, c_int};
use rust_rtmutex::memory::bare;
use rustix::io::Errno;
use std::ffi::CStr;
use std::num::NonZeroU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU8};

pub type Handle = NonZeroU32;

const NOT_STARTED: u8 = 0;
const SERVING: u8 = 1;
/// Everything is left to glibc. No thread has a handle, so each of our fast paths fails untried.
const STANDING_BY: u8 = 2;

static STATE: AtomicU8 = AtomicU8::new(NOT_STARTED);
static SERVES_SHARED: AtomicBool = AtomicBool::new(false);

/// Returns whether the library serves this process. A lock may be used before any constructor.
#[inline]
pub fn start() -> bool {
    match STATE.load(Acquire) {
        NOT_STARTED => first_start(),
        state => state == SERVING,
    }
}

/// Whatever it calls in libc may be interposed by code that locks, so the state is set first.
#[cold]
fn first_start() -> bool {
    output::remember_stderr();
    bare::allow_any_mapping();
    bare::allocate_on_demand();
    let attached = bare::require_stalled_locks().and_then(|()| bare::init_thread());
    STATE.store(attached.map_or(STANDING_BY, |()| SERVING), Release);
    match attached {
        Ok(()) => stats::count_thread(),
        Err(errno) => Line::message()
            .text("this process keeps glibc's locks: ")
            .text(bare::advice(errno))
            .say(),
    }
    glibc::find_all();
    attached.is_ok()
}

/// Whether `object`, with this `pshared` attribute, is to be glibc's.
pub fn leaves_to_glibc<T>(object: &T, pshared: c_int) -> bool {
    if pshared != libc::PTHREAD_PROCESS_SHARED {
        return false;
    } else if !(SERVES_SHARED.load(Relaxed) && start()) {
        return true;
    }
    attach();
    let can_be_shared = bare::can_be_shared(std::ptr::from_ref(object).addr());
    if !can_be_shared {
        Notice::LeftToGlibc.give();
    }
    !can_be_shared
}

/// The calling thread's handle. The library must be serving.
#[inline]
pub fn attach() -> Handle {
    bare::handle().unwrap_or_else(first_attach)
}

#[cold]
fn first_attach() -> Handle {
    loop {
        match bare::handle_or_attach() {
            Ok(handle) => {
                stats::count_thread();
                return handle;
            }
            Err(Errno::NOMEM) => sleep::briefly(),
            // The locks are ours by now, and to return would let it run on without them.
            Err(errno) => {
                let mut line = Line::message();
                line.text("cannot lock: ").text(bare::advice(errno)).abort()
            }
        }
    }
}

#[inline]
pub fn is_me(holder: Option<Handle>) -> bool {
    holder.is_some() && holder == bare::handle()
}

/// Each page that this writes would cost every fork a copy, so as a rule it writes none.
unsafe extern "C" fn after_fork_in_child() {
    // SAFETY: glibc calls this in the child, before any handler that could start a thread.
    unsafe { report::forget_other_threads() };
    waiters::forget_all();
    wait::reset_bridge();
    stats::restart();
}

/// The library is linked to start first, so that its fork handlers run before any that may use a
/// lock. That is also before glibc has set `environ`.
unsafe extern "C" fn at_start(_: c_int, _: *const *const c_char, mut entry: *const *const c_char) {
    output::remember_stderr();
    // SAFETY: The dynamic linker passes the environment: C strings, and then a null.
    unsafe {
        let is_trusted = libc::getauxval(libc::AT_SECURE) == 0;
        while is_trusted && !entry.is_null() && !(*entry).is_null() {
            take_setting(CStr::from_ptr(*entry).to_bytes());
            entry = entry.add(1);
        }
    }
    // SAFETY: The handler only stores to this library's own data.
    unsafe { libc::pthread_atfork(None, None, Some(after_fork_in_child)) };
    // SAFETY: This is the constructor.
    unsafe { redirect::at_start(start()) };
}

fn take_setting(setting: &[u8]) {
    if setting == b"RTM_SHARED=1" {
        SERVES_SHARED.store(true, Relaxed);
    } else if let Some(path) = setting.strip_prefix(b"RTM_STATS=") {
        stats::write_at_exit_to(path);
    }
}

#[used]
#[link_section = ".init_array"]
static AT_START: unsafe extern "C" fn(c_int, *const *const c_char, *const *const c_char) = at_start;
