// SPDX-License-Identifier: GPL-2.0

//! The read/write lock: a mutex, with a set of readers beside it.
//!
//! A writer is the mutex's owner, and takes, waits and releases by the mutex's own code. While there
//! are readers, the owner word names one of them, the *lead*. To the kernel and to the mutex's code
//! the lead is the owner, and has the top waiter for a donor. To boost the others, [`sweep`] gives
//! every reader a *stand-in* for the waiters. The lead has one too, so the role can pass at no cost.
//!
//! [`acquire`] and [`release`] are a reader's calls, and [`seats`] their fast path when there are
//! several. [`members`] lets readers in and out of the [`set`], [`adopt`] does so for those that a
//! fast path has let in, and [`kind`] joins all that to the mutex. A read whose thread is not known is
//! [`anonymous`].

mod acquire;
mod adopt;
mod anonymous;
mod kind;
mod members;
mod release;
mod seats;
mod set;
mod sweep;

pub(crate) use anonymous::NoRecord;
pub(crate) use kind::Readers;
