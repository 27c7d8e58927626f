// SPDX-License-Identifier: GPL-2.0

//! The kernel's way to user memory.

use super::{current, IrqsOff};
use crate::engine::fence;
use crate::global::Global;
use crate::journal::{note, witness, Event};
use crate::kernel::mm::{self, Page};
use crate::library::atomic::AtomicU32;
use crate::machine::this_cpu;
use crate::rtmutex::Error;
use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, SeqCst};

#[derive(Clone, Copy)]
pub struct Fault;

impl From<Fault> for Error {
    fn from(_: Fault) -> Self {
        Self::Fault
    }
}

#[derive(Clone, Copy)]
pub struct UserAddress(&'static Page, usize);

impl PartialEq for UserAddress {
    fn eq(&self, other: &Self) -> bool {
        (self.0.number, self.1) == (other.0.number, other.1)
    }
}

impl UserAddress {
    pub fn of(page: &'static Page) -> Self {
        Self(page, 0)
    }

    pub fn plus(self, bytes: usize) -> Self {
        Self(self.0, self.1 + bytes)
    }

    fn word(self) -> Result<&'static AtomicU32, Fault> {
        assert!(
            self.0.is_mapped_by(current().space.get()),
            "another process's address is used"
        );
        if !self.0.is_present() {
            witness(Event::PageFault);
            return Err(Fault);
        }
        Ok(self.0.word_at(self.1))
    }

    pub fn read<const N: usize>(self, _: &IrqsOff) -> Result<[u32; N], Fault> {
        let mut words = [0; N];
        for (index, word) in words.iter_mut().enumerate() {
            *word = self.plus(index * size_of::<u32>()).word()?.load(Acquire);
        }
        Ok(words)
    }

    #[track_caller]
    pub fn cmpxchg(self, _: &IrqsOff, old: u32, new: u32) -> Result<u32, Fault> {
        let result = self.word()?.compare_exchange(old, new, AcqRel, Acquire);
        if result.is_ok() {
            fence(SeqCst);
            note("writes # at byte #", [new as usize, self.1]);
        }
        Ok(result.unwrap_or_else(|found| found))
    }

    pub fn fault_in(self, _bytes: usize) -> Result<(), Fault> {
        may_sleep("a page fault");
        self.0.bring_in().then_some(()).ok_or(Fault)
    }
}

/// What sleeps can take PI locks, and a task can wait for only one.
fn may_sleep(what: &str) {
    this_cpu().assert_preemptible(what);
    assert!(current().peek_blocked_on().is_none(), "{what} while queued");
}

pub struct PrivateRange;

impl PrivateRange {
    pub fn none() -> Self {
        Self
    }
}

pub struct Place(pub &'static Page);

impl Place {
    pub fn of(address: UserAddress, _: &mut PrivateRange) -> Result<Self, Error> {
        may_sleep("a look at the mappings");
        Ok(Self(address.0))
    }

    pub fn private(_: UserAddress) -> Self {
        unreachable!("every mapping of the model's will do")
    }

    pub fn address_near(&self, _: (usize, u64), address: UserAddress) -> Option<UserAddress> {
        (address.0.is_beside.get() == Some(self.0.number)).then(|| UserAddress::of(self.0))
    }

    pub fn key(&self) -> (usize, u64) {
        (0, self.id() * 4)
    }

    pub fn is_shared(&self) -> bool {
        self.0.is_shared()
    }

    pub fn id(&self) -> u64 {
        self.0.number as u64
    }

    pub fn name(&self) -> super::Name {
        []
    }

    pub fn is_writable_from(&self, space: usize) -> bool {
        may_sleep("a look at the mappings");
        witness(Event::Vouching);
        self.0.is_mapped_by(space)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        may_sleep("the release of a file");
    }
}

pub struct Attachment(mm::Space);

impl Attachment {
    pub fn new() -> Result<Self, Error> {
        Ok(Self(current().space.get()))
    }

    pub fn space(&self) -> usize {
        self.0
    }
}

static SERIAL: Global<Cell<u32>> = Global::new(Cell::default);

pub fn next_serial() -> u32 {
    SERIAL.replace(SERIAL.get() + 1)
}
