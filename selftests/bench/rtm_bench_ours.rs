// SPDX-License-Identifier: GPL-2.0

//! Gives the benchmark's harness our locks, called as another Rust module calls them.

use kernel::prelude::*;
use kernel::time::Delta;
use rust_rtmutex::{new_rt_mutex, new_rt_rwlock, ReaderLimit, RtMutex, RtRwLock};

module! {
    type: Ours,
    name: "rtm_bench_ours",
    authors: ["The rust_rtmutex developers"],
    description: "The rust_rtmutex side of rtm bench",
    license: "GPL",
}

/// The harness ends a timed wait with a signal, long before this.
const TIMEOUT: Delta = Delta::from_secs(600);

#[pin_data]
struct Locks {
    #[pin]
    mutex: RtMutex<()>,
    #[pin]
    rwlock: RtRwLock<()>,
}

/// The harness's `void *lock`, while it owns it.
type Owned = Option<Pin<KBox<Locks>>>;

/// A function of the harness's, and the word that the harness has paired it with.
type Body = extern "C" fn(usize);

/// `struct side` of `bench.h`.
#[repr(C)]
struct Side {
    create: extern "C" fn() -> Owned,
    destroy: extern "C" fn(Owned),
    hold: [extern "C" fn(&Locks, Body, usize) -> c_int; 5],
    pairs: [extern "C" fn(&Locks, c_uint) -> c_int; 3],
    mutex_bytes: usize,
    rwlock_bytes: usize,
}

extern "C" fn create() -> Owned {
    let locks = try_pin_init!(Locks {
        mutex <- new_rt_mutex!(()),
        rwlock <- new_rt_rwlock!((), ReaderLimit::Unlimited),
    });
    KBox::pin_init(locks, GFP_KERNEL).ok()
}

extern "C" fn destroy(_locks: Owned) {}

macro_rules! hold {
    ($($take:tt)*) => {{
        extern "C" fn hold(locks: &Locks, body: Body, data: usize) -> c_int {
            match locks.$($take)* {
                Ok(_guard) => body(data),
                Err(error) => return error.to_errno(),
            }
            0
        }
        hold
    }};
}

macro_rules! pairs {
    ($($take:tt)*) => {{
        extern "C" fn pairs(locks: &Locks, count: c_uint) -> c_int {
            for _ in 0..count {
                if let Err(error) = locks.$($take)* {
                    return error.to_errno();
                }
            }
            0
        }
        pairs
    }};
}

static SIDE: Side = Side {
    create,
    destroy,
    hold: [
        hold!(mutex.lock()),
        hold!(rwlock.read()),
        hold!(rwlock.write()),
        hold!(mutex.lock_interruptible()),
        hold!(rwlock.write_timeout(TIMEOUT)),
    ],
    pairs: [
        pairs!(mutex.lock()),
        pairs!(rwlock.read()),
        pairs!(rwlock.write()),
    ],
    mutex_bytes: size_of::<RtMutex<()>>(),
    rwlock_bytes: size_of::<RtRwLock<()>>(),
};

extern "C" {
    fn rtm_bench_set_ours(side: *const c_void);
}

struct Ours;

impl kernel::Module for Ours {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        // SAFETY: `SIDE` is a `struct side`, and is withdrawn before this module goes.
        unsafe { rtm_bench_set_ours((&raw const SIDE).cast()) };
        Ok(Self)
    }
}

impl Drop for Ours {
    fn drop(&mut self) {
        // SAFETY: Null is allowed. The call waits for a running scene to end.
        unsafe { rtm_bench_set_ours(core::ptr::null()) };
    }
}
