// SPDX-License-Identifier: GPL-2.0

//! The priority-inheritance graph: who waits for which lock, who owns it, and the priorities that
//! follow. It is the kernel's own graph, so it runs through futexes, mutexes and spinlocks too.
//!
//! ```text
//!           pi_blocked_on           lock             owner
//!   task H ---------------> waiter ------> lock L ---------> task O
//!                             |              |                 |
//!                             +-- in L's waiters, by rank      |
//!                             +-- if first there, also in O's pi_waiters: a *donor* of O
//! ```
//!
//! # Lock order
//!
//! A lock's `wait_lock`, then one task's `pi_lock`, then the backlog's lock. All else is a trylock:
//! a walk's way from a task to the lock it waits for, and the further `pi_lock`s that a change of
//! priority needs. Interrupts come back on between any two steps of a walk.
//!
//! # RCU
//!
//! RCU boosts a preempted reader through `rt_mutex_lock`, whose walk goes on through whatever that
//! reader waits for, and which cannot survive `EDEADLK`. So a queued task takes a reference to
//! each task that it holds on to, and is never preemptible in an RCU section.

pub(crate) mod backlog;
mod budget;
pub(crate) mod expiry;
pub(crate) mod kind;
mod loans;
pub(crate) mod locked;
pub(crate) mod owner;
pub(crate) mod priority;
pub(crate) mod reach;
pub(crate) mod recall;
pub(crate) mod repair;
pub(crate) mod rttime;
pub(crate) mod search;
pub(crate) mod story;
pub(crate) mod waiter;
pub(crate) mod walk;
