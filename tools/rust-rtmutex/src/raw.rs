// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The device, one method for each ioctl.

use crate::{uapi, Deadline, Error, State};
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::ioctl::{ioctl, NoArg, Opcode, Setter, Updater};
use std::num::NonZeroU32;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

/// How many threads may read at once. The limit bounds a writer's wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MaxReaders {
    /// As many as there are online CPUs.
    #[default]
    Cpus,
    /// This many.
    Limit(NonZeroU32),
    /// Any number.
    Unlimited,
}

/// The condition of a lock that the caller now holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "what the lock protects may have been left half-changed"]
pub enum Acquired {
    /// Nothing is amiss.
    Consistent,
    /// A thread died holding it exclusively. Repair the data and call
    /// [`RawLock::mark_consistent`], or later holders are told the same.
    OwnerDied,
}

/// A mutex or read/write lock with no data and no guards. The calling thread holds it until it
/// calls [`unlock`](Self::unlock) or ends.
///
/// The lock is its descriptor. To share it with another process, pass [`as_fd`](AsFd::as_fd) on by
/// `fork` or `SCM_RIGHTS`, and use `RawLock::try_from` there. It is closed on `exec`.
///
/// ```no_run
/// use rust_rtmutex::{Acquired, RawLock};
///
/// let lock = RawLock::mutex("ring buffer")?;
/// if lock.lock()? == Acquired::OwnerDied {
///     // Repair the shared memory here.
///     lock.mark_consistent()?;
/// }
/// lock.unlock()?;
/// # Ok::<(), rust_rtmutex::Error>(())
/// ```
#[derive(Debug)]
pub struct RawLock(OwnedFd);

impl RawLock {
    /// Makes a mutex. The name, of up to 31 bytes, is for `rtm graph` and need not be unique.
    pub fn mutex(name: &str) -> Result<Self, Error> {
        Self::create(uapi::KIND_MUTEX, name, 0)
    }

    /// Makes a read/write lock, which [`lock`](Self::lock) takes for writing.
    pub fn rwlock(name: &str, max_readers: MaxReaders) -> Result<Self, Error> {
        let max_readers = match max_readers {
            MaxReaders::Cpus => 0,
            MaxReaders::Limit(limit) => limit.get(),
            MaxReaders::Unlimited => uapi::READERS_UNLIMITED,
        };
        Self::create(uapi::KIND_RWLOCK, name, max_readers)
    }

    fn create(kind: u32, name: &str, max_readers: u32) -> Result<Self, Error> {
        if name.len() >= uapi::NAME_LEN || name.contains('\0') {
            return Err(Error::InvalidName);
        }
        let mut create = uapi::Create {
            kind,
            max_readers,
            ..Default::default()
        };
        create.name[..name.len()].copy_from_slice(name.as_bytes());
        let fd = rustix::fs::open(uapi::DEVICE, OFlags::RDWR | OFlags::CLOEXEC, Mode::empty())
            .map_err(Error::from_open)?;
        // SAFETY: This command only reads a `struct rtm_create`.
        unsafe { ioctl(&fd, Setter::<{ uapi::IOC_CREATE }, _>::new(create)) }
            .map_err(Error::from_ioctl)?;
        Ok(Self(fd))
    }

    /// Waits for exclusive access.
    #[inline]
    pub fn lock(&self) -> Result<Acquired, Error> {
        acquired(self.call::<{ uapi::IOC_LOCK }>())
    }

    /// Takes exclusive access, or fails with [`Error::WouldBlock`].
    #[inline]
    pub fn try_lock(&self) -> Result<Acquired, Error> {
        acquired(self.call::<{ uapi::IOC_TRYLOCK }>())
    }

    /// Waits for exclusive access, or fails with [`Error::TimedOut`]. A free lock is taken even
    /// past the deadline.
    pub fn try_lock_until(&self, deadline: impl Into<Deadline>) -> Result<Acquired, Error> {
        acquired(self.call_until::<{ uapi::IOC_TIMEDLOCK }>(deadline.into()))
    }

    /// Waits for shared access to a read/write lock. A thread that already reads enters at once,
    /// and unlocks as many times.
    #[inline]
    pub fn read(&self) -> Result<Acquired, Error> {
        acquired(self.call::<{ uapi::IOC_RDLOCK }>())
    }

    /// Takes shared access, or fails with [`Error::WouldBlock`].
    #[inline]
    pub fn try_read(&self) -> Result<Acquired, Error> {
        acquired(self.call::<{ uapi::IOC_TRYRDLOCK }>())
    }

    /// Waits for shared access, or fails with [`Error::TimedOut`].
    pub fn try_read_until(&self, deadline: impl Into<Deadline>) -> Result<Acquired, Error> {
        acquired(self.call_until::<{ uapi::IOC_TIMEDRDLOCK }>(deadline.into()))
    }

    /// Releases this thread's hold, of either mode.
    #[inline]
    pub fn unlock(&self) -> Result<(), Error> {
        self.call::<{ uapi::IOC_UNLOCK }>()
            .map_err(Error::from_ioctl)
    }

    /// Turns this thread's write hold into a read hold, with no writer in between.
    pub fn downgrade(&self) -> Result<(), Error> {
        self.call::<{ uapi::IOC_DOWNGRADE }>()
            .map_err(Error::from_ioctl)
    }

    /// Ends the reports of [`Acquired::OwnerDied`]. This thread must hold the lock exclusively.
    pub fn mark_consistent(&self) -> Result<(), Error> {
        self.call::<{ uapi::IOC_CONSISTENT }>()
            .map_err(Error::from_ioctl)
    }

    /// Who holds the lock, and how many wait.
    pub fn state(&self) -> Result<State, Error> {
        let mut raw = uapi::State::default();
        // SAFETY: This command only writes a `struct rtm_state`, for which all bytes are valid.
        unsafe { ioctl(self, Updater::<{ uapi::IOC_STATE }, _>::new(&mut raw)) }
            .map_err(Error::from_ioctl)?;
        State::from_uapi(&raw)
    }

    #[inline]
    fn call<const COMMAND: Opcode>(&self) -> Result<(), Errno> {
        // SAFETY: The callers above pass only commands that take no argument.
        unsafe { ioctl(self, NoArg::<COMMAND>::new()) }
    }

    fn call_until<const COMMAND: Opcode>(&self, deadline: Deadline) -> Result<(), Errno> {
        // SAFETY: The callers above pass only commands that read a `struct rtm_timeout`.
        unsafe { ioctl(self, Setter::<COMMAND, _>::new(deadline.to_uapi())) }
    }
}

#[inline]
fn acquired(result: Result<(), Errno>) -> Result<Acquired, Error> {
    match result {
        Ok(()) => Ok(Acquired::Consistent),
        Err(Errno::OWNERDEAD) => Ok(Acquired::OwnerDied),
        Err(errno) => Err(Error::from_ioctl(errno)),
    }
}

impl AsFd for RawLock {
    #[inline]
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl From<RawLock> for OwnedFd {
    fn from(lock: RawLock) -> Self {
        lock.0
    }
}

impl TryFrom<OwnedFd> for RawLock {
    type Error = Error;

    /// Adopts a lock that was made elsewhere, or fails with [`Error::NotALock`].
    fn try_from(fd: OwnedFd) -> Result<Self, Error> {
        let lock = Self(fd);
        lock.state().map_err(|_| Error::NotALock)?;
        Ok(lock)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bad_names_are_refused() {
        for name in ["a\0b", &"x".repeat(uapi::NAME_LEN)] {
            assert!(matches!(RawLock::mutex(name), Err(Error::InvalidName)));
        }
    }

    #[test]
    fn another_file_is_not_a_lock() {
        let fd = OwnedFd::from(std::fs::File::open("/dev/null").unwrap());
        assert!(matches!(RawLock::try_from(fd), Err(Error::NotALock)));
    }
}
