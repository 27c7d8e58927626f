// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Locks with no data and no guards, for memory that processes share.

use super::bare::{self, Wait, Woken};
use crate::{Acquired, Deadline, Error, State};
use std::fmt;

/// A mutex with no data and no guards. The calling thread holds it until it calls
/// [`unlock`](Self::unlock) or ends. Signals do not end a wait.
///
/// It is C's `rtm_mutex_t`, and all zeros is a free one. In a `MAP_SHARED` mapping it is shared
/// with every process that maps it, at whatever address.
///
/// ```no_run
/// use rust_rtmutex::{memory::SharedMutex, Acquired};
///
/// # let lock = &SharedMutex::new();
/// if lock.lock()? == Acquired::OwnerDied {
///     // Repair the shared memory here.
///     lock.mark_consistent()?;
/// }
/// lock.unlock()?;
/// # Ok::<(), rust_rtmutex::Error>(())
/// ```
#[derive(Default)]
#[repr(transparent)]
pub struct SharedMutex(bare::Mutex);

/// A read/write lock that is otherwise like [`SharedMutex`]. It is C's `rtm_rwlock_t`, and all
/// zeros is a free one with no reader limit.
#[derive(Default)]
#[repr(transparent)]
pub struct SharedRwLock(bare::RwLock);

/// A condition variable for a [`SharedMutex`], and otherwise like [`Condvar`](super::Condvar). It is
/// C's `rtm_cond_t`, and all zeros is one that nobody waits on.
#[derive(Default)]
#[repr(transparent)]
pub struct SharedCondvar(bare::Cond);

/// What both kinds of lock do. `$lock` is the bare lock's method for exclusive access.
macro_rules! impl_exclusive {
    ($shared:ident, $lock:ident) => {
        impl $shared {
            /// Waits for exclusive access.
            #[inline]
            pub fn lock(&self) -> Result<Acquired, Error> {
                self.0.$lock(|| Wait::Forever).map_err(Error::from_memory)
            }

            /// Takes exclusive access, or fails with [`Error::WouldBlock`].
            #[inline]
            pub fn try_lock(&self) -> Result<Acquired, Error> {
                self.0.$lock(|| Wait::Never).map_err(Error::from_memory)
            }

            /// Waits for exclusive access, or fails with [`Error::TimedOut`]. A free lock is taken
            /// even past the deadline.
            #[inline]
            pub fn try_lock_until(&self, deadline: impl Into<Deadline>) -> Result<Acquired, Error> {
                let wait = || Wait::Until(deadline.into());
                self.0.$lock(wait).map_err(Error::from_memory)
            }

            /// Releases one hold of this thread's.
            #[inline]
            pub fn unlock(&self) -> Result<(), Error> {
                self.0.unlock().map_err(Error::from_memory)
            }

            /// Ends the reports of [`Acquired::OwnerDied`]. This thread must hold the lock
            /// exclusively.
            pub fn mark_consistent(&self) -> Result<(), Error> {
                self.0.mark_consistent().map_err(Error::from_memory)
            }

            /// Whether its memory names a holder, who may have died. This makes no system call.
            pub fn is_locked(&self) -> bool {
                self.0.is_locked()
            }

            /// Who holds the lock, and how many wait. The [fallback](super::Backend::Futex) cannot
            /// tell, and fails.
            pub fn state(&self) -> Result<State, Error> {
                State::from_uapi(&self.0.state().map_err(Error::from_memory)?)
            }
        }

        impl fmt::Debug for $shared {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut fields = f.debug_struct(stringify!($shared));
                fields.field("is_locked", &self.is_locked()).finish()
            }
        }
    };
}

impl_exclusive!(SharedMutex, lock);
impl_exclusive!(SharedRwLock, write);

impl SharedMutex {
    /// A free mutex.
    pub const fn new() -> Self {
        Self(bare::Mutex::new())
    }
}

impl SharedRwLock {
    /// A free lock with no reader limit.
    pub const fn new() -> Self {
        Self::with_max_readers(0)
    }

    /// A free lock that at most `max_readers` threads read at once, or any number for 0.
    pub const fn with_max_readers(max_readers: u32) -> Self {
        Self(bare::RwLock::new(max_readers))
    }

    /// Waits for shared access. A thread that already reads enters at once, and unlocks as many
    /// times.
    #[inline]
    pub fn read(&self) -> Result<Acquired, Error> {
        self.0.read(|| Wait::Forever).map_err(Error::from_memory)
    }

    /// Takes shared access, or fails with [`Error::WouldBlock`].
    #[inline]
    pub fn try_read(&self) -> Result<Acquired, Error> {
        self.0.read(|| Wait::Never).map_err(Error::from_memory)
    }

    /// Waits for shared access, or fails with [`Error::TimedOut`].
    #[inline]
    pub fn try_read_until(&self, deadline: impl Into<Deadline>) -> Result<Acquired, Error> {
        let wait = || Wait::Until(deadline.into());
        self.0.read(wait).map_err(Error::from_memory)
    }

    /// Turns this thread's write hold into a read hold, with no writer in between.
    pub fn downgrade(&self) -> Result<(), Error> {
        self.0.downgrade().map_err(Error::from_memory)
    }
}

impl SharedCondvar {
    /// One that nobody waits on.
    pub const fn new() -> Self {
        Self(bare::Cond::new())
    }

    /// Releases `mutex`, waits to be notified, and takes `mutex` again. Call it in a loop that tests
    /// the condition.
    ///
    /// After [`Error::Deadlock`] this thread does **not** hold the mutex, because to wait for it
    /// would close a cycle. After [`Error::NotHeld`] nothing has changed.
    pub fn wait(&self, mutex: &SharedMutex) -> Result<Acquired, Error> {
        Ok(self.wait_once(mutex, None)?.acquired)
    }

    /// As [`wait`](Self::wait), with a deadline for the notification. A timeout is not an error,
    /// since it comes with the mutex.
    pub fn wait_until(
        &self,
        mutex: &SharedMutex,
        deadline: impl Into<Deadline>,
    ) -> Result<Woken, Error> {
        self.wait_once(mutex, Some(deadline.into()))
    }

    fn wait_once(&self, mutex: &SharedMutex, deadline: Option<Deadline>) -> Result<Woken, Error> {
        let result = self.0.wait(&mutex.0, deadline);
        result.map_err(|error| Error::from_memory(error.errno()))
    }

    /// Ends the wait of the highest waiter, or of the earliest among equals.
    #[inline]
    pub fn notify_one(&self) -> Result<(), Error> {
        self.0.signal().map_err(Error::from_memory)
    }

    /// Ends every wait.
    #[inline]
    pub fn notify_all(&self) -> Result<(), Error> {
        self.0.broadcast().map_err(Error::from_memory)
    }

    /// How many threads wait to be notified. The [fallback](super::Backend::Futex) cannot tell, and
    /// fails.
    pub fn waiters(&self) -> Result<u32, Error> {
        Ok(self.0.state().map_err(Error::from_memory)?.waiters)
    }
}

impl fmt::Debug for SharedCondvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SharedCondvar").finish_non_exhaustive()
    }
}
