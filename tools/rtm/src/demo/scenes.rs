// SPDX-License-Identifier: GPL-2.0

//! The scripts, and what must come of each.

use super::stage::Mode::{Exclusive, Shared};
use super::stage::Step::{Cue, End, Pause, Release, Take, Work};
use super::stage::{Action, Actor, Event, Lock, Name, Script, Step};
use anyhow::{ensure, Result};
use rust_rtmutex::RawLock;
use std::time::Duration;

const LOW: u8 = 10;
const MEDIUM: u8 = 20;
const HIGH: u8 = 30;

/// The lock of an inversion.
const LOCK: Name = "the lock";

fn actor(name: Name, priority: u8, steps: &[Step]) -> Actor {
    Actor {
        name,
        priority,
        steps: steps.to_vec(),
    }
}

/// Low threads hold a lock that a high one wants, while a medium one wants only the CPU.
#[derive(Clone, Copy)]
pub struct Inversion {
    pub holders: &'static [Name],
    pub waiter: Name,
    /// The CPU time that each holder needs.
    pub section: Duration,
    pub hog: Duration,
    /// Whether a hog that has not begun by the end of the wait is spared its work.
    pub ends_with_waiter: bool,
}

impl Inversion {
    pub fn script(&self, lock: Lock) -> Script {
        let mode = match self.holders {
            [_] => Exclusive,
            _ => Shared,
        };
        let next_in_line = self.holders.iter().skip(1).chain([&self.waiter]);
        let mut actors = Vec::new();
        let mut waiter = Vec::new();
        for (&holder, &next) in self.holders.iter().zip(next_in_line) {
            let work = Work(self.section);
            let steps = [Take(LOCK, mode), Cue(next), Pause, work, Release(LOCK)];
            actors.push(actor(holder, LOW, &steps));
            waiter.push(Cue(holder));
        }
        waiter.extend([Cue("hog"), Take(LOCK, Exclusive), Release(LOCK)]);
        waiter.extend(self.ends_with_waiter.then_some(End));
        actors.push(actor(self.waiter, HIGH, &waiter));
        actors.push(actor("hog", MEDIUM, &[Work(self.hog)]));
        Script {
            locks: vec![(LOCK, lock)],
            actors,
        }
    }

    /// How long the high thread waited, and the events until then.
    pub fn wait<'a>(&self, events: &'a [Event]) -> Option<(Duration, &'a [Event])> {
        let mut numbered = events.iter().enumerate();
        numbered.find_map(|(index, event)| match event.action {
            Action::Gets(_, wait) if event.actor == self.waiter => Some((wait, &events[..index])),
            _ => None,
        })
    }

    /// Without inheritance the hog goes first. With it, the holders do, at the waiter's priority.
    pub fn check(&self, events: &[Event], inherits: bool) -> Result<()> {
        let (priority, hog) = match inherits {
            true => (HIGH, None),
            false => (LOW, Some(("hog", MEDIUM))),
        };
        let holders = self.holders.iter().map(|&holder| (holder, priority));
        let mut expected: Vec<_> = holders.chain(hog).collect();
        let mut seen = work(self.wait(events).map_or(&[], |(_, before)| before));
        // The order among the holders is not specified.
        expected.sort_unstable();
        seen.sort_unstable();
        seen.dedup();
        ensure!(
            seen == expected,
            "while {} waited, {seen:?} ran instead of {expected:?}",
            self.waiter
        );
        check_boosts_end(events)
    }
}

fn mutexes(names: &[Name]) -> Result<Vec<(Name, Lock)>> {
    let named = |&name| Ok((name, Lock::Ours(RawLock::mutex(name)?)));
    names.iter().map(named).collect()
}

pub fn chain() -> Result<Script> {
    let work = Work(Duration::from_millis(2));
    let take = |lock| Take(lock, Exclusive);
    let link = |own, wanted| [take(own), take(wanted), work, Release(wanted), Release(own)];
    let end = [
        take("L1"),
        Cue("B"),
        work,
        Cue("C"),
        work,
        Cue("D"),
        work,
        Release("L1"),
    ];
    Ok(Script {
        locks: mutexes(&["L1", "L2", "L3"])?,
        actors: vec![
            actor("A", 10, &end),
            actor("B", 20, &link("L2", "L1")),
            actor("C", 30, &link("L3", "L2")),
            actor("D", 40, &[take("L3"), Release("L3")]),
        ],
    })
}

pub fn check_chain(events: &[Event]) -> Result<()> {
    let expected = [("A", 20), ("A", 30), ("A", 40), ("B", 40), ("C", 40)];
    let seen = work(events);
    ensure!(seen == expected, "{seen:?} ran instead of {expected:?}");
    check_boosts_end(events)
}

pub fn deadlock() -> Result<Script> {
    let take = |lock| Take(lock, Exclusive);
    let a = [take("L1"), Cue("B"), take("L2"), Release("L1")];
    let b = [take("L2"), take("L1"), Release("L1"), Release("L2")];
    Ok(Script {
        locks: mutexes(&["L1", "L2"])?,
        actors: vec![actor("A", 10, &a), actor("B", 20, &b)],
    })
}

pub fn check_deadlock(events: &[Event]) -> Result<()> {
    let refused = |event: &Event| event.actor == "A" && event.action == Action::Refused("L2");
    ensure!(events.iter().any(refused), "A was not refused L2");
    check_boosts_end(events)
}

/// Who worked, and at what priority.
fn work(events: &[Event]) -> Vec<(Name, u8)> {
    let works = |event: &&Event| matches!(event.action, Action::Works(_));
    let who = |event: &Event| (event.actor, event.effective);
    events.iter().filter(works).map(who).collect()
}

/// Each actor ends holding nothing, so its last event must be at its own priority.
fn check_boosts_end(events: &[Event]) -> Result<()> {
    let mut ended = Vec::new();
    for event in events.iter().rev() {
        if !ended.contains(&event.actor) {
            ensure!(
                event.effective == event.base,
                "{} ended at priority {} instead of {}",
                event.actor,
                event.effective,
                event.base
            );
            ended.push(event.actor);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Instant;

    const WORKS: Action = Action::Works(Duration::ZERO);
    const GETS: Action = Action::Gets(LOCK, Duration::ZERO);
    const RELEASED: Action = Action::Released(LOCK);

    fn events(rows: &[(Name, u8, u8, Action)]) -> Vec<Event> {
        let event = |&(actor, base, effective, action)| Event {
            at: Instant::now(),
            actor,
            base,
            effective,
            action,
        };
        rows.iter().map(event).collect()
    }

    #[test]
    fn an_inversion_is_judged_by_order_and_priority() {
        let cured = |rows: &[_]| crate::demo::MUTEX.check(&events(rows), true).is_ok();
        let boosted = ("low", LOW, HIGH, WORKS);
        let served = ("high", HIGH, HIGH, GETS);
        let hog = ("hog", MEDIUM, MEDIUM, WORKS);
        let restored = ("low", LOW, LOW, RELEASED);
        assert!(cured(&[boosted, served, hog, restored]));
        assert!(!cured(&[boosted, hog, served, restored]));
        assert!(!cured(&[("low", LOW, 29, WORKS), served, hog, restored]));
        assert!(!cured(&[boosted, served, ("low", LOW, HIGH, RELEASED)]));
        assert!(!cured(&[boosted, hog, restored]));
    }

    #[test]
    fn a_short_boost_and_a_missed_deadlock_are_wrong() {
        assert!(check_chain(&events(&[("A", 10, 20, WORKS), ("A", 10, 10, RELEASED)])).is_err());
        assert!(check_deadlock(&events(&[("A", 10, 10, GETS)])).is_err());
        assert!(check_deadlock(&events(&[("A", 10, 10, Action::Refused("L2"))])).is_ok());
    }
}
