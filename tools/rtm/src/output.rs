// SPDX-License-Identifier: GPL-2.0

//! Printing that survives a closed pipe.
//!
//! `println!` and `eprintln!` panic on one, and `SIGPIPE` would kill a command before it has undone
//! its changes to the system. So a closed pipe is an error like any other, which [`finish`] alone
//! treats differently. Results go through `writeln!` or [`json`], and messages through [`note`].

use crate::interrupt;
use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

/// Writes a line to standard error. Only a closed pipe is an error: no other lost message is
/// worth the command's result.
pub fn note(line: impl Display) -> io::Result<()> {
    match io::stderr().write_all(format!("{line}\n").as_bytes()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(error),
        _ => Ok(()),
    }
}

/// Reports an error that there is nobody to return to.
pub fn complain(error: &anyhow::Error) {
    let _ = note(format_args!("rtm: {error:#}"));
}

/// Writes indented JSON, and ends the line.
#[cfg(feature = "every-command")]
pub fn json(out: &mut impl Write, value: &impl serde::Serialize) -> io::Result<()> {
    writeln!(out, "{}", serde_json::to_string_pretty(value)?)
}

/// Whether the cause is a reader that has seen enough, as in `rtm graph | head`.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref());
    causes.any(|cause: &io::Error| cause.kind() == ErrorKind::BrokenPipe)
}

/// Ends a command that has tidied up: by the signal that cut it short, or else with its status.
pub fn finish(result: anyhow::Result<()>) -> ExitCode {
    match (result, interrupt::signal()) {
        (Ok(()), None) => ExitCode::SUCCESS,
        (Ok(()), Some(signal)) => interrupt::die_of(signal),
        (Err(error), signal) if is_closed_pipe(&error) => {
            interrupt::die_of(signal.unwrap_or(libc::SIGPIPE))
        }
        (Err(error), _) => {
            complain(&error);
            ExitCode::FAILURE
        }
    }
}
