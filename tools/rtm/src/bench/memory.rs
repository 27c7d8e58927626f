// SPDX-License-Identifier: GPL-2.0

//! The work on locks in user memory, and on their peers.

use super::child::Process;
use super::condition::{CondApi, CondWork};
use super::locks::{CMutex, CRwLock, Mutex, RustMutex, RustRwLock, RwLock};
use super::{round, throughput, user};
use crate::placement::{CacheLine, Shared};
use crate::pthread;
use anyhow::{bail, Context, Result};

/// The CPUs that the threads of a race share.
pub const RACE_CPUS: usize = 2;

/// Whose lock it is, and how it is called.
#[derive(Clone, Copy, PartialEq)]
pub enum Api {
    C,
    Rust,
    Pthread,
    PiFutex,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Work {
    Mutex(MutexWork, Api),
    RwLock(RwLockWork, Api),
    Cond(CondWork, CondApi),
    SharedRound,
    SharedFutexRound,
    Attach,
    ThreadBytes,
}

#[derive(Clone, Copy, PartialEq)]
pub enum MutexWork {
    Pair,
    Round,
    Race,
}

#[derive(Clone, Copy, PartialEq)]
pub enum RwLockWork {
    ReadPair { others: usize },
    WritePair,
    Race,
}

impl Work {
    /// It is done in a child process, since a thread that has used one of these locks keeps the
    /// module loaded.
    pub fn measure(self, cpus: &[usize]) -> Result<f64> {
        // SAFETY: Between measurements rtm has one thread.
        unsafe { Process::start(|| self.measure_in_child(cpus)) }?.finish()
    }

    fn measure_in_child(self, cpus: &[usize]) -> Result<f64> {
        match self {
            Self::Mutex(work, api) => match api {
                Api::C => work.on(CMutex::default(), cpus),
                Api::Rust => work.on(RustMutex::default(), cpus),
                Api::Pthread => work.on(pthread::Mutex::plain(), cpus),
                Api::PiFutex => work.on(pthread::Mutex::inheriting()?, cpus),
            },
            Self::RwLock(work, api) => match api {
                Api::C => work.on(CRwLock::default(), cpus),
                Api::Rust => work.on(RustRwLock::default(), cpus),
                Api::Pthread => work.on(pthread::RwLock::plain(), cpus),
                Api::PiFutex => bail!("a PI futex has no readers"),
            },
            Self::Cond(work, api) => work.measure(api),
            Self::SharedRound => {
                let mutex = Shared::new(CMutex::default())?;
                // SAFETY: The child's only other thread is waiting to join this one.
                unsafe { round::between_processes(&*mutex) }
            }
            Self::SharedFutexRound => {
                let mutex = pthread::Mutex::inheriting_shared()?;
                // SAFETY: The child's only other thread is waiting to join this one.
                unsafe { round::between_processes(&mutex) }
            }
            Self::Attach => user::attach(),
            Self::ThreadBytes => user::attached_thread_bytes(),
        }
    }
}

fn race_cpus(cpus: &[usize]) -> Result<&[usize]> {
    cpus.get(..RACE_CPUS).context("too few CPUs")
}

impl MutexWork {
    fn on(self, mutex: impl Mutex, cpus: &[usize]) -> Result<f64> {
        let CacheLine(mutex) = &CacheLine(mutex);
        match self {
            Self::Pair => user::pair(mutex),
            Self::Round => round::between_threads(mutex),
            Self::Race => throughput::normal_on_mutex(mutex, race_cpus(cpus)?),
        }
    }
}

impl RwLockWork {
    fn on(self, lock: impl RwLock, cpus: &[usize]) -> Result<f64> {
        let CacheLine(lock) = &CacheLine(lock);
        match self {
            Self::ReadPair { others } => user::read_pair(lock, others),
            Self::WritePair => user::write_pair(lock),
            Self::Race => throughput::normal_on_rwlock(lock, race_cpus(cpus)?),
        }
    }
}
