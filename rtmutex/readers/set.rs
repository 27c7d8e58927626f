// SPDX-License-Identifier: GPL-2.0

//! What a read/write lock knows of its readers.

use super::seats::Seats;
use crate::rtmutex::graph::backlog::Request;
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::locked::Locked;
use crate::rtmutex::graph::waiter::{Head, Waiter};
use crate::rtmutex::sys::{Queue, RawWaiter, Record, Task, TaskMap};
use crate::rtmutex::{Error, Mode, Rank};
use core::cell::Cell;

/// One task's read hold.
pub(super) struct Hold {
    /// Stands for the waiters in this reader's `pi_waiters`, while `has_stand_in`.
    pub(super) stand_in: Head<'static>,
    pub(super) has_stand_in: Cell<bool>,
    /// The reader is blocked, and has a change of priority that no walk has passed on yet.
    pub(super) needs_walk: Cell<bool>,
    pub(super) repair: Request,
    /// How many times the task reads. Only [`ReaderSet`] changes it.
    pub(super) nesting: Cell<u32>,
}

/// # Invariants
///
/// `holds` has a spare record for each of `promised`, and beyond those enough to grow to `reserve`. So
/// neither admitting a queued reader, nor adopting some, nor a downgrade allocates.
///
/// `reads` is the sum of the holds' `nesting`.
pub(super) struct ReaderSet {
    /// By the address of the task.
    pub(super) holds: TaskMap<Hold>,
    reads: usize,
    /// Readers that have made sure of a record, and have not yet entered or given up.
    promised: usize,
    /// How many readers can be adopted at once. At least one.
    reserve: usize,
    pub(super) limit: usize,
    /// Only a real-time writer keeps readers out by waiting, and never into a cycle.
    pub(super) readers_pass: bool,
    pub(super) queued_readers: usize,
    pub(super) max_seats: usize,
    pub(super) sweep: Sweep,
}

/// Whether there was a record for one more reader.
#[derive(PartialEq)]
pub(super) enum Promise {
    Made,
    NoRecord,
}

impl ReaderSet {
    /// For a lock that adopts up to `reserve` readers, with memory for `records` to begin with. It has
    /// no limit, and no seats.
    pub(super) fn new(reserve: usize, records: usize) -> Result<Self, Error> {
        let mut holds = TaskMap::new();
        for _ in 0..records.max(reserve) {
            holds.add_spare(Record::new().ok_or(Error::NoMemory)?);
        }
        // INVARIANT: Empty, with at least `reserve` spares.
        Ok(Self {
            holds,
            reads: 0,
            promised: 0,
            reserve,
            limit: usize::MAX,
            readers_pass: false,
            queued_readers: 0,
            max_seats: 0,
            sweep: Sweep::default(),
        })
    }

    pub(super) fn len(&self) -> usize {
        self.holds.len()
    }

    pub(super) fn capacity(&self) -> usize {
        self.len() + self.holds.spares()
    }

    /// How many readers it could have, beside those that have been promised a record.
    pub(super) fn spare_capacity(&self) -> usize {
        self.capacity().saturating_sub(self.promised)
    }

    /// `readers` is within [`ReaderSet::spare_capacity`].
    pub(super) fn reserve_for(&mut self, readers: usize) {
        // INVARIANT: The records are there.
        self.reserve = self.reserve.max(readers);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the lock is read-held, by fewer than its limit. Each anonymous read may be another thread's.
    pub(super) fn has_room(&self) -> bool {
        let unseen = self.reads_of(Task::anonymous()).saturating_sub(1);
        (1..self.limit).contains(&self.len().saturating_add(unseen as usize))
    }

    pub(super) fn lets_readers_pass(&self) -> bool {
        self.readers_pass && self.has_room()
    }

    pub(super) fn hold_of(&self, task: &Task) -> Option<&Hold> {
        self.holds.get(task.address())
    }

    pub(super) fn reads(&self) -> usize {
        self.reads
    }

    pub(super) fn reads_of(&self, task: &Task) -> u32 {
        self.hold_of(task).map_or(0, |hold| hold.nesting.get())
    }

    /// `task` is not in the set, and there is a spare record.
    pub(super) fn insert(&mut self, task: &Task, hold: Hold) {
        self.reads += hold.nesting.get() as usize;
        self.holds.insert(task.address(), hold);
    }

    pub(super) fn remove(&mut self, task: &Task) {
        self.reads -= self.reads_of(task) as usize;
        self.holds.remove(task.address());
    }

    /// Counts `more` reads for `task`, as far as they fit. Returns how many did, if it is in the set.
    pub(super) fn nest(&mut self, task: &Task, more: u32) -> Option<u32> {
        let nesting = &self.hold_of(task)?.nesting;
        let more = more.min(u32::MAX - nesting.get());
        nesting.set(nesting.get() + more);
        self.reads += more as usize;
        Some(more)
    }

    /// Returns false, and does nothing, if `task` has only one read left. None if it is not in the set.
    pub(super) fn end_nested_read(&mut self, task: &Task) -> Option<bool> {
        let nesting = &self.hold_of(task)?.nesting;
        let is_nested = nesting.get() > 1;
        nesting.set(nesting.get() - u32::from(is_nested));
        self.reads -= usize::from(is_nested);
        Some(is_nested)
    }

    /// For a reader that enters in this same section, and so may have a record of the reserve.
    pub(super) fn promise_record_now(&mut self) -> Promise {
        self.promise_record_beyond(self.promised)
    }

    /// For a reader that is going to wait.
    pub(super) fn promise_record_for_later(&mut self) -> Promise {
        self.promise_record_beyond(self.promised + self.reserve.saturating_sub(self.len()))
    }

    fn promise_record_beyond(&mut self, spoken_for: usize) -> Promise {
        if self.holds.spares() <= spoken_for {
            return Promise::NoRecord;
        }
        // INVARIANT: There is a spare beyond those spoken for.
        self.promised += 1;
        Promise::Made
    }

    pub(super) fn end_promise(&mut self) {
        self.promised = self.promised.saturating_sub(1);
    }
}

/// A point on the sweep's way round the readers.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position {
    pub(super) round: u64,
    pub(super) address: usize,
}

/// How far the stand-ins are up to date.
#[derive(Clone, Copy, Default)]
pub(super) struct Sweep {
    /// The address and rank of the task that they were to name, when the sweep last looked.
    pub(super) source: Option<(usize, Rank)>,
    /// The readers in `next..end` are still to do.
    pub(super) next: Position,
    pub(super) end: Position,
}

impl Sweep {
    /// Has it go all the way round from where it is.
    pub(super) fn add_round(&mut self) {
        self.end = Position {
            round: self.next.round.saturating_add(1),
            ..self.next
        };
    }

    /// The priority of `task` has changed. Its rank may be back to what it was, while a reader has
    /// inherited the one in between.
    pub(super) fn note_change_of(&mut self, task: &Task) {
        if self
            .source
            .is_some_and(|(source, _)| source == task.address())
        {
            self.add_round();
        }
    }
}

/// A read/write lock whose `wait_lock` is held.
pub(super) struct LockedReaders<'q, K> {
    pub(super) set: &'q mut ReaderSet,
    pub(super) seats: &'q Seats,
    pub(super) queue: &'q Queue<'q>,
    pub(super) mutex_kind: &'q K,
    /// Only for the stand-ins to point to.
    pub(super) lock_kind: &'q dyn Kind,
}

impl<'q, K: Kind> LockedReaders<'q, K> {
    /// The lock as a mutex, whose owner is the writer or the lead.
    pub(super) fn mutex(&self) -> Locked<'q, K> {
        Locked::new(self.queue, self.mutex_kind)
    }

    pub(super) fn reader_from(&self, from: usize) -> Option<&'q Task> {
        let address = self.set.holds.first_from(from)?;
        // SAFETY: A reader needs `wait_lock` to let go, and a holder is alive or, on a robust lock,
        // counted.
        unsafe { Task::at(address, self.queue) }
    }

    /// The top waiter, if it is a reader that may join those who hold the lock.
    pub(super) fn admissible(&self) -> Option<&'q Waiter<'q>> {
        let top = Waiter::of(self.queue.top()?)?;
        (top.mode == Mode::Shared && self.set.has_room()).then_some(top)
    }

    /// The top waiter, if every reader may go ahead of it, and so of all who wait.
    pub(super) fn passable(&self) -> Option<&'q RawWaiter> {
        let top = self.set.lets_readers_pass().then(|| self.queue.top())?;
        top.filter(|top| !top.rank().is_realtime())
    }

    /// Whether `reader` is the lead of a lock that somebody waits for.
    pub(super) fn has_top_as_donor(&self, reader: &Task) -> bool {
        self.queue.top().is_some() && self.mutex().is_owner(reader)
    }

    /// Whether `reader`, which does not have the top waiter as a donor, may be past its exit hook.
    /// One that has a stand-in finds the lock by that.
    pub(super) fn is_abandoned_by(&self, reader: &Task) -> bool {
        self.mutex_kind.robust_id().is_some()
            && reader.is_exiting()
            && !self
                .set
                .hold_of(reader)
                .is_some_and(|hold| hold.has_stand_in.get())
    }
}
