// SPDX-License-Identifier: GPL-2.0

//! The slow paths of taking a read/write lock, and the downgrade.

use super::lock::Locked;
use super::readers::Hold;
use super::{Error, Lock, Mode, Wait};
use crate::sys::{self, Slot, Task};

/// What one look at the lock did for a reader.
enum Attempt {
    Nested,
    Entered {
        unsettled: bool,
    },
    /// If it is going to wait, it has been promised a slot.
    KeptOut,
    /// All of these slots are taken or promised.
    NoSlot {
        slots: usize,
    },
}

impl Lock<'_> {
    /// With no `wait`, it fails where it would have to.
    #[inline(never)]
    pub(super) fn read_slow(self, wait: Option<Wait<'_>>) -> Result<(), Error> {
        let me = sys::current();
        let mut new_slot = None;
        // Dead readers take up room and slots, but looking for them is worth it only then.
        let mut buried = self.robust.is_none();
        loop {
            let will_wait = wait.is_some() && buried;
            match self.with(|locked| locked.attempt_read(me, new_slot.take(), will_wait))? {
                Attempt::Nested => return Ok(()),
                Attempt::Entered { unsettled: false } => break,
                Attempt::Entered { unsettled: true } => break self.settle(0),
                Attempt::KeptOut if buried => {
                    break self.wait_for_rwlock(Mode::Shared, wait.ok_or(Error::Busy)?)?;
                }
                // Looking only as the slots double keeps the cost for each reader constant.
                Attempt::NoSlot { slots } if buried || !slots.is_power_of_two() => {
                    new_slot = Some(Slot::new().ok_or(Error::NoMemory)?);
                }
                Attempt::KeptOut | Attempt::NoSlot { .. } => {
                    self.bury_dead_readers();
                    buried = true;
                }
            }
        }
        self.count_holder(me);
        Ok(())
    }

    #[inline(never)]
    pub(super) fn write_slow(self, wait: Wait<'_>) -> Result<(), Error> {
        self.bury_dead_readers();
        self.wait_for_rwlock(Mode::Exclusive, wait)?;
        self.count_holder(sys::current());
        Ok(())
    }

    #[inline(never)]
    fn wait_for_rwlock(self, mode: Mode, wait: Wait<'_>) -> Result<(), Error> {
        self.wait_for(mode, wait)
    }

    /// Turns the caller's exclusive hold into a read hold.
    pub(crate) fn downgrade(self) -> Result<(), Error> {
        let me = sys::current();
        let unsettled = self.with(|locked| {
            if !locked.is_exclusive_holder(me) {
                return Err(Error::NotHeld);
            }
            // The writer stays in the word, as the lead.
            locked.record_reader(me);
            Ok(locked.is_unsettled())
        })?;
        if unsettled {
            self.settle(0);
        }
        Ok(())
    }
}

impl Locked<'_> {
    #[inline]
    fn attempt_read(
        &mut self,
        me: &Task,
        new_slot: Option<Slot<Hold>>,
        will_wait: bool,
    ) -> Result<Attempt, Error> {
        if let Some(hold) = self.hold_of(me) {
            let nesting = hold.nesting.get().checked_add(1);
            hold.nesting.set(nesting.ok_or(Error::TooManyReads)?);
            return Ok(Attempt::Nested);
        }
        let enters = self.may_enter(me, Mode::Shared);
        let set = self.readers_mut().ok_or(Error::NotHeld)?;
        if let Some(slot) = new_slot {
            set.holds.add_spare(slot);
        }
        if !enters && !will_wait {
            return Ok(Attempt::KeptOut);
        }
        if !set.promise_slot(enters) {
            let slots = set.holds.len() + set.holds.spares();
            return Ok(Attempt::NoSlot { slots });
        }
        if !enters {
            return Ok(Attempt::KeptOut);
        }
        self.enter(me, Mode::Shared);
        let unsettled = self.is_unsettled();
        Ok(Attempt::Entered { unsettled })
    }
}
