// SPDX-License-Identifier: GPL-2.0

//! The ways in which a call can fail.

/// The caller's hold on the lock is then as it was before the call.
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
    /// The count of one task's nested reads is full, or that of its holds in user memory.
    TooManyReads,
    /// Locks in user memory only, as are the rest: the words cannot be read or written.
    Fault,
    /// The words have a flag that we do not know.
    UnknownLayout,
    /// The caller has no handle.
    NotAttached,
}
