// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! System calls that leave `errno` alone, are not cancellation points, and cannot panic.
//!
//! rustix has no `prctl` of ours, and its descriptors have assertions, which would bring the whole
//! standard library into the C library.

use libc::{c_int, c_long};
use rustix::io::{Errno, Result};
use rustix::ioctl::Opcode;
use std::ffi::CStr;

/// # Safety
///
/// The call is safe to make with these arguments.
pub unsafe fn syscall(number: c_long, [a, b, c, d, e]: [usize; 5]) -> Result<usize> {
    // SAFETY: The caller vouches for the call, and `errno` is this thread's own.
    unsafe {
        let errno = libc::__errno_location();
        let before = *errno;
        match libc::syscall(number, a, b, c, d, e) {
            // In this form the compiler sees that rustix's assertion of the range holds.
            -1 => Err(Errno::from_raw_os_error(
                (errno.replace(before) & 0xfff).max(1),
            )),
            result => Ok(result as usize),
        }
    }
}

pub struct File(usize);

impl File {
    pub fn open(path: &CStr, access: c_int) -> Result<Self> {
        let flags = (access | libc::O_CLOEXEC) as usize;
        let arguments = [libc::AT_FDCWD as usize, path.as_ptr() as usize, flags, 0, 0];
        // SAFETY: This only reads the path.
        unsafe { syscall(libc::SYS_openat, arguments) }.map(Self)
    }

    pub fn descriptor(&self) -> usize {
        self.0
    }

    pub fn read(&self, buffer: &mut [u8]) -> Result<usize> {
        let arguments = [self.0, buffer.as_mut_ptr() as usize, buffer.len(), 0, 0];
        // SAFETY: This only writes the buffer.
        unsafe { syscall(libc::SYS_read, arguments) }
    }

    /// # Safety
    ///
    /// `command` only writes a `u64`.
    pub(super) unsafe fn get(&self, command: Opcode) -> Result<u64> {
        let mut value = 0;
        let arguments = [self.0, command as usize, &raw mut value as usize, 0, 0];
        // SAFETY: The caller vouches for the command.
        unsafe { syscall(libc::SYS_ioctl, arguments) }?;
        Ok(value)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: The descriptor is ours, and is not used again.
        let _ = unsafe { syscall(libc::SYS_close, [self.0, 0, 0, 0, 0]) };
    }
}
