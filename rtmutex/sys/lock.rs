// SPDX-License-Identifier: GPL-2.0

//! `struct rt_mutex_base`, ours or the kernel's, and what its `wait_lock` guards.

use super::bindings::{self, raw_spinlock_t, rt_mutex_base};
use super::spinlock;
use super::tree::Tree;
use super::{AtomicUsize, Pi, RawWaiter};
use crate::rtmutex::Rank;
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use kernel::prelude::*;
use kernel::types::{NotThreadSafe, Opaque};

/// Interrupts and preemption are off on this CPU.
///
/// Apart from the locks taken under it, because a walk drops those in the order it took them.
pub(crate) struct IrqsOff(c_ulong, NotThreadSafe);

/// Whether another task is waiting for preemption to come back on.
#[derive(PartialEq)]
pub(crate) enum Cpu {
    IsOurs,
    IsWanted,
}

impl IrqsOff {
    #[inline]
    pub(crate) fn new() -> Self {
        // SAFETY: Undone by `drop`.
        Self(unsafe { bindings::rtm_irqs_off() }, NotThreadSafe)
    }

    /// Takes the interrupts that are due, if they were on before. Preemption stays off.
    #[inline]
    pub(crate) fn let_interrupts_in(&mut self) -> Cpu {
        // SAFETY: The flags are from `new`, and no guard has borrowed us.
        match unsafe { bindings::rtm_irqs_pause(self.0) } {
            true => Cpu::IsWanted,
            false => Cpu::IsOurs,
        }
    }

    /// # Safety
    ///
    /// Interrupts must stay off during `'a`.
    #[inline]
    pub(super) unsafe fn assume<'a>() -> &'a Self {
        const PROOF: &IrqsOff = &IrqsOff(0, NotThreadSafe);
        PROOF
    }
}

impl Drop for IrqsOff {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: The flags are from `new`, on this CPU, and the guards that borrowed us are gone.
        unsafe { bindings::rtm_irqs_on(self.0) }
    }
}

#[repr(transparent)]
pub(crate) struct RawLock(Opaque<rt_mutex_base>);

// SAFETY: The word is atomic, and the rest is guarded by `wait_lock`.
unsafe impl Sync for RawLock {}
// SAFETY: Nothing in it belongs to the task that made it.
unsafe impl Send for RawLock {}

impl RawLock {
    /// Nothing in a new lock points to the lock, so it can still be moved.
    pub(crate) fn new() -> Self {
        let lock = Opaque::uninit();
        // SAFETY: The memory is ours, and the shim initialises every field.
        unsafe { bindings::rtm_lock_init(lock.get()) };
        Self(lock)
    }

    #[inline]
    pub(super) fn as_ptr(&self) -> *mut rt_mutex_base {
        self.0.get()
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.as_ptr() as usize
    }

    #[inline]
    pub(crate) fn word(&self) -> &AtomicUsize {
        // SAFETY: The owner field is an aligned word that all sides access atomically.
        unsafe { &*(&raw const (*self.as_ptr()).owner).cast() }
    }

    #[inline]
    fn wait_lock(&self) -> *mut raw_spinlock_t {
        // SAFETY: A field of a live lock.
        unsafe { &raw mut (*self.as_ptr()).wait_lock }
    }

    #[inline]
    pub(crate) fn lock<'a>(&'a self, _: &'a IrqsOff) -> Queue<'a> {
        // SAFETY: The lock is initialised, and interrupts are off.
        unsafe { spinlock::lock(self.wait_lock()) };
        // INVARIANT: Just taken.
        Queue(self, PhantomData)
    }

    #[inline]
    pub(super) fn try_lock<'a>(&'a self, _: &'a IrqsOff) -> Option<Queue<'a>> {
        // SAFETY: The lock is initialised, and interrupts are off.
        let taken = unsafe { spinlock::try_lock(self.wait_lock()) };
        // INVARIANT: Just taken.
        taken.then(|| Queue(self, PhantomData))
    }

    /// Whether `waiter` was first in the queue a moment ago.
    #[inline]
    pub(crate) fn is_top_hint(&self, waiter: &RawWaiter) -> bool {
        // SAFETY: An aligned word, which is only compared.
        let first = unsafe { (&raw const (*self.as_ptr()).waiters.rb_leftmost).read_volatile() };
        first == waiter.queue_node().as_ptr().cast()
    }
}

/// A lock's waiters, with its `wait_lock` held.
///
/// A waiter that is borrowed from here outlives the guard even if it is removed, because its task
/// must take `wait_lock` to learn of that.
///
/// # Invariants
///
/// This CPU holds `wait_lock`, and has interrupts off during `'a`.
pub(crate) struct Queue<'a>(&'a RawLock, PhantomData<&'a IrqsOff>);

impl Drop for Queue<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: By the type invariant.
        unsafe { spinlock::unlock(self.0.wait_lock()) }
    }
}

impl<'a> Queue<'a> {
    #[inline]
    pub(crate) fn lock(&self) -> &'a RawLock {
        self.0
    }

    #[inline]
    pub(crate) fn irqs(&self) -> &'a IrqsOff {
        // SAFETY: By the type invariant.
        unsafe { IrqsOff::assume() }
    }

    #[inline]
    fn tree(&self) -> Tree {
        // SAFETY: We hold the lock that guards it.
        unsafe { Tree::new(&raw mut (*self.0.as_ptr()).waiters) }
    }

    #[inline]
    pub(crate) fn top(&self) -> Option<&RawWaiter> {
        let node = self.tree().first()?;
        // SAFETY: A node of this tree; see the type's comment.
        Some(unsafe { RawWaiter::from_queue_node(node) })
    }

    /// The first waiter that is not `skipped`, which must hold for a prefix of the queue.
    #[inline]
    pub(crate) fn first_not(&self, skipped: impl Fn(Rank) -> bool) -> Option<&RawWaiter> {
        let node = self.tree().first_not(skipped)?;
        // SAFETY: A node of this tree; see the type's comment.
        Some(unsafe { RawWaiter::from_queue_node(node) })
    }

    /// Queues `waiter` at the rank of `task`, and makes it the task's `pi_blocked_on`.
    ///
    /// # Safety
    ///
    /// `waiter` must be new, made for this lock and task, and stay in place until it is removed.
    #[inline]
    pub(crate) unsafe fn insert(&self, task: &Pi<'_>, waiter: &RawWaiter) {
        waiter.donor_node().mark_unlinked();
        // SAFETY: The caller's promise.
        unsafe {
            self.tree().insert(waiter.queue_node(), task.rank());
            task.set_blocked_on(waiter.as_ptr());
        }
    }

    /// Undoes [`Queue::insert`] for the waiter that `task` is blocked on in this queue.
    #[inline]
    pub(crate) fn remove(&self, task: &Pi<'_>, waiter: &RawWaiter) {
        debug_assert!(self.holds(task, waiter));
        // SAFETY: A task's `pi_blocked_on` is in its lock's queue.
        unsafe {
            self.tree().remove(waiter.queue_node());
            task.set_blocked_on(core::ptr::null_mut());
        }
    }

    /// Moves the waiter that `task` is blocked on in this queue behind others of the task's rank.
    #[inline]
    pub(crate) fn resort(&self, task: &Pi<'_>, waiter: &RawWaiter) {
        debug_assert!(self.holds(task, waiter));
        // SAFETY: A task's `pi_blocked_on` is in its lock's queue.
        unsafe { self.tree().resort(waiter.queue_node(), task.rank()) }
    }

    fn holds(&self, task: &Pi<'_>, waiter: &RawWaiter) -> bool {
        // SAFETY: Constant while the waiter is in use.
        let lock = unsafe { (*waiter.as_ptr()).lock };
        lock == self.0.as_ptr()
            && task
                .blocked_on()
                .is_some_and(|it| core::ptr::eq(it, waiter))
    }
}

/// A value that belongs to one lock, and is guarded by its `wait_lock`.
pub(crate) struct Guarded<T>(UnsafeCell<T>);

// SAFETY: Only the holder of one spinlock at a time gets at the value, whose own pointers lead to
// things that the same lock guards.
unsafe impl<T> Sync for Guarded<T> {}
// SAFETY: As above.
unsafe impl<T> Send for Guarded<T> {}

impl<T> Guarded<T> {
    #[inline]
    pub(crate) const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    /// # Safety
    ///
    /// `_queue` must be the guard of this value's lock, and the value not be borrowed at all.
    #[inline]
    #[expect(clippy::mut_from_ref)]
    pub(crate) unsafe fn borrow_mut<'q>(&'q self, _queue: &'q Queue<'_>) -> &'q mut T {
        // SAFETY: The caller's promise.
        unsafe { &mut *self.0.get() }
    }
}

impl<T: Copy> Guarded<T> {
    #[inline]
    pub(crate) fn get(&self, _queue: &Queue<'_>) -> T {
        // SAFETY: `wait_lock` is held, and values that are copied are never borrowed.
        unsafe { *self.0.get() }
    }

    #[inline]
    pub(crate) fn set(&self, _queue: &Queue<'_>, value: T) {
        // SAFETY: As in `get`.
        unsafe { *self.0.get() = value }
    }
}
