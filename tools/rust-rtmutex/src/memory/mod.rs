// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Locks in user memory: no descriptor, and no system call unless threads contend.
//!
//! [`Mutex`] and [`RwLock`] are built on [`lock_api`]. They and [`Condvar`] are used like
//! `parking_lot`'s. [`SharedMutex`], [`SharedRwLock`] and [`SharedCondvar`] protect no data of their
//! own, report each failure, and can be put in memory that processes share.
//!
//! ```no_run
//! use rust_rtmutex::memory::Mutex;
//! use std::time::Duration;
//!
//! static SETPOINT: Mutex<f64> = Mutex::new(0.0);
//!
//! match SETPOINT.try_lock_for(Duration::from_millis(2)) {
//!     Some(mut value) => *value = 21.5,
//!     None => eprintln!("skipping this cycle"),
//! }
//! ```
//!
//! # When a guard cannot be given
//!
//! | | `lock`, `read`, `write` | Their `try_` forms, timed or not |
//! |---|---|---|
//! | The wait would deadlock | panic | `None`, at once |
//! | A thread ended and leaked a guard that is in the way | panic | `None`, at once |
//! | The module cannot be used; see [`init_thread`] | panic | panic |
//!
//! A guard's `unlocked` and a [`Condvar`]'s waits abort the process instead, as their guard would
//! outlive a panic.
//!
//! A panic under a guard poisons nothing. A leaked guard is in the way for good, because a
//! reference taken from it can outlive its thread: an exclusive one keeps everybody out, and a read
//! guard keeps writers out. `get_mut` and `into_inner` still reach the data.
//!
//! # Fork
//!
//! A child has its own copy of each lock in private memory, and the guards of the thread that
//! forked still hold theirs. Those of other threads count as leaked. So, until it is dropped, may
//! a read guard on a lock that had more than eight.

mod atomic;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod bare;
#[allow(missing_docs)]
mod cond;
mod condvar;
mod fallback;
mod generation;
mod guarded;
mod module;
mod poll;
mod raw;
mod shared;
mod slow;
#[allow(missing_docs)]
mod sys;
mod thread;
mod vfork;
pub(crate) mod words;

pub use cond::Woken;
pub use condvar::{Condvar, WaitTimeoutResult};
pub use guarded::{MappedMutexGuard, MappedRwLockReadGuard, MappedRwLockWriteGuard};
pub use guarded::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};
pub use lock_api;
pub use raw::{RawMutex, RawRwLock};
pub use shared::{SharedCondvar, SharedMutex, SharedRwLock};
pub use thread::{backend, Backend};

use crate::Error;

/// Attaches the calling thread to the module now, which its first lock would otherwise do.
///
/// Call it to get an error where that lock would panic, or to keep the system call and the kernel's
/// allocation out of a real-time loop. The child of a `fork` that runs no `pthread_atfork` handlers
/// must call it before it starts a thread, if it has inherited a guard.
pub fn init_thread() -> Result<(), Error> {
    bare::init_thread().map_err(Error::from_memory)
}

/// Lets this process run on [ordinary futexes](Backend::Futex) if the module is missing, too old or
/// closed to it, and says which it got. Call it before the first lock. The choice is final.
pub fn allow_fallback() -> Result<Backend, Error> {
    bare::allow_fallback().map_err(Error::from_memory)
}
