// SPDX-License-Identifier: GPL-2.0

//! The repair's list of work, most urgent first. Its lock nests inside every other.

use super::bindings::{self, rb_root_cached, rt_waiter_node};
use super::spinlock;
use super::tree::{Node, Tree};
use super::IrqsOff;
use crate::rtmutex::Rank;
use core::cell::{Cell, UnsafeCell};
use core::marker::PhantomData;
use kernel::types::Opaque;

/// When the repair's first tick comes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Start {
    /// As soon as interrupts are on. This is safe in any context.
    AtOnce,
    /// After the pause that there is between two ticks.
    AfterPause,
}

/// Has the repair's ticks run until they say that they are done.
pub(crate) fn start_repair(start: Start) {
    // SAFETY: The ticks are set up for as long as there are locks.
    unsafe { bindings::rtm_start_repair(start == Start::AtOnce) }
}

/// Takes back a [`Start::AfterPause`]. Returns false if it is too late for that.
pub(crate) fn call_off_repair() -> bool {
    // SAFETY: The ticks are set up for as long as there are locks.
    unsafe { bindings::rtm_call_off_repair() }
}

/// A place in the backlog, for a piece of work `W`.
///
/// # Invariants
///
/// `work` is set while `node` is in the tree. The backlog's lock guards both.
#[repr(C)]
pub(crate) struct Ticket<W> {
    node: Opaque<rt_waiter_node>,
    work: Cell<Option<W>>,
}

impl<W> Ticket<W> {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            node: Opaque::uninit(),
            work: Cell::new(None),
        }
    }

    fn node(&self) -> Node {
        // SAFETY: Our own field, used only under the backlog's lock.
        unsafe { Node::new(self.node.get()) }
    }
}

/// The backlog, and a `T` under the same lock. There is one lock, so there is one backlog.
pub(crate) struct Backlog<W, T> {
    tickets: UnsafeCell<rb_root_cached>,
    state: UnsafeCell<T>,
    _work: PhantomData<W>,
}

// SAFETY: The lock guards both fields, and whoever pushes work vouches for it on any CPU.
unsafe impl<W, T: Send> Sync for Backlog<W, T> {}

impl<W, T> Backlog<W, T> {
    pub(crate) const fn new(state: T) -> Self {
        Self {
            tickets: UnsafeCell::new(pin_init::zeroed()),
            state: UnsafeCell::new(state),
            _work: PhantomData,
        }
    }

    pub(crate) fn lock<'a>(&'a self, _: &'a IrqsOff) -> BacklogGuard<'a, W, T> {
        // SAFETY: A static lock, and interrupts are off.
        unsafe { spinlock::lock(&raw mut bindings::rtm_backlog_lock) };
        BacklogGuard {
            backlog: self,
            _irqs: PhantomData,
        }
    }
}

pub(crate) struct BacklogGuard<'a, W, T> {
    backlog: &'a Backlog<W, T>,
    _irqs: PhantomData<&'a IrqsOff>,
}

impl<W, T> Drop for BacklogGuard<'_, W, T> {
    fn drop(&mut self) {
        // SAFETY: Taken by `Backlog::lock`.
        unsafe { spinlock::unlock(&raw mut bindings::rtm_backlog_lock) }
    }
}

impl<W: Copy, T> BacklogGuard<'_, W, T> {
    pub(crate) fn state(&mut self) -> &mut T {
        // SAFETY: We hold the lock.
        unsafe { &mut *self.backlog.state.get() }
    }

    fn tree(&self) -> Tree {
        // SAFETY: We hold the lock.
        unsafe { Tree::new(self.backlog.tickets.get()) }
    }

    /// Adds `ticket`. If it is there already, its work is replaced, and it can only move forward.
    ///
    /// # Safety
    ///
    /// The ticket must stay valid until a later [`BacklogGuard::remove`], and `work` be fit for any
    /// CPU to do until then.
    pub(crate) unsafe fn push(&mut self, ticket: &Ticket<W>, work: W, urgency: Rank) {
        if ticket.work.replace(Some(work)).is_none() {
            // SAFETY: In no tree by the ticket's invariant; the rest is the caller's promise.
            unsafe { self.tree().insert(ticket.node(), urgency) };
        } else if urgency.outranks(ticket.node().rank()) {
            // SAFETY: In the tree by the ticket's invariant.
            unsafe { self.tree().resort(ticket.node(), urgency) };
        }
    }

    pub(crate) fn has(&self, ticket: &Ticket<W>) -> bool {
        ticket.work.get().is_some()
    }

    /// Returns whether the ticket was in the backlog.
    pub(crate) fn remove(&mut self, ticket: &Ticket<W>) -> bool {
        let was_there = ticket.work.take().is_some();
        if was_there {
            // SAFETY: In the tree by the ticket's invariant.
            unsafe { self.tree().remove(ticket.node()) };
        }
        was_there
    }

    fn first_ticket<'t>(&self) -> Option<&'t Ticket<W>> {
        // SAFETY: Each node starts a ticket, which stays valid while we hold the lock. Both callers
        // are done with it by then.
        Some(unsafe { &*self.tree().first()?.as_ptr().cast() })
    }

    /// The most urgent work, and its urgency.
    pub(crate) fn first(&self) -> Option<(W, Rank)> {
        let ticket = self.first_ticket()?;
        Some((ticket.work.get()?, ticket.node().rank()))
    }

    pub(crate) fn remove_first(&mut self) {
        if let Some(ticket) = self.first_ticket() {
            self.remove(ticket);
        }
    }
}
