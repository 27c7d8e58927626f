// SPDX-License-Identifier: GPL-2.0

//! The repair's list of tasks, most urgent first. Its lock nests inside every other.

use super::bindings::{self, rb_root_cached, rt_waiter_node};
use super::tree::{Node, Tree};
use super::{IrqsOff, Task, TaskRef};
use core::cell::{Cell, UnsafeCell};
use core::marker::PhantomData;
use core::ptr::NonNull;
use kernel::types::Opaque;

/// A task's place in the backlog.
///
/// # Invariants
///
/// `task` is set while `node` is in the tree. The backlog's lock guards both.
#[repr(C)]
pub(crate) struct Ticket {
    node: Opaque<rt_waiter_node>,
    task: Cell<Option<NonNull<Task>>>,
}

impl Ticket {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self {
            node: Opaque::uninit(),
            task: Cell::new(None),
        }
    }

    fn node(&self) -> Node {
        // SAFETY: Our own field, used only under the backlog's lock.
        unsafe { Node::new(self.node.get()) }
    }
}

/// The backlog, and a `T` under the same lock. There is one lock, so there is one backlog.
pub(crate) struct Backlog<T> {
    tickets: UnsafeCell<rb_root_cached>,
    state: UnsafeCell<T>,
}

// SAFETY: The lock guards both fields.
unsafe impl<T: Send> Sync for Backlog<T> {}

impl<T> Backlog<T> {
    pub(crate) const fn new(state: T) -> Self {
        Self {
            tickets: UnsafeCell::new(pin_init::zeroed()),
            state: UnsafeCell::new(state),
        }
    }

    pub(crate) fn lock<'a>(&'a self, _: &'a IrqsOff) -> BacklogGuard<'a, T> {
        // SAFETY: A static lock, and interrupts are off.
        unsafe { bindings::rtm_spin_lock(&raw mut bindings::rtm_backlog_lock) };
        BacklogGuard {
            backlog: self,
            _irqs: PhantomData,
        }
    }
}

pub(crate) struct BacklogGuard<'a, T> {
    backlog: &'a Backlog<T>,
    _irqs: PhantomData<&'a IrqsOff>,
}

impl<T> Drop for BacklogGuard<'_, T> {
    fn drop(&mut self) {
        // SAFETY: Taken by `Backlog::lock`.
        unsafe { bindings::rtm_spin_unlock(&raw mut bindings::rtm_backlog_lock) }
    }
}

impl<T> BacklogGuard<'_, T> {
    pub(crate) fn state(&mut self) -> &mut T {
        // SAFETY: We hold the lock.
        unsafe { &mut *self.backlog.state.get() }
    }

    fn tree(&self) -> Tree {
        // SAFETY: We hold the lock.
        unsafe { Tree::new(self.backlog.tickets.get()) }
    }

    /// Adds `task`, unless `ticket` is in the backlog already.
    ///
    /// # Safety
    ///
    /// The ticket and the task must stay valid until a later [`BacklogGuard::remove`].
    pub(crate) unsafe fn push(&mut self, ticket: &Ticket, task: &Task) {
        if ticket.task.replace(Some(task.into())).is_none() {
            // SAFETY: In no tree by the ticket's invariant; the rest is the caller's promise.
            unsafe { self.tree().insert(ticket.node(), task.rank()) };
        }
    }

    /// Returns the ticket's task if it was in the backlog.
    pub(crate) fn remove(&mut self, ticket: &Ticket) -> Option<TaskRef> {
        let task = ticket.task.take()?;
        // SAFETY: In the tree by the ticket's invariant, and `push` was promised a live task.
        unsafe {
            self.tree().remove(ticket.node());
            Some(task.as_ref().into())
        }
    }

    pub(crate) fn pop(&mut self) -> Option<TaskRef> {
        let ticket = self.tree().first()?.as_ptr().cast::<Ticket>();
        // SAFETY: Each node starts a ticket, which `push` was promised stays valid.
        self.remove(unsafe { &*ticket })
    }
}
