// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The atomics of [`words`](super::words). The model check has its own.

use std::sync::atomic::{compiler_fence, fence, Ordering::SeqCst};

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
