// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Pointing libc's own symbols at our functions.
//!
//! `LD_PRELOAD` only puts us first in the usual search. `RTLD_DEEPBIND`, `dlsym` on libc's handle
//! and `RTLD_NEXT` from a later library go straight to libc, whose functions would corrupt our locks.

use crate::exports::{Exports, Name};
use crate::loaded::Object;
use crate::text::Line;
use crate::{glibc, namespace};
use libc::c_int;
use rust_rtmutex::memory::bare::syscall;
use rustix::io::{Errno, Result};
use std::ops::Range;

/// # Safety
///
/// The caller is the library's constructor, during which the list of loaded files does not change.
pub unsafe fn at_start(is_serving: bool) {
    // SAFETY: The caller's promise.
    let (objects, libc) = unsafe { (Object::all(), Exports::of_libc()) };
    let Some((ours, libc)) = Object::ours().and_then(Exports::of).zip(libc) else {
        return;
    };
    let mut before_libc = objects.take_while(|&it| it != libc.object);
    let first_copy = before_libc.find(|&it| Name::of(it) == Name::of(ours.object));
    // Behind libc, as after `dlopen`, or behind another copy, we are not what the program calls.
    if first_copy != Some(ours.object) {
        return;
    }
    namespace::prepare(is_serving, before_libc);
    if is_serving {
        // Afterwards a lookup would find our own functions.
        glibc::find_all();
        if let Err(errno) = redirect(&libc, &ours) {
            complain(errno);
        }
    }
}

fn redirect(libc: &Exports, ours: &Exports) -> Result<()> {
    let (pages, protection) = pages_of(libc).ok_or(Errno::NOEXEC)?;
    // On arm64 the pages are executable. They must stay so throughout, since a policy that refuses
    // this call would also refuse to make them executable again.
    // SAFETY: This takes no access away.
    unsafe { protect(&pages, protection | libc::PROT_WRITE) }?;
    for our in ours.functions() {
        if let Some(theirs) = libc.function(our.name(), our.version()) {
            let address = namespace::for_libcs_symbol(our.name()).unwrap_or(our.address());
            let value = address.wrapping_sub(libc.object.bias());
            // SAFETY: The entry is writable now, and its new function has the old one's signature.
            unsafe { (*theirs.entry().cast_mut()).st_value = value as u64 };
        }
    }
    // SAFETY: This is the access that the pages were loaded with.
    let _ = unsafe { protect(&pages, protection) };
    Ok(())
}

/// The pages to make writable, and their `PROT_*`.
fn pages_of(libc: &Exports) -> Option<(Range<usize>, c_int)> {
    let entries = libc.entries()?;
    let (segment, flags) = libc.object.segment_at(entries.start)?;
    let if_set = |flag, protection| if flags & flag != 0 { protection } else { 0 };
    let protection = if_set(libc::PF_W, libc::PROT_WRITE) | if_set(libc::PF_X, libc::PROT_EXEC);
    // To change a part would split the mapping, which every fork pays for. But code is left alone.
    let range = match flags & libc::PF_X {
        0 => segment,
        _ => entries,
    };
    // SAFETY: The call has no precondition.
    let page_size = unsafe { libc::getauxval(libc::AT_PAGESZ) } as usize;
    let pages = range.start & page_size.wrapping_neg()..range.end;
    Some((pages, libc::PROT_READ | protection))
}

/// # Safety
///
/// Nothing needs an access to the pages that `protection` does not give.
unsafe fn protect(pages: &Range<usize>, protection: c_int) -> Result<usize> {
    let arguments = [pages.start, pages.len(), protection as usize, 0, 0];
    // SAFETY: The caller's promise.
    unsafe { syscall(libc::SYS_mprotect, arguments) }
}

#[cold]
fn complain(errno: Errno) {
    Line::message()
        .text("cannot make libc's symbol table writable (errno ")
        .decimal(errno.raw_os_error() as u64)
        .text("); code that binds straight to libc, as under RTLD_DEEPBIND, ")
        .text("must share no lock with the rest of the program")
        .say();
}
