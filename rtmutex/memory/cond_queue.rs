// SPDX-License-Identifier: GPL-2.0

//! What stands for a condition variable in user memory, from a thread's call on it.

use super::directory::{Directory, Listed, Spare};
use super::retake::Signaller;
use super::words::Shape;
use crate::rtmutex::condition::Condition;
use crate::rtmutex::sys::{self, trace, Guarded, Place, Queue};
use crate::rtmutex::Error;

pub(crate) struct CondQueue {
    pub(super) condition: Condition<Signaller>,
    /// Threads that are off the queue to run a signal handler, and have not been signalled since.
    paused: Guarded<usize>,
    /// Counts signals and broadcasts.
    signals: Guarded<usize>,
    /// None while it is a spare.
    place: Option<Place>,
    next_spare: Option<Spare<Self>>,
    _counted: trace::Counted,
}

/// A wait has been paused, after this many signals.
#[derive(Clone, Copy)]
pub(super) struct Pause(usize);

sys::global! {
    static QUEUES: Directory<CondQueue> = Directory::new();
}

impl Listed for CondQueue {
    fn directory() -> &'static Directory<Self> {
        &QUEUES
    }

    fn new() -> Result<Self, Error> {
        Ok(Self {
            condition: Condition::new(),
            paused: Guarded::new(0),
            signals: Guarded::new(0),
            place: None,
            next_spare: None,
            _counted: trace::Counted::condition(),
        })
    }

    fn next_spare(&mut self) -> &mut Option<Spare<Self>> {
        &mut self.next_spare
    }

    fn assign(&mut self, place: Place, _: Shape) {
        self.place = Some(place);
    }

    /// Every waiter, paused or not, is visiting it.
    fn must_stay(&self) -> bool {
        false
    }

    fn retire(&mut self) -> bool {
        self.place = None;
        true
    }
}

impl CondQueue {
    pub(crate) fn place(&self) -> Option<&Place> {
        self.place.as_ref()
    }

    /// The length of the queue, and the priority of its top waiter as users count it.
    pub(crate) fn snapshot(&self) -> (usize, u32) {
        self.condition.with(|queue| {
            let waiters = self.condition.waiters(queue);
            let top = queue.top().filter(|_| waiters > 0);
            (waiters, top.map_or(0, |top| top.rank().user_priority()))
        })
    }

    pub(super) fn is_awaited(&self, queue: &Queue<'_>) -> bool {
        self.condition.waiters(queue) > 0 || self.paused.get(queue) > 0
    }

    pub(super) fn pause(&self, queue: &Queue<'_>) -> Pause {
        self.paused.update(queue, |paused| *paused += 1);
        Pause(self.signals.get(queue))
    }

    /// Returns whether the wait goes on.
    pub(super) fn end_pause(&self, queue: &Queue<'_>, pause: Pause) -> bool {
        let goes_on = pause.0 == self.signals.get(queue);
        if goes_on {
            (self.paused).update(queue, |paused| *paused = paused.saturating_sub(1));
        }
        goes_on
    }

    /// There is no telling whether a paused waiter is the best, so a signal is for each of them too.
    pub(super) fn signal_paused(&self, queue: &Queue<'_>) {
        self.paused.set(queue, 0);
        (self.signals).update(queue, |signals| *signals = signals.wrapping_add(1));
    }
}
