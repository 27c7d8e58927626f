// SPDX-License-Identifier: GPL-2.0

//! The command that is traced.

use super::event::{now, Tid, Time};
use super::signals::{Mask, Signals};
use super::watch::{self, Cause};
use crate::run::sigpipe;
use anyhow::{Context, Result};
use libc::c_int;
use rustix::event::{PollFd, PollFlags};
use rustix::process::{getpgid, getpgrp, Pid};
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, ExitStatus};

pub struct Command(Child);

impl Command {
    /// With `keeps_off_stdout`, what it prints goes to standard error.
    pub fn start(
        program: &OsStr,
        arguments: &[OsString],
        mask: Mask,
        keeps_off_stdout: bool,
    ) -> io::Result<Self> {
        let mut command = std::process::Command::new(program);
        command.args(arguments);
        if keeps_off_stdout {
            command.stdout(io::stderr());
        }
        sigpipe::pass_on(&mut command);
        let unblock = move || {
            mask.restore();
            Ok(())
        };
        // SAFETY: `restore` is async-signal-safe.
        unsafe { command.pre_exec(unblock) };
        command.spawn().map(Self)
    }

    pub fn pid(&self) -> Tid {
        self.0.id() as Tid
    }

    pub fn status(&mut self) -> Result<Option<ExitStatus>> {
        self.0.try_wait().context("cannot wait for the command")
    }

    /// Has it end for the reason that the trace has.
    pub fn pass_on(&mut self, cause: Cause) {
        match cause {
            Cause::Deadline => self.signal(libc::SIGTERM),
            Cause::Signal(signal) if !(signal.is_typed && self.is_in_our_group()) => {
                self.signal(signal.number)
            }
            _ => {}
        }
    }

    /// A terminal signals one process group, and a command such as `timeout` makes its own.
    fn is_in_our_group(&self) -> bool {
        getpgid(Some(Pid::from_child(&self.0))) == Ok(getpgrp())
    }

    fn signal(&mut self, number: c_int) {
        // Once it has been waited for, its id may be another's.
        if let Ok(None) = self.status() {
            // SAFETY: The call takes only numbers.
            unsafe { libc::kill(self.pid(), number) };
        }
    }

    /// Waits for its end or for `deadline`, and passes on the signals that come meanwhile.
    pub fn wait(
        &mut self,
        signals: &Signals,
        deadline: Option<Time>,
    ) -> Result<Option<ExitStatus>> {
        loop {
            while let Some(signal) = signals.take() {
                if signal.number != libc::SIGCHLD {
                    self.pass_on(Cause::Signal(signal));
                }
            }
            let status = self.status()?;
            if status.is_some() || deadline.is_some_and(|deadline| deadline <= now()) {
                return Ok(status);
            }
            watch::sleep(&mut [PollFd::new(signals, PollFlags::IN)], deadline);
        }
    }
}
