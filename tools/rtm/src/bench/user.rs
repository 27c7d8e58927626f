// SPDX-License-Identifier: GPL-2.0

//! What is measured in user space. Times are in nanoseconds.

use super::child::{in_new_thread, join};
use super::kernel::Harness;
use super::locks::{attach_this_thread, Mutex, RwLock};
use super::stopwatch::{median_of, sample, time};
use anyhow::{ensure, Context, Result};
use rust_rtmutex::RawLock;
use rustix::process::{waitpid, Pid, WaitOptions};
use std::fs;
use std::io;
use std::sync::Barrier;
use std::thread;

/// The pairs in a batch.
const PAIRS: u32 = 200;

pub fn pair(mutex: &impl Mutex) -> Result<f64> {
    time(PAIRS, || mutex.hold(|| ()))
}

pub fn write_pair(lock: &impl RwLock) -> Result<f64> {
    time(PAIRS, || lock.writing(|| ()))
}

/// A read pair, while `others` sleeping threads hold the lock for reading.
pub fn read_pair(lock: &impl RwLock, others: usize) -> Result<f64> {
    match others {
        0 => time(PAIRS, || lock.reading(|| ())),
        _ => lock.reading(|| in_new_thread(|| read_pair(lock, others - 1)))?,
    }
}

pub fn empty_ioctls(harness: &Harness) -> Result<f64> {
    time(PAIRS, || {
        harness.empty_ioctl()?;
        harness.empty_ioctl()
    })
}

/// Fork, exit in the child, and wait for it.
pub fn fork_and_exit() -> Result<f64> {
    time(1, || {
        // SAFETY: The child makes one call, which is async-signal-safe.
        let child = unsafe { libc::fork() };
        if child == 0 {
            // SAFETY: Always safe to call.
            unsafe { libc::_exit(0) };
        }
        ensure!(child > 0, "cannot fork: {}", io::Error::last_os_error());
        waitpid(Pid::from_raw(child), WaitOptions::empty())?;
        Ok(())
    })
}

/// What a new thread pays once, in a process that uses locks in memory already.
pub fn attach() -> Result<f64> {
    attach_this_thread()?;
    median_of(|| in_new_thread(|| sample(1, attach_this_thread)))
}

/// The growth of the kernel's slabs for each thread that attaches.
pub fn attached_thread_bytes() -> Result<f64> {
    const THREADS: usize = 500;
    attach_this_thread()?;
    let barrier = Barrier::new(THREADS + 1);
    // Every thread is there, and stands still, for as long as the slabs are being read.
    let pause = || {
        barrier.wait();
        barrier.wait();
    };
    let slabs_in_pause = || {
        barrier.wait();
        let bytes = slab_bytes();
        barrier.wait();
        bytes
    };
    let attach_between_pauses = || {
        pause();
        let attached = attach_this_thread();
        pause();
        attached
    };
    thread::scope(|scope| {
        let spawn = |_| scope.spawn(attach_between_pauses);
        let threads: Vec<_> = (0..THREADS).map(spawn).collect();
        let (before, after) = (slabs_in_pause(), slabs_in_pause());
        threads.into_iter().try_for_each(join)?;
        Ok((after? - before?) / THREADS as f64)
    })
}

/// The growth of the kernel's slabs for each device mutex, its open file included.
pub fn device_lock_bytes() -> Result<f64> {
    const LOCKS: usize = 1000;
    let before = slab_bytes()?;
    let locks: Result<Vec<_>, _> = (0..LOCKS).map(|_| RawLock::mutex("bench")).collect();
    let _locks = locks?;
    Ok((slab_bytes()? - before) / LOCKS as f64)
}

fn slab_bytes() -> Result<f64> {
    let table = fs::read_to_string("/proc/slabinfo").context("cannot read /proc/slabinfo")?;
    let in_use = |line: &str| {
        let field = |n| line.split_whitespace().nth(n)?.parse::<f64>().ok();
        Some(field(1)? * field(3)?)
    };
    Ok(table.lines().filter_map(in_use).sum())
}
