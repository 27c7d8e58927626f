// SPDX-License-Identifier: GPL-2.0

//! The parts of the `rtm` command, as a library so that `examples/native.rs`, `tools/brief` and
//! `tools/manual` can use them too.

// These macros panic on a closed pipe; see `output`.
#![warn(clippy::print_stdout, clippy::print_stderr)]

#[cfg(feature = "every-command")]
pub mod bench;
#[cfg(feature = "every-command")]
pub mod cli;
pub mod demo;
pub mod duration;
#[cfg(feature = "every-command")]
pub mod graph;
pub mod input;
pub mod interrupt;
pub mod number;
pub mod output;
pub mod placement;
pub mod pthread;
pub mod run;
pub mod sched;
#[cfg(feature = "every-command")]
pub mod stress;
#[cfg(feature = "every-command")]
pub mod trace;
