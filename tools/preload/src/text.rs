// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Lines of text, made in place and written with one call.

use crate::output;
use rust_rtmutex::memory::bare::{syscall, File};
use std::ffi::CStr;

const CAPACITY: usize = 512;
const PREFIX: &str = "rtm: ";
/// Room for a thread's name, and the byte that ends it.
const NAME_SIZE: usize = 16;

/// What does not fit is dropped.
pub struct Line {
    bytes: [u8; CAPACITY],
    length: usize,
}

impl Line {
    pub const fn new() -> Self {
        Self {
            bytes: [0; CAPACITY],
            length: 0,
        }
    }

    /// A line for standard error. A constant is copied into place, where a variable would be built
    /// on the stack first.
    pub fn message() -> Self {
        const {
            let mut line = Self::new();
            while line.length < PREFIX.len() {
                line.bytes[line.length] = PREFIX.as_bytes()[line.length];
                line.length += 1;
            }
            line
        }
    }

    /// As [`Line::message`], in a line that has been used before.
    pub fn begin_message(&mut self) -> &mut Self {
        self.length = 0;
        self.text(PREFIX)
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
        for power in (0..=number.checked_ilog(BASE).unwrap_or(0)).rev() {
            let rest = (0..power).fold(number, |rest, _| rest / BASE);
            self.push(b"0123456789abcdef"[(rest % BASE) as usize]);
        }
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

/// Room for `thread_name` to work in.
pub struct NameRoom {
    path: Line,
    name: [u8; NAME_SIZE],
}

impl NameRoom {
    pub const EMPTY: Self = Self {
        path: Line::new(),
        name: [0; NAME_SIZE],
    };
}

/// The name is empty if `/proc` cannot be read.
pub fn thread_name(tid: u32, NameRoom { path, name }: &mut NameRoom) -> &[u8] {
    path.length = 0;
    path.text("/proc/self/task/").decimal(tid.into());
    path.text("/comm\0");
    // SAFETY: The path is far shorter than a line, so its NUL was not dropped.
    let path = unsafe { CStr::from_ptr(path.bytes.as_ptr().cast()) };
    let length = File::open(path, libc::O_RDONLY).and_then(|file| file.read(name));
    let name = name.get(..length.unwrap_or(0)).unwrap_or_default();
    name.strip_suffix(b"\n").unwrap_or(name)
}
