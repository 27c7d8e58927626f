// SPDX-License-Identifier: GPL-2.0

//! A robust lock for user space, and what each ioctl does to it.

use super::describe::Label;
use crate::rtmutex::any_lock::AnyLock;
use crate::rtmutex::graph::waiter::Patience;
use crate::rtmutex::lock::Lock;
use crate::rtmutex::readers::Readers;
use crate::rtmutex::robust::Robust;
use crate::rtmutex::sys::uapi::{self, rtm_create, rtm_state};
use crate::rtmutex::sys::{self, Deadline, Name, Sleep, Timer};
use crate::rtmutex::{self, inspect, Mode};
use kernel::prelude::*;

/// A checked `struct rtm_create`.
#[derive(Clone, Copy)]
pub(super) struct Settings {
    /// `None` for a mutex.
    max_readers: Option<u32>,
    name: Name,
}

impl TryFrom<&rtm_create> for Settings {
    type Error = Error;

    fn try_from(request: &rtm_create) -> Result<Self> {
        if request.flags != 0 || request.pad != 0 || request.reserved != [0; 2] {
            return Err(EINVAL);
        }
        let max_readers = match (request.kind, request.max_readers) {
            (uapi::RTM_KIND_MUTEX, 0) => None,
            (uapi::RTM_KIND_RWLOCK, 0) => Some(sys::online_cpus()),
            (uapi::RTM_KIND_RWLOCK, limit) => Some(limit),
            _ => return Err(EINVAL),
        };
        let mut name = request.name;
        let length = name.iter().position(|&byte| byte == 0).ok_or(EINVAL)?;
        name.iter_mut().skip(length).for_each(|byte| *byte = 0);
        Ok(Self { max_readers, name })
    }
}

enum Either {
    Mutex(Lock<Robust>),
    RwLock(Lock<Readers<Robust>>),
}

#[pin_data(PinnedDrop)]
pub(super) struct UserLock {
    #[pin]
    lock: Either,
    settings: Settings,
}

impl UserLock {
    pub(super) fn new(id: u64, settings: Settings) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            lock: match settings.max_readers {
                // SAFETY: It is robust, and is pinned before its first use.
                None => Either::Mutex(unsafe { Lock::new(Robust::new(id, settings.name)) }),
                Some(limit) => {
                    let readers = Readers::new(Robust::new(id, settings.name), limit as usize)?;
                    // SAFETY: As above.
                    Either::RwLock(unsafe { Lock::new(readers) })
                }
            },
            settings,
        })
    }

    pub(super) fn any(&self) -> &dyn AnyLock {
        match &self.lock {
            Either::Mutex(lock) => lock,
            Either::RwLock(lock) => lock,
        }
    }

    fn robust(&self) -> &Robust {
        match &self.lock {
            Either::Mutex(lock) => lock.kind(),
            Either::RwLock(lock) => lock.kind().mutex_kind(),
        }
    }

    pub(super) fn id(&self) -> u64 {
        self.robust().id()
    }

    /// The lock, if it has this mode.
    fn lock_for(&self, mode: Mode) -> Result<&dyn AnyLock> {
        match (&self.lock, mode) {
            (Either::Mutex(_), Mode::Shared) => Err(EINVAL),
            _ => Ok(self.any()),
        }
    }

    pub(super) fn acquire(&self, mode: Mode, timer: Option<&Timer>) -> Result {
        let patience = Patience::new(Sleep::Interruptible, timer);
        self.report(self.lock_for(mode)?.acquire(mode, patience))
    }

    pub(super) fn acquire_by(&self, mode: Mode, deadline: Deadline) -> Result {
        if self.lock_for(mode)?.acquire_fast(mode) {
            return self.report(Ok(()));
        }
        Timer::with(deadline, |timer| self.acquire(mode, Some(timer)))
    }

    pub(super) fn try_acquire(&self, mode: Mode) -> Result {
        self.report(self.lock_for(mode)?.try_acquire(mode))
    }

    /// What user space is told of an attempt to take the lock.
    #[inline]
    fn report(&self, result: Result<(), rtmutex::Error>) -> Result {
        match result {
            Ok(()) if self.robust().owner_died() => Err(sys::compat::eownerdead()),
            Ok(()) => Ok(()),
            // Deadlines are absolute, so every call can be restarted as it is.
            Err(rtmutex::Error::Interrupted) => Err(ERESTARTSYS),
            Err(error) => Err(error.into()),
        }
    }

    #[inline]
    pub(super) fn release(&self) -> Result {
        Ok(self.any().release()?)
    }

    pub(super) fn downgrade(&self) -> Result {
        Ok(self.lock_for(Mode::Shared)?.downgrade()?)
    }

    pub(super) fn make_consistent(&self) -> Result {
        Ok(self.robust().make_consistent(self.any().base())?)
    }

    pub(super) fn state(&self) -> rtm_state {
        self.label().describe(&self.snapshot())
    }

    pub(super) fn snapshot(&self) -> inspect::State {
        inspect::state(self.any(), self.robust())
    }

    pub(super) fn label(&self) -> Label {
        Label {
            id: self.id(),
            max_readers: self.settings.max_readers,
            name: self.settings.name,
        }
    }
}

#[pinned_drop]
impl PinnedDrop for UserLock {
    fn drop(self: Pin<&mut Self>) {
        // A waiter keeps the file open, so there is none, and nobody has a boost from this lock.
        self.any().close();
    }
}
