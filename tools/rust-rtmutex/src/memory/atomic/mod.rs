// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The atomics of the fast paths. The model check has its own for [`words`](super::words).

#[cfg(all(
    target_arch = "aarch64",
    target_pointer_width = "64",
    not(target_feature = "lse")
))]
#[path = "arm64.rs"]
mod imp;
#[cfg(not(all(
    target_arch = "aarch64",
    target_pointer_width = "64",
    not(target_feature = "lse")
)))]
#[path = "native.rs"]
mod imp;

use std::sync::atomic::{compiler_fence, fence, Ordering::SeqCst};

pub(crate) use imp::{choose_instructions, compare_exchange, decrement_release, increment_relaxed};
pub(crate) use std::sync::atomic::AtomicU32;

/// Orders an exchange before the loads that follow it. On x86 the locked instruction has done so.
#[inline]
pub(crate) fn fence_after_exchange() {
    if cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        compiler_fence(SeqCst);
    } else {
        fence(SeqCst);
    }
}
