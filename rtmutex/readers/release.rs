// SPDX-License-Identifier: GPL-2.0

//! Ending read holds: a reader's own, those of the dead, and those of a lock that is going.

use super::kind::Readers;
use super::set::LockedReaders;
use crate::rtmutex::graph::backlog::Cancelled;
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::graph::reach::Reach;
use crate::rtmutex::graph::walk::walk_from;
use crate::rtmutex::lock::{critical_section, Lock, Released};
use crate::rtmutex::sys::{self, Task, TaskRef, FAST_PATHS};
use crate::rtmutex::Error;

impl<K: Kind> Lock<Readers<K>> {
    /// Returns whether it released the lock. It fails unless the caller is the lone reader in the
    /// word, or has a seat.
    #[inline]
    pub(crate) fn read_unlock_fast(&self) -> bool {
        self.let_go_by(|me| match self.word().get() {
            Owner::SEATED => self.leave_seat(),
            _ => self.word().try_release(Owner::lone_reader(me)),
        })
    }

    /// A call, as is `take_seat`.
    #[inline(never)]
    fn leave_seat(&self) -> bool {
        self.kind().seats.leave(sys::current())
    }

    /// Releases the caller's hold, whichever its mode.
    pub(crate) fn unlock_either_slow(&self) -> Result<(), Error> {
        self.release_by(|locked, me| match self.kind().reader_count(locked.queue) {
            0 => Self::release_own(locked, me),
            _ => self
                .kind()
                .open(locked.queue, |readers| readers.release_own(me)),
        })
    }

    /// Releases the readers that died while nobody waited.
    pub(crate) fn release_dead_readers(&self) {
        let mut next = self.kind().robust_id().map(|_| 0);
        while let Some(from) = next {
            next = self.with_readers(|readers| {
                let reader = readers.reader_from(from)?;
                if !readers.has_top_as_donor(reader) && readers.is_abandoned_by(reader) {
                    readers.release_dead(reader);
                }
                Some(reader.address() + 1)
            });
        }
    }

    /// Ends the recorded holds on a lock that nobody is using any more, or ever will.
    ///
    /// If it is not robust, they are leaked guards, and their tasks may be gone. With no waiter they
    /// have no donor either, so none is touched that the repair was not about to walk from.
    pub(crate) fn release_all_readers(&self) {
        if self.word().get() == Owner::SEATED {
            self.with(|_| ());
        }
        // Recorded readers keep the bit set, so without it there is no need for `wait_lock`.
        while self.word().get().has_waiters_bit() {
            let release_one = |readers: &mut LockedReaders<'_, K>| {
                let reader = readers.reader_from(0)?;
                let undone = readers
                    .set
                    .hold_of(reader)?
                    .repair
                    .cancel(readers.queue.irqs());
                let blocked = (undone == Cancelled::UndoneWork).then(|| TaskRef::from(reader));
                readers.release(reader);
                readers.mutex_kind.hold_ends(reader);
                blocked
            };
            let blocked = critical_section(self.raw(), self.kind(), |locked| {
                self.kind().open(locked.queue, release_one)
            });
            // It has yet to pass on the end of its boost.
            if let Some(reader) = blocked {
                walk_from(reader, Reach::WHILE_CHANGING);
            }
        }
    }
}

impl<K: Kind> LockedReaders<'_, K> {
    fn release_own(&mut self, me: &Task) -> Result<Released, Error> {
        if self.set.end_nested_read(me).ok_or(Error::NotHeld)? {
            return Ok(Released::OneNestedRead);
        }
        if FAST_PATHS && self.queue.top().is_none() && self.set.len() == 1 {
            self.remove(me);
            self.mutex().word().set(self.queue, Owner::lone_reader(me));
            return Ok(Released::RetryFastPath(Owner::lone_reader(me)));
        }
        self.release(me);
        // The lock outlives this section, since no writer gets past open seats without `wait_lock`.
        self.open_seats();
        Ok(Released::Wholly)
    }
}
