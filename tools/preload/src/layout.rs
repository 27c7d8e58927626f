// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Where our words lie in glibc's objects, and how an object that is glibc's is told from ours.
//!
//! `layout.c` checks each `usize` here against glibc's headers as the library is linked.

use rust_rtmutex::memory::bare;
use std::mem::offset_of;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

#[allow(dead_code, reason = "it is for C")]
const MUTEX_OWNER_AT: usize = 8;
const MUTEX_KIND_AT: usize = 16;
const RWLOCK_SHARED_AT: usize = 28;
#[allow(dead_code, reason = "it is for C, and assertions")]
const RWLOCK_KIND_AT: usize = 48;
const COND_REST_AT: usize = 16;
pub const FOUND_OBJECT_SIZE: usize = 96;
pub const FOUND_LINK_MAP_AT: usize = 24;
/// How many bytes `wait.c` sets aside for a wait's state.
#[allow(dead_code, reason = "it is for C, and an assertion")]
pub const WAIT_ROOM: usize = 128;

/// In a process-shared read/write lock or condition variable of ours, for a process that stands by.
pub const SHARED_MARK: u32 = u32::from_be_bytes(*b"rtmS");

/// What glibc adds to the first word of a read/write lock for each reader.
const GLIBCS_READER: u32 = 8;

/// How many words of `T` follow the one at `offset`.
const fn words_after<T>(offset: usize) -> usize {
    (size_of::<T>() - offset) / size_of::<u32>() - 1
}

/// Writes `word` only if it lacks some of `flags`.
#[inline]
pub fn set_flags(word: &AtomicU32, flags: u32) {
    if word.load(Relaxed) & flags != flags {
        word.fetch_or(flags, Relaxed);
    }
}

/// `pthread_mutex_t`.
#[derive(Default)]
#[repr(C)]
pub struct Mutex {
    pub words: bare::Mutex,
    /// glibc's `__kind`, which is all that a static initialiser sets.
    kind: AtomicU32,
    /// How many times its holder has locked it again.
    pub depth: AtomicU32,
    /// How many threads are in a wait on a condition variable with it.
    pub waits: AtomicU32,
    unused: [AtomicU32; words_after::<libc::pthread_mutex_t>(MUTEX_KIND_AT) - 2],
}

#[derive(Clone, Copy)]
pub struct Kind(pub u32);

impl Kind {
    /// glibc's bits for `PTHREAD_MUTEX_RECURSIVE` and the other types.
    const TYPE: u32 = 0x3;
    /// glibc's bits for robust, inheriting, ceiling and process-shared. We never set them.
    pub const GLIBCS: u32 = 0xf0;
    /// No kind of glibc's has this bit, so a process without the library gets `EINVAL`.
    pub const UNKNOWN_TO_GLIBC: u32 = 0x8;
    pub const ROBUST: u32 = 0x1_0000;
    pub const INHERIT: u32 = 0x2_0000;
    pub const SHARED: u32 = 0x4_0000;

    #[inline]
    pub fn has_any(self, bits: u32) -> bool {
        self.0 & bits != 0
    }

    #[inline]
    pub fn is(self, mutex_type: libc::c_int) -> bool {
        self.0 & Self::TYPE == mutex_type as u32
    }
}

impl Mutex {
    pub fn new(kind: Kind) -> Self {
        let kind = AtomicU32::new(kind.0);
        Self {
            kind,
            ..Self::default()
        }
    }

    #[inline]
    pub fn kind(&self) -> Kind {
        Kind(self.kind.load(Relaxed))
    }

    pub fn add_to_kind(&self, bits: u32) {
        set_flags(&self.kind, bits);
    }

    /// glibc's `__owner`, which programs and debuggers read: the holder's thread id, or 0.
    #[inline]
    pub fn owner(&self) -> &AtomicU32 {
        &self.words.library()[0]
    }

    pub fn health(&self) -> &AtomicU32 {
        &self.words.library()[1]
    }
}

/// `pthread_rwlock_t`.
#[derive(Default)]
#[repr(C)]
pub struct RwLock {
    pub words: bare::RwLock,
    /// glibc's `__flags`, which is all that a static initialiser sets.
    pub kind: AtomicU32,
    /// [`SHARED_MARK`], or 0. To glibc it is padding.
    pub mark: AtomicU32,
}

impl RwLock {
    pub const PREFER_WRITER_NONRECURSIVE: u32 = 2;

    #[inline]
    pub fn is_shared(&self) -> bool {
        self.mark.load(Relaxed) == SHARED_MARK
    }

    /// glibc counts its readers in our word, and has its writers' futexes in two that we leave 0.
    pub fn shows_use_by_glibc(&self) -> bool {
        let word = self.words.word().load(Relaxed);
        (word != 0 && word < bare::HANDLE_LOWEST && word % GLIBCS_READER == 0)
            || self.words.library().load(Relaxed) != 0
            || self.words.max_readers() != 0
    }

    /// glibc's `__shared` is one of our slots, and no handle is 1.
    #[inline]
    pub fn is_glibcs(&self) -> bool {
        let words = std::ptr::from_ref(&self.words).cast::<AtomicU32>();
        // SAFETY: The words are all atomics of this type, and the offset is within them.
        unsafe { &*words.byte_add(RWLOCK_SHARED_AT) }.load(Relaxed) == 1
    }
}

/// `pthread_cond_t`.
#[derive(Default)]
#[repr(C)]
pub struct Cond {
    pub words: bare::Cond,
    rest: [AtomicU64; (size_of::<libc::pthread_cond_t>() - COND_REST_AT) / size_of::<u64>()],
}

impl Cond {
    /// We leave the rest zero. glibc marks a process-shared one there, where its release sees fit.
    #[inline]
    pub fn is_glibcs(&self) -> bool {
        let rest = self.rest.iter();
        rest.fold(0, |bits, word| bits | word.load(Relaxed)) != 0 && !self.is_shared()
    }

    /// glibc counts its waits in our word.
    pub fn shows_use_by_glibc(&self) -> bool {
        self.words.word().load(Relaxed) & !bare::WORD_KERNEL != 0
    }

    /// The clock of `pthread_cond_timedwait`.
    pub fn clock(&self) -> &AtomicU32 {
        &self.words.library()[0]
    }

    pub fn is_shared(&self) -> bool {
        self.mark().load(Relaxed) == SHARED_MARK
    }

    /// [`SHARED_MARK`], or 0. To glibc it is the high half of a count, which never gets that far.
    pub fn mark(&self) -> &AtomicU32 {
        &self.words.library()[1]
    }
}

const _: () = {
    assert!(offset_of!(Mutex, kind) == MUTEX_KIND_AT);
    assert!(offset_of!(RwLock, kind) == RWLOCK_KIND_AT);
    assert!(size_of::<RwLock>() == size_of::<libc::pthread_rwlock_t>());
    assert!(RWLOCK_SHARED_AT < RWLOCK_KIND_AT);
    assert!(offset_of!(Cond, rest) == COND_REST_AT);
    assert!(libc::CLOCK_REALTIME == 0 && libc::PTHREAD_MUTEX_NORMAL == 0);
};
