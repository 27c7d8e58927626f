// SPDX-License-Identifier: GPL-2.0

//! Every kind of lock behind one set of calls.

use super::options::{Kind, UNLIMITED};
use rust_rtmutex::memory::{self, SharedMutex, SharedRwLock};
use rust_rtmutex::{Acquired, Deadline, Error, MaxReaders, RawLock, State};
use std::num::NonZeroU32;
use std::time::Duration;

pub enum Lock {
    Device(RawLock),
    MemoryMutex(SharedMutex),
    MemoryRwlock(SharedRwLock),
}

/// How long a call may wait.
#[derive(Clone, Copy)]
pub enum Wait {
    Never,
    For(Duration),
    Forever,
}

/// The crate's raw locks have the same methods, but no trait.
macro_rules! on_any {
    ($any:expr, $lock:ident => $call:expr) => {
        match $any {
            Lock::Device($lock) => $call,
            Lock::MemoryMutex($lock) => $call,
            Lock::MemoryRwlock($lock) => $call,
        }
    };
}

macro_rules! on_rwlock {
    ($any:expr, $lock:ident => $call:expr) => {
        match $any {
            Lock::Device($lock) => $call,
            Lock::MemoryRwlock($lock) => $call,
            Lock::MemoryMutex(_) => unreachable!("only a read/write lock has readers"),
        }
    };
}

impl Lock {
    pub fn new(kind: Kind, name: &str, max_readers: NonZeroU32) -> Result<Self, Error> {
        if kind.is_in_memory() {
            // A module that cannot be used is a fault of the set-up, and no violation.
            memory::init_thread()?;
        }
        Ok(match kind {
            Kind::Mutex | Kind::Broken => Self::Device(RawLock::mutex(name)?),
            Kind::Rwlock => Self::Device(RawLock::rwlock(name, MaxReaders::Limit(max_readers))?),
            Kind::MemoryMutex => Self::MemoryMutex(SharedMutex::new()),
            Kind::MemoryRwlock if max_readers == UNLIMITED => {
                Self::MemoryRwlock(SharedRwLock::new())
            }
            Kind::MemoryRwlock => {
                Self::MemoryRwlock(SharedRwLock::with_max_readers(max_readers.get()))
            }
        })
    }

    pub fn lock(&self, wait: Wait) -> Result<Acquired, Error> {
        on_any!(self, lock => match wait {
            Wait::Never => lock.try_lock(),
            Wait::For(timeout) => lock.try_lock_until(Deadline::after(timeout)),
            Wait::Forever => lock.lock(),
        })
    }

    pub fn read(&self, wait: Wait) -> Result<Acquired, Error> {
        on_rwlock!(self, lock => match wait {
            Wait::Never => lock.try_read(),
            Wait::For(timeout) => lock.try_read_until(Deadline::after(timeout)),
            Wait::Forever => lock.read(),
        })
    }

    pub fn downgrade(&self) -> Result<(), Error> {
        on_rwlock!(self, lock => lock.downgrade())
    }

    pub fn unlock(&self) -> Result<(), Error> {
        on_any!(self, lock => lock.unlock())
    }

    pub fn state(&self) -> Result<State, Error> {
        on_any!(self, lock => lock.state())
    }
}
