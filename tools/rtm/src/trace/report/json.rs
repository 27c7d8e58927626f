// SPDX-License-Identifier: GPL-2.0

//! The report for programs; docs/tracing.md describes it.

use super::{words, Report};
use crate::trace::analysis::locks::Lock;
use crate::trace::analysis::spans::Change;
use crate::trace::analysis::story::{Holder, Story};
use crate::trace::analysis::summary::Row;
use crate::trace::event::{Text, Thread, Time};
use serde_json::Value;

/// Goes up when a key is removed or changes its meaning.
const FORMAT_VERSION: u32 = 1;

/// Makes an object. `json!` takes much longer to compile.
macro_rules! object {
    ($($key:literal: $value:expr),* $(,)?) => {
        object(vec![$(($key, Value::from($value))),*])
    };
}

fn object(entries: Vec<(&str, Value)>) -> Value {
    let mut object = serde_json::Map::new();
    for (key, value) in entries {
        object.insert(key.into(), value);
    }
    Value::Object(object)
}

pub fn render(report: &Report) -> String {
    let (summary, clock) = (&report.summary, Clock(report.start));
    let by_lock = |row: &Row| clock.row(row, "lock", lock(&row.worst.wait.lock));
    let by_priority = |row: &Row| clock.row(row, "priority", row.worst.wait.thread.base.into());
    let json = object! {
        "format_version": FORMAT_VERSION,
        "scope": if report.has_command { "command" } else { "system" },
        "start_monotonic_ns": report.start,
        "duration_ns": clock.since_start(report.end),
        "waits": summary.waits(),
        "omitted_waits": summary.omitted_waits,
        "lost": object! {
            "events": report.lost_events,
            "duration_ns": report.gaps.total,
            "waits": report.gaps.waits_cut,
        },
        "real_time_reads": report.lifts,
        "locks": Value::from_iter(summary.locks.iter().map(by_lock)),
        "priorities": Value::from_iter(summary.priorities.iter().map(by_priority)),
        "worst": summary.worst().map(|story| clock.story(story)),
        "worst_real_time": summary.worst_real_time().map(|story| clock.story(story)),
    };
    format!("{json:#}\n")
}

fn lock(lock: &Lock) -> Value {
    object! {
        "id": lock.id,
        "kind": lock.kind.map(words::kind),
        "name": lock.name.as_str(),
        "symbol": lock.symbol().map(Text::as_str),
        "pid": lock.pid(),
        "program": lock.program().map(Text::as_str),
    }
}

fn thread(thread: &Thread) -> Value {
    object! {
        "tid": thread.tid,
        "pid": thread.pid,
        "name": thread.name.as_str(),
        "base": thread.base,
        "effective": thread.effective,
    }
}

/// The start of the trace.
#[derive(Clone, Copy)]
struct Clock(Time);

impl Clock {
    fn since_start(self, time: Time) -> Time {
        time.saturating_sub(self.0)
    }

    fn row(self, row: &Row, key: &str, subject: Value) -> Value {
        object(vec![
            (key, subject),
            ("waits", row.waits.into()),
            ("timeouts", row.timeouts.into()),
            ("unfinished", row.unfinished.into()),
            ("boosts", row.boosts.into()),
            ("total_ns", row.total.into()),
            ("worst", self.story(&row.worst)),
        ])
    }

    fn story(self, story: &Story) -> Value {
        let wait = &story.wait;
        object! {
            "lock": lock(&wait.lock),
            "waiter": thread(&wait.thread),
            "mode": words::mode(wait.mode),
            "origin": words::origin(wait.origin()),
            "start_ns": self.since_start(wait.from),
            "duration_ns": wait.length(),
            "outcome": words::outcome(wait.outcome),
            "holds": Value::from_iter(story.holders.iter().map(|holder| self.hold(holder))),
            "omitted_holds": story.more_holds,
            "wake_up_ns": story.wake_up,
            "unheld_ns": story.unheld,
            "partial": story.is_partial,
        }
    }

    fn hold(self, holder: &Holder) -> Value {
        let hold = &holder.hold;
        let change = |change: &Change| {
            object! {
                "time_ns": self.since_start(change.time),
                "old": change.old,
                "new": change.new,
            }
        };
        object! {
            "holder": thread(&hold.thread),
            "mode": words::mode(hold.mode),
            "start_ns": self.since_start(hold.from),
            "duration_ns": hold.length(),
            "end": words::hold_end(hold.end),
            "had_waited": hold.had_waited,
            "priority_changes": Value::from_iter(hold.changes.iter().map(change)),
            "waits": Value::from_iter(holder.waits.iter().map(|story| self.story(story))),
            "omitted_waits": holder.more_waits,
        }
    }
}
