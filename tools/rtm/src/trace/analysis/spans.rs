// SPDX-License-Identifier: GPL-2.0

//! Waits and holds: those that go on, and the last that have ended.

use super::locks::Lock;
use crate::trace::event::{LockId, Mode, Thread, Tid, Time, BEFORE_THE_TRACE};
use std::collections::VecDeque;
use std::rc::Rc;

/// How many waits, and how many holds, are kept after their end for the stories of longer waits.
pub const KEPT: usize = 16_384;

/// The `to` of what goes on.
pub const OPEN: Time = Time::MAX;

#[derive(Clone)]
pub struct Wait {
    pub lock: Rc<Lock>,
    pub thread: Thread,
    pub mode: Mode,
    /// The thread itself, or its signaller.
    pub begun_by: Tid,
    pub from: Time,
    /// When it left the queue, with the lock or without. The thread may run only much later.
    pub dequeued: Option<Time>,
    pub to: Time,
    pub outcome: Outcome,
    /// How often it has raised a holder's priority.
    pub boosts: u64,
    pub priority_now: u8,
    /// It is the command's wait, or one that the command waits behind.
    pub is_relevant: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Call,
    /// A signal or a broadcast moved the thread here.
    Condition,
    BeforeTheTrace,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Acquired,
    TimedOut,
    Interrupted,
    Deadlock,
    /// The module begins it anew, as after a page fault. Nothing tells that wait from a later one.
    Restarted,
    Failed,
    Unfinished,
    /// Its end may have been among lost events.
    Lost,
}

/// The part of a hold during which somebody waited. No event shows the rest.
#[derive(Clone)]
pub struct Hold {
    pub lock: Rc<Lock>,
    pub thread: Thread,
    pub mode: Mode,
    pub from: Time,
    pub to: Time,
    pub end: HoldEnd,
    /// The thread came out of the lock's queue.
    pub had_waited: bool,
    /// The last few changes of the thread's priority.
    pub changes: Vec<Change>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum HoldEnd {
    Released,
    Downgraded,
    Died,
    /// The thread had the lock when it was last seen.
    Unseen,
}

#[derive(Clone, Copy)]
pub struct Change {
    pub time: Time,
    pub old: u8,
    pub new: u8,
}

/// There are no more open ones than threads and the locks that they wait for, so lists will do.
#[derive(Default)]
pub struct Spans {
    pub waits: Vec<Wait>,
    pub holds: Vec<Hold>,
    past_waits: VecDeque<Wait>,
    past_holds: VecDeque<Hold>,
    /// What ended up to this time may no longer be kept.
    pub forgotten_until: Time,
}

impl Outcome {
    pub fn of(status: i32) -> Self {
        const ERESTARTSYS: i32 = 512;
        match status.wrapping_neg() {
            0 => Self::Acquired,
            libc::ETIMEDOUT => Self::TimedOut,
            libc::EINTR | ERESTARTSYS => Self::Interrupted,
            libc::EDEADLK => Self::Deadlock,
            libc::EAGAIN => Self::Restarted,
            _ => Self::Failed,
        }
    }
}

impl Wait {
    pub fn length(&self) -> Time {
        self.to.saturating_sub(self.from)
    }

    pub fn origin(&self) -> Origin {
        match self.begun_by {
            BEFORE_THE_TRACE => Origin::BeforeTheTrace,
            tid if tid == self.thread.tid => Origin::Call,
            _ => Origin::Condition,
        }
    }

    /// Whether it was longer than the trace shows.
    pub fn is_cut_short(&self) -> bool {
        self.outcome == Outcome::Unfinished || self.origin() == Origin::BeforeTheTrace
    }

    pub fn is_queued_on(&self, lock: LockId) -> bool {
        self.dequeued.is_none() && self.lock.id == lock
    }
}

impl Hold {
    pub fn length(&self) -> Time {
        self.to.saturating_sub(self.from)
    }
}

impl Spans {
    pub fn keep_wait(&mut self, wait: Wait) {
        if self.past_waits.len() == KEPT {
            let end = self.past_waits.pop_front().map_or(0, |oldest| oldest.to);
            self.forgotten_until = self.forgotten_until.max(end);
        }
        self.past_waits.push_back(wait);
    }

    pub fn keep_hold(&mut self, hold: Hold) {
        if self.past_holds.len() == KEPT {
            let end = self.past_holds.pop_front().map_or(0, |oldest| oldest.to);
            self.forgotten_until = self.forgotten_until.max(end);
        }
        self.past_holds.push_back(hold);
    }

    /// The last hold of `lock` that has ended, unless that was before `time`.
    pub fn last_hold_of(&mut self, lock: LockId, time: Time) -> Option<&mut Hold> {
        let holds = self.past_holds.iter_mut().rev();
        holds
            .take_while(|it| it.to >= time)
            .find(|it| it.lock.id == lock)
    }

    /// All that had not ended by `time`.
    pub fn since(&self, time: Time) -> (Vec<&Wait>, Vec<&Hold>) {
        let waits = self.past_waits.iter().rev().take_while(|it| it.to > time);
        let holds = self.past_holds.iter().rev().take_while(|it| it.to > time);
        let waits = waits.chain(&self.waits).collect();
        (waits, holds.chain(&self.holds).collect())
    }
}
