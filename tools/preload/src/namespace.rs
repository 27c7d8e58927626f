// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The warning for `dlmopen`. A new namespace gets a libc of its own, and its code is bound to that
//! and running before the call returns. `namespace.c` passes the call on.

use crate::exports::{Exports, Name};
use crate::glibc;
use crate::loaded::Object;
use crate::text::Line;
use libc::{c_char, c_int, c_void, Lmid_t};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

const DLMOPEN: Name = Name::new(c"dlmopen");

static IS_WARNING_DUE: AtomicBool = AtomicBool::new(false);
/// Another library's `dlmopen`, which the program would have called but for ours. 0 if none.
static WRAPPER: AtomicUsize = AtomicUsize::new(0);

extern "C" {
    fn preload_libc_dlmopen(namespace: Lmid_t, file: *const c_char, mode: c_int) -> *mut c_void;
}

/// `between` gives the libraries that come after ours and before libc.
pub fn prepare(is_serving: bool, mut between: impl Iterator<Item = Object>) {
    let wrapper = between.find_map(|it| Some(Exports::of(it)?.function(DLMOPEN, None)?.address()));
    WRAPPER.store(wrapper.unwrap_or(0), Relaxed);
    IS_WARNING_DUE.store(is_serving, Relaxed);
}

/// A wrapper calls what libc's symbol gives, so that must not be the function that calls the wrapper.
pub fn for_libcs_symbol(name: Name) -> Option<usize> {
    (name == DLMOPEN).then_some(preload_libc_dlmopen as *const () as usize)
}

/// Returns the function to pass the call to.
#[no_mangle]
extern "C" fn preload_before_dlmopen(namespace: Lmid_t, is_called_as_libcs: bool) -> *mut c_void {
    if namespace != libc::LM_ID_BASE && IS_WARNING_DUE.swap(false, Relaxed) {
        Line::message()
            .text("code that dlmopen loads into another namespace keeps glibc's locks, ")
            .text("and must share none with the rest of the program")
            .say();
    }
    match WRAPPER.load(Relaxed) {
        wrapper @ 1.. if !is_called_as_libcs => wrapper as *mut c_void,
        _ => glibc::address::dlmopen(),
    }
}
