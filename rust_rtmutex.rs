// SPDX-License-Identifier: GPL-2.0

//! A priority-inheritance mutex, a read/write lock that boosts every reader, and a condition variable,
//! for other modules ([`RtMutex`], [`RtRwLock`], [`RtCondVar`]) and for user space (`/dev/rust_rtmutex`).

mod rtmutex;

pub use rtmutex::api::{
    ReaderLimit, RtCondVar, RtMutex, RtMutexGuard, RtReadGuard, RtRwLock, RtWriteGuard, Woken,
};

use kernel::miscdevice::MiscDeviceRegistration;
use kernel::prelude::*;
use rtmutex::device;
use rtmutex::hooks::Hooks;

module! {
    type: RtMutexModule,
    name: "rust_rtmutex",
    authors: ["The rust_rtmutex developers"],
    description: "Priority-inheritance mutex and read/write lock",
    license: "GPL",
}

/// Dropped in this order, so that the hooks outlast every lock.
#[pin_data]
struct RtMutexModule {
    #[pin]
    _device: MiscDeviceRegistration<device::LockFile>,
    _debug_files: device::DebugFiles,
    _registry: device::Registry,
    _hooks: Hooks,
}

impl kernel::InPlaceModule for RtMutexModule {
    fn init(_module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            // SAFETY: A module is initialised once. Open files and dependent modules keep it loaded.
            _hooks: unsafe { Hooks::attach() }?,
            // SAFETY: Once, and before the two users of the registry.
            _registry: unsafe { device::Registry::open() },
            // SAFETY: Once.
            _debug_files: unsafe { device::DebugFiles::create() },
            _device <- device::LockFile::register(),
        })
    }
}
