// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Locks with their data.
//!
//! These wrap [`lock_api`]'s types, whose `Debug` takes the lock and so would panic without the
//! module, and whose blocking forms must not unwind.

use super::bare::Wait;
use super::raw::or_panic;
use super::{thread, RawMutex, RawRwLock};
use std::fmt;
use std::ops::{Deref, DerefMut};

/// A mutex whose holder runs at the priority of its highest waiter. Its methods are those of
/// [`lock_api::Mutex`], and [some can panic](super#when-a-guard-cannot-be-given).
///
/// The module knows which thread holds it, so a guard can be lent to another thread:
///
/// ```no_run
/// fn sent(_: impl Send) {}
/// sent(&rust_rtmutex::memory::Mutex::new(0).lock());
/// ```
///
/// but not given away:
///
/// ```compile_fail,E0277
/// fn sent(_: impl Send) {}
/// sent(rust_rtmutex::memory::Mutex::new(0).lock());
/// ```
#[derive(Default)]
pub struct Mutex<T: ?Sized>(lock_api::Mutex<RawMutex, T>);

/// A read/write lock whose waiters lend their priority to every holder. Its methods are those of
/// [`lock_api::RwLock`], and [some can panic](super#when-a-guard-cannot-be-given).
///
/// A thread that reads may read again, even while a writer waits. Guards stay with their thread:
///
/// ```compile_fail,E0277
/// fn sent(_: impl Send) {}
/// sent(rust_rtmutex::memory::RwLock::new(0).read());
/// ```
#[derive(Default)]
pub struct RwLock<T: ?Sized>(lock_api::RwLock<RawRwLock, T>);

/// Access to the data of a [`Mutex`].
pub type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawMutex, T>;
/// Access to a part of the data of a [`Mutex`].
pub type MappedMutexGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawMutex, T>;
/// Shared access to the data of an [`RwLock`].
pub type RwLockReadGuard<'a, T> = lock_api::RwLockReadGuard<'a, RawRwLock, T>;
/// Shared access to a part of the data of an [`RwLock`].
pub type MappedRwLockReadGuard<'a, T> = lock_api::MappedRwLockReadGuard<'a, RawRwLock, T>;
/// Exclusive access to the data of an [`RwLock`].
pub type RwLockWriteGuard<'a, T> = lock_api::RwLockWriteGuard<'a, RawRwLock, T>;
/// Exclusive access to a part of the data of an [`RwLock`].
pub type MappedRwLockWriteGuard<'a, T> = lock_api::MappedRwLockWriteGuard<'a, RawRwLock, T>;

macro_rules! impl_wrapper {
    ($lock:ident, $raw:ident) => {
        impl<T> $lock<T> {
            /// A free lock around `value`.
            pub const fn new(value: T) -> Self {
                Self(lock_api::$lock::new(value))
            }

            /// Gives up the lock for its data.
            pub fn into_inner(self) -> T {
                self.0.into_inner()
            }
        }

        impl<T> From<T> for $lock<T> {
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }

        impl<T: ?Sized> Deref for $lock<T> {
            type Target = lock_api::$lock<$raw, T>;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl<T: ?Sized> DerefMut for $lock<T> {
            fn deref_mut(&mut self) -> &mut Self::Target {
                &mut self.0
            }
        }

        impl<T: ?Sized + fmt::Debug> fmt::Debug for $lock<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                if thread::handle_or_attach().is_ok() {
                    return self.0.fmt(f);
                }
                let mut fields = f.debug_struct(stringify!($lock));
                fields.field("data", &format_args!("<no module>")).finish()
            }
        }
    };
}

impl_wrapper!(Mutex, RawMutex);
impl_wrapper!(RwLock, RawRwLock);

/// A blocking form that panics, in front of the one of `lock_api` that would abort.
macro_rules! blocking {
    ($(#[$doc:meta])* $name:ident: $take:ident, $make_guard:ident -> $guard:ident) => {
        $(#[$doc])*
        #[inline]
        #[track_caller]
        pub fn $name(&self) -> $guard<'_, T> {
            // SAFETY: Nothing is unlocked through the raw lock, and the guard is for the hold that has
            // just been taken.
            unsafe {
                or_panic(self.0.raw().$take(|| Wait::Forever));
                self.0.$make_guard()
            }
        }
    };
}

impl<T: ?Sized> Mutex<T> {
    blocking! {
        /// Waits for the lock, or [panics](super#when-a-guard-cannot-be-given).
        lock: take, make_guard_unchecked -> MutexGuard
    }
}

impl<T: ?Sized> RwLock<T> {
    blocking! {
        /// Waits to read, or [panics](super#when-a-guard-cannot-be-given).
        read: read, make_read_guard_unchecked -> RwLockReadGuard
    }
    blocking! {
        /// The same as [`read`](Self::read), which always lets a reader in again.
        read_recursive: read, make_read_guard_unchecked -> RwLockReadGuard
    }
    blocking! {
        /// Waits to write, or [panics](super#when-a-guard-cannot-be-given).
        write: write, make_write_guard_unchecked -> RwLockWriteGuard
    }
}

impl<T> RwLock<T> {
    /// A free lock that at most `max_readers` threads read at once, which bounds a writer's wait.
    /// With 0 there is no limit, as with [`new`](Self::new).
    pub const fn with_max_readers(max_readers: u32, value: T) -> Self {
        let raw = RawRwLock::with_max_readers(max_readers);
        Self(lock_api::RwLock::from_raw(raw, value))
    }
}
