// SPDX-License-Identifier: GPL-2.0

//! What a task's `pi_lock` guards: its donors, what it is blocked on, and its priority.

use super::bindings::{self, rt_mutex_waiter};
use super::spinlock;
use super::task::read_once;
use super::tree::Tree;
use super::{IrqsOff, RawWaiter, Task};
use crate::rtmutex::Rank;
use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::{iter, mem, ptr};

/// A task, with its `pi_lock` held.
///
/// # Invariants
///
/// This CPU holds `pi_lock`, and has interrupts off during `'a`.
pub(crate) struct Pi<'a>(&'a Task, PhantomData<&'a IrqsOff>);

impl Drop for Pi<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: By the type invariant.
        unsafe { spinlock::unlock(self.0.pi_lock()) }
    }
}

impl Task {
    #[inline]
    fn pi_lock(&self) -> *mut bindings::raw_spinlock_t {
        // SAFETY: A field of a live task.
        unsafe { &raw mut (*self.as_ptr()).pi_lock }
    }

    #[inline]
    pub(crate) fn lock_pi<'a>(&'a self, _: &'a IrqsOff) -> Pi<'a> {
        // SAFETY: The task is alive, and interrupts are off.
        unsafe { spinlock::lock(self.pi_lock()) };
        // INVARIANT: Just taken.
        Pi(self, PhantomData)
    }

    #[inline]
    pub(crate) fn try_lock_pi<'a>(&'a self, _: &'a IrqsOff) -> Option<Pi<'a>> {
        // SAFETY: The task is alive, and interrupts are off.
        let taken = unsafe { spinlock::try_lock(self.pi_lock()) };
        // INVARIANT: Just taken.
        taken.then(|| Pi(self, PhantomData))
    }

    /// Whether it was blocked on a PI lock a moment ago.
    #[inline]
    pub(crate) fn is_blocked_hint(&self) -> bool {
        !read_once!(self, pi_blocked_on).is_null()
    }
}

impl<'a> Pi<'a> {
    /// # Safety
    ///
    /// This CPU must hold `task`'s `pi_lock`, with interrupts off, for as long as `f` runs.
    #[inline]
    pub(crate) unsafe fn assume(task: &Task, f: impl FnOnce(&Pi<'_>)) {
        // INVARIANT: The caller's promise.
        f(&mem::ManuallyDrop::new(Pi(task, PhantomData)));
    }

    #[inline]
    pub(crate) fn task(&self) -> &'a Task {
        self.0
    }

    #[inline]
    pub(crate) fn irqs(&self) -> &'a IrqsOff {
        // SAFETY: By the type invariant.
        unsafe { IrqsOff::assume() }
    }

    #[inline]
    pub(crate) fn rank(&self) -> Rank {
        // SAFETY: We hold the lock that keeps it still.
        let prio = unsafe { (*self.0.as_ptr()).prio };
        Rank::new(prio, read_once!(self.0, dl.deadline))
    }

    /// The address of [`Task::lender`].
    #[inline]
    pub(crate) fn budget(&self) -> usize {
        self.0.lender_address()
    }

    #[inline]
    pub(crate) fn blocked_on(&self) -> Option<&RawWaiter> {
        // SAFETY: The waiter cannot go before the field is cleared, under the lock that we hold.
        unsafe {
            (*self.0.as_ptr())
                .pi_blocked_on
                .cast::<RawWaiter>()
                .as_ref()
        }
    }

    /// # Safety
    ///
    /// `waiter` must be null, or stay valid and queued until it is replaced.
    #[inline]
    pub(super) unsafe fn set_blocked_on(&self, waiter: *mut rt_mutex_waiter) {
        // SAFETY: We hold the lock that guards the field.
        unsafe { (&raw mut (*self.0.as_ptr()).pi_blocked_on).write_volatile(waiter.cast()) }
    }

    #[inline]
    pub(super) fn tree(&self) -> Tree {
        // SAFETY: We hold the lock that guards it.
        unsafe { Tree::new(&raw mut (*self.0.as_ptr()).pi_waiters) }
    }

    /// Its `pi_waiters`, best first.
    #[inline]
    pub(crate) fn donors(&self) -> impl Iterator<Item = &RawWaiter> {
        // SAFETY: Nodes of this tree, which cannot go before they are removed under our lock.
        let waiter = |node| unsafe { RawWaiter::from_donor_node(node) };
        iter::successors(self.tree().first(), |node| node.next()).map(waiter)
    }

    #[inline]
    pub(crate) fn top_donor(&self) -> Option<&RawWaiter> {
        let node = self.tree().first()?;
        // SAFETY: As in `donors`.
        Some(unsafe { RawWaiter::from_donor_node(node) })
    }

    #[inline]
    pub(crate) fn has_several_donors(&self) -> bool {
        let tree = self.tree();
        tree.first().is_some_and(|first| !tree.has_only(first))
    }

    /// The donor that the scheduler was last told of.
    pub(crate) fn donor_in_effect(&self) -> Option<&Task> {
        // SAFETY: The field is null, or names a task until it is replaced under our lock.
        unsafe { Task::at((*self.0.as_ptr()).pi_top_task as usize, self) }
    }

    /// Makes a donor of `stand_in`, in the name of `task`.
    ///
    /// # Safety
    ///
    /// `stand_in` must be in no tree, and both it and `task` stay valid until it is removed.
    #[inline]
    pub(crate) unsafe fn add_stand_in(&self, stand_in: &RawWaiter, task: &Task, rank: Rank) {
        // SAFETY: The caller's promise; in no tree, nobody else can be reading it.
        unsafe {
            (*stand_in.as_ptr()).task = task.as_ptr();
            self.tree().insert(stand_in.donor_node(), rank);
        }
    }

    /// Removes a waiter of a lock that this task holds. Returns whether it was a donor.
    #[inline]
    pub(crate) fn remove_donor(&self, waiter: &RawWaiter) -> bool {
        let linked = waiter.donor_node().is_linked();
        if linked {
            // SAFETY: It is linked to no task but its lock's holder.
            unsafe { self.tree().remove(waiter.donor_node()) };
        }
        linked
    }

    /// `rt_mutex_setprio`. The scheduler keeps the pointer, so `donor` is one of [`Pi::donors`], and
    /// this is called again whenever one is removed.
    #[inline]
    pub(crate) fn inherit_from(&self, donor: Option<&Task>) {
        let donor = donor.map_or(ptr::null_mut(), Task::as_ptr);
        // SAFETY: We hold `pi_lock` with interrupts off, and both tasks are alive.
        unsafe { bindings::rtm_setprio(self.0.as_ptr(), donor) }
    }
}

/// A value that belongs to one task, and is guarded by its `pi_lock`.
pub(crate) struct PiGuarded<T>(UnsafeCell<T>);

impl<T> PiGuarded<T> {
    #[inline]
    pub(crate) fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    /// # Safety
    ///
    /// `_task` must be the guard of this value's task, and `change` not come back here.
    pub(crate) unsafe fn with(&self, _task: &Pi<'_>, change: impl FnOnce(&mut T)) {
        // SAFETY: The caller's promise.
        change(unsafe { &mut *self.0.get() });
    }

    #[inline]
    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}
