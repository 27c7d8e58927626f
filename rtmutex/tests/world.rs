// SPDX-License-Identifier: GPL-2.0

//! The locks of one case. Ours are used from below lockdep, so that a case may deadlock on purpose.

use crate::rtmutex::any_lock::AnyLock;
use crate::rtmutex::condition::{Condition, Whom};
use crate::rtmutex::graph::kind::{Kind, Plain};
use crate::rtmutex::lock::Lock;
use crate::rtmutex::readers::Readers;
use crate::rtmutex::sys::compat::raw_key;
use core::convert::Infallible;
use kernel::bindings;
use kernel::c_str;
use kernel::prelude::*;
use kernel::sync::{new_mutex, new_spinlock, Mutex, SpinLock};
use kernel::types::Opaque;

/// One of our locks.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Id {
    A,
    B,
    C,
    D,
    /// A read/write lock for any number of readers.
    Rw,
    /// One for two.
    RwForTwo,
}

/// One of the kernel's.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Foreign {
    Mutex,
    RtMutex,
    Spinlock,
}

#[pin_data]
pub(super) struct World {
    #[pin]
    mutexes: [Lock<Plain>; 4],
    #[pin]
    unlimited: Lock<Readers<Plain>>,
    #[pin]
    two: Lock<Readers<Plain>>,
    pub(super) condition: Condition<()>,
    #[pin]
    pub(super) mutex: Mutex<()>,
    #[pin]
    pub(super) rt_mutex: KernelRtMutex,
    #[pin]
    pub(super) spinlock: SpinLock<()>,
}

impl World {
    pub(super) fn new() -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            mutexes: [(); 4].map(|()| new_lock(Plain)),
            unlimited: new_lock(Readers::new(Plain, usize::MAX)?),
            two: new_lock(Readers::new(Plain, 2)?),
            condition: Condition::new(),
            mutex <- new_mutex!(()),
            rt_mutex <- KernelRtMutex::new(),
            spinlock <- new_spinlock!(()),
        })
    }

    pub(super) fn lock(&self, id: Id) -> &dyn AnyLock {
        match id {
            Id::Rw => &self.unlimited,
            Id::RwForTwo => &self.two,
            _ => self.plain(id),
        }
    }

    /// One of the first four.
    pub(super) fn plain(&self, id: Id) -> &Lock<Plain> {
        &self.mutexes[id as usize]
    }

    pub(super) fn notify(&self, whom: Whom) {
        let Ok(()) = (self.condition).notify(whom, None, |_, _| Ok::<_, Infallible>(()));
    }
}

fn new_lock<K: Kind>(kind: K) -> Lock<K> {
    // SAFETY: The world is pinned before its first use, and actors release all before they end.
    unsafe { Lock::new(kind) }
}

/// The kernel's own `struct rt_mutex`.
#[pin_data]
pub(super) struct KernelRtMutex {
    #[pin]
    inner: Opaque<bindings::rt_mutex>,
}

// SAFETY: It is a lock.
unsafe impl Sync for KernelRtMutex {}
// SAFETY: Nothing in it belongs to the task that made it.
unsafe impl Send for KernelRtMutex {}

impl KernelRtMutex {
    fn new() -> impl PinInit<Self> {
        let (name, key) = (
            c_str!("rt_mutex").as_char_ptr(),
            kernel::static_lock_class!(),
        );
        pin_init!(Self {
            inner <- Opaque::ffi_init(move |slot| {
                // SAFETY: The slot is valid, and the name and the key are static.
                unsafe { bindings::__rt_mutex_init(slot, name, raw_key(&key)) }
            }),
        })
    }

    /// The killable form has the same name with and without lockdep.
    pub(super) fn lock(&self) -> Result<KernelRtMutexGuard<'_>> {
        // SAFETY: The mutex is initialised.
        kernel::error::to_result(unsafe { bindings::rt_mutex_lock_killable(self.inner.get()) })?;
        Ok(KernelRtMutexGuard(self, kernel::types::NotThreadSafe))
    }
}

pub(super) struct KernelRtMutexGuard<'a>(&'a KernelRtMutex, kernel::types::NotThreadSafe);

impl Drop for KernelRtMutexGuard<'_> {
    fn drop(&mut self) {
        // SAFETY: The guard is made only by taking the mutex, and stays with that task.
        unsafe { bindings::rt_mutex_unlock(self.0.inner.get()) }
    }
}
