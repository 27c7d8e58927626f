// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Lines of text, made on the stack and written with one call.

use crate::output;
use rust_rtmutex::memory::bare::{syscall, File};
use std::ffi::CStr;

const CAPACITY: usize = 512;
/// Room for a thread's name, and the byte that ends it.
pub const NAME_SIZE: usize = 16;

/// What does not fit is dropped.
pub struct Line {
    bytes: [u8; CAPACITY],
    length: usize,
}

impl Line {
    pub fn new() -> Self {
        Self {
            bytes: [0; CAPACITY],
            length: 0,
        }
    }

    /// A line for standard error.
    pub fn message() -> Self {
        let mut line = Self::new();
        line.text("rtm: ");
        line
    }

    fn push(&mut self, byte: u8) {
        // The last byte is kept for the newline.
        if let Some(place) = self.bytes[..CAPACITY - 1].get_mut(self.length) {
            *place = byte;
            self.length += 1;
        }
    }

    #[inline(never)]
    pub fn text(&mut self, text: &str) -> &mut Self {
        text.bytes().for_each(|byte| self.push(byte));
        self
    }

    #[inline(never)]
    fn digits<const BASE: u64>(&mut self, number: u64) -> &mut Self {
        if number >= BASE {
            self.digits::<BASE>(number / BASE);
        }
        self.push(b"0123456789abcdef"[(number % BASE) as usize]);
        self
    }

    pub fn decimal(&mut self, number: u64) -> &mut Self {
        self.digits::<10>(number)
    }

    pub fn hex(&mut self, number: usize) -> &mut Self {
        self.text("0x").digits::<16>(number as u64)
    }

    /// Names are the program's, and may hold any byte.
    fn escaped(&mut self, name: &[u8], delimiter: u8) -> &mut Self {
        for &byte in name {
            if (b' '..=b'~').contains(&byte) && byte != b'\\' && byte != delimiter {
                self.push(byte);
            } else {
                self.text("\\x").digits::<16>((byte / 16).into());
                self.digits::<16>((byte % 16).into());
            }
        }
        self
    }

    pub fn word(&mut self, name: &[u8]) -> &mut Self {
        self.escaped(name, b' ')
    }

    pub fn quoted(&mut self, name: &[u8]) -> &mut Self {
        self.text("\"").escaped(name, b'"').text("\"")
    }

    fn finish(&mut self) -> &[u8] {
        let length = self.length.min(CAPACITY - 1);
        self.bytes[length] = b'\n';
        &self.bytes[..length + 1]
    }

    pub fn write_to(&mut self, descriptor: usize) {
        output::write(descriptor, self.finish());
    }

    pub fn say(&mut self) {
        output::write_to_stderr(self.finish());
    }

    /// Says it as the program's last words.
    pub fn abort(&mut self) -> ! {
        self.say();
        // SAFETY: It has no precondition.
        unsafe { libc::abort() }
    }
}

pub fn process_id() -> u32 {
    // SAFETY: It has no arguments.
    unsafe { syscall(libc::SYS_getpid, [0; 5]) }.unwrap_or(0) as u32
}

pub fn thread_id() -> u32 {
    // SAFETY: It has no arguments.
    unsafe { syscall(libc::SYS_gettid, [0; 5]) }.unwrap_or(0) as u32
}

/// It is empty if `/proc` cannot be read.
pub fn thread_name(tid: u32, room: &mut [u8; NAME_SIZE]) -> &[u8] {
    let mut path = Line::new();
    path.text("/proc/self/task/").decimal(tid.into());
    path.text("/comm");
    // SAFETY: A line begins as zeros, and this one is short.
    let path = unsafe { CStr::from_ptr(path.bytes.as_ptr().cast()) };
    let length = File::open(path, libc::O_RDONLY).and_then(|file| file.read(room));
    let name = room.get(..length.unwrap_or(0)).unwrap_or_default();
    name.strip_suffix(b"\n").unwrap_or(name)
}
