// SPDX-License-Identifier: GPL-2.0

//! `struct rt_mutex_waiter`, ours or the kernel's.

use super::bindings::{self, rt_mutex_waiter};
use super::tree::Node;
use super::{RawLock, Task};
use crate::rtmutex::Rank;
use core::mem::offset_of;
use core::ptr;
use kernel::types::Opaque;

/// Tells our waiters from the kernel's, in the one field that is ours to choose. A task with
/// `TASK_NOLOAD` is also uninterruptible, so this wakes exactly the tasks that `TASK_NORMAL` does.
const OUR_WAKE_STATE: u32 = bindings::TASK_NORMAL | bindings::TASK_NOLOAD;

/// A waiter. One that is not the caller's own is borrowed from a guard that keeps it in its tree,
/// and so keeps its task and its lock alive.
#[repr(transparent)]
pub(crate) struct RawWaiter(Opaque<rt_mutex_waiter>);

impl RawWaiter {
    #[inline]
    pub(crate) fn new(lock: &RawLock, task: &Task) -> Self {
        let waiter = Opaque::<rt_mutex_waiter>::uninit();
        let fields = waiter.get();
        // SAFETY: Writes to our own value. The tree nodes are set up when they are linked.
        unsafe {
            (&raw mut (*fields).task).write(task.as_ptr());
            (&raw mut (*fields).lock).write(lock.as_ptr());
            (&raw mut (*fields).wake_state).write(OUR_WAKE_STATE);
            (&raw mut (*fields).ww_ctx).write(ptr::null_mut());
        }
        Self(waiter)
    }

    #[inline]
    pub(super) fn as_ptr(&self) -> *mut rt_mutex_waiter {
        self.0.get()
    }

    /// # Safety
    ///
    /// `node` must be the `tree` of a waiter that lives for `'a`.
    #[inline]
    pub(super) unsafe fn from_queue_node<'a>(node: Node) -> &'a Self {
        // SAFETY: The caller's promise.
        unsafe {
            &*node
                .as_ptr()
                .byte_sub(offset_of!(rt_mutex_waiter, tree))
                .cast()
        }
    }

    /// # Safety
    ///
    /// `node` must be the `pi_tree` of a waiter that lives for `'a`.
    #[inline]
    pub(super) unsafe fn from_donor_node<'a>(node: Node) -> &'a Self {
        // SAFETY: The caller's promise.
        unsafe {
            &*node
                .as_ptr()
                .byte_sub(offset_of!(rt_mutex_waiter, pi_tree))
                .cast()
        }
    }

    #[inline]
    pub(super) fn queue_node(&self) -> Node {
        // SAFETY: A field of a live waiter, which is used only under a lock that guards it.
        unsafe { Node::new(&raw mut (*self.as_ptr()).tree) }
    }

    #[inline]
    pub(super) fn donor_node(&self) -> Node {
        // SAFETY: A field of a live waiter, which is used only under a lock that guards it.
        unsafe { Node::new(&raw mut (*self.as_ptr()).pi_tree) }
    }

    #[inline]
    pub(crate) fn is_ours(&self) -> bool {
        // SAFETY: Constant once the waiter is in use.
        unsafe { (*self.as_ptr()).wake_state == OUR_WAKE_STATE }
    }

    /// # Safety
    ///
    /// The waiter must be at the start of a `T`.
    #[inline]
    pub(crate) unsafe fn container<T>(&self) -> &T {
        // SAFETY: The caller's promise.
        unsafe { &*self.as_ptr().cast() }
    }

    #[inline]
    pub(crate) fn task(&self) -> &Task {
        // SAFETY: A waiter's task outlives its time in any tree.
        unsafe { Task::from_ptr((*self.as_ptr()).task) }
    }

    #[inline]
    pub(crate) fn raw_lock(&self) -> &RawLock {
        // SAFETY: A waiter's lock outlives its time in any tree.
        unsafe { &*(*self.as_ptr()).lock.cast() }
    }

    /// Its rank in the queue, which either `wait_lock` or its task's `pi_lock` keeps still.
    #[inline]
    pub(crate) fn rank(&self) -> Rank {
        self.queue_node().rank()
    }

    /// Wakes its task, in the way that its kind of lock sleeps.
    #[inline]
    pub(crate) fn wake(&self) {
        // SAFETY: The task is alive, and the state is constant.
        unsafe { bindings::rtm_wake(self.task().as_ptr(), (*self.as_ptr()).wake_state) }
    }
}
