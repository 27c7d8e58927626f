// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Data under a lock: what `Mutex` and `RwLock` share.
//!
//! The kernel's lock alone would not make references to the data safe. The kernel releases the
//! holds of a thread that ends, yet a reference from its leaked guard lives on; and a forked child
//! has guards but no holds. So guards are also counted here, as in a `RefCell`. Whoever gets the
//! lock and finds the count against them has met such a guard, and is refused.

use crate::{Acquired, Error, LockError, LockResult, RawLock, State};
use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{self, PoisonError};
use std::thread;

const EXCLUSIVE: usize = usize::MAX;

/// # Invariants
///
/// `guards` is [`EXCLUSIVE`] while an [`Exclusive`] exists, and else the number of [`Shared`].
pub struct LockCell<T: ?Sized> {
    raw: RawLock,
    guards: AtomicUsize,
    panicked: AtomicBool,
    /// Set by the first caller that meets a dead thread's hold, until `recover`.
    abandoned: AtomicBool,
    data: UnsafeCell<T>,
}

/// One of the `RawLock` methods that take the lock.
pub trait Take: Fn(&RawLock) -> Result<Acquired, Error> {}
impl<F: Fn(&RawLock) -> Result<Acquired, Error>> Take for F {}

impl<T> LockCell<T> {
    pub fn new(raw: RawLock, value: T) -> Self {
        Self {
            raw,
            guards: AtomicUsize::new(0),
            panicked: AtomicBool::new(false),
            abandoned: AtomicBool::new(false),
            data: UnsafeCell::new(value),
        }
    }

    pub fn into_inner(self) -> sync::LockResult<T> {
        poisoned_if(self.is_poisoned(), self.data.into_inner())
    }
}

impl<T: ?Sized> LockCell<T> {
    pub fn exclusive<'a, Guard>(
        &'a self,
        take: impl Take,
        wrap: impl FnOnce(Exclusive<'a, T>) -> Guard,
    ) -> LockResult<Guard> {
        self.enter(take, |guards| (guards == 0).then_some(EXCLUSIVE))?;
        self.unless_panicked(wrap(Exclusive::new(self)))
    }

    pub fn shared<'a, Guard>(
        &'a self,
        take: impl Take,
        wrap: impl FnOnce(Shared<'a, T>) -> Guard,
    ) -> LockResult<Guard> {
        self.enter(take, |guards| (guards < EXCLUSIVE - 1).then(|| guards + 1))?;
        self.unless_panicked(wrap(Shared(self, PhantomData)))
    }

    /// Takes the lock, then changes the count of guards with `admit`.
    fn enter<Guard>(
        &self,
        take: impl Take,
        admit: impl FnMut(usize) -> Option<usize>,
    ) -> Result<(), LockError<Guard>> {
        if self.take(take)? == Acquired::Consistent
            && self.guards.fetch_update(Acquire, Relaxed, admit).is_ok()
        {
            return Ok(());
        }
        self.abandoned.store(true, Relaxed);
        self.unlock();
        Err(LockError::OwnerDied)
    }

    fn take(&self, take: impl Take) -> Result<Acquired, Error> {
        loop {
            match take(&self.raw) {
                Err(Error::Interrupted) => continue,
                result => return result,
            }
        }
    }

    fn unlock(&self) {
        // This fails only for a guard inherited by a forked child, which has nothing to release.
        let _ = self.raw.unlock();
    }

    fn unless_panicked<Guard>(&self, guard: Guard) -> LockResult<Guard> {
        poisoned_if(self.panicked.load(Relaxed), guard).map_err(LockError::Poisoned)
    }

    /// # Safety
    ///
    /// Guards that do not hold the lock, and references from them, are never used or dropped again.
    pub unsafe fn recover(&self) -> Result<Exclusive<'_, T>, Error> {
        let _either = self.take(RawLock::lock)?;
        // INVARIANT: We hold the lock exclusively, so the caller vouches for every counted guard.
        self.guards.swap(EXCLUSIVE, Acquire);
        let guard = Exclusive::new(self);
        self.raw.mark_consistent()?;
        self.abandoned.store(false, Relaxed);
        self.clear_poison();
        Ok(guard)
    }

    pub fn is_poisoned(&self) -> bool {
        self.panicked.load(Relaxed)
            || self.abandoned.load(Relaxed)
            || self.state().is_ok_and(|state| state.owner_died)
    }

    pub fn clear_poison(&self) {
        self.panicked.store(false, Relaxed);
    }

    pub fn get_mut(&mut self) -> sync::LockResult<&mut T> {
        poisoned_if(self.is_poisoned(), self.data.get_mut())
    }

    pub fn state(&self) -> Result<State, Error> {
        self.raw.state()
    }
}

fn poisoned_if<T>(poisoned: bool, value: T) -> sync::LockResult<T> {
    match poisoned {
        true => Err(PoisonError::new(value)),
        false => Ok(value),
    }
}

/// A hold belongs to the thread that took it.
type NotSend = PhantomData<*const ()>;

pub struct Exclusive<'a, T: ?Sized> {
    cell: &'a LockCell<T>,
    was_panicking: bool,
    _not_send: NotSend,
}

// SAFETY: All that a shared reference to the guard gives is a `&T`.
unsafe impl<T: ?Sized + Sync> Sync for Exclusive<'_, T> {}

impl<'a, T: ?Sized> Exclusive<'a, T> {
    fn new(cell: &'a LockCell<T>) -> Self {
        Self {
            cell,
            was_panicking: thread::panicking(),
            _not_send: PhantomData,
        }
    }

    pub fn get(&self) -> &T {
        // SAFETY: By the cell's invariant this is the only guard.
        unsafe { &*self.cell.data.get() }
    }

    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: By the cell's invariant this is the only guard, and it is borrowed mutably.
        unsafe { &mut *self.cell.data.get() }
    }

    pub fn downgrade(self) -> Shared<'a, T> {
        self.poison_on_panic();
        let cell = ManuallyDrop::new(self).cell;
        // INVARIANT: This guard becomes the only `Shared`, before the kernel lets others in.
        cell.guards.store(1, Release);
        // Should this fail, the write hold stays, and serves a reader as well.
        let _ = cell.raw.downgrade();
        Shared(cell, PhantomData)
    }

    fn poison_on_panic(&self) {
        if !self.was_panicking && thread::panicking() {
            self.cell.panicked.store(true, Relaxed);
        }
    }
}

impl<T: ?Sized> Drop for Exclusive<'_, T> {
    fn drop(&mut self) {
        self.poison_on_panic();
        self.cell.guards.store(0, Release);
        self.cell.unlock();
    }
}

pub struct Shared<'a, T: ?Sized>(&'a LockCell<T>, NotSend);

// SAFETY: All that a shared reference to the guard gives is a `&T`.
unsafe impl<T: ?Sized + Sync> Sync for Shared<'_, T> {}

impl<T: ?Sized> Shared<'_, T> {
    pub fn get(&self) -> &T {
        // SAFETY: By the cell's invariant there is no `Exclusive` while this guard is counted.
        unsafe { &*self.0.data.get() }
    }
}

impl<T: ?Sized> Drop for Shared<'_, T> {
    fn drop(&mut self) {
        self.0.guards.fetch_sub(1, Release);
        self.0.unlock();
    }
}

/// Makes a public guard, which wraps an [`Exclusive`] or a [`Shared`], stand for its data.
macro_rules! impl_guard {
    (mut $guard:ident) => {
        $crate::cell::impl_guard!($guard);

        impl<T: ?Sized> std::ops::DerefMut for $guard<'_, T> {
            fn deref_mut(&mut self) -> &mut T {
                self.0.get_mut()
            }
        }
    };
    ($guard:ident) => {
        impl<T: ?Sized> std::ops::Deref for $guard<'_, T> {
            type Target = T;

            fn deref(&self) -> &T {
                self.0.get()
            }
        }

        impl<T: ?Sized + std::fmt::Debug> std::fmt::Debug for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.get().fmt(f)
            }
        }

        impl<T: ?Sized + std::fmt::Display> std::fmt::Display for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.get().fmt(f)
            }
        }
    };
}
pub(crate) use impl_guard;

// A panic under the lock poisons it, so broken data is not seen unawares.
impl<T: ?Sized> std::panic::UnwindSafe for LockCell<T> {}
impl<T: ?Sized> std::panic::RefUnwindSafe for LockCell<T> {}
