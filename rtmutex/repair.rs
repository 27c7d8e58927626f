// SPDX-License-Identifier: GPL-2.0

//! Follows the changes of priority that the kernel makes to our waiters.
//!
//! The kernel's walk sees only the lead of a read-held lock, and it ends some de-boosts too early.
//! So when the kernel changes the priority of a task that waits for one of our locks, the task goes
//! on a backlog, and we walk from it ourselves. That happens in interrupt context, a few steps at a
//! time, because any thread could be starved by the very task whose stale boost it is to remove.

use super::budget;
use super::chain::{Sweeps, Walk, Walker};
use super::lock::Locked;
use super::priority::Rank;
use super::stack::Stack;
use super::waiter::Waiter;
use crate::sys::{
    self, trace, AtomicUsize, Backlog, IrqsOff, Pi, Queue, Relaxed, Task, TaskRef, Ticket,
};
use core::mem;

/// Steps for each interrupt. It bounds the time with interrupts off.
const STEPS_PER_TICK: usize = 4;

/// What a ticket on the backlog asks for.
#[derive(Clone, Copy)]
pub(super) enum Work<'a> {
    Visit(&'a Task),
    /// A sweep of the lock that this waiter was evicted from.
    Sweep(&'a Waiter<'a>),
}

/// A walk that has left the backlog, and is not finished.
struct Job {
    urgency: Rank,
    walk: Walk,
    sweeps: Sweeps,
}

struct Progress {
    /// A tick is due or running. There is only ever one.
    active: bool,
    /// Each has given way to the more urgent one above it.
    jobs: Stack<Job, 4>,
}

sys::global! {
    static BACKLOG: Backlog<Work<'static>, Progress> = Backlog::new(Progress { active: false, jobs: Stack::new() });
}

/// A place on the backlog. A waiter has one, and so has a read hold.
pub(super) struct Request {
    ticket: Ticket<Work<'static>>,
    /// Spares the backlog's lock where the ticket was never used.
    was_made: AtomicUsize,
}

impl Request {
    #[inline(always)]
    pub(super) fn new() -> Self {
        Self {
            ticket: Ticket::new(),
            was_made: AtomicUsize::new(0),
        }
    }

    /// # Safety
    ///
    /// The request, and what `work` points to, must stay valid until a later [`Request::cancel`].
    pub(super) unsafe fn make(&self, work: Work<'_>, urgency: Rank, irqs: &IrqsOff) {
        self.was_made.store(1, Relaxed);
        let mut backlog = BACKLOG.lock(irqs);
        // SAFETY: The caller's promise. Of `work`, only the lifetime changes.
        unsafe {
            backlog.push(
                &self.ticket,
                mem::transmute::<Work<'_>, Work<'static>>(work),
                urgency,
            )
        };
        if !mem::replace(&mut backlog.state().active, true) {
            sys::start_repair();
        }
    }

    /// Returns whether the work was still to do.
    #[inline(always)]
    pub(super) fn cancel(&self) -> bool {
        self.was_made.load(Relaxed) != 0 && self.leave_backlog()
    }

    #[cold]
    fn leave_backlog(&self) -> bool {
        BACKLOG.lock(&IrqsOff::new()).remove(&self.ticket)
    }
}

/// Has the repair visit `waiter`'s task. The caller holds its `pi_lock` or its queue's `wait_lock`.
pub(super) fn request(waiter: &Waiter<'_>, irqs: &IrqsOff) {
    request_visit(waiter, waiter.raw().task().rank(), irqs);
}

/// A boost is as urgent as the new rank, and the end of one as the old, which the queue still has.
fn request_visit(waiter: &Waiter<'_>, new_rank: Rank, irqs: &IrqsOff) {
    let urgency = new_rank.best_of(waiter.raw().rank());
    // SAFETY: The lock that the caller holds keeps the task from reaching `cancel`, which it calls
    // before the waiter goes.
    unsafe {
        waiter
            .repair
            .make(Work::Visit(waiter.raw().task()), urgency, irqs)
    }
}

/// Has the repair sweep the lock that `evicted` has left, whose task may not run until it has.
pub(super) fn request_sweep(evicted: &Waiter<'_>, queue: &Queue<'_>) {
    let urgency = evicted.raw().task().rank();
    // SAFETY: An evicted waiter cancels under the `wait_lock` that we hold, before it goes.
    unsafe {
        evicted
            .repair
            .make(Work::Sweep(evicted), urgency, queue.irqs())
    }
}

/// The kernel is about to have the task whose `pi_lock` it holds inherit from `donor`.
#[inline]
pub(crate) fn priority_changing(pi: &Pi<'_>, donor: Option<&Task>) {
    let lent = donor.map_or(Rank::NORMAL, Task::rank);
    if let Some(donor) = donor.filter(|_| lent.is_deadline()) {
        budget::kernel_lends(pi, donor);
    }
    if let Some(waiter) = pi.blocked_on().and_then(Waiter::of) {
        request_visit(waiter, lent.best_of(pi.rank()), pi.irqs());
    }
}

/// `sched_setattr` has changed the task whose `pi_lock` is held, which may have inherited anew.
pub(crate) fn policy_changed(pi: &Pi<'_>) {
    priority_changing(pi, pi.donor_in_effect());
}

/// Does a little of the backlog. Returns true if it must be called again.
pub(crate) fn tick() -> bool {
    let mut unfinished = None;
    for _ in 0..STEPS_PER_TICK {
        let Some(next) = next_step(unfinished.take()) else {
            return false;
        };
        if let Step::Walk(mut job) = next {
            job.walk.step(&mut job.sweeps, Walker::Repair);
            unfinished = (!job.walk.is_done(&job.sweeps)).then_some(job);
        }
        trace::repair_step();
    }
    if let Some(job) = unfinished {
        BACKLOG.lock(&IrqsOff::new()).state().suspend(job);
    }
    true
}

enum Step {
    Walk(Job),
    Taken,
}

impl Progress {
    fn suspend(&mut self, job: Job) {
        // No job is begun without room for it.
        let _ = self.jobs.push(job);
    }
}

/// Picks the most urgent work. If there is none, the repair has ended.
fn next_step(unfinished: Option<Job>) -> Option<Step> {
    let irqs = IrqsOff::new();
    let mut backlog = BACKLOG.lock(&irqs);
    let first = backlog.first();
    let progress = backlog.state();
    if let Some(job) = unfinished {
        progress.suspend(job);
    }
    let goes_first = |(_, urgency): &(_, Rank)| {
        let mut jobs = progress.jobs.iter();
        !progress.jobs.is_full() && jobs.next().is_none_or(|job| urgency.outranks(job.urgency))
    };
    let Some((work, urgency)) = first.filter(goes_first) else {
        let job = progress.jobs.pop();
        progress.active = job.is_some();
        return job.map(Step::Walk);
    };
    let job = |task: &Task| Job {
        urgency,
        walk: Walk::new(TaskRef::from(task), 0),
        sweeps: Sweeps::new(),
    };
    match work {
        Work::Visit(task) => {
            let job = job(task);
            backlog.remove_first();
            Some(Step::Walk(job))
        }
        Work::Sweep(evicted) => {
            let lock = evicted.donor.lock;
            let Some(queue) = lock.raw.try_lock(&irqs) else {
                drop(backlog);
                sys::cpu_relax();
                return Some(Step::Taken);
            };
            backlog.remove_first();
            drop(backlog);
            let mut locked = Locked::new(lock, &queue);
            let reader = locked.settle_step(Walker::Repair).map(job);
            if locked.is_unsettled() {
                request_sweep(evicted, &queue);
            }
            if let Some(job) = reader {
                BACKLOG.lock(&irqs).state().suspend(job);
            }
            Some(Step::Taken)
        }
    }
}
