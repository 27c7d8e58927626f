// SPDX-License-Identifier: GPL-2.0

//! The repair's backlog, and the interrupt that works it off.

use super::life::Life;
use super::spin::{Spin, Spinlock};
use super::{Class, IrqsOff};
use crate::global::Global;
use crate::journal::{witness, Event};
use crate::machine;
use crate::rtmutex::graph::repair::{stop_if_idle, Progress::MoreToDo, Repair};
use crate::rtmutex::Rank;
use std::cell::{Cell, RefCell, RefMut};
use std::ptr;

static LOCK: Global<Spinlock> = Global::new(|| Spinlock::new(Class::Backlog, 0));
/// The interrupt has been asked for, and has not begun.
static IS_RAISED: Global<Cell<bool>> = Global::new(Cell::default);
static IS_PAUSING: Global<Cell<bool>> = Global::new(Cell::default);
static HAS_CPU: Global<Cell<bool>> = Global::new(Cell::default);
static TICKETS: Global<Cell<usize>> = Global::new(Cell::default);

pub fn peek_backlog_length() -> usize {
    TICKETS.get()
}

pub(super) fn boot() {
    LOCK.life.touch("the backlog");
}

#[derive(Clone, Copy)]
pub enum Start {
    AtOnce,
    AfterPause,
}

/// The ticks run on a CPU of their own, at any moment from now on.
pub fn start_repair(start: Start) {
    assert!(!IS_RAISED.replace(true), "the ticks are started twice");
    IS_PAUSING.set(matches!(start, Start::AfterPause));
    if !HAS_CPU.replace(true) {
        machine::dispatch(Box::new(|| {
            while IS_RAISED.take() {
                IS_PAUSING.set(false);
                let mut repair = Repair::new();
                while repair.tick() == MoreToDo || stop_if_idle() == MoreToDo {}
            }
            HAS_CPU.set(false);
        }));
    }
}

pub fn call_off_repair() -> bool {
    IS_PAUSING.take() && IS_RAISED.take()
}

pub struct Ticket<W: Copy> {
    life: Life,
    work: Cell<Option<W>>,
}

impl<W: Copy> Ticket<W> {
    pub fn new() -> Self {
        Self {
            life: Life::new(),
            work: Cell::new(None),
        }
    }
}

impl<W: Copy> Drop for Ticket<W> {
    fn drop(&mut self) {
        assert!(
            self.work.get().is_none(),
            "a waiter goes while in the backlog"
        );
        self.life.end();
    }
}

struct Contents<W: Copy, T> {
    /// Most urgent first. A ticket cannot be dropped while it is here.
    tickets: Vec<(Rank, *const Ticket<W>)>,
    state: T,
}

pub struct Backlog<W: Copy, T>(RefCell<Contents<W, T>>);

impl<W: Copy, T> Backlog<W, T> {
    pub fn new(state: T) -> Self {
        let tickets = Vec::new();
        Self(RefCell::new(Contents { tickets, state }))
    }

    #[track_caller]
    pub fn lock<'a>(&'a self, irqs: &'a IrqsOff) -> BacklogGuard<'a, W, T> {
        let _spin = LOCK.lock(irqs);
        let contents = self.0.borrow_mut();
        BacklogGuard { contents, _spin }
    }
}

pub struct BacklogGuard<'a, W: Copy, T> {
    contents: RefMut<'a, Contents<W, T>>,
    _spin: Spin<'a>,
}

impl<W: Copy, T> BacklogGuard<'_, W, T> {
    pub fn state(&mut self) -> &mut T {
        &mut self.contents.state
    }

    /// # Safety
    ///
    /// None here: the model checks what the real `sys` is promised.
    pub unsafe fn push(&mut self, ticket: &Ticket<W>, work: W, urgency: Rank) {
        ticket.life.touch("a ticket");
        if ticket.work.replace(Some(work)).is_none() {
            TICKETS.set(TICKETS.get() + 1);
        }
        let cpu = machine::this_cpu();
        cpu.urgency.set(Some(urgency));
        if cpu
            .task
            .get()
            .is_some_and(|me| urgency.outranks(me.sched.peek_rank()))
        {
            witness(Event::HandedOn);
        }
        let tickets = &mut self.contents.tickets;
        tickets.retain(|&(old, other)| !(ptr::eq(other, ticket) && urgency.outranks(old)));
        if !tickets.iter().any(|&(_, other)| ptr::eq(other, ticket)) {
            let place = tickets.partition_point(|&(other, _)| !urgency.outranks(other));
            tickets.insert(place, (urgency, ticket));
        }
    }

    pub fn has(&self, ticket: &Ticket<W>) -> bool {
        ticket.life.touch("a ticket");
        ticket.work.get().is_some()
    }

    pub fn remove(&mut self, ticket: &Ticket<W>) -> bool {
        ticket.life.touch("a ticket");
        let tickets = &mut self.contents.tickets;
        tickets.retain(|(_, other)| !ptr::eq(*other, ticket));
        let was_there = ticket.work.take().is_some();
        TICKETS.set(TICKETS.get() - usize::from(was_there));
        was_there
    }

    pub fn first(&self) -> Option<(W, Rank)> {
        let &(urgency, ticket) = self.contents.tickets.first()?;
        // SAFETY: See `Contents::tickets`.
        Some((unsafe { &*ticket }.work.get()?, urgency))
    }

    pub fn remove_first(&mut self) {
        // SAFETY: See `Contents::tickets`.
        self.remove(unsafe { &*self.contents.tickets[0].1 });
    }
}
