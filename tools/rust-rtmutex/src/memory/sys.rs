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
#[inline]
pub unsafe fn syscall(number: c_long, arguments: [usize; 5]) -> Result<usize> {
    // SAFETY: The caller's promise.
    match unsafe { enter_kernel(number, arguments) } {
        // In this form the compiler sees that rustix's assertion of the range holds.
        error @ ..0 => Err(Errno::from_raw_os_error(
            (error.wrapping_neg() as c_int & 0xfff).max(1),
        )),
        result => Ok(result as usize),
    }
}

/// Returns the result, or a negated errno. Saving `errno` round libc's would put the `cond-round` rows of the
/// benchmark behind their peer.
///
/// # Safety
///
/// As for [`syscall`].
#[cfg(all(target_arch = "x86_64", target_pointer_width = "64"))]
#[inline]
unsafe fn enter_kernel(mut number: c_long, [a, b, c, d, e]: [usize; 5]) -> c_long {
    // SAFETY: This is the kernel's calling convention, and the caller vouches for the call.
    unsafe {
        std::arch::asm!(
            "syscall", inout("rax") number, in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e,
            out("rcx") _, out("r11") _, options(nostack),
        );
    }
    number
}

/// The kernel does not keep the SVE registers, which a caller may have enabled for itself. Nor does a
/// function, and calling one is cheaper than listing them, which would save the floating-point ones.
///
/// # Safety
///
/// As for [`syscall`].
#[cfg(all(target_arch = "aarch64", target_pointer_width = "64"))]
#[inline(never)]
unsafe fn enter_kernel(number: c_long, [a, b, c, d, e]: [usize; 5]) -> c_long {
    let result;
    // SAFETY: This is the kernel's calling convention, and the caller vouches for the call.
    unsafe {
        std::arch::asm!(
            "svc 0", in("x8") number, inout("x0") a => result, in("x1") b, in("x2") c, in("x3") d, in("x4") e,
            options(nostack),
        );
    }
    result
}

/// # Safety
///
/// As for [`syscall`].
#[cfg(not(all(
    target_pointer_width = "64",
    any(target_arch = "x86_64", target_arch = "aarch64")
)))]
unsafe fn enter_kernel(number: c_long, [a, b, c, d, e]: [usize; 5]) -> c_long {
    // SAFETY: The caller vouches for the call, and `errno` is this thread's.
    unsafe {
        let errno = libc::__errno_location();
        let before = *errno;
        match libc::syscall(number, a, b, c, d, e) {
            -1 => -c_long::from(errno.replace(before)),
            result => result,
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
