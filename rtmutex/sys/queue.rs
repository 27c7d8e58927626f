// SPDX-License-Identifier: GPL-2.0

//! What a lock's `wait_lock` guards.

use super::bindings::raw_spinlock_t;
use super::tree::Tree;
use super::{spinlock, IrqsOff, Pi, RawLock, RawWaiter};
use crate::rtmutex::Rank;
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ptr;

impl RawLock {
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
/// must take `wait_lock` to learn of that. On a condition it lasts only until its task is told.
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
    pub(crate) fn raw_lock(&self) -> &'a RawLock {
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
            task.set_blocked_on(ptr::null_mut());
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
        lock == self.0.as_ptr() && task.blocked_on().is_some_and(|it| ptr::eq(it, waiter))
    }
}

impl RawWaiter {
    /// From a `pi_lock` to the `wait_lock` of this waiter's lock, which is against the lock order.
    /// The waiter comes back borrowed anew, since the `pi_lock` is no longer needed to keep it.
    #[inline]
    pub(crate) fn try_lock_queue<'i>(&self, irqs: &'i IrqsOff) -> Option<(Queue<'i>, &'i Self)> {
        // SAFETY: Nobody takes a waiter out of a tree, ends its wait, or frees its lock afterwards,
        // without the `wait_lock` that the result holds. If there is no result, it is not used again.
        let waiter: &'i Self = unsafe { &*ptr::from_ref(self) };
        Some((waiter.raw_lock().try_lock(irqs)?, waiter))
    }
}

impl Pi<'_> {
    /// Makes a donor of `top`, the top waiter of a lock that this task owns, at its queued rank.
    #[inline]
    pub(crate) fn add_donor(&self, _queue: &Queue<'_>, top: &RawWaiter) {
        debug_assert!(!top.donor_node().is_linked());
        // SAFETY: Only a top waiter is a donor, and it is removed as it ceases to be the top.
        unsafe { self.tree().insert(top.donor_node(), top.rank()) }
    }

    /// Gives `top`, which is a donor of this task, its queued rank.
    #[inline]
    pub(crate) fn resort_donor(&self, _queue: &Queue<'_>, top: &RawWaiter) {
        if top.donor_node().is_linked() {
            // SAFETY: A top waiter is linked to no task but its lock's owner.
            unsafe { self.tree().resort(top.donor_node(), top.rank()) }
        }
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

    #[inline]
    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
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

    #[inline]
    pub(crate) fn update(&self, queue: &Queue<'_>, change: impl FnOnce(&mut T)) {
        let mut value = self.get(queue);
        change(&mut value);
        self.set(queue, value);
    }
}
