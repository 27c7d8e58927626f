// SPDX-License-Identifier: GPL-2.0

//! A lock for kernel code, with no data and no guard: the algorithm, plus lockdep.

use crate::rtmutex::any_lock::AnyLock;
use crate::rtmutex::condition::{Condition, Woken};
use crate::rtmutex::graph::kind::{Kind, Plain};
use crate::rtmutex::graph::waiter::Patience;
use crate::rtmutex::lock::Lock;
use crate::rtmutex::readers::Readers;
use crate::rtmutex::sys::{self, lockdep, Deadline, Sleep, Timer};
use crate::rtmutex::Mode;
use kernel::prelude::*;
use kernel::sync::LockClassKey;
use kernel::time::Delta;

pub(super) type KernelMutex = KernelLock<Lock<Plain>>;
pub(super) type KernelRwLock = KernelLock<Lock<Readers<Plain>>>;

#[pin_data(PinnedDrop)]
pub(super) struct KernelLock<L: AnyLock> {
    #[pin]
    lock: L,
    #[pin]
    lockdep: lockdep::Map,
}

impl<K: Kind> KernelLock<Lock<K>>
where
    Lock<K>: AnyLock,
{
    pub(super) fn new(
        kind: K,
        name: &'static CStr,
        key: Pin<&'static LockClassKey>,
    ) -> impl PinInit<Self> {
        pin_init!(Self {
            // SAFETY: It is pinned before its first use. As with every lock of the kernel's, a task
            // must not end while it holds one; the guards' docs say that safe code can break this.
            lock: unsafe { Lock::new(kind) },
            lockdep <- lockdep::Map::new(name, key),
        })
    }
}

// The fast paths are always inlined: the `mutex-pair`, `read-pair` and `write-pair` rows of the
// benchmark are ten to twenty instructions, and a call would add five.
impl<L: AnyLock> KernelLock<L> {
    pub(super) fn is_held(&self) -> bool {
        self.lock.is_in_use()
    }

    #[inline(always)]
    pub(super) fn acquire(&self, mode: Mode, sleep: Sleep) -> Result {
        self.acquire_or(mode, move || self.acquire_slow(mode, sleep, None))
    }

    /// Interruptible.
    #[inline(always)]
    pub(super) fn acquire_within(&self, mode: Mode, timeout: Delta) -> Result {
        self.acquire_or(mode, move || self.acquire_slow_within(mode, timeout))
    }

    #[inline(always)]
    #[track_caller]
    fn acquire_or(&self, mode: Mode, slow_path: impl FnOnce() -> Result) -> Result {
        if cfg!(CONFIG_DEBUG_ATOMIC_SLEEP) {
            kernel::task::might_sleep();
        }
        // A nested read never waits, and lockdep has no other word for that than "try".
        let is_nested = mode == Mode::Shared && self.lockdep.is_read_by_me();
        self.lockdep.acquire(mode, is_nested);
        if self.lock.acquire_fast(mode) {
            return Ok(());
        }
        slow_path().inspect_err(|_| self.lockdep.release())
    }

    #[inline(always)]
    #[track_caller]
    pub(super) fn try_acquire(&self, mode: Mode) -> Result {
        // A read allocates so seldom that a caller in the wrong context would go unnoticed.
        if cfg!(CONFIG_DEBUG_ATOMIC_SLEEP) && mode == Mode::Shared {
            kernel::task::might_sleep();
        }
        if !self.lock.acquire_fast(mode) {
            self.try_acquire_slow(mode)?;
        }
        self.lockdep.acquire(mode, true);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn release(&self, mode: Mode) {
        self.lockdep.release();
        if !self.lock.release_fast(mode) {
            self.release_slow();
        }
    }

    #[cold]
    #[inline(never)]
    fn acquire_slow(&self, mode: Mode, sleep: Sleep, timer: Option<&Timer>) -> Result {
        Ok(self.lock.acquire_slow(mode, Patience::new(sleep, timer))?)
    }

    #[cold]
    #[inline(never)]
    fn acquire_slow_within(&self, mode: Mode, timeout: Delta) -> Result {
        Timer::with(Deadline::after(timeout.as_nanos()), |timer| {
            self.acquire_slow(mode, Sleep::Interruptible, Some(timer))
        })
    }

    #[cold]
    #[inline(never)]
    fn try_acquire_slow(&self, mode: Mode) -> Result {
        Ok(self.lock.try_acquire_slow(mode)?)
    }

    #[cold]
    #[inline(never)]
    fn release_slow(&self) {
        if self.lock.release_slow().is_err() {
            warn_of_misuse();
        }
    }
}

#[pinned_drop]
impl<L: AnyLock> PinnedDrop for KernelLock<L> {
    fn drop(self: Pin<&mut Self>) {
        // A guard may have been leaked.
        self.lock.close();
    }
}

impl KernelMutex {
    /// The caller holds the mutex before and after, unless this fails.
    #[inline(never)]
    pub(super) fn wait_on(
        &self,
        condition: &Condition<()>,
        patience: Patience<'_>,
    ) -> Result<Woken> {
        kernel::task::might_sleep();
        if self.lock.word().get().address() != sys::current().address() {
            warn_of_misuse();
            return Err(EPERM);
        }
        self.lockdep.release();
        let woken = condition.wait_and_retake(&self.lock, patience)?;
        self.lockdep.acquire(Mode::Exclusive, false);
        Ok(woken)
    }
}

impl KernelRwLock {
    pub(super) fn downgrade(&self) {
        self.lockdep.downgrade();
        kernel::warn_on!(self.lock.downgrade().is_err());
    }
}

/// Only a C caller can release a lock that it does not hold, and the lock is then left as it was.
#[cold]
#[inline(never)]
fn warn_of_misuse() {
    kernel::warn_on!(true);
}
