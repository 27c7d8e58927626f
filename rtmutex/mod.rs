// SPDX-License-Identifier: GPL-2.0

//! The locking algorithm. It imports nothing but `crate::sys`, so the model check compiles these
//! same files against a model of the kernel. `docs/design.md` is the guided tour.
//!
//! # Lock order
//!
//! A lock's `wait_lock`, then a task's `pi_lock`. A walk has to go the other way, from a task to
//! the lock it waits for, and does so with a trylock. A change of priority also takes the donor's
//! `pi_lock`, and that of the task whose budget is lent, both with a trylock. Interrupts come back on
//! between any two steps of a walk.
//!
//! # RCU
//!
//! RCU boosts a preempted reader through `rt_mutex_lock`, whose walk goes on through whatever that
//! reader waits for, and which cannot survive `EDEADLK`. So a queued task counts the tasks that it
//! holds on to, and is never preemptible in an RCU section.

mod budget;
mod chain;
mod deadlock;
pub(crate) mod death;
pub(crate) mod expiry;
pub(crate) mod inspect;
mod lend;
mod lock;
mod mutex;
pub(crate) mod owner;
pub(crate) mod priority;
mod queue;
mod readers;
mod release;
pub(crate) mod repair;
mod rwlock;
mod spin;
mod stack;
mod wait;
mod waiter;

pub(crate) use death::Robust;
pub(crate) use lock::Lock;
pub(crate) use readers::Readers;
pub(crate) use wait::Wait;
pub(crate) use waiter::Mode;

/// Why a call failed. The caller's hold on the lock is then as it was before the call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Error {
    /// Taking the lock would mean waiting.
    Busy,
    /// The wait would close a cycle, or the search for one met its bounds.
    Deadlock,
    Interrupted,
    TimedOut,
    /// The caller does not hold the lock in the mode that the call needs.
    NotHeld,
    NoMemory,
    /// The count of one task's nested reads is full.
    TooManyReads,
}
