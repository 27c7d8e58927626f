// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The condition variable under every interface. It is part of [`bare`](super::bare).

use super::atomic::AtomicU32;
use super::bare::{Mutex, Wait};
use super::slow::{self, Words};
use super::thread::{self, backend, Backend};
use super::words::CondWords;
use super::{fallback, module};
use crate::{uapi, Acquired, Deadline};
use rustix::io::{Errno, Result};
use std::ptr;

/// `rtm_cond_t`.
#[derive(Default)]
#[repr(transparent)]
pub struct Cond(CondWords);

/// How a wait ended that has its mutex again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Woken {
    /// Whether a thread has died holding the mutex.
    pub acquired: Acquired,
    /// Whether the deadline came first. The wait has then taken no notification.
    pub timed_out: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum WaitError {
    /// Nothing has changed.
    NotBegun(Errno),
    /// The mutex was released, and cannot be taken again.
    NotRelocked(Errno),
}

impl WaitError {
    pub fn errno(self) -> Errno {
        let (Self::NotBegun(errno) | Self::NotRelocked(errno)) = self;
        errno
    }
}

/// Where a wait stands after a system call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    /// It needs another.
    Again,
    /// It was signalled, and has the mutex.
    Locked(Acquired),
    /// It is over, and the caller has yet to lock the mutex.
    Unlocked { timed_out: bool },
    /// It has not begun, and nothing has changed.
    Refused(Errno),
}

impl Cond {
    pub const fn new() -> Self {
        Self(CondWords {
            word: AtomicU32::new(0),
            flags: AtomicU32::new(0),
            library: [const { AtomicU32::new(0) }; 2],
        })
    }

    pub fn wait(
        &self,
        mutex: &Mutex,
        deadline: Option<Deadline>,
    ) -> std::result::Result<Woken, WaitError> {
        let me = thread::handle_or_attach().map_err(WaitError::NotBegun)?;
        let mut waiting = Waiting::first_call(self, mutex, deadline, uapi::CALL_WAIT);
        let (acquired, timed_out) = loop {
            let step = match backend() {
                Some(Backend::Futex) => fallback::cond::wait(&self.0, mutex, deadline, me),
                _ => waiting.call(),
            };
            match step {
                Step::Again => {}
                Step::Locked(acquired) => break (Ok(acquired), false),
                Step::Unlocked { timed_out } => {
                    let relock = || mutex.lock(|| Wait::Forever);
                    break (slow::until_there_is_memory(relock), timed_out);
                }
                Step::Refused(errno) => return Err(WaitError::NotBegun(errno)),
            }
        };
        Ok(Woken {
            acquired: acquired.map_err(WaitError::NotRelocked)?,
            timed_out,
        })
    }

    #[inline(always)]
    pub fn signal(&self) -> Result<()> {
        match self.may_have_waiters() {
            true => self.notify(uapi::CALL_SIGNAL, fallback::cond::signal),
            false => Ok(()),
        }
    }

    #[inline(always)]
    pub fn broadcast(&self) -> Result<()> {
        match self.may_have_waiters() {
            true => self.notify(uapi::CALL_BROADCAST, fallback::cond::broadcast),
            false => Ok(()),
        }
    }

    #[inline(never)]
    fn notify(&self, command: u32, on_futexes: fn(&CondWords)) -> Result<()> {
        thread::handle_or_attach()?;
        if backend() == Some(Backend::Futex) {
            on_futexes(&self.0);
            return Ok(());
        }
        slow::insist(&self.0, command)
    }

    #[inline(always)]
    pub fn may_have_waiters(&self) -> bool {
        self.0.may_have_waiters()
    }

    #[inline]
    pub fn word(&self) -> &AtomicU32 {
        &self.0.word
    }

    /// [`LOCK_SHARED`](uapi::LOCK_SHARED), or 0.
    #[inline]
    pub fn flags(&self) -> &AtomicU32 {
        &self.0.flags
    }

    /// Words that only the fallback uses.
    #[inline]
    pub fn library(&self) -> &[AtomicU32; 2] {
        &self.0.library
    }

    pub fn state(&self) -> Result<uapi::State> {
        slow::state(&self.0)
    }
}

/// A wait on the module, one system call at a time, so that a caller can make those calls itself:
/// from C, where the thread may be cancelled. It has no destructor, and may be moved between calls.
///
/// It uses only the addresses of the condition variable and the mutex.
pub struct Waiting<'a> {
    /// Not a reference, as it may be freed once the wait has been signalled.
    cond: *const CondWords,
    mutex: &'a Mutex,
    timeout: Option<uapi::Timeout>,
    command: u32,
    has_reattached: bool,
}

impl<'a> Waiting<'a> {
    /// A wait whose first call will release `mutex`.
    pub fn new(cond: &'a Cond, mutex: &'a Mutex, deadline: Option<Deadline>) -> Result<Self> {
        slow::require_module()?;
        Ok(Self::first_call(cond, mutex, deadline, uapi::CALL_WAIT))
    }

    /// A wait that has begun when this returns, so that the caller can release a lock of another
    /// kind. `spare` is a free mutex of the caller's own, which the wait may leave it holding.
    pub fn paused(cond: &'a Cond, spare: &'a Mutex, deadline: Option<Deadline>) -> Result<Self> {
        slow::tell_module(&cond.0, uapi::CALL_WAIT_PAUSED)?;
        Ok(Self::first_call(
            cond,
            spare,
            deadline,
            uapi::CALL_WAIT_RESUME,
        ))
    }

    #[inline]
    fn first_call(
        cond: &'a Cond,
        mutex: &'a Mutex,
        deadline: Option<Deadline>,
        command: u32,
    ) -> Self {
        Self {
            cond: &cond.0,
            mutex,
            timeout: deadline.map(Deadline::to_uapi),
            command,
            has_reattached: false,
        }
    }

    /// The arguments of the next `prctl`. They point into `self`.
    #[inline]
    pub fn arguments(&self) -> [usize; 5] {
        let timeout = self.timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
        module::arguments(
            CondWords::command(self.command),
            self.cond.cast(),
            timeout.cast(),
            ptr::from_ref(self.mutex).cast(),
        )
    }

    /// Takes the result of that `prctl`.
    #[inline]
    pub fn advance(&mut self, result: Result<u32>) -> Step {
        match result {
            Ok(flags) if flags & uapi::WAIT_PAUSED != 0 => {
                self.command = uapi::CALL_WAIT_RESUME;
                Step::Again
            }
            Ok(flags) if flags & uapi::WAIT_UNLOCKED != 0 => Step::Unlocked {
                timed_out: flags & uapi::WAIT_TIMED_OUT != 0,
            },
            Ok(flags) => Step::Locked(slow::taken(flags)),
            Err(Errno::INTR) => Step::Again,
            // The mutex has been released, so this can only pass for a spurious wake-up.
            Err(_) if self.command == uapi::CALL_WAIT_RESUME => Step::Unlocked { timed_out: false },
            // This is the child of a `vfork`.
            Err(Errno::SRCH) if !self.has_reattached => {
                self.has_reattached = true;
                thread::attach().map_or_else(Step::Refused, |_| Step::Again)
            }
            Err(errno) => Step::Refused(errno),
        }
    }

    /// Makes the next `prctl`, and takes its result.
    #[inline]
    pub fn call(&mut self) -> Step {
        // SAFETY: A wait changes only the atomics of its two sets of words, and reads the timeout.
        let result = unsafe { module::prctl(self.arguments()) };
        self.advance(result)
    }

    /// Gives the wait up, and passes on any signal that it may have taken. If the result of the last
    /// call was lost, the caller may or may not hold the mutex.
    pub fn cancel(&self) -> Result<()> {
        // SAFETY: The module touches the words only of a wait that has not ended, so they are there.
        unsafe { slow::insist_at(self.cond, uapi::CALL_WAIT_CANCEL) }
    }
}
