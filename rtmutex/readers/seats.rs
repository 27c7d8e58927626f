// SPDX-License-Identifier: GPL-2.0

//! The fast path for several readers: each takes a *seat*, a word beside the lock, with one cmpxchg.
//!
//! The seats are open only while the lock is read and nobody waits. The owner word then has the
//! reader flag and no task, which keeps writers to the slow path. That closes the seats, and adopts
//! whoever is in them. So a reader that has got a seat has the lock, and looks at nothing else.

use super::set::LockedReaders;
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::stack::Stack;
use crate::rtmutex::sys::{self, Acquire, AtomicUsize, Release, Task, FAST_PATHS};
use core::{array, iter};

pub(super) const SEATS: usize = 8;

/// Any other value is the address of a task, which reads once for each seat that it has.
const FREE: usize = 0;
const CLOSED: usize = 1;

/// # Invariants
///
/// All are closed unless the owner word is [`Owner::SEATED`], and only `wait_lock` opens or closes
/// one. No more are open than the set has in reserve, or than its limit.
pub(super) struct Seats([AtomicUsize; SEATS]);

impl Seats {
    pub(super) fn new() -> Self {
        Self(array::from_fn(|_| AtomicUsize::new(CLOSED)))
    }

    #[inline]
    pub(super) fn take(&self, me: &Task) -> bool {
        let mut free = self.0.iter().filter(|seat| sys::read_once(seat) == FREE);
        free.any(|seat| seat.cmpxchg(FREE, me.address(), Acquire).is_ok())
    }

    /// It looks from the other end, so that every reader passes the same number of seats in all.
    #[inline]
    pub(super) fn leave(&self, me: &Task) -> bool {
        let mut mine = self
            .0
            .iter()
            .rev()
            .filter(|seat| sys::read_once(seat) == me.address());
        mine.any(|seat| seat.cmpxchg(me.address(), FREE, Release).is_ok())
    }

    pub(super) fn has_reader(&self) -> bool {
        self.0.iter().any(|seat| sys::read_once(seat) > CLOSED)
    }
}

impl<K: Kind> LockedReaders<'_, K> {
    /// Moves the readers from the seats into the set.
    pub(super) fn close_seats(&mut self) {
        for seat in &self.seats.0 {
            // Acquire: a writer may go on to take a lock that a reader has just left.
            let address = seat.xchg(CLOSED, Acquire);
            if address == CLOSED {
                break;
            }
            // SAFETY: It now needs `wait_lock` to let go, and a lock with seats has only live holders.
            if let Some(reader) = unsafe { Task::at(address, self.queue) } {
                self.adopt(reader);
            }
        }
        self.finish_adoption();
    }

    /// Moves the readers from the set into the seats, if they fit and nobody waits.
    ///
    /// As many seats open as the set has memory for. So a lock has seats for as many readers as it has
    /// ever had at once, and one that has only ever had one takes no more memory.
    pub(super) fn open_seats(&mut self) {
        if !FAST_PATHS || self.queue.top().is_some() || self.set.is_empty() {
            return;
        }
        let open = self
            .set
            .spare_capacity()
            .min(self.set.limit)
            .min(self.set.max_seats);
        if open < self.set.len().max(2) || !self.may_disown_all() {
            return;
        }
        let mut seated = Stack::<usize, SEATS>::new();
        let mut next = self.nesting_from(0);
        while let Some((reader, nesting)) = next {
            let mut holds = iter::repeat_n(reader.address(), nesting as usize);
            if !holds.all(|hold| seated.len() < open && seated.push(hold).is_ok()) {
                return;
            }
            next = self.nesting_from(reader.address() + 1);
        }
        while self.forget_one().is_some() {}
        // INVARIANT: These two, before any seat opens.
        self.set.reserve_for(open);
        self.mutex().word().set(self.queue, Owner::SEATED);
        for seat in self.seats.0.iter().take(open) {
            // Release: this is the store that a new reader acquires.
            seat.store(seated.pop().unwrap_or(FREE), Release);
        }
    }
}
