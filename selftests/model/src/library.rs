// SPDX-License-Identifier: GPL-2.0

//! The client library's own fast paths, on the model's atomics.

#[path = "../../../tools/rust-rtmutex/src/memory/words.rs"]
#[allow(dead_code, reason = "some of it serves only the library")]
pub(crate) mod words;

pub(crate) mod atomic {
    use crate::engine::{self, AtomicUsize};
    use crate::sys::Life;
    use std::sync::atomic::Ordering;

    pub(crate) fn fence_after_exchange() {
        engine::fence(Ordering::SeqCst);
    }

    pub(crate) fn compare_exchange(
        word: &AtomicU32,
        old: u32,
        new: u32,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u32, u32> {
        word.compare_exchange(old, new, success, failure)
    }

    /// A word of user memory, which may be freed.
    pub(crate) struct AtomicU32 {
        value: AtomicUsize,
        pub(crate) life: Life,
    }

    impl Default for AtomicU32 {
        fn default() -> Self {
            Self::new(0)
        }
    }

    impl AtomicU32 {
        pub(crate) fn new(value: u32) -> Self {
            Self {
                value: AtomicUsize::new(value as usize),
                life: Life::new(),
            }
        }

        pub(crate) fn peek(&self) -> u32 {
            self.value.peek() as u32
        }

        fn access<R>(&self, step: impl FnOnce(&AtomicUsize) -> R) -> R {
            self.life.touch("a lock's memory");
            let result = step(&self.value);
            assert!(self.life.is_alive(), "a lock's memory is used once freed");
            result
        }

        pub(crate) fn load(&self, order: Ordering) -> u32 {
            self.access(|value| value.load(order)) as u32
        }

        pub(crate) fn store(&self, new: u32, order: Ordering) {
            self.access(|value| value.store(new as usize, order));
        }

        pub(crate) fn compare_exchange(
            &self,
            old: u32,
            new: u32,
            success: Ordering,
            failure: Ordering,
        ) -> Result<u32, u32> {
            let (old, new) = (old as usize, new as usize);
            match self.access(|value| value.compare_exchange(old, new, success, failure)) {
                Ok(seen) => Ok(seen as u32),
                Err(seen) => Err(seen as u32),
            }
        }
    }
}
