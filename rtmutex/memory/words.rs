// SPDX-License-Identifier: GPL-2.0

//! A lock's words, as one caller has them mapped. Nothing that is read here can be trusted.

use super::threads::Handle;
use crate::rtmutex::sys::uapi::{
    rtm_mutex_words, rtm_rwlock_words, RTM_LOCK_SHARED, RTM_LOCK_STALLED, RTM_MUTEX_SEMAPHORE,
    RTM_RWLOCK_OVERFLOW, RTM_RWLOCK_READERS_PASS, RTM_SLOTS, RTM_WORD_HANDLE, RTM_WORD_KERNEL,
    RTM_WORD_OWNER_DIED, RTM_WORD_PENDING, RTM_WORD_RESERVED,
};
use crate::rtmutex::sys::{Fault, IrqsOff, Place, PrivateRange, Queue, UserAddress};
use crate::rtmutex::Error;
use core::mem::offset_of;

pub(super) const SLOTS: usize = RTM_SLOTS as usize;

/// Every layout begins with the word and the flags.
const FLAGS_AT: usize = size_of::<u32>();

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

/// The options that a lock's library has set, and the one count that the module keeps beside them.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Flags(u32);

impl Flags {
    const OVERFLOW_SHIFT: u32 = RTM_RWLOCK_OVERFLOW.trailing_zeros();
    const MAX_OVERFLOW: u32 = RTM_RWLOCK_OVERFLOW >> Self::OVERFLOW_SHIFT;

    fn suit(self, shape: Shape) -> bool {
        let of_shape = match shape {
            Shape::Mutex => RTM_MUTEX_SEMAPHORE,
            Shape::RwLock if self.is_stalled() => RTM_RWLOCK_READERS_PASS | RTM_RWLOCK_OVERFLOW,
            Shape::RwLock => RTM_RWLOCK_READERS_PASS,
        };
        self.0 & !(RTM_LOCK_STALLED | RTM_LOCK_SHARED | of_shape) == 0
    }

    pub(super) fn suit_a_condition(self) -> bool {
        self.0 & !RTM_LOCK_SHARED == 0
    }

    pub(super) fn is_stalled(self) -> bool {
        self.0 & RTM_LOCK_STALLED != 0
    }

    pub(super) fn is_semaphore(self) -> bool {
        self.0 & RTM_MUTEX_SEMAPHORE != 0
    }

    /// How many read holds have no slot. A count that is full may have been too small, so it never runs out.
    pub(super) fn overflow(self) -> u32 {
        match (self.0 & RTM_RWLOCK_OVERFLOW) >> Self::OVERFLOW_SHIFT {
            Self::MAX_OVERFLOW => u32::MAX,
            count => count,
        }
    }

    fn with_overflow(self, count: usize) -> Self {
        let count = count.min(Self::MAX_OVERFLOW as usize) as u32;
        Self((self.0 & !RTM_RWLOCK_OVERFLOW) | (count << Self::OVERFLOW_SHIFT))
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
    /// A shared mapping that will not do for sharing counts as private, unless the words are for sharing.
    pub(crate) or_private: bool,
}

impl Target {
    /// May sleep.
    #[inline(always)]
    pub(super) fn place(self, known: &mut PrivateRange) -> Result<Place, Error> {
        match Place::of(self.address, known) {
            Err(Error::Fault) if self.or_private && !self.is_for_sharing()? => {
                Ok(Place::private(self.address))
            }
            place => place,
        }
    }

    #[cold]
    fn is_for_sharing(self) -> Result<bool, Fault> {
        let flags = self.address.plus(FLAGS_AT);
        let read = || flags.read(&IrqsOff::new());
        let [flags] =
            read().or_else(|Fault| flags.fault_in(size_of::<u32>()).and_then(|()| read()))?;
        Ok(flags & RTM_LOCK_SHARED != 0)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Words {
    pub(super) address: UserAddress,
    pub(super) shape: Shape,
}

impl Words {
    pub(super) fn word(self) -> Cell {
        Cell(self.address)
    }

    /// The word and the flags, unless the lock has a layout that is later than ours.
    pub(super) fn read_known(self, queue: &Queue<'_>) -> Result<Option<(Value, Flags)>, Fault> {
        let [word, flags] = self.address.read(queue.irqs())?;
        let is_known = Flags(flags).suit(self.shape) && word & RTM_WORD_RESERVED == 0;
        Ok(is_known.then_some((Value(word), Flags(flags))))
    }

    /// Makes sure that they can be written. Slots may be in a second page.
    pub(super) fn touch(self, queue: &Queue<'_>) -> Result<(), Fault> {
        let last_slot = (self.shape == Shape::RwLock).then(|| self.slot(SLOTS - 1));
        last_slot
            .into_iter()
            .chain([self.word()])
            .try_for_each(|cell| {
                let seen = cell.read(queue)?;
                cell.cmpxchg(queue, seen, seen).map(drop)
            })
    }

    /// The limit on readers, and whether they pass. Read/write locks only, as are the next three.
    pub(super) fn read_policy(
        self,
        queue: &Queue<'_>,
        flags: Flags,
    ) -> Result<(usize, bool), Fault> {
        let limit = self.address.plus(offset_of!(rtm_rwlock_words, max_readers));
        Ok(match limit.read(queue.irqs())? {
            [0] => (u32::MAX as usize, flags.0 & RTM_RWLOCK_READERS_PASS != 0),
            [limit] => (limit as usize, false),
        })
    }

    /// An exchange that fails has met a library that is setting an option, and is tried again as a fault is.
    pub(super) fn write_overflow(self, queue: &Queue<'_>, count: usize) -> Result<(), Fault> {
        let flags = self.address.plus(FLAGS_AT);
        let [old] = flags.read(queue.irqs())?;
        let Flags(new) = Flags(old).with_overflow(count);
        let is_written = new == old || flags.cmpxchg(queue.irqs(), old, new)? == old;
        is_written.then_some(()).ok_or(Fault)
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
