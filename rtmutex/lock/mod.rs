// SPDX-License-Identifier: GPL-2.0

//! The mutex. Read [`acquire`], [`wait`] and [`release`], in that order.
//!
//! A read/write lock and a robust lock are this same code with another [`Kind`].

mod acquire;
mod release;
mod spin;
mod wait;

pub(crate) use release::Released;

use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::graph::owner::Word;
use crate::rtmutex::sys::{IrqsOff, RawLock};

/// # Invariants
///
/// A holder is alive or, if the kind is robust, kept from being freed by a reference.
#[repr(C)]
pub(crate) struct Lock<K: ?Sized> {
    raw: RawLock,
    kind: K,
}

impl<K: Kind> Lock<K> {
    /// # Safety
    ///
    /// The lock must not move once it has been used. Unless its kind is robust, a task must not end
    /// while it holds it.
    pub(crate) unsafe fn new(kind: K) -> Self {
        // INVARIANT: The caller's promise.
        Self {
            raw: RawLock::new(),
            kind,
        }
    }
}

impl<K: Kind + ?Sized> Lock<K> {
    #[inline]
    pub(crate) fn raw(&self) -> &RawLock {
        &self.raw
    }

    #[inline]
    pub(crate) fn kind(&self) -> &K {
        &self.kind
    }

    pub(crate) fn kind_mut(&mut self) -> &mut K {
        &mut self.kind
    }

    #[inline]
    pub(crate) fn word(&self) -> Word<'_> {
        Word::of(&self.raw)
    }

    /// Runs `section` under `wait_lock`, with an owner word that is up to date.
    pub(crate) fn with<R>(&self, section: impl FnOnce(&Locked<'_, K>) -> R) -> R {
        critical_section(&self.raw, &self.kind, |locked| {
            self.kind.refresh_owner(locked.queue);
            section(locked)
        })
    }
}

/// Runs `section` under `wait_lock` with the fast paths shut out. They are let back in afterwards if
/// the owner word alone can tell the lock's state.
///
/// Unlike [`Lock::with`] it leaves a dead owner or fast readers as it finds them. That will do for a
/// sweep, which concerns recorded readers only, and for closing the lock.
pub(crate) fn critical_section<K: Kind + ?Sized, R>(
    raw: &RawLock,
    kind: &K,
    section: impl FnOnce(&Locked<'_, K>) -> R,
) -> R {
    let irqs = IrqsOff::new();
    let queue = raw.lock(&irqs);
    Word::of(raw).mark_waiters(&queue);
    let result = section(&Locked::new(&queue, kind));
    if queue.top().is_none() && kind.reader_count(&queue) == 0 {
        Word::of(raw).clear_waiters(&queue);
    }
    result
}
