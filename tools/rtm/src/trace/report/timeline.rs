// SPDX-License-Identifier: GPL-2.0

//! The timeline, in Chrome's JSON trace format. It is written as the events come.
//!
//! The slices of a thread's track must nest, and holds need not. So when one ends, those that began
//! after it are cut there, and go on in a new slice. A wait is never cut: a thread neither takes nor
//! releases a lock while it waits, so it has any other lock for all of that time.

use super::words;
use crate::trace::analysis::locks::Lock;
use crate::trace::analysis::spans::{Hold, Wait, OPEN};
use crate::trace::event::{Kind, LockId, Mode, Text, Thread, Tid, Time};
use serde_json::Value;
use std::collections::HashMap;
use std::io::{self, BufWriter, Write};
use std::rc::Rc;

/// With more tracks than this, those with nothing going on are forgotten.
const TRACKS_KEPT: usize = 4096;

pub struct Timeline {
    out: Output,
    tracks: HashMap<Tid, Track>,
}

struct Output {
    file: BufWriter<Box<dyn Write>>,
    /// The first failure. The trace goes on, for the sake of the report.
    status: io::Result<()>,
    start: Time,
}

struct Track {
    pid: Tid,
    name: Rc<Text>,
    priority: Option<u8>,
    wait: Option<(LockId, Time)>,
    /// A slice that began before this might not nest.
    changed_at: Time,
    /// Outermost first.
    holds: Vec<Held>,
}

struct Held {
    lock: Rc<Lock>,
    mode: Mode,
    /// [`OPEN`] while the thread has been given the lock, and has yet to run.
    since: Time,
    is_over: bool,
}

impl Timeline {
    pub fn new(file: Box<dyn Write>, start: Time) -> Self {
        let mut out = Output {
            file: BufWriter::with_capacity(64 << 10, file),
            status: Ok(()),
            start,
        };
        out.write(&format!(
            "{{\"displayTimeUnit\":\"ns\",\"otherData\":{{\"start_monotonic_ns\":\"{start}\"}},\
             \"traceEvents\":[\n\
             {{\"ph\":\"i\",\"s\":\"g\",\"pid\":0,\"tid\":0,\"ts\":0,\"name\":\"trace begins\"}}"
        ));
        let tracks = HashMap::new();
        Self { out, tracks }
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.out.write("\n]}\n");
        self.out.status?;
        self.out.file.flush()
    }

    pub fn gap(&mut self, from: Time, to: Time) {
        for (time, name) in [(from, "events are lost from here"), (to, "events resume")] {
            let ts = self.out.timestamp(time);
            self.out
                .event("i", 0, 0, name, &format!("\"s\":\"g\",\"ts\":{ts}"));
        }
    }

    pub fn wait_begins(&mut self, wait: &Wait) {
        self.track(&wait.thread, &wait.lock).wait = Some((wait.lock.id, wait.from));
        self.priority(wait.thread.tid, wait.thread.effective, wait.from);
    }

    pub fn wait_ends(&mut self, wait: &Wait) {
        let tid = wait.thread.tid;
        let Some(track) = self.tracks.get_mut(&tid) else {
            return;
        };
        let purpose = words::purpose(&wait.lock, wait.mode);
        let name = format!("waits {purpose} {}", words::lock(&wait.lock));
        let rest = format!(
            "{},\"cat\":\"wait\",\"args\":{{\"lock\":{},\"outcome\":\"{}\"}}",
            self.out.span(wait.from, wait.to),
            wait.lock.id,
            words::outcome(wait.outcome)
        );
        self.out.event("X", track.pid, tid, &name, &rest);
        track.wait = None;
        if let Some(index) = track.holds.iter().position(|held| held.since == OPEN) {
            let (since, held) = (wait.to, track.holds.remove(index));
            track.holds.push(Held { since, ..held });
        }
        track.draw_holds(tid, wait.to, &mut self.out);
    }

    /// May be repeated for one hold.
    pub fn hold_begins(&mut self, hold: &Hold, from: Time, now: Time) {
        let track = self.track(&hold.thread, &hold.lock);
        let since = match track.wait {
            Some((lock, _)) if lock == hold.lock.id => OPEN,
            Some((_, since)) => since,
            None => from.max(track.changed_at),
        };
        track.changed_at = now;
        match track.holds.iter_mut().find(|held| held.is(hold)) {
            Some(held) => held.is_over = false,
            None => track.holds.push(Held {
                lock: hold.lock.clone(),
                mode: hold.mode,
                since,
                is_over: false,
            }),
        }
        let priority = hold
            .changes
            .last()
            .map_or(hold.thread.effective, |it| it.new);
        self.priority(hold.thread.tid, priority, now);
    }

    pub fn hold_ends(&mut self, hold: &Hold) {
        let Some(track) = self.tracks.get_mut(&hold.thread.tid) else {
            return;
        };
        if let Some(held) = track.holds.iter_mut().find(|held| held.is(hold)) {
            held.is_over = true;
        }
        if track.wait.is_none() {
            track.draw_holds(hold.thread.tid, hold.to, &mut self.out);
        }
    }

    pub fn priority(&mut self, tid: Tid, priority: u8, time: Time) {
        let Some(track) = self.tracks.get_mut(&tid) else {
            return;
        };
        if track.priority.replace(priority) != Some(priority) {
            let name = format!("{} ({tid})", track.name.quoted());
            let ts = self.out.timestamp(time);
            let rest = format!("\"ts\":{ts},\"args\":{{\"priority\":{priority}}}");
            self.out.event("C", track.pid, tid, &name, &rest);
        }
    }

    fn track(&mut self, thread: &Thread, lock: &Lock) -> &mut Track {
        let (pid, tid) = (thread.pid, thread.tid);
        let known = self.tracks.get(&tid);
        if known.is_none_or(|it| it.pid != pid || it.name.as_str() != thread.name.as_str()) {
            self.out.label("thread_name", pid, tid, &thread.name);
            let program = lock.program().filter(|_| lock.pid() == Some(pid));
            if let Some(name) = program.or((tid == pid).then_some(&thread.name)) {
                self.out.label("process_name", pid, tid, name);
            }
            if self.tracks.len() >= TRACKS_KEPT {
                (self.tracks).retain(|_, it| it.wait.is_some() || !it.holds.is_empty());
            }
        }
        let track = self.tracks.entry(tid).or_insert_with(|| Track {
            pid,
            name: thread.name.clone(),
            priority: None,
            wait: None,
            changed_at: 0,
            holds: Vec::new(),
        });
        (track.pid, track.name) = (pid, thread.name.clone());
        track
    }
}

impl Held {
    fn is(&self, hold: &Hold) -> bool {
        self.lock.id == hold.lock.id && self.mode == hold.mode
    }
}

impl Track {
    /// Draws the holds that are over, and up to `now` those that lie within them.
    fn draw_holds(&mut self, tid: Tid, now: Time, out: &mut Output) {
        self.changed_at = now;
        for held in self.holds.iter_mut().skip_while(|held| !held.is_over) {
            let verb = match (held.lock.kind, held.mode) {
                (_, Mode::Read) => "reads",
                (Some(Kind::RwLock), Mode::Write) => "writes",
                _ => "holds",
            };
            if held.since < now {
                let name = format!("{verb} {}", words::lock(&held.lock));
                let (span, id) = (out.span(held.since, now), held.lock.id);
                let rest = format!("{span},\"cat\":\"hold\",\"args\":{{\"lock\":{id}}}");
                out.event("X", self.pid, tid, &name, &rest);
            }
            held.since = now;
        }
        self.holds.retain(|held| !held.is_over);
    }
}

impl Output {
    fn write(&mut self, text: &str) {
        if self.status.is_ok() {
            self.status = self.file.write_all(text.as_bytes());
        }
    }

    fn event(&mut self, phase: &str, pid: Tid, tid: Tid, name: &str, rest: &str) {
        let name = Value::from(name);
        self.write(&format!(
            ",\n{{\"ph\":\"{phase}\",\"pid\":{pid},\"tid\":{tid},\"name\":{name},{rest}}}"
        ));
    }

    fn label(&mut self, what: &str, pid: Tid, tid: Tid, name: &Text) {
        let rest = format!("\"args\":{{\"name\":{}}}", Value::from(name.as_str()));
        self.event("M", pid, tid, what, &rest);
    }

    fn timestamp(&self, time: Time) -> String {
        microseconds(time.saturating_sub(self.start))
    }

    fn span(&self, from: Time, to: Time) -> String {
        let (ts, dur) = (self.timestamp(from), microseconds(to.saturating_sub(from)));
        format!("\"ts\":{ts},\"dur\":{dur}")
    }
}

fn microseconds(ns: Time) -> String {
    format!("{}.{:03}", ns / 1000, ns % 1000)
}
