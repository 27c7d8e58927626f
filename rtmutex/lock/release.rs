// SPDX-License-Identifier: GPL-2.0

//! Releasing a mutex: by one cmpxchg if nobody waits, or else under `wait_lock`.

use super::Lock;
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::sys::{self, Task, FAST_PATHS};
use crate::rtmutex::Error;

/// How far a release got under `wait_lock`.
pub(crate) enum Released {
    Wholly,
    /// Nobody else wants the lock, and the word has been left at this for the fast path.
    ///
    /// Freeing the word under `wait_lock` would let another task take, release and free the lock
    /// while we still have that to drop.
    RetryFastPath(Owner),
    /// The caller has read more than once, and is still a holder.
    OneNestedRead,
}

impl<K: Kind> Lock<K> {
    /// Returns whether it released the lock. It fails unless the caller owns it, and nobody waits.
    #[inline]
    pub(crate) fn unlock_fast(&self) -> bool {
        self.let_go_by(|me| self.word().try_release(Owner::task(me)))
    }

    /// Ends the caller's hold if `fast_path` succeeds.
    #[inline]
    pub(crate) fn let_go_by(&self, fast_path: impl FnOnce(&Task) -> bool) -> bool {
        let me = sys::current();
        let is_released = fast_path(me);
        if is_released {
            self.kind.hold_ends(me);
        }
        is_released
    }

    /// `rt_mutex_slowunlock`.
    pub(crate) fn unlock_slow(&self) -> Result<(), Error> {
        self.release_by(Self::release_own)
    }

    pub(crate) fn release_own(locked: &Locked<'_, K>, me: &Task) -> Result<Released, Error> {
        if !locked.is_owner(me) {
            return Err(Error::NotHeld);
        }
        if FAST_PATHS && locked.queue.top().is_none() {
            return Ok(Released::RetryFastPath(Owner::task(me)));
        }
        locked.release(me);
        Ok(Released::Wholly)
    }

    /// Runs `section` under `wait_lock`, and then the fast path if it asks for that.
    pub(crate) fn release_by(
        &self,
        section: impl Fn(&Locked<'_, K>, &Task) -> Result<Released, Error>,
    ) -> Result<(), Error> {
        let me = sys::current();
        loop {
            match self.with(|locked| section(locked, me))? {
                Released::Wholly => break,
                Released::RetryFastPath(owner) if self.word().try_release(owner) => break,
                // A waiter has come in between.
                Released::RetryFastPath(_) => {}
                Released::OneNestedRead => return Ok(()),
            }
        }
        self.kind.hold_ends(me);
        Ok(())
    }
}
