// SPDX-License-Identifier: GPL-2.0

//! A robust lock for user space, and what each ioctl does to it.

use crate::rtmutex::{self, Lock, Mode, Readers, Robust, Wait};
use crate::sys::uapi::{self, rtm_create, rtm_state};
use crate::sys::{self, Deadline, RawLock, Sleep, Timer};
use kernel::prelude::*;

/// A checked `struct rtm_create`.
#[derive(Clone, Copy)]
pub(super) struct Settings {
    /// `None` for a mutex.
    max_readers: Option<u32>,
    /// Padded with NULs.
    name: [u8; uapi::RTM_NAME_LEN as usize],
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

#[pin_data(PinnedDrop)]
pub(super) struct UserLock {
    #[pin]
    raw: RawLock,
    robust: Robust,
    readers: Option<Readers>,
    settings: Settings,
}

impl UserLock {
    pub(super) fn new(id: u64, settings: Settings) -> impl PinInit<Self, Error> {
        let readers = settings
            .max_readers
            .map(|limit| Readers::new(limit as usize));
        try_pin_init!(Self {
            raw <- RawLock::new(),
            robust: Robust::new(id),
            readers: readers.transpose()?,
            settings,
        })
    }

    #[inline(always)]
    pub(super) fn lock(&self) -> Lock<'_> {
        // SAFETY: The parts are private, and put together only here. The lock is robust.
        unsafe { Lock::new(&self.raw, self.readers.as_ref(), Some(&self.robust)) }
    }

    /// The lock, if it has this mode.
    #[inline(always)]
    fn lock_for(&self, mode: Mode) -> Result<Lock<'_>> {
        if mode == Mode::Shared && self.readers.is_none() {
            return Err(EINVAL);
        }
        Ok(self.lock())
    }

    #[inline(always)]
    pub(super) fn acquire(&self, mode: Mode, timer: Option<&Timer>) -> Result {
        let lock = self.lock_for(mode)?;
        let sleep = Sleep::Interruptible;
        self.report(lock.acquire(mode, Wait { sleep, timer }))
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
    #[inline(always)]
    fn report(&self, result: Result<(), rtmutex::Error>) -> Result {
        match result {
            Ok(()) if self.lock().owner_died() => Err(sys::compat::eownerdead()),
            Ok(()) => Ok(()),
            // Deadlines are absolute, so every call can be restarted as it is.
            Err(rtmutex::Error::Interrupted) => Err(ERESTARTSYS),
            Err(error) => Err(error.into()),
        }
    }

    #[inline(always)]
    pub(super) fn release(&self) -> Result {
        Ok(self.lock().release()?)
    }

    pub(super) fn downgrade(&self) -> Result {
        Ok(self.lock_for(Mode::Shared)?.downgrade()?)
    }

    pub(super) fn make_consistent(&self) -> Result {
        Ok(self.lock().make_consistent()?)
    }

    pub(super) fn state(&self) -> rtm_state {
        self.describe(&self.lock().state())
    }

    pub(super) fn describe(&self, state: &rtmutex::inspect::State) -> rtm_state {
        let flag = |is_set: bool, flag: u32| if is_set { flag } else { 0 };
        let count = |count: usize| u32::try_from(count).unwrap_or(u32::MAX);
        let holder = state.exclusive_holder.as_deref();
        rtm_state {
            kind: match self.settings.max_readers {
                None => uapi::RTM_KIND_MUTEX,
                Some(_) => uapi::RTM_KIND_RWLOCK,
            },
            flags: flag(holder.is_some(), uapi::RTM_STATE_EXCLUSIVE)
                | flag(state.owner_died, uapi::RTM_STATE_OWNER_DIED),
            owner: holder.map_or(0, sys::Task::visible_id),
            readers: count(state.readers),
            waiters: count(state.waiters),
            top_priority: state.top_priority,
            max_readers: self.settings.max_readers.unwrap_or(0),
            pad: 0,
            id: self.lock().id(),
            name: self.settings.name,
            reserved: [0; 3],
        }
    }
}

#[pinned_drop]
impl PinnedDrop for UserLock {
    fn drop(self: Pin<&mut Self>) {
        // A waiter keeps the file open, so there is none, and nobody has a boost from this lock.
        self.lock().close();
    }
}
