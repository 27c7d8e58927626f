// SPDX-License-Identifier: GPL-2.0

//! What other modules use. `docs/modules.md` is its manual.

mod c;
mod condvar;
mod mutex;
mod raw;
mod rwlock;

pub use crate::rtmutex::condition::Woken;
pub use condvar::RtCondVar;
pub use mutex::{RtMutex, RtMutexGuard};
pub use rwlock::{ReaderLimit, RtReadGuard, RtRwLock, RtWriteGuard};

use crate::rtmutex;
use crate::rtmutex::sys::compat;
use kernel::error::{code, Error};

impl From<rtmutex::Error> for Error {
    #[cold]
    fn from(error: rtmutex::Error) -> Self {
        match error {
            rtmutex::Error::Busy => code::EBUSY,
            rtmutex::Error::Deadlock => compat::edeadlk(),
            rtmutex::Error::Interrupted => code::EINTR,
            rtmutex::Error::TimedOut => code::ETIMEDOUT,
            rtmutex::Error::NotHeld => code::EPERM,
            rtmutex::Error::NoMemory => code::ENOMEM,
            rtmutex::Error::TooManyReads => code::EAGAIN,
            rtmutex::Error::Fault => code::EFAULT,
            rtmutex::Error::UnknownLayout => code::EINVAL,
            rtmutex::Error::NotAttached => code::ESRCH,
        }
    }
}
