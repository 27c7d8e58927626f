// SPDX-License-Identifier: GPL-2.0

//! Taking a mutex: by one cmpxchg if it is free, or else under `wait_lock`.

use super::Lock;
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::graph::story;
use crate::rtmutex::graph::waiter::Patience;
use crate::rtmutex::sys::{self, Task};
use crate::rtmutex::{Error, Mode};

impl<K: Kind> Lock<K> {
    /// Returns whether it got the lock. It fails on one that anybody holds or waits for.
    #[inline]
    pub(crate) fn lock_fast(&self) -> bool {
        self.take_by(|me| self.word().try_acquire(Owner::task(me)))
    }

    /// Begins the caller's hold if `fast_path` succeeds.
    #[inline]
    pub(crate) fn take_by(&self, fast_path: impl FnOnce(&Task) -> bool) -> bool {
        let me = sys::current();
        let is_taken = fast_path(me);
        if is_taken {
            self.kind.hold_begins(me);
        }
        is_taken
    }

    /// `rt_mutex_slowlock`.
    pub(crate) fn lock_slow(&self, patience: Patience<'_>) -> Result<(), Error> {
        self.wait(Mode::Exclusive, patience, try_take)?;
        self.kind.hold_begins(sys::current());
        Ok(())
    }

    /// `rt_mutex_slowtrylock`.
    pub(crate) fn try_lock_slow(&self) -> Result<(), Error> {
        // Polling a held lock should not push its owner onto the slow path, unless that may be dead.
        if self.kind.robust_id().is_none() && self.word().get().address() != 0 {
            return Err(Error::Busy);
        }
        let me = sys::current();
        self.with(|locked| try_take(locked, me))?;
        self.kind.hold_begins(me);
        Ok(())
    }
}

/// `try_to_take_rt_mutex`, for a task that is not queued.
///
/// A released lock has no owner until its woken top waiter runs, and a strictly higher task may take
/// it meanwhile. So a task that releases and at once retakes a lock does not queue behind a lower one.
// As a call, it takes up the lead that the benchmark's `handover-round` has on C.
#[inline(always)]
fn try_take<K: Kind>(locked: &Locked<'_, K>, me: &Task) -> Result<(), Error> {
    if locked.owner().is_some() || !locked.may_pass_waiters(me) {
        return Err(Error::Busy);
    }
    locked.take_as_newcomer(me);
    story::holds(locked, me, Mode::Exclusive);
    Ok(())
}
