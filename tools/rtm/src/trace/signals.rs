// SPDX-License-Identifier: GPL-2.0

//! Signals as something to read, so that none ends rtm before it has tidied up.
//!
//! The handler of [`crate::interrupt`] will not do: it may run on a thread that has no CPU, and a
//! second Ctrl-C kills at once.

use libc::{c_int, signalfd_siginfo, sigset_t};
use rustix::event::{poll, PollFd, PollFlags, Timespec};
use std::fs::File;
use std::io::{self, Read};
use std::mem::{self, offset_of};
use std::os::fd::{AsFd, BorrowedFd, FromRawFd};
use std::ptr;

/// Those that end a process, and that a user, a terminal or a limit sends.
const FATAL: [c_int; 8] = [
    libc::SIGINT,
    libc::SIGTERM,
    libc::SIGQUIT,
    libc::SIGUSR1,
    libc::SIGUSR2,
    libc::SIGALRM,
    libc::SIGXCPU,
    libc::SIGXFSZ,
];

pub struct Signals(File);

#[derive(Clone, Copy)]
pub struct Signal {
    pub number: c_int,
    /// The terminal sent it, to all of our process group.
    pub is_typed: bool,
}

/// The signals that were blocked before.
#[derive(Clone, Copy)]
pub struct Mask(sigset_t);

impl Signals {
    /// Blocks them, and `SIGCHLD`, for this thread and those that it starts.
    pub fn catch() -> io::Result<(Self, Mask)> {
        // SAFETY: All zeros is an empty set and a valid `sigaction`. The calls read and write only
        // those, and nothing in rtm relies on ignoring `SIGCHLD`.
        let (descriptor, before) = unsafe {
            let [mut set, mut before]: [sigset_t; 2] = mem::zeroed();
            let mut on_hangup: libc::sigaction = mem::zeroed();
            libc::sigaction(libc::SIGHUP, ptr::null(), &mut on_hangup);
            let unless_nohup = (on_hangup.sa_sigaction != libc::SIG_IGN).then_some(libc::SIGHUP);
            for signal in FATAL.into_iter().chain(unless_nohup) {
                libc::sigaddset(&mut set, signal);
            }
            libc::sigaddset(&mut set, libc::SIGCHLD);
            // If it were ignored, the command's status would be lost.
            libc::signal(libc::SIGCHLD, libc::SIG_DFL);
            libc::pthread_sigmask(libc::SIG_BLOCK, &set, &mut before);
            let flags = libc::SFD_CLOEXEC | libc::SFD_NONBLOCK;
            (libc::signalfd(-1, &set, flags), before)
        };
        if descriptor < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: The descriptor is new, and nothing else owns it.
        Ok((Self(unsafe { File::from_raw_fd(descriptor) }), Mask(before)))
    }

    pub fn is_pending(&self) -> bool {
        let at_once = Timespec::default();
        poll(&mut [PollFd::new(self, PollFlags::IN)], Some(&at_once)) != Ok(0)
    }

    /// The next that has come, if any.
    pub fn take(&self) -> Option<Signal> {
        let mut info = [0; size_of::<signalfd_siginfo>()];
        (&self.0).read_exact(&mut info).ok()?;
        let int = |at: usize| Some(c_int::from_ne_bytes(*info.get(at..)?.first_chunk()?));
        let number = int(offset_of!(signalfd_siginfo, ssi_signo))?;
        let is_from_kernel = int(offset_of!(signalfd_siginfo, ssi_code))? == libc::SI_KERNEL;
        let is_typed = is_from_kernel && matches!(number, libc::SIGINT | libc::SIGQUIT);
        Some(Signal { number, is_typed })
    }
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Mask {
    /// It is async-signal-safe.
    pub fn restore(&self) {
        // SAFETY: The call only reads the set.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &self.0, ptr::null_mut()) };
    }
}
