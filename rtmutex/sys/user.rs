// SPDX-License-Identifier: GPL-2.0

//! User memory: its words, where they really are, and the threads that use them.

use super::table::mix;
use super::{bindings, trace, IrqsOff};
use crate::rtmutex::Error;
use core::mem::MaybeUninit;
use kernel::error::code::EFAULT;
use kernel::mm::Mm;
use kernel::page::PAGE_SIZE;
use kernel::sync::aref::ARef;

/// The memory cannot be reached, or not without waiting for a page.
#[derive(Clone, Copy)]
pub(crate) struct Fault;

impl From<Fault> for Error {
    fn from(_: Fault) -> Self {
        Self::Fault
    }
}

/// The address of an aligned word, if there is one, in the running task's address space.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct UserAddress(usize);

impl UserAddress {
    pub(crate) fn new(address: usize) -> Option<Self> {
        (address % align_of::<u32>() == 0).then_some(Self(address))
    }

    #[inline]
    pub(crate) fn plus(self, bytes: usize) -> Self {
        Self(self.0.wrapping_add(bytes))
    }

    /// Reads each of `N` words whole, as an acquire.
    #[inline]
    pub(crate) fn read<const N: usize>(self, _: &IrqsOff) -> Result<[u32; N], Fault> {
        let mut words = [0; N];
        // SAFETY: There is room for `N` words, and the shim checks the address.
        match unsafe { bindings::rtm_user_read(self.0, words.as_mut_ptr(), N) } {
            true => Ok(words),
            false => Err(Fault),
        }
    }

    /// Returns the value that it found. It is an acquire, and a full barrier if that is `old`.
    #[inline]
    pub(crate) fn cmpxchg(self, _: &IrqsOff, old: u32, new: u32) -> Result<u32, Fault> {
        // SAFETY: The shim checks the address.
        u32::try_from(unsafe { bindings::rtm_user_cmpxchg(self.0, old, new) }).or(Err(Fault))
    }

    /// Makes `bytes` from here on present and writable. May sleep.
    pub(crate) fn fault_in(self, bytes: usize) -> Result<(), Fault> {
        // SAFETY: The shim checks the address.
        let is_in = unsafe { bindings::rtm_user_fault_in(self.0, bytes) };
        is_in.then_some(()).ok_or(Fault)
    }
}

/// The private mapping in which one thread last found a lock, which spares it the next search.
pub(crate) struct PrivateRange(bindings::rtm_private_range);

impl PrivateRange {
    pub(crate) fn none() -> Self {
        Self(bindings::rtm_private_range {
            start: 0,
            end: 0,
            changes: 0,
        })
    }
}

/// Where a word is, in terms that all who share it agree on.
///
/// # Invariants
///
/// Owns a reference to `inode` and to `mount`, unless `inode` is null.
pub(crate) struct Place(bindings::rtm_place);

impl Place {
    /// An address that is not mapped counts as private. May sleep.
    #[inline]
    pub(crate) fn of(address: UserAddress, known: &mut PrivateRange) -> Result<Self, Error> {
        let mut place = MaybeUninit::uninit();
        // SAFETY: The shim fills `place` in if it succeeds.
        unsafe {
            match bindings::rtm_place_find(address.0, &mut known.0, place.as_mut_ptr()) {
                // INVARIANT: The shim has taken the references.
                0 => Ok(Self(place.assume_init())),
                error if error == EFAULT.to_errno() => Err(Error::Fault),
                _ => Err(Error::Interrupted),
            }
        }
    }

    /// Whatever is mapped there.
    #[cold]
    pub(crate) fn private(address: UserAddress) -> Self {
        let mut place = MaybeUninit::uninit();
        // SAFETY: The shim fills `place` in.
        unsafe {
            bindings::rtm_place_private(address.0, place.as_mut_ptr());
            // INVARIANT: The inode is null.
            Self(place.assume_init())
        }
    }

    /// The running task's address for it, if it is in one page with the place that has `key`, and that
    /// the task has at `address`.
    pub(crate) fn address_near(
        &self,
        key: (usize, u64),
        address: UserAddress,
    ) -> Option<UserAddress> {
        let page = |(space, offset): (usize, u64)| (space, offset / PAGE_SIZE as u64);
        let distance = self.0.offset.wrapping_sub(key.1) as usize;
        (page(self.key()) == page(key)).then(|| address.plus(distance))
    }

    /// The address of a file's pages or of an address space, and an offset into it.
    #[inline]
    pub(crate) fn key(&self) -> (usize, u64) {
        (self.0.space as usize, self.0.offset)
    }

    #[inline]
    pub(crate) fn is_shared(&self) -> bool {
        !self.0.inode.is_null()
    }

    /// The same whenever the lock is contended, and without a kernel address in it. It is above the
    /// serial number of any device lock, yet exact as a JSON number.
    #[inline]
    pub(crate) fn id(&self) -> u64 {
        const BITS: u32 = 52;
        let hash = mix(mix(self.0.public_space).rotate_left(32) ^ self.0.offset);
        (1 << BITS) | (hash >> (u64::BITS - BITS))
    }

    pub(crate) fn name(&self) -> super::Name {
        let mut name = super::Name::default();
        // SAFETY: The inode is alive by the type invariant, and `name` has the size that is written.
        unsafe { bindings::rtm_place_name(&self.0, name.as_mut_ptr()) };
        name
    }

    /// Whether an [`Attachment::space`] has a shared mapping of it that is, or can be made, writable.
    /// May sleep.
    pub(crate) fn is_writable_from(&self, space: usize) -> bool {
        // SAFETY: There is an inode, which is alive by the type invariant. `space` is only compared.
        self.is_shared() && unsafe { bindings::rtm_place_is_writable_from(&self.0, space) }
    }
}

impl Drop for Place {
    #[inline]
    fn drop(&mut self) {
        if self.is_shared() {
            // SAFETY: By the type invariant.
            unsafe { bindings::rtm_place_put(&mut self.0) };
        }
    }
}

/// Keeps an attached thread's address space from being freed, and its name from going to another.
///
/// It comes with a reference to the module, which `calls.c` drops once the thread has ended.
pub(crate) struct Attachment(ARef<Mm>);

impl Attachment {
    /// For the running task, which must then be sure to attach.
    pub(crate) fn new() -> Result<Self, Error> {
        let me = kernel::current!();
        let space: &Mm = me.mm().ok_or(Error::NotAttached)?;
        let space = space.into();
        // SAFETY: Only a call gets here, and that has a reference itself.
        unsafe { bindings::rtm_module_get() };
        trace::count_threads(1);
        Ok(Self(space))
    }

    /// As in the [`Place::key`] of its private words.
    #[inline]
    pub(crate) fn space(&self) -> usize {
        self.0.as_raw() as usize
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        trace::count_threads(-1);
    }
}

/// Counts up from a random start, so that handles left in a file mean nothing to the next load.
pub(crate) fn next_serial() -> u32 {
    // SAFETY: Always safe to call.
    unsafe { bindings::rtm_next_serial() }
}
