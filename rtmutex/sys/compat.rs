// SPDX-License-Identifier: GPL-2.0

//! What the `kernel` crate of Linux 7.2 lacks.

use super::bindings;
use kernel::fs::File;
use kernel::prelude::*;

pub(crate) fn edeadlk() -> Error {
    Error::from_errno(-(bindings::EDEADLK as c_int))
}

pub(crate) fn eownerdead() -> Error {
    Error::from_errno(-(bindings::EOWNERDEAD as c_int))
}

/// Makes `file` keep this module loaded, if its operations have no owner.
///
/// # Safety
///
/// Must be the last step of the misc device's `open`.
pub(crate) unsafe fn pin_module(file: &File) -> Result {
    // SAFETY: The caller's promise.
    kernel::error::to_result(unsafe { bindings::rtm_pin_module(file.as_ptr()) })
}
