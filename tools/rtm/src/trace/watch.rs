// SPDX-License-Identifier: GPL-2.0

//! Keeps a trace going, and ends it on time, when real-time threads leave the reader no CPU.
//!
//! The reader is a normal thread, so that it delays none of them. A second thread sleeps at
//! real-time priority. It stops the trace at a signal or the deadline. While a buffer is half
//! full, it lifts the reader to its own priority for one batch of events at a time, and for at most
//! half of the time.

use super::event::{now, Time};
use super::signals::{Signal, Signals};
use crate::sched;
use anyhow::{Context, Result};
use rustix::event::{eventfd, poll, EventfdFlags, PollFd, PollFlags, Timespec};
use std::fs::File;
use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::thread::JoinHandleExt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::Duration;

const BETWEEN_LIFTS: Time = 1_000_000;

/// For how long after the end the reader may try to finish as a normal thread.
const GRACE: Time = 1_000_000_000;

pub struct Watch {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Clone, Copy)]
pub struct End {
    pub time: Time,
    pub cause: Cause,
}

#[derive(Clone, Copy)]
pub enum Cause {
    CommandEnded,
    Deadline,
    Signal(Signal),
}

pub struct Duties {
    pub signals: Arc<Signals>,
    pub buffers: Vec<File>,
    /// How long the buffers may go unchecked.
    pub between_looks: Time,
    pub tracing_on: File,
    pub deadline: Option<Time>,
    /// With 0, no thread's scheduling is changed.
    pub priority: u8,
}

struct Shared {
    duties: Duties,
    reader: Thread,
    reader_tid: libc::pid_t,
    end: OnceLock<End>,
    /// The last time by which no signal had come.
    quiet_at: AtomicU64,
    /// A signal may be neither pending nor in `end`.
    is_taking_signal: AtomicBool,
    is_lifted: AtomicBool,
    lifted_at: AtomicU64,
    next_lift_at: AtomicU64,
    lifts: AtomicU64,
    is_dismissed: AtomicBool,
    /// Has the watching thread look at `end` and `is_dismissed`.
    bell: OwnedFd,
}

impl Watch {
    /// The caller is the reader, and must be able to park.
    pub fn start(duties: Duties) -> Result<Self> {
        let shared = Arc::new(Shared {
            duties,
            reader: thread::current(),
            reader_tid: rustix::thread::gettid().as_raw_nonzero().get(),
            end: OnceLock::new(),
            quiet_at: AtomicU64::new(0),
            is_taking_signal: AtomicBool::new(false),
            is_lifted: AtomicBool::new(false),
            lifted_at: AtomicU64::new(0),
            next_lift_at: AtomicU64::new(0),
            lifts: AtomicU64::new(0),
            is_dismissed: AtomicBool::new(false),
            bell: eventfd(0, EventfdFlags::CLOEXEC)?,
        });
        let its = shared.clone();
        let thread = thread::Builder::new().spawn(move || its.watch());
        let thread = thread.context("cannot start a thread")?;
        // From here, since the command may take the CPU before that thread has run at all.
        shared.prioritise(&thread);
        let thread = Some(thread);
        Ok(Self { shared, thread })
    }

    pub fn end(&self) -> Option<End> {
        self.shared.end.get().copied()
    }

    /// Whether no signal had come by `time`, which must have passed, or only one that is dealt with.
    pub fn is_quiet_up_to(&self, time: Time) -> bool {
        let shared = &*self.shared;
        // In the order in which a signal passes through them.
        let is_quiet = !shared.duties.signals.is_pending()
            && !shared.is_taking_signal.load(SeqCst)
            && self.end().is_none();
        if is_quiet {
            shared.quiet_at.fetch_max(time, SeqCst);
        }
        is_quiet
    }

    pub fn quiet_at(&self) -> Time {
        self.shared.quiet_at.load(SeqCst)
    }

    pub fn end_now(&self, cause: Cause) {
        self.shared.stop(now(), cause);
        self.shared.ring();
    }

    /// Makes the reader a normal thread, if it was started as a real-time one.
    pub fn step_back(&self) {
        self.shared.schedule_reader(0);
    }

    /// The reader calls this after each batch.
    pub fn end_lift(&self) {
        let shared = &*self.shared;
        if shared.is_lifted.swap(false, SeqCst) {
            let (began, ended) = (shared.lifted_at.load(SeqCst), now());
            let pause = ended.saturating_sub(began).max(BETWEEN_LIFTS);
            shared.next_lift_at.store(ended + pause, SeqCst);
            self.step_back();
        }
    }

    /// How often the reader was lifted during the trace.
    pub fn lifts(&self) -> u64 {
        self.shared.lifts.load(SeqCst)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.shared.is_dismissed.store(true, SeqCst);
        self.shared.ring();
        let _ = self.thread.take().map(JoinHandle::join);
        self.end_lift();
    }
}

impl Shared {
    fn watch(&self) {
        let Duties {
            signals,
            buffers,
            deadline,
            priority,
            ..
        } = &self.duties;
        let mut sources = vec![
            PollFd::new(&self.bell, PollFlags::IN),
            PollFd::new(&**signals, PollFlags::IN),
        ];
        let without_buffers = sources.len();
        if *priority > 0 {
            sources.extend(buffers.iter().map(|it| PollFd::new(it, PollFlags::IN)));
        }
        while self.end.get().is_none() && !self.is_dismissed.load(SeqCst) {
            // A full buffer wakes us through a kernel thread of priority 1, which may be starved too.
            let next_look = (*priority > 0).then(|| now() + self.duties.between_looks);
            sleep(
                &mut sources,
                deadline.iter().chain(&next_look).min().copied(),
            );
            // A CPU that has never been online has no buffer.
            sources.retain(|source| !source.revents().contains(PollFlags::ERR));
            let (others, buffers) = sources.split_at_mut(without_buffers);
            if let Some(deadline) = deadline.filter(|&deadline| deadline <= now()) {
                self.stop(deadline, Cause::Deadline);
            } else if !self.take_signal() && buffers.iter().any(|it| !it.revents().is_empty()) {
                if now() >= self.next_lift_at.load(SeqCst) {
                    self.lifts.fetch_add(self.lift().into(), SeqCst);
                }
                sleep(others, Some(now() + BETWEEN_LIFTS));
            }
        }
        self.see_reader_through();
    }

    /// Returns whether there was one.
    fn take_signal(&self) -> bool {
        let time = now();
        self.is_taking_signal.store(true, SeqCst);
        let signal = self.duties.signals.take();
        match signal {
            Some(signal) if signal.number != libc::SIGCHLD => {
                self.stop(now(), Cause::Signal(signal))
            }
            Some(_) => {}
            None => _ = self.quiet_at.fetch_max(time, SeqCst),
        }
        self.is_taking_signal.store(false, SeqCst);
        if signal.is_some() {
            self.reader.unpark();
        }
        signal.is_some()
    }

    fn see_reader_through(&self) {
        // It may have a signal to pass on to the very threads that starve it.
        self.lift();
        let mut next = now() + GRACE;
        while !self.is_dismissed.load(SeqCst) {
            let mut bell = [PollFd::new(&self.bell, PollFlags::IN)];
            sleep(&mut bell, Some(next));
            if bell.iter().any(|bell| !bell.revents().is_empty()) {
                let _ = rustix::io::read(&self.bell, &mut [0; 8]);
            } else {
                self.lift();
                next = now() + BETWEEN_LIFTS;
            }
        }
    }

    fn stop(&self, time: Time, cause: Cause) {
        self.end.get_or_init(|| End { time, cause });
        // If this fails, later events only fill the buffer.
        let _ = (&self.duties.tracing_on).write_all(b"0");
    }

    fn ring(&self) {
        let _ = rustix::io::write(&self.bell, &1u64.to_ne_bytes());
    }

    /// Returns whether a lift has begun.
    fn lift(&self) -> bool {
        let was_lifted = self.is_lifted.load(SeqCst);
        if !was_lifted {
            self.lifted_at.store(now(), SeqCst);
        }
        let is_lifted = self.schedule_reader(self.duties.priority);
        self.is_lifted.store(is_lifted, SeqCst);
        self.reader.unpark();
        is_lifted && !was_lifted
    }

    fn schedule_reader(&self, priority: u8) -> bool {
        // The reader may be starting the command, which must not inherit a lift.
        let policy = match priority {
            0 => libc::SCHED_OTHER,
            _ => libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK,
        };
        let parameter = sched::parameter(priority);
        // SAFETY: The call only reads `parameter`.
        let schedule = || unsafe { libc::sched_setscheduler(self.reader_tid, policy, &parameter) };
        self.duties.priority > 0 && schedule() == 0
    }

    /// Without the right to, as in a container, the trace is still worth making.
    fn prioritise(&self, thread: &JoinHandle<()>) {
        if self.duties.priority > 0 {
            let (thread, parameter) = (
                thread.as_pthread_t(),
                sched::parameter(self.duties.priority),
            );
            // SAFETY: The thread has not been joined, and the call only reads `parameter`.
            unsafe { libc::pthread_setschedparam(thread, libc::SCHED_FIFO, &parameter) };
        }
    }
}

/// Until one of `sources` is ready, or `deadline`. It may return early.
pub fn sleep(sources: &mut [PollFd], deadline: Option<Time>) {
    let timeout = deadline.map(|deadline| Duration::from_nanos(deadline.saturating_sub(now())));
    let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout).ok());
    sources.iter_mut().for_each(PollFd::clear_revents);
    let _ = poll(sources, timeout.as_ref());
}
