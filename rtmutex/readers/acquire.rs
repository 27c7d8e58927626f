// SPDX-License-Identifier: GPL-2.0

//! Becoming a reader: by one cmpxchg if nobody waits, under `wait_lock`, or by a downgrade.
//!
//! A reader in the set needs a *record*, the memory for its hold, and nothing can be allocated under
//! `wait_lock`. So a reader first has one *promised*, allocating it if none is spare.

use super::kind::Readers;
use super::set::{Hold, LockedReaders, Promise};
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::graph::reach::Reach;
use crate::rtmutex::graph::waiter::Patience;
use crate::rtmutex::lock::Lock;
use crate::rtmutex::sys::{self, Record, Task};
use crate::rtmutex::{Error, Mode};

/// What one look at the lock did for a reader.
enum Attempt {
    Nested,
    Entered {
        needs_sweep: bool,
    },
    /// If it is going to wait, it has been promised a record.
    KeptOut,
    /// All of these records are taken or promised.
    NoRecord {
        records: usize,
    },
}

/// What a reader does if it is kept out.
#[derive(Clone, Copy, PartialEq)]
enum IfKeptOut {
    /// Dead readers take up room and records, but looking for them is worth it only then.
    ReleaseTheDead,
    Wait,
    Fail,
    /// If only waiters keep it out of a lock where readers pass, it enters. Otherwise it fails.
    Pass,
}

impl<K: Kind> Lock<Readers<K>> {
    /// Returns whether it got the lock. It fails unless that is free, or has a free seat.
    #[inline]
    pub(crate) fn read_fast(&self) -> bool {
        self.take_by(|me| match self.word().get() {
            Owner::SEATED => self.take_seat(),
            _ => self.word().try_acquire(Owner::lone_reader(me)),
        })
    }

    /// A call, so that other modules get only the lone reader's path compiled into them.
    #[inline(never)]
    fn take_seat(&self) -> bool {
        self.kind().seats.take(sys::current())
    }

    /// With no `patience`, it fails where it would have to wait.
    pub(crate) fn read_slow(&self, patience: Option<Patience<'_>>) -> Result<(), Error> {
        self.read_or(
            patience.map_or(IfKeptOut::Fail, |_| IfKeptOut::Wait),
            patience,
        )
    }

    /// A try that goes ahead of real-time waiters too, if the lock lets readers pass.
    #[cold]
    pub(crate) fn read_past_waiters(&self) -> Result<(), Error> {
        self.read_or(IfKeptOut::Pass, None)
    }

    fn read_or(&self, last_resort: IfKeptOut, patience: Option<Patience<'_>>) -> Result<(), Error> {
        let me = sys::current();
        let mut plan = self
            .kind()
            .robust_id()
            .map_or(last_resort, |_| IfKeptOut::ReleaseTheDead);
        let mut new_record = None;
        loop {
            match self.with_readers(|readers| readers.attempt(me, new_record.take(), plan))? {
                Attempt::Nested => return Ok(()),
                Attempt::Entered { needs_sweep } => break self.sweep_if(needs_sweep),
                Attempt::KeptOut if plan == last_resort => {
                    break self.wait_to_read(patience.ok_or(Error::Busy)?)?;
                }
                // Looking for the dead only as the records double keeps the cost for each reader constant.
                Attempt::NoRecord { records }
                    if plan == last_resort || !records.is_power_of_two() =>
                {
                    new_record = Some(Record::new().ok_or(Error::NoMemory)?);
                }
                Attempt::KeptOut | Attempt::NoRecord { .. } => {
                    self.release_dead_readers();
                    plan = last_resort;
                }
            }
        }
        self.kind().hold_begins(me);
        Ok(())
    }

    /// The caller has been promised a record.
    fn wait_to_read(&self, patience: Patience<'_>) -> Result<(), Error> {
        let mut needs_sweep = false;
        let result = self.wait(Mode::Shared, patience, |locked, me| {
            self.kind().open(locked.queue, |readers| {
                if !readers.may_enter(me) {
                    return Err(Error::Busy);
                }
                readers.enter(me);
                needs_sweep = readers.needs_sweep();
                Ok(())
            })
        });
        match result {
            Ok(()) => self.sweep_if(needs_sweep),
            Err(_) => self.with_readers(|readers| readers.set.end_promise()),
        }
        result
    }

    /// Turns the caller's exclusive hold into a read hold.
    pub(crate) fn turn_into_reader(&self) -> Result<(), Error> {
        let me = sys::current();
        let needs_sweep = self.with_readers(|readers| {
            if !(readers.mutex().is_owner(me) && readers.set.is_empty()) {
                return Err(Error::NotHeld);
            }
            // The writer stays in the word, as the lead.
            readers.add(me);
            Ok(readers.needs_sweep())
        })?;
        self.sweep_if(needs_sweep);
        Ok(())
    }

    fn sweep_if(&self, is_due: bool) {
        if is_due {
            self.kind().sweep(self.raw(), Reach::WHILE_CHANGING);
        }
    }
}

impl<K: Kind> LockedReaders<'_, K> {
    fn attempt(
        &mut self,
        me: &Task,
        new_record: Option<Record<Hold>>,
        plan: IfKeptOut,
    ) -> Result<Attempt, Error> {
        match self.set.nest(me, 1) {
            Some(0) => return Err(Error::TooManyReads),
            Some(_) => return Ok(Attempt::Nested),
            None => {}
        }
        if let Some(record) = new_record {
            self.set.holds.add_spare(record);
        }
        let enters =
            self.may_enter(me) || (plan == IfKeptOut::Pass && self.set.lets_readers_pass());
        let promise = match plan {
            _ if enters => self.set.promise_record_now(),
            IfKeptOut::Wait => self.set.promise_record_for_later(),
            IfKeptOut::ReleaseTheDead | IfKeptOut::Fail | IfKeptOut::Pass => {
                return Ok(Attempt::KeptOut)
            }
        };
        if promise == Promise::NoRecord {
            let records = self.set.capacity();
            return Ok(Attempt::NoRecord { records });
        }
        if !enters {
            return Ok(Attempt::KeptOut);
        }
        self.enter(me);
        if self.set.len() > 1 {
            self.open_seats();
        }
        let needs_sweep = self.needs_sweep();
        Ok(Attempt::Entered { needs_sweep })
    }

    /// Whether `me`, which is not queued, may read now.
    fn may_enter(&self, me: &Task) -> bool {
        let mutex = self.mutex();
        // An anonymous read may be the caller's own, and a reader always gets in again.
        let may_be_nested =
            || self.set.lets_readers_pass() && self.set.reads_of(Task::anonymous()) > 0;
        (mutex.owner().is_none() || self.set.has_room())
            && (mutex.may_pass_waiters(me) || self.passable().is_some() || may_be_nested())
    }

    fn enter(&mut self, me: &Task) {
        if self.mutex().owner().is_none() {
            self.mutex().take_as_newcomer(me);
        }
        self.add_promised(me);
    }
}
