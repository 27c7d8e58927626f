// SPDX-License-Identifier: GPL-2.0

//! `include/uapi/rust_rtmutex.h`, as bindgen reads it.

use kernel::transmute::{AsBytes, FromBytes};

pub(crate) use super::bindings::{
    rtm_command as command, rtm_create, rtm_state, rtm_timeout, RTM_KIND_MUTEX, RTM_KIND_RWLOCK,
    RTM_NAME_LEN, RTM_STATE_EXCLUSIVE, RTM_STATE_OWNER_DIED,
};

// SAFETY: Integers only.
unsafe impl FromBytes for rtm_create {}
// SAFETY: Integers only.
unsafe impl FromBytes for rtm_timeout {}
// SAFETY: Integers only, with no padding but the named field, as `shim.c` asserts.
unsafe impl AsBytes for rtm_state {}
