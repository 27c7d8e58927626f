// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The condition variable on a futex.
//!
//! Waiters sleep while the first `library` word has the *ticket* that they saw there. A signal
//! clears it, so one that is not yet asleep stays awake. A ticket is drawn afresh, not counted from
//! the last, so that memory which has been freed and used again is most unlikely to have the same.
//!
//! The word counts waits less signals. A waiter that leaves by itself stays in the count, because
//! the memory may have been freed. That costs a later signal one needless system call.

use super::identity::is_mine;
use super::{futex, Handle, Wait};
use crate::memory::bare::{Mutex, Step};
use crate::memory::words::CondWords;
use crate::Deadline;
use rustix::io::Errno;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

const NO_TICKET: u32 = 0;

fn draw_ticket(me: Handle) -> u32 {
    /// 2³² over the golden ratio, whose multiples are well spread.
    const STRIDE: u32 = 0x9e37_79b9;
    static NEXT: AtomicU32 = AtomicU32::new(STRIDE);
    // The handle sets apart processes that have drawn equally many.
    (NEXT.fetch_add(STRIDE, Relaxed) ^ me.get()).max(NO_TICKET + 1)
}

/// Once this has released the mutex, it uses only the condition variable's address.
pub(in crate::memory) fn wait(
    cond: &CondWords,
    mutex: &Mutex,
    deadline: Option<Deadline>,
    me: Handle,
) -> Step {
    if !is_mine(mutex.word(), mutex.word().load(Relaxed), me) {
        return Step::Refused(Errno::PERM);
    }
    let (current, drawn) = (&cond.library[0], draw_ticket(me));
    let seen = current.compare_exchange(NO_TICKET, drawn, SeqCst, SeqCst);
    let ticket = seen.err().unwrap_or(drawn);
    // After the ticket, so that the signal which counts this wait off clears it.
    let _ = cond
        .word
        .fetch_update(SeqCst, SeqCst, |waits| waits.checked_add(1));
    if let Err(errno) = mutex.unlock() {
        return Step::Refused(errno);
    }
    let wait = deadline.map_or(Wait::Forever, Wait::Until);
    loop {
        let result = futex::sleep_once(current, ticket, wait);
        if result != Err(Errno::INTR) {
            let timed_out = result == Err(Errno::TIMEDOUT);
            return Step::Unlocked { timed_out };
        }
    }
}

pub(in crate::memory) fn signal(cond: &CondWords) {
    let one_less = |waits: u32| waits.checked_sub(1);
    if cond.word.fetch_update(SeqCst, SeqCst, one_less).is_ok() {
        cond.library[0].store(NO_TICKET, SeqCst);
        futex::wake_one(&cond.library[0]);
    }
}

pub(in crate::memory) fn broadcast(cond: &CondWords) {
    if cond.word.swap(0, SeqCst) != 0 {
        cond.library[0].store(NO_TICKET, SeqCst);
        futex::wake_all(&cond.library[0]);
    }
}
