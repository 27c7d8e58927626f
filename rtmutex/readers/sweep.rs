// SPDX-License-Identifier: GPL-2.0

//! The sweep, which brings every reader's stand-in up to date after a change in the queue, and lets
//! in the readers at its head. It does one reader for each hold of `wait_lock`.
//!
//! Its position is kept in the lock, and everyone who takes or gives up on the lock helps it on its
//! way before returning. That is what keeps a stand-in from naming a task that has gone.
//!
//! It goes round the readers in the order of their addresses, and a change asks for one more round
//! from wherever it is. So no stream of changes keeps it from a reader, or a helper from leaving.

use super::set::{LockedReaders, Position};
use crate::rtmutex::graph::backlog::Work;
use crate::rtmutex::graph::kind::Kind;
use crate::rtmutex::graph::priority::MustWalk;
use crate::rtmutex::graph::reach::Walker;
use crate::rtmutex::sys::{RawWaiter, Start, Task};

impl<'q, K: Kind> LockedReaders<'q, K> {
    /// Makes a round due first, if the stand-ins should now name somebody else.
    pub(super) fn needs_sweep(&mut self) -> bool {
        !self.set.is_empty() && (self.next_to_sweep().is_some() || self.has_reader_to_let_in())
    }

    /// Where the sweep ends if nothing more changes.
    pub(super) fn end_of_sweep(&mut self) -> Position {
        self.notice_new_source();
        self.set.sweep.end
    }

    pub(super) fn has_swept_to(&mut self, goal: Position) -> bool {
        !self.needs_sweep() || (self.set.sweep.next >= goal && !self.has_reader_to_let_in())
    }

    fn has_reader_to_let_in(&self) -> bool {
        self.admissible().is_some() || self.in_the_way_of_readers().is_some()
    }

    fn in_the_way_of_readers(&self) -> Option<&'q RawWaiter> {
        self.passable().filter(|_| self.set.queued_readers > 0)
    }

    /// Admits or updates one reader, or gets one writer out of the way.
    pub(super) fn sweep_step(&mut self, walker: Walker) -> MustWalk<'q> {
        if let Some(waiter) = self.admissible() {
            self.admit(waiter);
            return None;
        }
        if let Some(writer) = self.in_the_way_of_readers() {
            self.send_to_the_back(writer);
            return None;
        }
        let (reader, past) = self.next_to_sweep()?;
        self.set.sweep.next = past;
        // Most readers are not blocked, and that is the end of it.
        let reader = self.update_stand_in(reader)?;
        if walker.can_carry(reader.rank()) {
            return Some(reader);
        }
        let (repair, work) = (&self.set.hold_of(reader)?.repair, Work::WalkFrom(reader));
        // SAFETY: A holder is alive or counted, and the request is cancelled before the hold goes.
        unsafe { repair.make(work, reader.rank(), Start::AtOnce, self.queue.irqs()) };
        None
    }

    /// The next reader to update, and the position just past it.
    fn next_to_sweep(&mut self) -> Option<(&'q Task, Position)> {
        let end = self.end_of_sweep();
        let next = self.set.sweep.next;
        if next >= end {
            return None;
        }
        let (reader, round) = match self.reader_from(next.address) {
            Some(reader) => (reader, next.round),
            None => (self.reader_from(0)?, next.round.saturating_add(1)),
        };
        let address = reader.address() + 1;
        let past = Position { round, address };
        if past > end {
            self.set.sweep.next = end;
            return None;
        }
        Some((reader, past))
    }
}
