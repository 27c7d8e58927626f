// SPDX-License-Identifier: GPL-2.0

//! One trace, from the making of its tracefs instance to its removal.

use super::analysis::Analysis;
use super::capture::{Instance, Merge};
use super::command::Command;
use super::event::{now, Event, Time, What};
use super::options::Args;
use super::signals::Signals;
use super::watch::{Cause, Duties, End, Watch};
use anyhow::{ensure, Result};
use std::iter;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

/// How many events are read at a time, and so in one lift to real-time priority.
const BATCH: usize = 256;

/// At some 400,000 events a second on one CPU.
const TIME_TO_FILL_A_KIB: Time = 50_000;

/// How much of a trace's end Ctrl-C may cost, if rtm has long had no CPU.
const MOST_BEFORE_CTRL_C: Time = 1_000_000_000;

/// The fields are dropped in this order, since an instance with open files cannot be removed.
pub struct Recording {
    watch: Watch,
    events: Merge,
    instance: Instance,
    pub start: Time,
    deadline: Option<Time>,
}

pub struct Ending {
    pub cause: Cause,
    pub lost_events: u64,
    pub lifts: u64,
}

impl Recording {
    pub fn start(args: &Args, signals: Arc<Signals>) -> Result<Self> {
        let instance = Instance::new(args.buffer_kib)?;
        let events = instance.events()?;
        let (buffers, tracing_on) = (instance.buffers()?, instance.open("tracing_on")?);
        // A command that started now would have missed the Ctrl-C.
        let mut pending = iter::from_fn(|| signals.take());
        let is_interrupted = pending.any(|signal| signal.number != libc::SIGCHLD);
        ensure!(!is_interrupted, "interrupted before the trace began");
        instance.set("tracing_on", "1")?;
        let start = now();
        let deadline = (args.duration).map(|duration| start + duration.as_nanos() as Time);
        let watch = Watch::start(Duties {
            signals,
            buffers,
            between_looks: (args.buffer_kib * TIME_TO_FILL_A_KIB / 2).max(1_000_000),
            tracing_on,
            deadline,
            priority: args.priority,
        })?;
        Ok(Self {
            watch,
            events,
            instance,
            start,
            deadline,
        })
    }

    /// Feeds `analysis` until the trace ends, and then tells the command to end too.
    pub fn follow(
        mut self,
        analysis: &mut Analysis,
        mut command: Option<&mut Command>,
    ) -> Result<Ending> {
        self.watch.step_back();
        let End { mut time, cause } = self.read_until_end(analysis, command.as_deref_mut())?;
        if let Some(command) = command {
            command.pass_on(cause);
            // Ctrl-C has interrupted the command's waits. Just before, they were still a hang.
            if matches!(cause, Cause::Signal(signal) if signal.is_typed) {
                time = (self.watch.quiet_at()).max(time.saturating_sub(MOST_BEFORE_CTRL_C));
            }
        }
        while self.read_batch(analysis, time)? {
            self.watch.end_lift();
        }
        let lost = self.instance.lost()?;
        if lost.dropped > 0 {
            // Any wait that seems to go on may have ended unseen.
            let (what, time) = (What::Gap { until: time }, analysis.now);
            analysis.take(Event {
                time,
                actor: 0,
                what,
            });
        }
        analysis.finish(time);
        Ok(Ending {
            cause,
            lost_events: lost.overwritten + lost.dropped,
            lifts: self.watch.lifts(),
        })
    }

    fn read_until_end(
        &mut self,
        analysis: &mut Analysis,
        mut command: Option<&mut Command>,
    ) -> Result<End> {
        loop {
            let horizon = now().min(self.deadline.unwrap_or(Time::MAX));
            let has_exited = match &mut command {
                Some(command) => command.status()?.is_some(),
                None => false,
            };
            let is_quiet = self.watch.is_quiet_up_to(horizon);
            if has_exited && is_quiet {
                self.watch.end_now(Cause::CommandEnded);
            }
            if let Some(end) = self.watch.end() {
                return Ok(end);
            }
            let has_more = is_quiet && self.read_batch(analysis, horizon)?;
            if self.watch.end().is_none() {
                self.watch.end_lift();
            }
            if !has_more {
                thread::park_timeout(self.pause());
            }
        }
    }

    /// A lock's variable can be named only while its program lives, so a young trace looks often.
    fn pause(&self) -> Duration {
        let age = Duration::from_nanos(now().saturating_sub(self.start));
        (age / 100).clamp(Duration::from_millis(1), Duration::from_millis(50))
    }

    /// Returns whether there may be more.
    fn read_batch(&mut self, analysis: &mut Analysis, horizon: Time) -> Result<bool> {
        for _ in 0..BATCH {
            match self.events.next(horizon)? {
                Some(event) => analysis.take(event),
                None => return Ok(false),
            }
        }
        Ok(true)
    }
}
