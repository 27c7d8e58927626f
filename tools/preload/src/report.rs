// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! What the library says on standard error about a wait.

use crate::cycle::Search;
use crate::lock::Lock;
use crate::room::{Empty, Rooms};
use crate::sleep::{self, SECOND};
use crate::text::{self, Line};
use crate::waiters::{Shape, Waiter};
use crate::{stats, symbol};
use rustix::io::Errno;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// How many of the latest cycles are not reported again.
const REMEMBERED: usize = 64;

/// All that is large in a report, so that a refused wait needs little more stack than any other.
struct Room {
    search: Search,
    writer: Writer,
}

struct Writer {
    line: Line,
    thread: text::NameRoom,
    symbol: symbol::Room,
}

impl Empty for Room {
    const EMPTY: Self = Self {
        search: Search::EMPTY,
        writer: Writer {
            line: Line::new(),
            thread: text::NameRoom::EMPTY,
            symbol: symbol::Room::EMPTY,
        },
    };
}

static ROOMS: Rooms<Room> = Rooms::new();

/// # Safety
///
/// There is no other thread, as in the child of a fork.
pub unsafe fn forget_other_threads() {
    // SAFETY: The caller's promise.
    unsafe { ROOMS.forget_others() }
}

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
        let is_reported = ROOMS.lend(|Room { search, writer }| {
            match search.cycle_through(me) {
                Some(waiters) if has_lasted || waiters.len() > 1 => writer.report(waiters, true),
                None if has_lasted => writer.report(&[me], false),
                _ => return false,
            }
            true
        });
        // Without a room, the call's next refusal tries again.
        self.is_reported = is_reported == Some(true);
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

impl Writer {
    #[inline(never)]
    fn report(&mut self, waiters: &[Waiter], is_closed: bool) {
        if !is_new(waiters) {
            return;
        }
        stats::DEADLOCKS.count();
        self.line
            .begin_message()
            .text("deadlock in process ")
            .decimal(text::process_id().into())
            .text(", which goes on waiting:")
            .say();
        let holders = waiters.iter().skip(1).chain(waiters.first());
        for (waiter, holder) in waiters.iter().zip(holders) {
            self.line.begin_message();
            self.add_thread("  ", waiter.tid);
            self.line.text(match waiter.shape {
                Shape::Mutex => " waits for mutex ",
                Shape::Read => " waits to read rwlock ",
                Shape::Write => " waits to write rwlock ",
            });
            self.add_lock(waiter.address);
            let line = &mut self.line;
            if !is_closed {
                line.text("; the rest of the cycle is not in this process's locks, or is too long");
            } else if holder.tid == waiter.tid {
                line.text(", which it holds itself");
            } else {
                self.add_thread(", held by ", holder.tid);
            }
            self.line.say();
        }
    }

    fn add_thread(&mut self, before: &str, tid: u32) {
        let line = self.line.text(before).text("thread ").decimal(tid.into());
        line.text(" ")
            .quoted(text::thread_name(tid, &mut self.thread));
    }

    fn add_lock(&mut self, address: usize) {
        if let Some((name, offset)) = symbol::find(address, &mut self.symbol) {
            self.line.word(name);
            if offset != 0 {
                self.line.text("+").hex(offset);
            }
            self.line.text(" ");
        }
        self.line.text("at ").hex(address);
    }
}

/// The module has failed a call that glibc would have served, and the caller will poll instead.
#[cold]
#[inline(never)]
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
