// SPDX-License-Identifier: GPL-2.0

//! Gets the events out of the kernel, in order of time.
//!
//! They are read in binary. The text of `trace_pipe` costs more, has only microseconds, and begins
//! each line with a thread's name as it is, in which a newline would forge an event.

mod decode;
mod instance;
mod merge;
mod page;
mod requirements;
mod snapshot;

pub use instance::Instance;
pub use merge::Merge;
pub use requirements::check_requirements;
pub use snapshot::waits_under_way;
