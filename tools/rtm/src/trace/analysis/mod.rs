// SPDX-License-Identifier: GPL-2.0

//! Follows the events: which waits and holds begin and end.

mod family;
mod images;
pub mod locks;
pub mod spans;
pub mod story;
pub mod summary;
mod symbols;

pub use family::Family;

use super::event::{Event, Kind, LockId, Mode, Text, Thread, Tid, Time, What};
use super::filter::Filter;
use super::procfs::Procfs;
use super::report::timeline::Timeline;
use locks::{Locks, OF_A_MODULE};
use spans::{Change, Hold, HoldEnd, Outcome, Spans, Wait, OPEN};
use std::rc::Rc;
use summary::Summary;

/// How many changes of priority a hold remembers.
const CHANGES_KEPT: usize = 8;

pub struct Analysis {
    pub summary: Summary,
    pub gaps: Gaps,
    pub timeline: Option<Timeline>,
    pub start: Time,
    /// The time of the latest event.
    pub now: Time,
    /// `None` for the whole system.
    pub family: Option<Family>,
    pub filter: Filter,
    locks: Locks,
    /// A lock is named just before each wait for it.
    named: Vec<(LockId, Kind, Rc<Text>)>,
    spans: Spans,
}

/// The times in which events were lost. Nothing is concluded from what remains of them.
#[derive(Default)]
pub struct Gaps {
    pub total: Time,
    /// The waits that were going on as one began.
    pub waits_cut: u64,
    until: Time,
}

impl Analysis {
    pub fn new(start: Time, family: Option<Family>, filter: Filter, procfs: Procfs) -> Self {
        Self {
            summary: Summary::default(),
            gaps: Gaps::default(),
            timeline: None,
            start,
            now: start,
            family,
            filter,
            locks: Locks::new(procfs),
            named: Vec::new(),
            spans: Spans::default(),
        }
    }

    pub fn take(&mut self, event: Event) {
        self.now = self.now.max(event.time);
        match event.what {
            What::NewTask(tid) => {
                self.locks.process_replaced(tid, self.now);
                if let Some(family) = &mut self.family {
                    family.born(event.actor, tid);
                }
            }
            What::Exec(pid) => self.locks.process_replaced(pid, self.now),
            What::Gap { until } => self.lose_track(until),
            _ if event.time < self.gaps.until => {}
            What::Name(lock, kind, name) => {
                self.named.retain(|(it, ..)| *it != lock);
                self.named.push((lock, kind, name));
            }
            What::Wait(lock, thread, mode) => self.begin_wait(lock, thread, mode, event.actor),
            What::WaitEnd { lock, tid, status } => {
                if let Some(index) = self.wait_of(tid, lock) {
                    self.end_wait(index, Outcome::of(status));
                }
            }
            // One module's lock may be held, and another's waited for.
            What::Hold(OF_A_MODULE, ..) => {}
            What::Hold(lock, thread, mode) => self.begin_hold(lock, thread, mode, event.actor),
            What::Dequeue(lock, tid) => self.dequeue(lock, tid),
            What::Release(lock, tid) => {
                self.end_holds(lock, HoldEnd::Released, &|hold| hold.thread.tid == tid)
            }
            What::OwnerDeath(lock, tid) => self.note_death(lock, tid),
            What::Boost { tid, old, new } => self.change_priority(tid, old, new),
        }
    }

    /// Ends the trace, and with it the waits that still go on.
    pub fn finish(&mut self, time: Time) {
        self.now = self.now.max(time);
        self.gaps.total -= self.gaps.until.saturating_sub(self.now);
        self.end_all(Outcome::Unfinished);
    }

    fn lose_track(&mut self, until: Time) {
        self.end_all(Outcome::Lost);
        self.named.clear();
        let from = self.now.max(self.gaps.until);
        self.gaps.until = until.max(from);
        self.gaps.total += self.gaps.until - from;
        if let Some(family) = &mut self.family {
            family.doubt();
        }
        if let Some(timeline) = &mut self.timeline {
            timeline.gap(from, self.gaps.until);
        }
    }

    fn end_all(&mut self, outcome: Outcome) {
        while let Some(last) = self.spans.waits.len().checked_sub(1) {
            self.end_wait(last, outcome);
        }
    }

    fn wait_of(&self, tid: Tid, lock: LockId) -> Option<usize> {
        let mut waits = self.spans.waits.iter();
        waits.position(|wait| wait.thread.tid == tid && wait.lock.id == lock)
    }

    fn is_of_the_command(&mut self, thread: &Thread) -> bool {
        self.family.as_mut().is_none_or(|it| it.includes(thread))
    }

    fn has_relevant_waiter(&self, lock: LockId) -> bool {
        let mut waits = self.spans.waits.iter();
        waits.any(|wait| wait.is_relevant && wait.is_queued_on(lock))
    }

    fn begin_wait(&mut self, id: LockId, thread: Thread, mode: Mode, actor: Tid) {
        // A wait that began as the trace did is both in the listing and an event.
        let waits = &self.spans.waits;
        if let Some(index) = waits.iter().position(|it| it.thread.tid == thread.tid) {
            let double = self.spans.waits.swap_remove(index);
            self.end_holds_if_unwanted(double.lock.id);
        }
        let lock = match self.named.iter().position(|(it, ..)| *it == id) {
            Some(index) => {
                let (_, kind, name) = self.named.swap_remove(index);
                self.locks.get(id, kind, name, thread.pid)
            }
            None if id == OF_A_MODULE => self.locks.of_modules(),
            // The trace began, or a gap ended, between the two events.
            None => return,
        };
        let is_relevant = self.is_of_the_command(&thread)
            || (self.spans.holds.iter())
                .any(|it| it.thread.tid == thread.tid && self.has_relevant_waiter(it.lock.id));
        let wait = Wait {
            lock,
            mode,
            begun_by: actor,
            from: self.now,
            dequeued: None,
            to: OPEN,
            outcome: Outcome::Unfinished,
            boosts: 0,
            priority_now: thread.effective,
            is_relevant,
            thread,
        };
        if let Some(timeline) = self.timeline.as_mut().filter(|_| is_relevant) {
            timeline.wait_begins(&wait);
            // Readers are named only to the first waiter, which may have been another program's.
            for hold in self.spans.holds.iter().filter(|it| it.lock.id == id) {
                timeline.hold_begins(hold, self.now, self.now);
            }
        }
        self.spans.waits.push(wait);
    }

    fn dequeue(&mut self, lock: LockId, tid: Tid) {
        let index = self.wait_of(tid, lock);
        if let Some(wait) = index.and_then(|index| self.spans.waits.get_mut(index)) {
            wait.dequeued = Some(self.now);
            self.end_holds_if_unwanted(lock);
        }
    }

    fn end_wait(&mut self, index: usize, outcome: Outcome) {
        let mut wait = self.spans.waits.swap_remove(index);
        (wait.to, wait.outcome) = (self.now, outcome);
        if let Some(timeline) = self.timeline.as_mut().filter(|_| wait.is_relevant) {
            timeline.wait_ends(&wait);
        }
        self.end_holds_if_unwanted(wait.lock.id);
        if self.is_of_the_command(&wait.thread) && self.filter.admits(&wait.thread) {
            match outcome {
                Outcome::Lost => self.gaps.waits_cut += 1,
                _ => self.summary.count(&wait, &self.spans),
            }
        }
        self.spans.keep_wait(wait);
    }

    fn begin_hold(&mut self, id: LockId, thread: Thread, mode: Mode, actor: Tid) {
        let Some(wait) = self.spans.waits.iter().find(|it| it.is_queued_on(id)) else {
            return;
        };
        let (lock, tid) = (wait.lock.clone(), thread.tid);
        let is_same = |hold: &Hold| hold.thread.tid == tid && hold.mode == mode;
        if mode == Mode::Read {
            let was_writing = |hold: &Hold| hold.thread.tid == tid && hold.mode == Mode::Write;
            self.end_holds(id, HoldEnd::Downgraded, &was_writing);
        }
        // A release fires no event between the last waiter's giving up and its running again.
        let excludes = |hold: &Hold| mode == Mode::Write || hold.mode == Mode::Write;
        self.end_holds(id, HoldEnd::Unseen, &|it| !is_same(it) && excludes(it));
        if (self.spans.holds.iter()).any(|hold| hold.lock.id == id && is_same(hold)) {
            return;
        }
        let hold = Hold {
            lock,
            thread,
            mode,
            from: self.found_holding_at(id, actor).unwrap_or(self.now),
            to: OPEN,
            end: HoldEnd::Unseen,
            had_waited: self.wait_of(tid, id).is_some(),
            changes: Vec::new(),
        };
        let is_relevant = self.has_relevant_waiter(id);
        if let Some(timeline) = self.timeline.as_mut().filter(|_| is_relevant) {
            timeline.hold_begins(&hold, hold.from, self.now);
        }
        self.spans.holds.push(hold);
    }

    /// The first waiter names the holders that it has found, which for readers takes a while. If
    /// `actor` is doing that, they have had the lock since its wait began.
    fn found_holding_at(&mut self, lock: LockId, actor: Tid) -> Option<Time> {
        let mut waits = self.spans.waits.iter().filter(|it| it.lock.id == lock);
        let (first, None) = (waits.next()?, waits.next()) else {
            return None;
        };
        let from = (first.begun_by == actor).then_some(first.from)?;
        (self.spans.last_hold_of(lock, from).is_none()).then_some(from)
    }

    /// A reader's death is told before its release, and a writer's after.
    fn note_death(&mut self, lock: LockId, tid: Tid) {
        self.end_holds(lock, HoldEnd::Died, &|hold| hold.thread.tid == tid);
        let waits = self.spans.waits.iter().filter(|it| it.is_queued_on(lock));
        let since = waits.map(|wait| wait.from).min();
        let last = since.and_then(|since| self.spans.last_hold_of(lock, since));
        if let Some(hold) = last.filter(|hold| hold.thread.tid == tid) {
            hold.end = HoldEnd::Died;
        }
    }

    /// Once nobody waits, no event will tell of a release.
    fn end_holds_if_unwanted(&mut self, lock: LockId) {
        if !self.spans.waits.iter().any(|wait| wait.is_queued_on(lock)) {
            self.end_holds(lock, HoldEnd::Unseen, &|_| true);
        }
    }

    fn end_holds(&mut self, lock: LockId, end: HoldEnd, which: &dyn Fn(&Hold) -> bool) {
        let ends = |hold: &Hold| hold.lock.id == lock && which(hold);
        while let Some(index) = self.spans.holds.iter().position(ends) {
            let mut hold = self.spans.holds.swap_remove(index);
            (hold.to, hold.end) = (self.now, end);
            if let Some(timeline) = &mut self.timeline {
                timeline.hold_ends(&hold);
            }
            self.spans.keep_hold(hold);
        }
    }

    fn change_priority(&mut self, tid: Tid, old: u8, new: u8) {
        let time = self.now;
        let Spans { waits, holds, .. } = &mut self.spans;
        let mut held = Vec::new();
        for hold in holds.iter_mut().filter(|hold| hold.thread.tid == tid) {
            if hold.changes.len() == CHANGES_KEPT {
                hold.changes.remove(0);
            }
            hold.changes.push(Change { time, old, new });
            held.push(hold.lock.id);
        }
        if let Some(wait) = waits.iter_mut().find(|wait| wait.thread.tid == tid) {
            wait.priority_now = new;
        }
        // The event names no lock. A boost comes from the highest of those who wait for the thread.
        let donors = waits.iter_mut();
        let donors = donors.filter(|wait| held.iter().any(|&lock| wait.is_queued_on(lock)));
        if let Some(donor) = donors.max_by_key(|wait| wait.priority_now) {
            donor.boosts += u64::from(new > old && donor.priority_now >= new);
        }
        if let Some(timeline) = &mut self.timeline {
            timeline.priority(tid, new, time);
        }
    }

    #[cfg(test)]
    pub fn locks_known(&self) -> usize {
        self.locks.count()
    }
}
