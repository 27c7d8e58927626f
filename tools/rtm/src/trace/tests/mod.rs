// SPDX-License-Identifier: GPL-2.0

//! The analysis and the reports, on events in text.

mod analysis;
mod reports;

use super::analysis::{Analysis, Family};
use super::event::{Event, Kind, Mode, Text, Thread, Time, What};
use super::filter::Filter;
use super::procfs::Procfs;
use super::report::{json, text, Report};
use serde_json::Value;
use std::rc::Rc;

const NO_PROCFS: Procfs = Procfs("/nonexistent");
const MS: Time = 1_000_000;

/// Reads `ACTOR SECONDS: EVENT: KEY=VALUE...`, which is the kernel's text without the running
/// thread's name, its CPU and the flags.
fn parse(line: &str) -> Event {
    let words: Vec<_> = line.split_whitespace().collect();
    let field = |key: &str| {
        let mut fields = words.iter().filter_map(|word| word.split_once('='));
        fields.find(|&(it, _)| it == key).expect(line).1
    };
    let time = |seconds: &str| (seconds.parse::<f64>().unwrap() * 1e9).round() as Time;
    let int = |key| field(key).parse::<i32>().unwrap();
    let lock = || field("lock").parse().unwrap();
    let text = |key| Rc::new(Text::from_listing(field(key)));
    let mode = || {
        if field("mode") == "read" {
            Mode::Read
        } else {
            Mode::Write
        }
    };
    let thread = || Thread {
        tid: int("pid"),
        pid: int("tgid"),
        name: text("comm"),
        base: int("base_prio") as u8,
        effective: int("prio") as u8,
    };
    let what = match words[2].trim_end_matches(':') {
        "rtm_name" if field("kind") == "mutex" => What::Name(lock(), Kind::Mutex, text("name")),
        "rtm_name" => What::Name(lock(), Kind::RwLock, text("name")),
        "rtm_wait" => What::Wait(lock(), thread(), mode()),
        "rtm_hold" => What::Hold(lock(), thread(), mode()),
        "rtm_handover" | "rtm_leave" => What::Dequeue(lock(), int("pid")),
        "rtm_release" => What::Release(lock(), int("pid")),
        "rtm_owner_death" => What::OwnerDeath(lock(), int("pid")),
        "rtm_wait_end" => What::WaitEnd {
            lock: lock(),
            tid: int("pid"),
            status: int("status"),
        },
        "rtm_boost" => What::Boost {
            tid: int("pid"),
            old: int("old_prio") as u8,
            new: int("new_prio") as u8,
        },
        "task_newtask" => What::NewTask(int("pid")),
        "sched_process_exec" => What::Exec(int("pid")),
        "gap" => What::Gap {
            until: time(field("until")),
        },
        _ => panic!("{line}"),
    };
    Event {
        time: time(words[1].trim_end_matches(':')),
        actor: words[0].parse().unwrap(),
        what,
    }
}

/// Fires events in the module's order. Times are in milliseconds. Thread N is called tN, is a
/// process of its own, and has the priority N if that is below 100, and otherwise 0.
struct Stage(Analysis);

impl Stage {
    fn new() -> Self {
        Self::with(None, Filter::default())
    }

    fn with(family: Option<Family>, filter: Filter) -> Self {
        Self(Analysis::new(0, family, filter, NO_PROCFS))
    }

    fn fire(&mut self, ms: u64, actor: i32, event: &str) -> &mut Self {
        self.0.take(parse(&format!("{actor} {ms}e-3: {event}")));
        self
    }

    fn role(lock: u64, tid: i32, mode: &str) -> String {
        let prio = if tid < 100 { tid } else { 0 };
        format!(
            "lock={lock} pid={tid} tgid={tid} base_prio={prio} prio={prio} mode={mode} comm=t{tid}"
        )
    }

    fn ask(&mut self, ms: u64, tid: i32, lock: u64, name: &str, mode: &str) -> &mut Self {
        self.fire(ms, tid, &format!("rtm_name: lock={lock} {name}"));
        self.fire(
            ms,
            tid,
            &format!("rtm_wait: {}", Self::role(lock, tid, mode)),
        )
    }

    fn hold(&mut self, ms: u64, actor: i32, tid: i32, lock: u64, mode: &str) -> &mut Self {
        self.fire(
            ms,
            actor,
            &format!("rtm_hold: {}", Self::role(lock, tid, mode)),
        )
    }

    /// `tid` finds the mutex with `holder`.
    fn wait(&mut self, ms: u64, tid: i32, lock: u64, holder: i32) -> &mut Self {
        self.ask(ms, tid, lock, &format!("kind=mutex name=L{lock}"), "write");
        self.hold(ms, tid, holder, lock, "write")
    }

    fn boost(&mut self, ms: u64, tid: i32, old: u8, new: u8) -> &mut Self {
        self.fire(
            ms,
            0,
            &format!("rtm_boost: pid={tid} old_prio={old} new_prio={new}"),
        )
    }

    fn release(&mut self, ms: u64, tid: i32, lock: u64) -> &mut Self {
        self.fire(ms, tid, &format!("rtm_release: lock={lock} pid={tid}"))
    }

    /// The hold is told as if others still waited; it must be ignored if none does.
    fn take(&mut self, ms: u64, tid: i32, lock: u64) -> &mut Self {
        self.fire(ms, tid, &format!("rtm_handover: lock={lock} pid={tid}"));
        self.hold(ms, tid, tid, lock, "write").end(ms, tid, lock, 0)
    }

    fn end(&mut self, ms: u64, tid: i32, lock: u64, errno: i32) -> &mut Self {
        self.fire(
            ms,
            tid,
            &format!("rtm_wait_end: lock={lock} pid={tid} status={}", -errno),
        )
    }

    /// A whole wait, behind thread 100.
    fn contend(&mut self, from: u64, to: u64, tid: i32, lock: u64) -> &mut Self {
        self.wait(from, tid, lock, 100)
            .release(to, 100, lock)
            .take(to, tid, lock)
    }

    fn report(mut self, ms: u64, lost_events: u64) -> (String, Value) {
        self.0.finish(ms * MS);
        let report = Report::new(self.0, lost_events, 0);
        (
            text::render(&report),
            serde_json::from_str(&json::render(&report)).unwrap(),
        )
    }
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

/// What `pointer` leads to in each element of `list`.
fn column(list: &Value, pointer: &str) -> Value {
    let elements = list.as_array().unwrap().iter();
    elements
        .map(|it| it.pointer(pointer).unwrap().clone())
        .collect()
}
