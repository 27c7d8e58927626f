// SPDX-License-Identifier: GPL-2.0

//! What can go wrong.

use crate::uapi::{DEVICE, NAME_LEN};
use rustix::io::Errno;
use std::sync::PoisonError;
use std::{fmt, io};

/// Why a lock could not be made, or a call on a [`RawLock`](crate::RawLock) changed nothing.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The kernel module is not loaded.
    NoModule,
    /// The caller may not open the device.
    PermissionDenied,
    /// The name is longer than 31 bytes or has a NUL in it.
    InvalidName,
    /// The descriptor is not a lock that has been set up.
    NotALock,
    /// The lock cannot be taken without waiting.
    WouldBlock,
    /// The deadline passed first.
    TimedOut,
    /// The wait would close a cycle. Locking twice counts as one.
    Deadlock,
    /// A signal handler ran during the wait.
    Interrupted,
    /// The calling thread does not hold the lock in the mode that the call needs.
    NotHeld,
    /// Any other refusal by the kernel.
    Os(io::Error),
}

impl Error {
    pub(crate) fn from_open(errno: Errno) -> Self {
        match errno {
            Errno::NOENT | Errno::NODEV | Errno::NXIO => Self::NoModule,
            Errno::ACCESS | Errno::PERM => Self::PermissionDenied,
            _ => Self::Os(errno.into()),
        }
    }

    pub(crate) fn from_ioctl(errno: Errno) -> Self {
        match errno {
            Errno::BUSY => Self::WouldBlock,
            Errno::TIMEDOUT => Self::TimedOut,
            Errno::DEADLK => Self::Deadlock,
            Errno::INTR => Self::Interrupted,
            Errno::PERM => Self::NotHeld,
            _ => Self::Os(errno.into()),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoModule => write!(
                f,
                "there is no {DEVICE}; load the module with `sudo modprobe rust_rtmutex`"
            ),
            Self::PermissionDenied => write!(
                f,
                "no permission to open {DEVICE}; run as root, or join the group that owns it \
                 (the package's is `rtmutex`: `sudo adduser $USER rtmutex`, then log in again)"
            ),
            Self::InvalidName => write!(f, "a name is at most {} bytes, with no NUL", NAME_LEN - 1),
            Self::NotALock => write!(f, "the descriptor is not a lock of {DEVICE}"),
            Self::WouldBlock => f.write_str("the lock is busy"),
            Self::TimedOut => f.write_str("timed out waiting for the lock"),
            Self::Deadlock => f.write_str("waiting for the lock would deadlock"),
            Self::Interrupted => f.write_str("a signal interrupted the wait for the lock"),
            Self::NotHeld => f.write_str("this thread does not hold the lock"),
            Self::Os(error) if Errno::from_io_error(error) == Some(Errno::MFILE) => {
                f.write_str("too many open files, of which each lock is one; raise `ulimit -n`")
            }
            Self::Os(error) => write!(f, "{DEVICE}: {error}"),
        }
    }
}

impl std::error::Error for Error {}

/// The result of locking a [`Mutex`](crate::Mutex) or an [`RwLock`](crate::RwLock).
pub type LockResult<Guard> = Result<Guard, LockError<Guard>>;

/// Why a lock gave no clean guard. Only `Poisoned` comes with the lock.
pub enum LockError<Guard> {
    /// A thread panicked while it held the lock exclusively. The guard is inside.
    Poisoned(PoisonError<Guard>),
    /// A thread ended without dropping its guard; see [Poisoning](crate#poisoning).
    OwnerDied,
    /// The lock cannot be taken without waiting.
    WouldBlock,
    /// The deadline passed first.
    TimedOut,
    /// The wait would close a cycle. Locking twice counts as one.
    Deadlock,
    /// The kernel refused for another reason, such as a lack of memory.
    Other(Error),
}

impl<Guard> From<Error> for LockError<Guard> {
    fn from(error: Error) -> Self {
        match error {
            Error::WouldBlock => Self::WouldBlock,
            Error::TimedOut => Self::TimedOut,
            Error::Deadlock => Self::Deadlock,
            other => Self::Other(other),
        }
    }
}

// Not derived, so that `unwrap` works on data that is not `Debug`.
impl<Guard> fmt::Debug for LockError<Guard> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Poisoned(_) => f.write_str("Poisoned(..)"),
            Self::OwnerDied => f.write_str("OwnerDied"),
            Self::WouldBlock => f.write_str("WouldBlock"),
            Self::TimedOut => f.write_str("TimedOut"),
            Self::Deadlock => f.write_str("Deadlock"),
            Self::Other(error) => f.debug_tuple("Other").field(error).finish(),
        }
    }
}

impl<Guard> fmt::Display for LockError<Guard> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Poisoned(_) => f.write_str("poisoned lock: a thread panicked while holding it"),
            Self::OwnerDied => f.write_str("poisoned lock: a thread died while holding it"),
            Self::WouldBlock => Error::WouldBlock.fmt(f),
            Self::TimedOut => Error::TimedOut.fmt(f),
            Self::Deadlock => Error::Deadlock.fmt(f),
            Self::Other(error) => error.fmt(f),
        }
    }
}

impl<Guard> std::error::Error for LockError<Guard> {}
