// SPDX-License-Identifier: GPL-2.0

//! Taking a lock: the fast path of both modes, and the way on from there for an exclusive hold.

use super::owner::Owner;
use super::{Error, Lock, Mode, Robust, Wait};
use crate::sys::{self, RawLock};

impl Lock<'_> {
    /// The fast path alone. It fails on a lock that anybody holds or waits for.
    #[inline(always)]
    pub(crate) fn acquire_fast(self, mode: Mode) -> bool {
        let me = sys::current();
        let acquired = self.word().try_acquire(Owner::sole(me, mode));
        if acquired {
            self.count_holder(me);
        }
        acquired
    }

    #[inline(always)]
    pub(crate) fn acquire(self, mode: Mode, wait: Wait<'_>) -> Result<(), Error> {
        if self.acquire_fast(mode) {
            return Ok(());
        }
        self.acquire_slow(mode, wait)
    }

    #[inline(always)]
    pub(crate) fn try_acquire(self, mode: Mode) -> Result<(), Error> {
        match mode {
            _ if self.acquire_fast(mode) => Ok(()),
            Mode::Exclusive => self.try_lock_slow(),
            Mode::Shared => self.read_slow(None),
        }
    }

    #[inline(always)]
    pub(crate) fn acquire_slow(self, mode: Mode, wait: Wait<'_>) -> Result<(), Error> {
        match (self.readers, self.robust, mode) {
            (None, None, _) => lock_plain_mutex(self.raw, wait),
            (None, Some(robust), _) => lock_robust_mutex(self.raw, robust, wait),
            (Some(_), _, Mode::Exclusive) => self.write_slow(wait),
            (Some(_), _, Mode::Shared) => self.read_slow(Some(wait)),
        }
    }

    #[cold]
    #[inline(never)]
    fn try_lock_slow(self) -> Result<(), Error> {
        // Polling a held lock should not push its owner onto the slow path.
        if self.robust.is_none() && self.word().get().address() != 0 {
            return Err(Error::Busy);
        }
        let me = sys::current();
        self.bury_dead_readers();
        if !self.with(|locked| locked.try_enter(me, Mode::Exclusive)) {
            return Err(Error::Busy);
        }
        self.count_holder(me);
        Ok(())
    }
}

#[inline(never)]
fn lock_plain_mutex(raw: &RawLock, wait: Wait<'_>) -> Result<(), Error> {
    Lock::mutex(raw, None).wait_for(Mode::Exclusive, wait)
}

#[inline(never)]
fn lock_robust_mutex(raw: &RawLock, robust: &Robust, wait: Wait<'_>) -> Result<(), Error> {
    let lock = Lock::mutex(raw, Some(robust));
    lock.wait_for(Mode::Exclusive, wait)?;
    lock.count_holder(sys::current());
    Ok(())
}
