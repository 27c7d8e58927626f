// SPDX-License-Identifier: GPL-2.0

//! What the two halves of a lock in user memory agree on, under the names that each uses.

#![allow(non_camel_case_types, reason = "as bindgen names them")]

/// Low, so that scenarios have more readers than slots.
pub const SLOTS: usize = 2;
pub const WORD_HANDLE: u32 = 0x0fff_ffff;
pub const WORD_PENDING: u32 = 0x2000_0000;
pub const WORD_OWNER_DIED: u32 = 0x4000_0000;

pub const RTM_SLOTS: u32 = SLOTS as u32;
pub const RTM_FORMER_HANDLES: u32 = 1;
pub const RTM_RWLOCK_READERS_PASS: u32 = 1;
pub const RTM_LOCK_STALLED: u32 = 2;
pub const RTM_LOCK_SHARED: u32 = 4;
pub const RTM_MUTEX_SEMAPHORE: u32 = 8;
pub const RTM_RWLOCK_OVERFLOW: u32 = 0x0fff_fff0;
pub const RTM_HANDLE_LOWEST: u32 = 2;
pub const RTM_HANDLE_ANONYMOUS: u32 = WORD_HANDLE;
pub const RTM_WORD_HANDLE: u32 = WORD_HANDLE;
pub const RTM_WORD_RESERVED: u32 = 0x1000_0000;
pub const RTM_WORD_PENDING: u32 = WORD_PENDING;
pub const RTM_WORD_OWNER_DIED: u32 = WORD_OWNER_DIED;
pub const RTM_WORD_KERNEL: u32 = 0x8000_0000;

pub type rtm_mutex_words = [u32; 4];

#[repr(C)]
pub struct rtm_rwlock_words {
    word_flags_and_library: [u32; 3],
    pub max_readers: u32,
    pub slots: [u32; SLOTS],
}
