// SPDX-License-Identifier: GPL-2.0

//! How locks, threads, times and outcomes are written.

use crate::trace::analysis::locks::Lock;
use crate::trace::analysis::spans::{HoldEnd, Origin, Outcome};
use crate::trace::event::{Kind, Mode, Thread, Time};

pub fn time(ns: Time) -> String {
    match ns {
        0..999_950 => format!("{:.1} us", ns as f64 / 1e3),
        999_950..999_995_000 => format!("{:.2} ms", ns as f64 / 1e6),
        _ => format!("{:.3} s", ns as f64 / 1e9),
    }
}

pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn thread(thread: &Thread) -> String {
    format!("{} ({})", thread.name.quoted(), thread.tid)
}

pub fn thread_with_priority(thread: &Thread) -> String {
    let (name, tid, base) = (thread.name.quoted(), thread.tid, thread.base);
    match thread.effective {
        boosted if boosted > base => format!("{name} ({tid}, priority {base} -> {boosted})"),
        _ => format!("{name} ({tid}, priority {base})"),
    }
}

pub fn lock(lock: &Lock) -> String {
    let Some(kind) = lock.kind.map(kind) else {
        return "some lock of another module".into();
    };
    let name = lock.name.as_str();
    let place = lock.symbol().map_or(name.into(), |symbol| symbol.quoted());
    match (lock.pid(), lock.program()) {
        (Some(pid), Some(program)) => format!("{kind} {place} in {} ({pid})", program.quoted()),
        (Some(pid), None) => format!("{kind} {place} in process {pid}"),
        _ if lock.is_in_memory() => format!("{kind} {name}"),
        _ if name.is_empty() => format!("{kind} {}", lock.id),
        _ => format!("{kind} {} {}", lock.id, lock.name.quoted()),
    }
}

pub fn kind(kind: Kind) -> &'static str {
    match kind {
        Kind::Mutex => "mutex",
        Kind::RwLock => "rwlock",
    }
}

pub fn mode(mode: Mode) -> &'static str {
    match mode {
        Mode::Read => "read",
        Mode::Write => "write",
    }
}

/// What comes between "waits" and the lock.
pub fn purpose(lock: &Lock, mode: Mode) -> &'static str {
    match (lock.kind, mode) {
        (_, Mode::Read) => "to read",
        (Some(Kind::RwLock), Mode::Write) => "to write",
        _ => "for",
    }
}

pub fn origin(origin: Origin) -> &'static str {
    match origin {
        Origin::Call => "call",
        Origin::Condition => "condition",
        Origin::BeforeTheTrace => "before_trace",
    }
}

pub fn outcome(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Acquired => "acquired",
        Outcome::TimedOut => "timeout",
        Outcome::Interrupted => "interrupted",
        Outcome::Deadlock => "deadlock",
        Outcome::Restarted => "restarted",
        Outcome::Failed => "failed",
        Outcome::Unfinished => "unfinished",
        Outcome::Lost => "lost",
    }
}

pub fn hold_end(end: HoldEnd) -> &'static str {
    match end {
        HoldEnd::Released => "released",
        HoldEnd::Downgraded => "downgraded",
        HoldEnd::Died => "died",
        HoldEnd::Unseen => "held",
    }
}
