// SPDX-License-Identifier: GPL-2.0

//! The two ways to hold a lock.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// As a mutex's owner, or a writer.
    Exclusive,
    /// As a reader.
    Shared,
}
