// SPDX-License-Identifier: GPL-2.0

//! The parts of Linux that act on our locks and tasks, with the faults that the module must mend.

pub mod futex;
pub mod mm;
pub mod sched;
mod walk;
