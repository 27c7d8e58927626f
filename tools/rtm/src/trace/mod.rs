// SPDX-License-Identifier: GPL-2.0

//! `rtm trace`: which lock made a thread late, who held it, and for how long.
//!
//! `capture` gets the events, `analysis` makes waits and holds of them, and `report` writes those.

mod analysis;
mod capture;
mod command;
mod destination;
mod event;
mod filter;
mod options;
mod procfs;
mod recording;
mod report;
mod signals;
#[cfg(test)]
mod tests;
mod watch;

pub use options::Args;

use crate::{duration, interrupt, output};
use analysis::{Analysis, Family};
use anyhow::{anyhow, ensure, Context, Result};
use command::Command;
use destination::Destination;
use event::{now, Tid, Time};
use filter::Filter;
use procfs::Procfs;
use recording::Recording;
use report::timeline::Timeline;
use report::Report;
use signals::{Mask, Signals};
use std::io::{self, ErrorKind, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{self, ExitCode, ExitStatus};
use std::sync::Arc;
use watch::Cause;

const PROCFS: Procfs = Procfs("/proc");

/// How long the report waits for a command that has been told to end, so as to follow its output.
const LAST_WORDS: Time = 2_000_000_000;

/// With a command, the statuses of `env`.
const TRACE_FAILED: u8 = 125;
const NOT_EXECUTABLE: u8 = 126;
const NOT_FOUND: u8 = 127;

pub fn run(args: &Args) -> ExitCode {
    match trace(args) {
        Ok(status) => status,
        Err(error) if output::is_closed_pipe(&error) => interrupt::die_of(libc::SIGPIPE),
        Err(error) => {
            output::complain(&error);
            ExitCode::from(if args.command.is_empty() {
                1
            } else {
                TRACE_FAILED
            })
        }
    }
}

fn trace(args: &Args) -> Result<ExitCode> {
    capture::check_requirements()?;
    // Opening a FIFO waits for its reader, so this comes while Ctrl-C still works.
    let mut files = Files::open(args)?;
    let (signals, mask) = Signals::catch().context("cannot catch signals")?;
    let signals = Arc::new(signals);
    let recording = Recording::start(args, signals.clone())?;

    let Some((program, arguments)) = args.command.split_first() else {
        record(args, recording, &mut files, None)?;
        return Ok(ExitCode::SUCCESS);
    };
    let keeps_off_stdout = args.json && files.report.is_none();
    let mut command = match Command::start(program, arguments, mask, keeps_off_stdout) {
        Ok(command) => command,
        Err(error) => {
            output::complain(&anyhow!("cannot execute {program:?}: {error}"));
            let is_missing = error.kind() == ErrorKind::NotFound;
            return Ok(ExitCode::from(if is_missing {
                NOT_FOUND
            } else {
                NOT_EXECUTABLE
            }));
        }
    };
    let cause = record(args, recording, &mut files, Some((&mut command, &signals)));
    // Even if the trace has failed, the command is not left behind.
    let status = command.wait(&signals, None)?;
    Ok(exit_code(
        status.context("the command has no status")?,
        cause?,
        mask,
    ))
}

struct Files {
    report: Option<Destination>,
    timeline: Option<Destination>,
}

impl Files {
    fn open(args: &Args) -> Result<Self> {
        let report = args.output.as_deref().map(Destination::open).transpose()?;
        let timeline = args
            .timeline
            .as_deref()
            .map(Destination::open)
            .transpose()?;
        if let (Some(report), Some(timeline)) = (&report, &timeline) {
            ensure!(
                !report.is_same_as(timeline),
                "--output and --timeline name the same file"
            );
        }
        Ok(Self { report, timeline })
    }

    fn write_report(&mut self, text: &str) -> Result<()> {
        match &mut self.report {
            Some(to) => (to.claim()?.write_all(text.as_bytes())).with_context(|| to.failure()),
            None => (io::stdout().write_all(text.as_bytes())).context("cannot write the report"),
        }
    }
}

/// Follows the trace to its end, and reports.
fn record(
    args: &Args,
    recording: Recording,
    files: &mut Files,
    command: Option<(&mut Command, &Signals)>,
) -> Result<Cause> {
    let (mut command, signals) = command.unzip();
    let start = recording.start;
    let founders = command.as_ref().map(|it| [process::id() as Tid, it.pid()]);
    let family = founders.map(|founders| Family::new(&founders, PROCFS));
    let filter = Filter::new(args.min_priority, &args.thread);
    let mut analysis = Analysis::new(start, family, filter, PROCFS);
    if let Some(file) = &mut files.timeline {
        analysis.timeline = Some(Timeline::new(Box::new(file.claim_impatiently()?), start));
    }
    if command.is_none() {
        for event in capture::waits_under_way(start, &PROCFS) {
            analysis.take(event);
        }
        let length = args.duration.map(duration::show);
        let length = length
            .map(|length| format!("for {length}, or "))
            .unwrap_or_default();
        output::note(format_args!(
            "rtm: tracing the whole system {length}until Ctrl-C"
        ))?;
    }

    let ending = recording.follow(&mut analysis, command.as_deref_mut())?;
    let timeline = analysis.timeline.take().map(Timeline::finish);
    let report = Report::new(analysis, ending.lost_events, ending.lifts);
    if let Some((command, signals)) = command.zip(signals) {
        command.wait(signals, Some(now() + LAST_WORDS))?;
    }
    files.write_report(&match args.json {
        true => report::json::render(&report),
        false => report::text::render(&report),
    })?;
    if report.lost_events > 0 && (args.json || args.output.is_some()) {
        let lost = report.lost_events;
        output::note(format_args!(
            "rtm: events lost: {lost}; try a larger --buffer-size"
        ))?;
    }
    if let Some((status, file)) = timeline.zip(files.timeline.as_ref()) {
        status.with_context(|| file.failure())?;
    }
    Ok(ending.cause)
}

fn exit_code(status: ExitStatus, cause: Cause, mask: Mask) -> ExitCode {
    let code = match (status.signal(), cause) {
        (Some(libc::SIGTERM), Cause::Deadline) => 0,
        // A shell stops its script only if we die of it too.
        (Some(libc::SIGINT), _) => {
            mask.restore();
            interrupt::die_of(libc::SIGINT)
        }
        (Some(signal), _) => 128 + signal,
        (None, _) => status.code().unwrap_or(TRACE_FAILED.into()),
    };
    ExitCode::from(code as u8)
}
