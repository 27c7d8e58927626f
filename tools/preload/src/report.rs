// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! What the library says on standard error about a wait.

use crate::cycle::Cycle;
use crate::lock::Lock;
use crate::sleep::{self, SECOND};
use crate::text::{self, Line};
use crate::waiters::{Shape, Waiter};
use crate::{stats, symbol};
use rustix::io::Errno;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// How many of the latest cycles are not reported again.
const REMEMBERED: usize = 64;

/// One call's experience of being refused.
#[derive(Default)]
pub struct Refusal {
    since: Option<u64>,
    is_reported: bool,
}

impl Refusal {
    /// A cycle of several threads is reported at once. Anything else must last for a second: a
    /// thread that waits for itself may be using the lock as a semaphore.
    #[cold]
    #[inline(never)]
    pub fn note(&mut self, lock: Lock) {
        if self.is_reported {
            return;
        }
        let now = sleep::now(libc::CLOCK_MONOTONIC);
        let has_lasted = now - *self.since.get_or_insert(now) >= SECOND;
        if !has_lasted && lock.is_held_exclusively_by_me() {
            return;
        }
        let me = Waiter::wanting(lock);
        let cycle = Cycle::through(me);
        match cycle.as_ref().map(Cycle::waiters) {
            Some(waiters) if has_lasted || waiters.len() > 1 => report(waiters, true),
            None if has_lasted => report(&[me], false),
            _ => return,
        }
        self.is_reported = true;
    }
}

/// A cycle is known by its locks, whichever of its threads is refused.
fn is_new(waiters: &[Waiter]) -> bool {
    static REPORTED: [AtomicUsize; REMEMBERED] = [const { AtomicUsize::new(0) }; REMEMBERED];
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    // Squared, so that neighbours in an array do not add up to the same.
    let hashes = waiters
        .iter()
        .map(|it| it.address.wrapping_mul(it.address | 1));
    let key = hashes.fold(0, usize::wrapping_add);
    let is_new = REPORTED.iter().all(|it| it.load(Relaxed) != key);
    if is_new {
        REPORTED[NEXT.fetch_add(1, Relaxed) % REMEMBERED].store(key, Relaxed);
    }
    is_new
}

fn report(waiters: &[Waiter], is_closed: bool) {
    if !is_new(waiters) {
        return;
    }
    stats::DEADLOCKS.count();
    Line::message()
        .text("deadlock in process ")
        .decimal(text::process_id().into())
        .text(", which goes on waiting:")
        .say();
    let holders = waiters.iter().skip(1).chain(waiters.first());
    for (waiter, holder) in waiters.iter().zip(holders) {
        let mut line = Line::message();
        add_thread(line.text("  "), waiter.tid);
        line.text(match waiter.shape {
            Shape::Mutex => " waits for mutex ",
            Shape::Read => " waits to read rwlock ",
            Shape::Write => " waits to write rwlock ",
        });
        add_lock(&mut line, waiter.address);
        if !is_closed {
            line.text("; the rest of the cycle is not in this process's locks, or is too long");
        } else if holder.tid == waiter.tid {
            line.text(", which it holds itself");
        } else {
            add_thread(line.text(", held by "), holder.tid);
        }
        line.say();
    }
}

fn add_thread(line: &mut Line, tid: u32) {
    let mut name = [0; text::NAME_SIZE];
    line.text("thread ").decimal(tid.into()).text(" ");
    line.quoted(text::thread_name(tid, &mut name));
}

fn add_lock(line: &mut Line, address: usize) {
    let mut room = [0; symbol::NAME_SIZE];
    if let Some((name, offset)) = symbol::find(address, &mut room) {
        line.word(name);
        if offset != 0 {
            line.text("+").hex(offset);
        }
        line.text(" ");
    }
    line.text("at ").hex(address);
}

/// The module has failed a call that glibc would have served, and the caller will poll instead.
#[cold]
pub fn failed_call(errno: Errno) {
    static HAS_SAID: AtomicBool = AtomicBool::new(false);
    if errno != Errno::NOMEM && !HAS_SAID.swap(true, Relaxed) {
        Line::message()
            .text("a call to rust_rtmutex failed with errno ")
            .decimal(errno.raw_os_error() as u64)
            .text("; such waits poll, and lend no priority")
            .say();
    }
}
