// SPDX-License-Identifier: GPL-2.0

//! Lockdep's record of a lock of another module. Without lockdep it is empty, and costs nothing.

use super::{bindings, compat};
use crate::rtmutex::Mode;
use kernel::prelude::*;
use kernel::sync::LockClassKey;
use kernel::types::Opaque;

const ENABLED: bool = cfg!(CONFIG_DEBUG_LOCK_ALLOC);

#[repr(transparent)]
pub(crate) struct Map(Opaque<bindings::lockdep_map>);

// SAFETY: Lockdep does its own locking.
unsafe impl Sync for Map {}
// SAFETY: As above.
unsafe impl Send for Map {}

impl Map {
    pub(crate) fn new(name: &'static CStr, key: Pin<&'static LockClassKey>) -> impl PinInit<Self> {
        // SAFETY: The shim initialises the map, and cannot fail. The name and the key outlive it.
        unsafe {
            pin_init::pin_init_from_closure(move |slot: *mut Self| {
                bindings::rtm_lockdep_init(slot.cast(), name.as_char_ptr(), compat::raw_key(&key));
                Ok(())
            })
        }
    }

    /// Called before a wait, so that a wrong order is reported even if it deadlocks, or after a try.
    #[inline]
    pub(crate) fn acquire(&self, mode: Mode, is_try: bool) {
        if ENABLED {
            // SAFETY: The map is initialised.
            unsafe { bindings::rtm_lockdep_acquire(self.0.get(), mode == Mode::Shared, is_try) }
        }
    }

    #[inline]
    pub(crate) fn release(&self) {
        if ENABLED {
            // SAFETY: The map is initialised.
            unsafe { bindings::rtm_lockdep_release(self.0.get()) }
        }
    }

    #[inline]
    pub(crate) fn downgrade(&self) {
        if ENABLED {
            // SAFETY: The map is initialised.
            unsafe { bindings::rtm_lockdep_downgrade(self.0.get()) }
        }
    }

    /// Whether the running task is known to read the lock.
    #[inline]
    pub(crate) fn is_read_by_me(&self) -> bool {
        // SAFETY: The map is initialised.
        ENABLED && unsafe { bindings::rtm_lockdep_is_read(self.0.get()) }
    }
}
