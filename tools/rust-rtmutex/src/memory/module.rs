// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The calls that reach the module.

use super::sys::{syscall, File};
use super::words::Handle;
use crate::{uapi, Error};
use rustix::io::{Errno, Result};
use std::ptr;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// The errno for [`Error::NoModule`].
pub const NO_MODULE: Errno = Errno::NODEV;
/// The errno for [`Error::PermissionDenied`].
pub const NO_PERMISSION: Errno = Errno::ACCESS;
/// The errno for [`Error::OldModule`].
pub const OLD_MODULE: Errno = Errno::PROTONOSUPPORT;

/// The last pass fetched, or 0. Threads that race to fetch it get the same.
static PASS: AtomicU64 = AtomicU64::new(0);

static ATTACH: AtomicU32 = AtomicU32::new(uapi::CALL_ATTACH);

/// From now on a thread that is not real-time attaches cheaply, and its first calls allocate.
pub fn allocate_on_demand() {
    ATTACH.store(uapi::CALL_ATTACH | uapi::CALL_ON_DEMAND, Relaxed);
}

/// # Safety
///
/// `address` and `argument` are what `command` takes, and valid for what it does to them.
pub(super) unsafe fn call(command: u32, address: *const (), argument: *const ()) -> Result<u32> {
    // SAFETY: The caller vouches for the pointers.
    unsafe { prctl(arguments(command, address, argument, ptr::null())) }
}

/// The arguments of `prctl` for a command. Only a wait has a `mutex`.
#[inline]
pub(super) fn arguments(
    command: u32,
    address: *const (),
    argument: *const (),
    mutex: *const (),
) -> [usize; 5] {
    let (option, command) = (uapi::PRCTL as usize, command as usize);
    [
        option,
        command,
        address as usize,
        argument as usize,
        mutex as usize,
    ]
}

/// # Safety
///
/// These are [`arguments`] whose pointers are valid for what their command does to them.
pub(super) unsafe fn prctl(arguments: [usize; 5]) -> Result<u32> {
    // SAFETY: The caller vouches for the arguments.
    unsafe { syscall(libc::SYS_prctl, arguments) }.map(|result| result as u32)
}

pub(super) fn fetch_pass() -> Result<u64> {
    let device = File::open(c"/dev/rust_rtmutex", libc::O_RDWR);
    let device = device.map_err(|errno| match Error::from_open(errno) {
        Error::NoModule => NO_MODULE,
        Error::PermissionDenied => NO_PERMISSION,
        _ => errno,
    })?;
    // SAFETY: This command only writes a `u64`.
    match unsafe { device.get(uapi::IOC_PASS) } {
        Ok(pass) => {
            PASS.store(pass, Relaxed);
            Ok(pass)
        }
        Err(Errno::NOTTY) => Err(OLD_MODULE),
        Err(errno) => Err(errno),
    }
}

/// Fails if the module lacks stalled locks.
pub fn require_stalled_locks() -> Result<()> {
    let command = uapi::CALL_UNLOCK_OTHER | uapi::CALL_KEEP_WRITER;
    // SAFETY: There is no lock at that address. The module checks a command before it looks for the caller.
    match unsafe { call(command, ptr::null(), ptr::null()) } {
        Err(Errno::INVAL) => fetch_pass().and(Err(OLD_MODULE)),
        _ => Ok(()),
    }
}

/// False if `address` is in a shared mapping that will not do for sharing. The caller has attached.
pub fn can_be_shared(address: usize) -> bool {
    let mut state = uapi::State::default();
    let command = uapi::CALL_STATE | uapi::CALL_ON_COND;
    // SAFETY: This command writes a `struct rtm_state`, and does not touch a condition variable's words.
    unsafe { call(command, address as *const (), (&raw mut state).cast()) }.err()
        != Some(Errno::FAULT)
}

/// Gets the calling thread's handle, which is new unless it has attached before.
pub(super) fn attach(former: [u32; uapi::FORMER_HANDLES]) -> Result<Handle> {
    let attach_with = |pass| {
        let reserved = [0; 2];
        let request = uapi::Attach {
            pass,
            former,
            reserved,
        };
        // SAFETY: This command only reads a `struct rtm_attach`.
        let handle = unsafe {
            call(
                ATTACH.load(Relaxed),
                (&raw const request).cast(),
                ptr::null(),
            )
        }?;
        Handle::new(handle).ok_or(Errno::PROTO)
    };
    let pass = PASS.load(Relaxed);
    match (pass != 0).then(|| attach_with(pass)) {
        // The module that gave the pass has been replaced, or removed. The device tells which.
        None | Some(Err(Errno::ACCESS | Errno::INVAL)) => attach_with(fetch_pass()?),
        Some(result) => result,
    }
}
