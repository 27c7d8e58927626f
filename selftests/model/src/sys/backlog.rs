// SPDX-License-Identifier: GPL-2.0

//! The repair's backlog, and the interrupt that works it off.

use super::life::Life;
use super::spin::{Spin, Spinlock};
use super::{Class, IrqsOff, Task, TaskRef};
use crate::global::Global;
use crate::machine;
use crate::rtmutex::repair;
use std::cell::{Cell, RefCell, RefMut};
use std::ptr;

static LOCK: Global<Spinlock> = Global::new(|| Spinlock::new(Class::Backlog, 0));
/// How many times the interrupt has been raised and has not yet run to its end.
static RAISED: Global<Cell<usize>> = Global::new(Cell::default);

pub(super) fn boot() {
    LOCK.life.touch("the backlog");
}

/// The ticks run on a CPU of their own, at any moment from now on.
pub fn start_repair() {
    if RAISED.replace(RAISED.get() + 1) == 0 {
        machine::dispatch(Box::new(|| {
            while RAISED.get() > 0 {
                while repair::tick() {}
                RAISED.set(RAISED.get() - 1);
            }
        }));
    }
}

pub struct Ticket {
    life: Life,
    task: Cell<Option<&'static Task>>,
}

impl Ticket {
    pub fn new() -> Self {
        Self {
            life: Life::new(),
            task: Cell::new(None),
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        assert!(
            self.task.get().is_none(),
            "a waiter goes while in the backlog"
        );
        self.life.end();
    }
}

struct Contents<T> {
    /// With the priority at which each came. A ticket cannot be dropped while it is here.
    tickets: Vec<(i32, *const Ticket)>,
    state: T,
}

pub struct Backlog<T>(RefCell<Contents<T>>);

impl<T> Backlog<T> {
    pub fn new(state: T) -> Self {
        let tickets = Vec::new();
        Self(RefCell::new(Contents { tickets, state }))
    }

    #[track_caller]
    pub fn lock<'a>(&'a self, irqs: &'a IrqsOff) -> BacklogGuard<'a, T> {
        let _spin = LOCK.lock(irqs);
        let contents = self.0.borrow_mut();
        BacklogGuard { contents, _spin }
    }
}

pub struct BacklogGuard<'a, T> {
    contents: RefMut<'a, Contents<T>>,
    _spin: Spin<'a>,
}

impl<T> BacklogGuard<'_, T> {
    pub fn state(&mut self) -> &mut T {
        &mut self.contents.state
    }

    /// # Safety
    ///
    /// None here: the model checks what the real `sys` is promised.
    pub unsafe fn push(&mut self, ticket: &Ticket, task: &Task) {
        ticket.life.touch("a ticket");
        if ticket.task.replace(Some(task.forever())).is_none() {
            let (tickets, prio) = (&mut self.contents.tickets, task.sched.peek_rank().prio);
            let place = tickets.partition_point(|(other, _)| *other <= prio);
            tickets.insert(place, (prio, ticket));
        }
    }

    pub fn remove(&mut self, ticket: &Ticket) -> Option<TaskRef> {
        ticket.life.touch("a ticket");
        let tickets = &mut self.contents.tickets;
        tickets.retain(|(_, other)| !ptr::eq(*other, ticket));
        ticket.task.take().map(TaskRef::from)
    }

    pub fn pop(&mut self) -> Option<TaskRef> {
        let &(_, ticket) = self.contents.tickets.first()?;
        // SAFETY: See `Contents::tickets`.
        self.remove(unsafe { &*ticket })
    }
}
