// SPDX-License-Identifier: GPL-2.0

//! What a wait was spent on: who held the lock, and what each of them waited for in turn.

use super::spans::{Hold, HoldEnd, Outcome, Spans, Wait};
use crate::trace::event::{Mode, Tid, Time};
use std::cmp::Reverse;

/// A story has the longest holds of each lock, and the longest waits of each holder.
const HOLDS_TOLD: usize = 8;
const WAITS_TOLD: usize = 2;
/// How many waits of holders it has in all.
const LINKS_TOLD: usize = 8;

pub struct Story {
    /// Down a chain, only the part that kept the first thread waiting.
    pub wait: Wait,
    /// In order of time, and cut to the wait.
    pub holders: Vec<Holder>,
    /// How many shorter holds are left out.
    pub more_holds: usize,
    /// Until the waiter ran: from the last release, or else from when it left the queue.
    pub wake_up: Option<Time>,
    /// It got the lock while others went on reading, so no release need have been the cause.
    pub joined_readers: bool,
    /// For how long before that no holder is seen.
    pub unheld: Time,
    /// So much happened during the wait that some holds and waits are no longer kept.
    pub is_partial: bool,
}

pub struct Holder {
    pub hold: Hold,
    pub waits: Vec<Story>,
    /// How many of its waits are left out.
    pub more_waits: usize,
}

struct Teller<'a> {
    waits: Vec<&'a Wait>,
    holds: Vec<&'a Hold>,
    forgotten_until: Time,
    links_left: usize,
    /// The waiters that lead to the present one. A wait that is refused closes a cycle.
    chain: Vec<Tid>,
}

impl Story {
    pub fn of(wait: &Wait, spans: &Spans) -> Self {
        let (waits, holds) = spans.since(wait.from);
        let mut teller = Teller {
            waits,
            holds,
            forgotten_until: spans.forgotten_until,
            links_left: LINKS_TOLD,
            chain: Vec::new(),
        };
        teller.tell(wait.clone())
    }
}

impl Teller<'_> {
    fn tell(&mut self, wait: Wait) -> Story {
        let (from, to) = (wait.from, wait.dequeued.unwrap_or(wait.to));
        let mut holds = self.holds.clone();
        holds.retain(|hold| hold.lock.id == wait.lock.id && hold.thread.tid != wait.thread.tid);
        holds.retain(|hold| hold.from < to && hold.to > from);

        let releases = holds.iter().filter(|it| it.end != HoldEnd::Unseen);
        let last_release = releases.map(|it| it.to).filter(|&it| it <= to).max();
        let is_acquired = wait.outcome == Outcome::Acquired;
        let goes_on = |it: &&Hold| it.to > to || (it.to == to && it.end == HoldEnd::Unseen);
        let joined_readers = is_acquired && wait.mode == Mode::Read && holds.iter().any(goes_on);
        let needed_a_release = is_acquired && !joined_readers;
        let last_release = last_release.filter(|_| needed_a_release);
        let woken = last_release.or(wait.dequeued.filter(|_| !needed_a_release));
        let unheld = uncovered(&holds, from, last_release.unwrap_or(to));

        let told = longest(
            holds.iter().map(|it| it.to.min(to) - it.from.max(from)),
            HOLDS_TOLD,
        );
        self.chain.push(wait.thread.tid);
        let mut holders = Vec::new();
        for hold in told.into_iter().filter_map(|index| holds.get(index)) {
            let holder = self.follow(cut_hold(hold, from, to));
            let place = holders.partition_point(|it: &Holder| it.hold.from <= holder.hold.from);
            holders.insert(place, holder);
        }
        self.chain.pop();
        Story {
            more_holds: holds.len() - holders.len(),
            holders,
            wake_up: woken.map(|time| wait.to.saturating_sub(time)),
            joined_readers,
            unheld,
            is_partial: self.forgotten_until > from,
            wait,
        }
    }

    fn follow(&mut self, hold: Hold) -> Holder {
        let (from, to, tid) = (hold.from, hold.to, hold.thread.tid);
        let mut waits = self.waits.clone();
        waits.retain(|wait| wait.thread.tid == tid && wait.lock.id != hold.lock.id);
        waits.retain(|wait| wait.from < to && wait.to > from && !self.chain.contains(&tid));

        let lengths = waits.iter().map(|it| it.to.min(to) - it.from.max(from));
        let told = longest(lengths, WAITS_TOLD.min(self.links_left));
        self.links_left -= told.len();
        let mut stories = Vec::new();
        for wait in told.into_iter().filter_map(|index| waits.get(index)) {
            let story = self.tell(cut_wait(wait, from, to));
            let place = stories.partition_point(|it: &Story| it.wait.from <= story.wait.from);
            stories.insert(place, story);
        }
        Holder {
            more_waits: waits.len() - stories.len(),
            waits: stories,
            hold,
        }
    }
}

/// The indices of the `count` greatest, from the greatest down.
fn longest(lengths: impl Iterator<Item = Time>, count: usize) -> Vec<usize> {
    let mut best = Vec::new();
    for (index, length) in lengths.enumerate() {
        let entry = (Reverse(length), index);
        best.insert(best.partition_point(|it| *it < entry), entry);
        best.truncate(count);
    }
    best.into_iter().map(|(_, index)| index).collect()
}

/// How much of the time between `from` and `to` none of `holds` covers.
fn uncovered(holds: &[&Hold], from: Time, to: Time) -> Time {
    let mut spans: Vec<_> = holds.iter().map(|hold| (hold.from, hold.to)).collect();
    spans.sort_unstable();
    let (mut reached, mut sum) = (from, 0);
    for (start, end) in spans {
        sum += start.min(to).saturating_sub(reached);
        reached = reached.max(end);
    }
    sum + to.saturating_sub(reached)
}

fn cut_hold(whole: &Hold, from: Time, to: Time) -> Hold {
    let mut hold = whole.clone();
    (hold.from, hold.to) = (whole.from.max(from), whole.to.min(to));
    hold.had_waited &= whole.from > from;
    if whole.to > to {
        hold.end = HoldEnd::Unseen;
    }
    let before = whole.changes.iter().rfind(|change| change.time < from);
    let after = whole.changes.iter().find(|change| change.time >= from);
    let at_first = after.map(|it| it.old).or(before.map(|it| it.new));
    hold.thread.effective = at_first.unwrap_or(whole.thread.effective);
    hold.changes.retain(|it| (from..=to).contains(&it.time));
    hold
}

fn cut_wait(whole: &Wait, from: Time, to: Time) -> Wait {
    let mut wait = whole.clone();
    (wait.from, wait.to) = (whole.from.max(from), whole.to.min(to));
    wait.dequeued = whole.dequeued.filter(|&time| time <= to);
    wait.dequeued = wait.dequeued.map(|time| time.max(wait.from));
    if whole.to > to {
        wait.outcome = Outcome::Unfinished;
    }
    wait
}
