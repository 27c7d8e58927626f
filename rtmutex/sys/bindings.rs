// SPDX-License-Identifier: GPL-2.0

//! The kernel's bindings, and over them ours: `shim.h`, the uapi header and the waiter, which the
//! kernel keeps in a private header.

#![allow(clippy::all, clippy::undocumented_unsafe_blocks)]
#![allow(dead_code, improper_ctypes, missing_docs, unreachable_pub)]
#![allow(non_camel_case_types, non_upper_case_globals)]

pub(super) use kernel::bindings::*;

include!(env!("RTM_BINDINGS"));
