// SPDX-License-Identifier: GPL-2.0

//! Locks in user memory. `docs/memory-protocol.md` has their words, and the states of those.
//!
//! While nobody waits, such a lock is only its [`words`], which name its holders by the handles of
//! their [`threads`]. A [`call`] finds the lock's [`turnstile`], which is an ordinary robust lock,
//! in the [`directory`], or lends it one. It then does three things:
//!
//! 1. It [`claim`]s the lock: shuts the fast paths out, and has the turnstile adopt the holders.
//! 2. It takes or releases the turnstile, by the same code as any other lock.
//! 3. It [`publish`]es the turnstile's holders in the words, and hands the lock back to them if
//!    they alone can tell its state.
//!
//! A hold ends only by an unlock or, unless the lock is stalled, by its thread's certain death. Any
//! doubt about the thread leaves the hold [`anonymous`].
//!
//! The words are touched only under `wait_lock`, by a caller, at its own address for them. That
//! cannot wait for a page, so a step that faults is made again once the page is in.
//!
//! A condition variable has a [`cond_queue`] in the same way, for the [calls](cond_call) on it. A signal
//! makes the first of the three steps [for the waiter](retake).
//!
//! # Lock order
//!
//! A table's lock is taken alone or under `wait_lock`s, and nothing is taken under it.

mod anonymous;
mod call;
mod claim;
pub(crate) mod cond_call;
mod cond_queue;
mod directory;
mod publish;
mod retake;
mod threads;
mod turnstile;
mod words;

pub(crate) use call::{Call, Taken, Writer};
pub(crate) use cond_queue::CondQueue;
pub(crate) use directory::Spares;
pub(crate) use threads::{attach, begin_to_end, finish_ending};
pub(crate) use turnstile::Turnstile;
pub(crate) use words::{Shape, Target};
