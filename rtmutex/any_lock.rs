// SPDX-License-Identifier: GPL-2.0

//! A mutex or a read/write lock behind one interface, for the callers that serve both.
//!
//! The slow paths are not inlined, so another module gets only the fast ones compiled into it.

use super::graph::kind::{Kind, Plain};
use super::graph::owner::Owner;
use super::graph::waiter::Patience;
use super::lock::{critical_section, Lock};
use super::readers::Readers;
use super::robust::Robust;
use super::{Error, Mode};

/// A mutex takes every `mode` for exclusive.
pub(crate) trait AnyLock {
    fn base(&self) -> &Lock<dyn Kind + '_>;

    /// Whether anybody held it, or waited, a moment ago.
    fn is_in_use(&self) -> bool {
        self.base().word().get() != Owner::NONE
    }

    fn acquire_fast(&self, mode: Mode) -> bool;

    fn acquire_slow(&self, mode: Mode, patience: Patience<'_>) -> Result<(), Error>;

    fn try_acquire_slow(&self, mode: Mode) -> Result<(), Error>;

    fn release_fast(&self, mode: Mode) -> bool;

    /// Releases the caller's hold, whichever its mode.
    fn release_slow(&self) -> Result<(), Error>;

    /// Releases the caller's hold, whichever its mode.
    fn release(&self) -> Result<(), Error>;

    fn downgrade(&self) -> Result<(), Error> {
        Err(Error::NotHeld)
    }

    fn release_dead_readers(&self) {}

    /// Ends every hold on a lock that nobody is using any more, or ever will.
    fn close(&self);

    fn acquire(&self, mode: Mode, patience: Patience<'_>) -> Result<(), Error> {
        if self.acquire_fast(mode) {
            return Ok(());
        }
        self.acquire_slow(mode, patience)
    }

    fn try_acquire(&self, mode: Mode) -> Result<(), Error> {
        if self.acquire_fast(mode) {
            return Ok(());
        }
        self.try_acquire_slow(mode)
    }
}

/// The kinds that have no readers.
pub(crate) trait MutexKind: Kind {}

impl MutexKind for Plain {}
impl MutexKind for Robust {}

impl<K: MutexKind> AnyLock for Lock<K> {
    fn base(&self) -> &Lock<dyn Kind + '_> {
        self
    }

    #[inline]
    fn acquire_fast(&self, _: Mode) -> bool {
        self.lock_fast()
    }

    #[inline(never)]
    fn acquire_slow(&self, _: Mode, patience: Patience<'_>) -> Result<(), Error> {
        self.lock_slow(patience)
    }

    #[inline(never)]
    fn try_acquire_slow(&self, _: Mode) -> Result<(), Error> {
        self.try_lock_slow()
    }

    #[inline]
    fn release_fast(&self, _: Mode) -> bool {
        self.unlock_fast()
    }

    #[inline(never)]
    fn release_slow(&self) -> Result<(), Error> {
        self.unlock_slow()
    }

    fn release(&self) -> Result<(), Error> {
        if self.unlock_fast() {
            return Ok(());
        }
        self.release_slow()
    }

    #[inline(never)]
    fn close(&self) {
        release_sole_holder(self);
    }
}

impl<K: MutexKind> AnyLock for Lock<Readers<K>> {
    fn base(&self) -> &Lock<dyn Kind + '_> {
        self
    }

    fn is_in_use(&self) -> bool {
        Self::is_in_use(self)
    }

    #[inline]
    fn acquire_fast(&self, mode: Mode) -> bool {
        match mode {
            Mode::Exclusive => self.lock_fast(),
            Mode::Shared => self.read_fast(),
        }
    }

    #[inline(never)]
    fn acquire_slow(&self, mode: Mode, patience: Patience<'_>) -> Result<(), Error> {
        if mode == Mode::Shared {
            return self.read_slow(Some(patience));
        }
        self.release_dead_readers();
        self.lock_slow(patience)
    }

    #[inline(never)]
    fn try_acquire_slow(&self, mode: Mode) -> Result<(), Error> {
        if mode == Mode::Shared {
            return self.read_slow(None);
        }
        self.release_dead_readers();
        self.try_lock_slow()
    }

    #[inline]
    fn release_fast(&self, mode: Mode) -> bool {
        match mode {
            Mode::Exclusive => self.unlock_fast(),
            Mode::Shared => self.read_unlock_fast(),
        }
    }

    #[inline(never)]
    fn release_slow(&self) -> Result<(), Error> {
        self.unlock_either_slow()
    }

    fn release(&self) -> Result<(), Error> {
        let is_reader = self.word().get().has_reader_flag();
        if self.release_fast(if is_reader {
            Mode::Shared
        } else {
            Mode::Exclusive
        }) {
            return Ok(());
        }
        self.release_slow()
    }

    #[inline(never)]
    fn downgrade(&self) -> Result<(), Error> {
        self.turn_into_reader()
    }

    fn release_dead_readers(&self) {
        Self::release_dead_readers(self);
    }

    #[inline(never)]
    fn close(&self) {
        self.release_all_readers();
        release_sole_holder(self);
    }
}

/// For a holder that only the owner word knows of. On a lock that is not robust it may be gone, and
/// as nobody waits, it is not touched.
fn release_sole_holder<K: Kind>(lock: &Lock<K>) {
    if lock.word().get() == Owner::NONE {
        return;
    }
    critical_section(lock.raw(), lock.kind(), |locked| {
        if let Some(holder) = locked.owner() {
            locked.clear_owner();
            lock.kind().hold_ends(holder);
        }
    });
}
