// SPDX-License-Identifier: GPL-2.0

//! The functions of `include/linux/rust_rtmutex.h`, which says what each does.
//!
//! A C caller answers for a handle being alive, as for any pointer.

mod condvar;
mod locks;
