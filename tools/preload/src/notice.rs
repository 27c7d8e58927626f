// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! What the library says, once in each process, when a program meets a difference from glibc.

use crate::text::Line;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

#[derive(Clone, Copy)]
pub enum Notice {
    LeftToGlibc,
    UsedWithoutLibrary,
    ReaderKeptOut,
    StrayUnlock,
    DestroyedUnderWaiters,
    MixedWait,
}

impl Notice {
    fn text(self) -> &'static str {
        match self {
            Self::LeftToGlibc => {
                "a process-shared object is in a mapping that rust_rtmutex cannot share, as of a \
                 character device; it stays glibc's, and gains no inheritance"
            }
            Self::UsedWithoutLibrary => {
                "a process without the library has used an object that was made under --shared, and has \
                 corrupted it; start every such process with rtm run, or do without --shared"
            }
            Self::ReaderKeptOut => {
                "a real-time writer has kept a reader out of a rwlock for a second; such a reader now \
                 enters, as on glibc"
            }
            Self::StrayUnlock => {
                "a thread has unlocked a rwlock that is free, or that another thread writes; the unlock \
                 was ignored"
            }
            Self::DestroyedUnderWaiters => {
                "a condition variable was destroyed while threads wait on it; glibc would have blocked \
                 until they had left"
            }
            Self::MixedWait => {
                "a mutex that was made under --shared is used with a condition variable that was not; \
                 such waits poll, and pthread_cond_timedwait can miss another process's signal"
            }
        }
    }

    #[cold]
    #[inline(never)]
    pub fn give(self) {
        static GIVEN: AtomicU32 = AtomicU32::new(0);
        let bit = 1 << self as u32;
        if GIVEN.fetch_or(bit, Relaxed) & bit == 0 {
            Line::message().text(self.text()).say();
        }
    }
}
