// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Handles without the module, and which of them stand for the calling thread.

use crate::memory::{generation, sys::File, thread, words::Handle};
use crate::uapi::WORD_HANDLE;
use std::sync::atomic::AtomicU32;

/// Linux's thread ids are below 2²².
const THREAD_ID_BITS: u32 = 22;

/// The thread's id, under its generation: a child's thread that gets the id of an ended ancestor
/// must not be taken for the thread that forked.
pub(in crate::memory) fn handle() -> Handle {
    let id = rustix::thread::gettid().as_raw_nonzero().unsigned_abs();
    id | ((generation::current().wrapping_sub(1) << THREAD_ID_BITS) & WORD_HANDLE)
}

/// Whether the handle in `value`, which was read from `word`, stands for the calling thread.
pub(super) fn is_mine(word: &AtomicU32, value: u32, me: Handle) -> bool {
    let holder = value & WORD_HANDLE;
    holder == me.get() || (thread::had_handle(holder) && !is_shared(word.as_ptr().addr()))
}

/// Whether `address` is in a shared mapping. Without `/proc`, none is.
pub(super) fn is_shared(address: usize) -> bool {
    let Ok(maps) = File::open(c"/proc/self/maps", libc::O_RDONLY) else {
        return false;
    };
    let mut line = MapsLine::default();
    let mut buffer = [0; 512];
    while let Ok(length @ 1..) = maps.read(&mut buffer) {
        for &byte in buffer.iter().take(length) {
            if byte != b'\n' {
                line.push(byte);
            } else if (line.start..line.end).contains(&address) {
                return line.is_shared;
            } else {
                line = MapsLine::default();
            }
        }
    }
    false
}

/// `start-end rwxs ...`, parsed a byte at a time because a lock may not allocate.
#[derive(Default)]
struct MapsLine {
    field: usize,
    start: usize,
    end: usize,
    is_shared: bool,
}

impl MapsLine {
    fn push(&mut self, byte: u8) {
        let digit = char::from(byte).to_digit(16).unwrap_or(0) as usize;
        match (self.field, byte) {
            (0, b'-') | (_, b' ') => self.field += 1,
            (0, _) => self.start = (self.start << 4) | digit,
            (1, _) => self.end = (self.end << 4) | digit,
            (2, b's') => self.is_shared = true,
            _ => {}
        }
    }
}
