// SPDX-License-Identifier: GPL-2.0

//! The list of work for the [repair](super::repair), most urgent first.

use crate::rtmutex::stack::Stack;
use crate::rtmutex::sys::{
    self, AtomicUsize, Backlog, BacklogGuard, IrqsOff, RawWaiter, Relaxed, Start, Task, TaskRef,
    Ticket,
};
use crate::rtmutex::Rank;
use core::{mem, ptr};

#[derive(Clone, Copy)]
pub(crate) enum Work<'a> {
    WalkFrom(&'a Task),
    /// Of the lock that this waiter was evicted from.
    Sweep(&'a RawWaiter),
}

/// Whether a tick of the repair is due or running. There is only ever one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ticks {
    Stopped,
    /// The first is yet to come.
    Due,
    Running,
}

/// What the backlog's lock guards beside the tickets.
pub(super) struct State {
    pub(super) ticks: Ticks,
    /// Tasks whose ticket could not be reached, or that have none as they wait for the kernel's locks.
    pub(super) to_review: Stack<TaskRef, 16>,
}

impl State {
    fn start_ticks(&mut self, start: Start) {
        if self.ticks == Ticks::Stopped {
            self.ticks = Ticks::Due;
            sys::start_repair(start);
        }
    }
}

sys::global! {
    pub(super) static BACKLOG: Backlog<Work<'static>, State> = Backlog::new(State {
        ticks: Ticks::Stopped,
        to_review: Stack::new(),
    });
}

/// Has the repair see whether the wait of `task` is over, adjust its priority, and walk on from it.
/// With the list full, the request is dropped.
pub(crate) fn request_review(task: &Task, irqs: &IrqsOff) {
    let mut backlog = BACKLOG.lock(irqs);
    let state = backlog.state();
    if !state.to_review.iter().any(|it| ptr::eq(&**it, task))
        && state.to_review.push(task.into()).is_ok()
    {
        state.start_ticks(Start::AtOnce);
    }
}

pub(super) fn is_empty(backlog: &mut BacklogGuard<'_, Work<'static>, State>) -> bool {
    backlog.first().is_none() && backlog.state().to_review.is_empty()
}

/// A place on the backlog. A waiter has one, and so has a reader.
pub(crate) struct Request {
    ticket: Ticket<Work<'static>>,
    /// Spares the backlog's lock where the ticket was never used.
    was_made: AtomicUsize,
}

/// What [`Request::cancel`] found.
#[derive(PartialEq)]
pub(crate) enum Cancelled {
    Nothing,
    UndoneWork,
}

impl Request {
    pub(crate) fn new() -> Self {
        Self {
            ticket: Ticket::new(),
            was_made: AtomicUsize::new(0),
        }
    }

    /// # Safety
    ///
    /// The request, and what `work` points to, must stay valid until a later [`Request::cancel`].
    pub(crate) unsafe fn make(&self, work: Work<'_>, urgency: Rank, start: Start, irqs: &IrqsOff) {
        self.was_made.store(1, Relaxed);
        let mut backlog = BACKLOG.lock(irqs);
        // SAFETY: The caller's promise. Of `work`, only the lifetime changes.
        unsafe {
            let work = mem::transmute::<Work<'_>, Work<'static>>(work);
            backlog.push(&self.ticket, work, urgency);
        }
        backlog.state().start_ticks(start);
    }

    pub(crate) fn is_due(&self, irqs: &IrqsOff) -> bool {
        self.was_made.load(Relaxed) != 0 && BACKLOG.lock(irqs).has(&self.ticket)
    }

    #[inline]
    pub(crate) fn cancel(&self, irqs: &IrqsOff) -> Cancelled {
        if self.was_made.load(Relaxed) == 0 {
            return Cancelled::Nothing;
        }
        self.leave_backlog(irqs)
    }

    #[cold]
    fn leave_backlog(&self, irqs: &IrqsOff) -> Cancelled {
        let mut backlog = BACKLOG.lock(irqs);
        if !backlog.remove(&self.ticket) {
            return Cancelled::Nothing;
        }
        // Spares a waiter that has timed out by itself an interrupt with nothing to do.
        if backlog.state().ticks == Ticks::Due && is_empty(&mut backlog) && sys::call_off_repair() {
            backlog.state().ticks = Ticks::Stopped;
        }
        Cancelled::UndoneWork
    }
}
