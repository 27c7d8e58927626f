// SPDX-License-Identifier: GPL-2.0

//! Work that is done by another thread or process.

use anyhow::{anyhow, ensure, Context, Result};
use rustix::process::{set_parent_process_death_signal, waitpid, Pid, Signal, WaitOptions};
use serde::{de::DeserializeOwned, Serialize};
use std::io;
use std::marker::PhantomData;
use std::os::unix::net::UnixStream;
use std::thread::{self, ScopedJoinHandle};

pub fn join<T>(thread: ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow!("a thread panicked"))?
}

pub fn in_new_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| join(scope.spawn(work)))
}

/// A forked process that is working out a `T`.
pub struct Process<T> {
    pid: Option<Pid>,
    answer: UnixStream,
    result: PhantomData<T>,
}

impl<T: Send + Serialize + DeserializeOwned> Process<T> {
    /// The child does the work in a second thread: glibc leaves out its locks' atomics in a
    /// process that has never had one.
    ///
    /// # Safety
    ///
    /// Any other thread of this process is only waiting to join the caller.
    pub unsafe fn start(work: impl FnOnce() -> Result<T> + Send) -> Result<Self> {
        let (answer, to_parent) = UnixStream::pair()?;
        // SAFETY: No other thread is changing anything that the child inherits.
        let pid = unsafe { libc::fork() };
        ensure!(pid >= 0, "cannot fork: {}", io::Error::last_os_error());
        if pid == 0 {
            let result = set_parent_process_death_signal(Some(Signal::KILL))
                .map_err(Into::into)
                .and_then(|()| in_new_thread(work))
                .map_err(|error| format!("{error:#}"));
            let failed = serde_json::to_writer(to_parent, &result).is_err();
            // SAFETY: Always safe to call.
            unsafe { libc::_exit(failed.into()) };
        }
        Ok(Self {
            pid: Pid::from_raw(pid),
            answer,
            result: PhantomData,
        })
    }

    pub fn finish(self) -> Result<T> {
        let result = serde_json::from_reader::<_, Result<T, String>>(self.answer);
        waitpid(self.pid, WaitOptions::empty())?;
        let result = result.context("a child process died")?;
        result.map_err(|message| anyhow!(message))
    }
}
