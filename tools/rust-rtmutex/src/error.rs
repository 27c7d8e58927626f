// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! What can go wrong.

use crate::memory::bare;
use crate::uapi::{DEVICE, NAME_LEN};
use rustix::io::Errno;
use std::sync::PoisonError;
use std::{fmt, io};

pub(crate) const NO_MODULE: &str =
    "there is no /dev/rust_rtmutex; load the module with `sudo modprobe rust_rtmutex`";
pub(crate) const NO_PERMISSION: &str =
    "no permission to open /dev/rust_rtmutex; run as root, or join the group that owns it \
     (the package's is `rtmutex`: `sudo adduser $USER rtmutex`, then log in again)";
pub(crate) const OLD_MODULE: &str =
    "the loaded rust_rtmutex module is too old for this library; install a newer one, \
     then run `sudo rmmod rust_rtmutex && sudo modprobe rust_rtmutex`";

/// Why a lock could not be made, or a call on one changed nothing.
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
    /// The loaded module has no [locks in user memory](crate::memory).
    OldModule,
    /// What [`LockError::Poisoned`] becomes without its guard.
    Poisoned,
    /// What [`LockError::OwnerDied`] becomes.
    OwnerDied,
}

impl Error {
    pub(crate) fn from_open(errno: Errno) -> Self {
        match errno {
            Errno::NOENT | Errno::NODEV | Errno::NXIO => Self::NoModule,
            Errno::ACCESS | Errno::PERM => Self::PermissionDenied,
            _ => Self::Os(errno.into()),
        }
    }

    #[cold]
    pub(crate) fn from_memory(errno: Errno) -> Self {
        match errno {
            bare::NO_MODULE => Self::NoModule,
            bare::NO_PERMISSION => Self::PermissionDenied,
            bare::OLD_MODULE => Self::OldModule,
            _ => Self::from_ioctl(errno),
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
            Self::NoModule => f.write_str(NO_MODULE),
            Self::PermissionDenied => f.write_str(NO_PERMISSION),
            Self::OldModule => f.write_str(OLD_MODULE),
            Self::InvalidName => write!(f, "a name is at most {} bytes, with no NUL", NAME_LEN - 1),
            Self::NotALock => write!(f, "the descriptor is not a lock of {DEVICE}"),
            Self::WouldBlock => f.write_str("the lock is busy"),
            Self::TimedOut => f.write_str("timed out waiting for the lock"),
            Self::Deadlock => f.write_str("waiting for the lock would deadlock"),
            Self::Interrupted => f.write_str("a signal interrupted the wait for the lock"),
            Self::NotHeld => f.write_str("this thread does not hold the lock"),
            Self::Poisoned => f.write_str("poisoned lock: a thread panicked while holding it"),
            Self::OwnerDied => f.write_str("poisoned lock: a thread died while holding it"),
            Self::Os(error) if Errno::from_io_error(error) == Some(Errno::MFILE) => {
                f.write_str("too many open files, of which each lock is one; raise `ulimit -n`")
            }
            Self::Os(error) => write!(f, "{DEVICE}: {error}"),
        }
    }
}

// This is all that a user sees after `?` in `main` or an `unwrap`, so it has the advice too.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoModule => write!(f, "NoModule: {self}"),
            Self::PermissionDenied => write!(f, "PermissionDenied: {self}"),
            Self::OldModule => write!(f, "OldModule: {self}"),
            Self::InvalidName => f.write_str("InvalidName"),
            Self::NotALock => f.write_str("NotALock"),
            Self::WouldBlock => f.write_str("WouldBlock"),
            Self::TimedOut => f.write_str("TimedOut"),
            Self::Deadlock => f.write_str("Deadlock"),
            Self::Interrupted => f.write_str("Interrupted"),
            Self::NotHeld => f.write_str("NotHeld"),
            Self::Poisoned => f.write_str("Poisoned"),
            Self::OwnerDied => f.write_str("OwnerDied"),
            Self::Os(error) => f.debug_tuple("Os").field(error).finish(),
        }
    }
}

impl std::error::Error for Error {}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error {
            Error::Os(error) => return error,
            Error::NoModule => io::ErrorKind::NotFound,
            Error::OldModule => io::ErrorKind::Unsupported,
            Error::PermissionDenied | Error::NotHeld => io::ErrorKind::PermissionDenied,
            Error::InvalidName | Error::NotALock => io::ErrorKind::InvalidInput,
            Error::WouldBlock => io::ErrorKind::WouldBlock,
            Error::TimedOut => io::ErrorKind::TimedOut,
            Error::Deadlock => io::ErrorKind::Deadlock,
            Error::Interrupted => io::ErrorKind::Interrupted,
            Error::Poisoned | Error::OwnerDied => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// The result of locking a [`Mutex`](crate::Mutex) or an [`RwLock`](crate::RwLock).
pub type LockResult<Guard> = Result<Guard, LockError<Guard>>;

/// Why a lock gave no clean guard. Only `Poisoned` comes with the lock.
///
/// `?` turns it into an [`Error`] or an [`io::Error`], and drops the guard if there is one. A boxed
/// error or anyhow's would have to keep the guard, so convert it first:
///
/// ```no_run
/// # fn main() -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
/// use rust_rtmutex::{Error, Mutex};
///
/// let counter = Mutex::new(0)?;
/// *counter.lock().map_err(Error::from)? += 1;
/// # Ok(())
/// # }
/// ```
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

impl<Guard> From<LockError<Guard>> for Error {
    fn from(error: LockError<Guard>) -> Self {
        match error {
            LockError::Poisoned(_) => Self::Poisoned,
            LockError::OwnerDied => Self::OwnerDied,
            LockError::WouldBlock => Self::WouldBlock,
            LockError::TimedOut => Self::TimedOut,
            LockError::Deadlock => Self::Deadlock,
            LockError::Other(error) => error,
        }
    }
}

impl<Guard> From<LockError<Guard>> for io::Error {
    fn from(error: LockError<Guard>) -> Self {
        Error::from(error).into()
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
            Self::Poisoned(_) => Error::Poisoned.fmt(f),
            Self::OwnerDied => Error::OwnerDied.fmt(f),
            Self::WouldBlock => Error::WouldBlock.fmt(f),
            Self::TimedOut => Error::TimedOut.fmt(f),
            Self::Deadlock => Error::Deadlock.fmt(f),
            Self::Other(error) => error.fmt(f),
        }
    }
}

impl<Guard> std::error::Error for LockError<Guard> {}
