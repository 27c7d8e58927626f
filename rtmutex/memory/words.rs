// SPDX-License-Identifier: GPL-2.0

//! A lock's words, as one caller has them mapped. Nothing that is read here can be trusted.

use super::threads::Handle;
use crate::rtmutex::sys::uapi::{
    rtm_mutex_words, rtm_rwlock_words, RTM_RWLOCK_READERS_PASS, RTM_SLOTS, RTM_WORD_HANDLE,
    RTM_WORD_KERNEL, RTM_WORD_OWNER_DIED, RTM_WORD_PENDING, RTM_WORD_RESERVED,
};
use crate::rtmutex::sys::{Fault, Place, PrivateRange, Queue, UserAddress};
use crate::rtmutex::Error;
use core::mem::offset_of;

pub(super) const SLOTS: usize = RTM_SLOTS as usize;

/// Which of the two layouts a lock has. A condition variable has that of a mutex.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    Mutex,
    RwLock,
}

impl Shape {
    pub(super) fn size(self) -> usize {
        match self {
            Self::Mutex => size_of::<rtm_mutex_words>(),
            Self::RwLock => size_of::<rtm_rwlock_words>(),
        }
    }
}

/// What is in the word, or in a slot.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Value(u32);

impl Value {
    pub(super) const EMPTY: Self = Self(0);

    pub(super) fn new(holder: Option<Handle>, owner_died: bool) -> Self {
        let flag = if owner_died { RTM_WORD_OWNER_DIED } else { 0 };
        Self(holder.map_or(0, Handle::get) | flag)
    }

    /// A pending writer holds nothing yet.
    pub(super) fn holder(self) -> Option<Handle> {
        Handle::new(self.0 & RTM_WORD_HANDLE).filter(|_| self.0 & RTM_WORD_PENDING == 0)
    }

    pub(super) fn owner_died(self) -> bool {
        self.0 & RTM_WORD_OWNER_DIED != 0
    }

    /// Whether every fast path fails on it.
    pub(super) fn is_marked(self) -> bool {
        self.0 & RTM_WORD_KERNEL != 0
    }

    pub(super) fn marked(self) -> Self {
        Self(self.0 | RTM_WORD_KERNEL)
    }

    pub(super) fn unmarked(self) -> Self {
        Self(self.0 & !RTM_WORD_KERNEL)
    }
}

/// One of the words that fast paths change.
#[derive(Clone, Copy)]
pub(super) struct Cell(UserAddress);

impl Cell {
    pub(super) fn read(self, queue: &Queue<'_>) -> Result<Value, Fault> {
        self.0.read(queue.irqs()).map(|[value]| Value(value))
    }

    /// Returns the value that it found. If that is `old`, it is a full barrier.
    pub(super) fn cmpxchg(self, queue: &Queue<'_>, old: Value, new: Value) -> Result<Value, Fault> {
        self.0.cmpxchg(queue.irqs(), old.0, new.0).map(Value)
    }
}

/// What a call is on.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub(crate) address: UserAddress,
    /// A shared mapping that will not do for sharing counts as private.
    pub(crate) or_private: bool,
}

impl Target {
    /// May sleep.
    #[inline(always)]
    pub(super) fn place(self, known: &mut PrivateRange) -> Result<Place, Error> {
        match Place::of(self.address, known) {
            Err(Error::Fault) if self.or_private => Ok(Place::private(self.address)),
            place => place,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Words {
    pub(super) address: UserAddress,
    pub(super) shape: Shape,
}

impl Words {
    /// Both layouts begin with the word and the flags.
    pub(super) fn word(self) -> Cell {
        Cell(self.address)
    }

    /// The word and the flags, unless the lock has a layout that is later than ours.
    pub(super) fn read_known(self, queue: &Queue<'_>) -> Result<Option<(Value, u32)>, Fault> {
        let [word, flags] = self.address.read(queue.irqs())?;
        let knows_flags =
            flags == 0 || (self.shape, flags) == (Shape::RwLock, RTM_RWLOCK_READERS_PASS);
        Ok((knows_flags && word & RTM_WORD_RESERVED == 0).then_some((Value(word), flags)))
    }

    /// The limit on readers, and whether they pass. Read/write locks only, as are the next two.
    pub(super) fn read_policy(self, queue: &Queue<'_>, flags: u32) -> Result<(usize, bool), Fault> {
        let limit = self.address.plus(offset_of!(rtm_rwlock_words, max_readers));
        Ok(match limit.read(queue.irqs())? {
            [0] => (u32::MAX as usize, flags & RTM_RWLOCK_READERS_PASS != 0),
            [limit] => (limit as usize, false),
        })
    }

    pub(super) fn read_slots(self, queue: &Queue<'_>) -> Result<[Value; SLOTS], Fault> {
        Ok(self.slot(0).0.read(queue.irqs())?.map(Value))
    }

    pub(super) fn slot(self, index: usize) -> Cell {
        let offset = offset_of!(rtm_rwlock_words, slots) + index * size_of::<u32>();
        Cell(self.address.plus(offset))
    }

    /// Makes them present and writable, if they can be. May sleep.
    pub(super) fn fault_in(self) -> Result<(), Fault> {
        self.address.fault_in(self.shape.size())
    }
}
