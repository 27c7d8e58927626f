// SPDX-License-Identifier: GPL-2.0

//! Releasing a lock, in either mode.

use super::lock::Locked;
use super::owner::Owner;
use super::{Error, Lock, Mode, Robust};
use crate::sys::{self, RawLock, Task, FAST_PATHS};

/// How far a release got under `wait_lock`.
enum Released {
    Wholly,
    OneNestedRead,
    /// Nobody else wants the lock, and the word has been left as the fast path expects it.
    UpToFastPath(Owner),
}

impl Lock<'_> {
    /// The fast path alone. It fails unless the caller is the sole holder, and nobody waits.
    #[inline(always)]
    pub(crate) fn release_fast(self, mode: Mode) -> bool {
        let me = sys::current();
        let released = self.word().try_release(Owner::sole(me, mode));
        if released {
            self.uncount_holder(me);
        }
        released
    }

    /// Releases the caller's hold, whichever its mode.
    #[inline(always)]
    pub(crate) fn release(self) -> Result<(), Error> {
        let reads = self.readers.is_some() && self.word().get().is_lone_reader();
        if self.release_fast(if reads { Mode::Shared } else { Mode::Exclusive }) {
            return Ok(());
        }
        self.release_slow()
    }

    #[inline(always)]
    pub(crate) fn release_slow(self) -> Result<(), Error> {
        match self.readers {
            None => unlock_mutex(self.raw, self.robust),
            Some(_) => self.unlock_rwlock(),
        }
    }

    #[inline(never)]
    fn unlock_rwlock(self) -> Result<(), Error> {
        self.unlock()
    }

    #[inline(always)]
    fn unlock(self) -> Result<(), Error> {
        let me = sys::current();
        loop {
            let released = self.with(
                #[inline(always)]
                |locked| locked.release_own(me),
            );
            match released? {
                Released::OneNestedRead => return Ok(()),
                Released::UpToFastPath(owner) if !self.word().try_release(owner) => continue,
                Released::UpToFastPath(_) | Released::Wholly => break,
            }
        }
        self.uncount_holder(me);
        Ok(())
    }
}

#[inline(never)]
fn unlock_mutex(raw: &RawLock, robust: Option<&Robust>) -> Result<(), Error> {
    Lock::mutex(raw, robust).unlock()
}

impl Locked<'_> {
    #[inline]
    pub(super) fn is_exclusive_holder(&self, task: &Task) -> bool {
        self.is_owner(task) && !self.is_read_held()
    }

    /// Ends the hold of `holder`, whichever its mode.
    #[inline]
    pub(super) fn release(&mut self, holder: &Task) {
        if self.is_read_held() {
            self.release_reader(holder);
        } else {
            self.release_exclusive(holder);
        }
    }

    #[inline(always)]
    fn release_own(&mut self, me: &Task) -> Result<Released, Error> {
        // Freeing the word here would let another task take, release and free the lock while we
        // still have its `wait_lock` to drop. So the last holder leaves by the fast path, afterwards.
        let last = FAST_PATHS && self.queue.top().is_none() && self.reader_count() <= 1;
        if self.is_exclusive_holder(me) {
            if last {
                return Ok(Released::UpToFastPath(Owner::task(me)));
            }
            self.release_exclusive(me);
            return Ok(Released::Wholly);
        }

        let nesting = &self.hold_of(me).ok_or(Error::NotHeld)?.nesting;
        if nesting.get() > 1 {
            nesting.set(nesting.get() - 1);
            return Ok(Released::OneNestedRead);
        }
        if last {
            self.forget_reader(me);
            self.lock.word().set(self.queue, Owner::lone_reader(me));
            return Ok(Released::UpToFastPath(Owner::lone_reader(me)));
        }
        self.release_reader(me);
        Ok(Released::Wholly)
    }
}
