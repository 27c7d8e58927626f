// SPDX-License-Identifier: GPL-2.0

//! `include/uapi/rust_rtmutex.h`, as bindgen reads it.

use kernel::transmute::{AsBytes, FromBytes};

pub(crate) use super::bindings::{
    rtm_attach, rtm_command as command, rtm_create, rtm_mutex_words, rtm_rwlock_words, rtm_state,
    rtm_timeout, RTM_CALL_ATTACH, RTM_CALL_BROADCAST, RTM_CALL_CONSISTENT, RTM_CALL_DOWNGRADE,
    RTM_CALL_KEEP_WRITER, RTM_CALL_LOCK, RTM_CALL_ON_COND, RTM_CALL_ON_DEMAND, RTM_CALL_ON_RWLOCK,
    RTM_CALL_OR_PRIVATE, RTM_CALL_PASS_WAITERS, RTM_CALL_RDLOCK, RTM_CALL_SIGNAL, RTM_CALL_STATE,
    RTM_CALL_TRYLOCK, RTM_CALL_TRYRDLOCK, RTM_CALL_UNLOCK, RTM_CALL_UNLOCK_OTHER, RTM_CALL_WAIT,
    RTM_CALL_WAIT_CANCEL, RTM_CALL_WAIT_PAUSED, RTM_CALL_WAIT_RESUME, RTM_FORMER_HANDLES,
    RTM_HANDLE_ANONYMOUS, RTM_HANDLE_LOWEST, RTM_KIND_COND, RTM_KIND_MUTEX, RTM_KIND_RWLOCK,
    RTM_LOCK_SHARED, RTM_LOCK_STALLED, RTM_MUTEX_SEMAPHORE, RTM_NAME_LEN, RTM_RWLOCK_OVERFLOW,
    RTM_RWLOCK_READERS_PASS, RTM_SLOTS, RTM_STATE_EXCLUSIVE, RTM_STATE_OWNER_DIED,
    RTM_TAKEN_MAY_SPIN, RTM_TAKEN_OWNER_DIED, RTM_WAIT_PAUSED, RTM_WAIT_TIMED_OUT,
    RTM_WAIT_UNLOCKED, RTM_WORD_HANDLE, RTM_WORD_KERNEL, RTM_WORD_OWNER_DIED, RTM_WORD_PENDING,
    RTM_WORD_RESERVED,
};

// SAFETY: Integers only.
unsafe impl FromBytes for rtm_attach {}
// SAFETY: Integers only.
unsafe impl FromBytes for rtm_create {}
// SAFETY: Integers only.
unsafe impl FromBytes for rtm_timeout {}
// SAFETY: Integers only, with no padding but the named field, as `shim.c` asserts.
unsafe impl AsBytes for rtm_state {}
