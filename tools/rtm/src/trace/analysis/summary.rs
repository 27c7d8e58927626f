// SPDX-License-Identifier: GPL-2.0

//! Counts of the waits, and the story of the worst: for each lock, and for each priority.

use super::spans::{Outcome, Spans, Wait};
use super::story::Story;
use crate::trace::event::Time;
use std::rc::Rc;

/// Beyond this many locks, the one with the shortest worst wait gives up its row.
pub const ROWS: usize = 1000;

#[derive(Default)]
pub struct Summary {
    /// Worst first.
    pub locks: Vec<Row>,
    /// By the waiter's own priority, highest first.
    pub priorities: Vec<Row>,
    /// Waits that are in no row of `locks`.
    pub omitted_waits: u64,
}

pub struct Row {
    pub waits: u64,
    pub timeouts: u64,
    pub unfinished: u64,
    pub boosts: u64,
    pub total: Time,
    pub worst: Rc<Story>,
}

impl Summary {
    pub fn count(&mut self, wait: &Wait, spans: &Spans) {
        // Only a record is worth a story, and there are ever fewer.
        let mut story = None;
        let mut tell = || Rc::clone(story.get_or_insert_with(|| Rc::new(Story::of(wait, spans))));

        let priority = |row: &Row| row.worst.wait.thread.base;
        let place = (self.priorities).partition_point(|row| priority(row) > wait.thread.base);
        match self.priorities.get_mut(place) {
            Some(row) if priority(row) == wait.thread.base => row.add(wait, &mut tell),
            _ => self.priorities.insert(place, Row::new(wait, &mut tell)),
        }

        let is_its = |row: &Row| Rc::ptr_eq(&row.worst.wait.lock, &wait.lock);
        let rank = (self.locks).partition_point(|row| row.worst.wait.length() >= wait.length());
        match self.locks.iter_mut().enumerate().find(|(_, it)| is_its(it)) {
            Some((place, row)) => {
                row.add(wait, &mut tell);
                if rank < place {
                    let row = self.locks.remove(place);
                    self.locks.insert(rank, row);
                }
            }
            None if rank == ROWS => self.omitted_waits += 1,
            None => self.locks.insert(rank, Row::new(wait, &mut tell)),
        }
        if self.locks.len() > ROWS {
            self.omitted_waits += self.locks.pop().map_or(0, |row| row.waits);
        }
    }

    pub fn waits(&self) -> u64 {
        self.priorities.iter().map(|row| row.waits).sum()
    }

    pub fn worst(&self) -> Option<&Story> {
        Some(&self.locks.first()?.worst)
    }

    pub fn worst_real_time(&self) -> Option<&Story> {
        let stories = self.priorities.iter().map(|row| &*row.worst);
        let stories = stories.filter(|story| story.wait.thread.base > 0);
        stories.max_by_key(|story| story.wait.length())
    }
}

impl Row {
    fn new(wait: &Wait, tell: &mut dyn FnMut() -> Rc<Story>) -> Self {
        let mut row = Self {
            waits: 0,
            timeouts: 0,
            unfinished: 0,
            boosts: 0,
            total: 0,
            worst: tell(),
        };
        row.add(wait, tell);
        row
    }

    fn add(&mut self, wait: &Wait, tell: &mut dyn FnMut() -> Rc<Story>) {
        self.waits += 1;
        self.timeouts += u64::from(wait.outcome == Outcome::TimedOut);
        self.unfinished += u64::from(wait.outcome == Outcome::Unfinished);
        self.boosts += wait.boosts;
        self.total = self.total.saturating_add(wait.length());
        if wait.length() > self.worst.wait.length() {
            self.worst = tell();
        }
    }
}
