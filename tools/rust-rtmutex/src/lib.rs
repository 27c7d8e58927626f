// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Priority-inheritance locks, on the `rust_rtmutex` kernel module.
//!
//! A thread that waits lends its priority to every holder, readers included, and a wait that would
//! deadlock is refused. **Start with [`memory`]**, whose locks are plain memory and make a system
//! call only when threads contend.
//!
//! The rest of this page is about the device's locks, each of which is a descriptor and has a name.
//! [`Mutex`] and [`RwLock`] are shaped like the standard library's.
//! [`RawLock`] protects no data of its own and can be shared between processes.
//!
//! ```no_run
//! use rust_rtmutex::{LockError, Mutex};
//! use std::time::Duration;
//!
//! let setpoint = Mutex::named("setpoint", 0.0)?;
//! match setpoint.try_lock_for(Duration::from_millis(2)) {
//!     Ok(mut value) => *value = 21.5,
//!     Err(LockError::TimedOut) => eprintln!("skipping this cycle"),
//!     Err(error) => panic!("{error}"),
//! }
//! # Ok::<(), rust_rtmutex::Error>(())
//! ```
//!
//! # Poisoning
//!
//! A thread that panics with an exclusive guard poisons the lock, as in `std`: later callers get
//! their guard inside [`LockError::Poisoned`].
//!
//! A thread that ends without dropping a guard poisons it too, and later callers get
//! [`LockError::OwnerDied`] where `std` would hang. That error carries no guard, because a
//! reference taken from a leaked guard can outlive its thread. The way back is the unsafe
//! [`Mutex::recover`] or [`RwLock::recover`].
//!
//! # Fork
//!
//! A child gets a copy of the data, but shares the lock with its parent. Guards that it inherits
//! do not hold the lock: dropping them leaves the parent's hold alone.

#![warn(missing_docs)]

mod cell;
mod deadline;
mod error;
pub mod memory;
mod mutex;
mod raw;
mod rwlock;
mod state;
#[allow(missing_docs)]
mod uapi;

pub use deadline::Deadline;
pub use error::{Error, LockError, LockResult};
pub use mutex::{Mutex, MutexGuard};
pub use raw::{Acquired, MaxReaders, RawLock};
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};
pub use state::{Kind, State};
pub use uapi::{DEVICE, PRIORITY_DEADLINE};
