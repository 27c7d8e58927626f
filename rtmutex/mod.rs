// SPDX-License-Identifier: GPL-2.0

//! The module's source. `docs/design.md` is the guided tour, with pictures and a glossary.
//!
//! Each part uses only those below it:
//!
//! ```text
//! api  device  hooks     other modules; user space; the kernel's events
//! memory                 locks in user memory
//! inspect                a lock's state, from outside
//! any_lock               a mutex or a read/write lock, behind one interface
//! condition              a queue with no owner, whose waiters a signal moves to a mutex
//! readers  robust        what a mutex can be extended with: many holders; holders that die
//! lock                   the mutex: acquire, wait, release
//! graph                  who waits for whom, and the priorities that follow from it
//! sys                    all that touches the kernel
//! error  mode  rank  stack
//! ```
//!
//! The model check compiles everything from `memory` down against a `sys` of its own.

mod any_lock;
pub(crate) mod api;
mod condition;
pub(crate) mod device;
mod error;
mod graph;
pub(crate) mod hooks;
mod inspect;
mod lock;
mod memory;
mod mode;
mod rank;
mod readers;
mod robust;
mod stack;
mod sys;
#[cfg(CONFIG_KUNIT = "y")]
mod tests;

use error::Error;
use mode::Mode;
use rank::Rank;
