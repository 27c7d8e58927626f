// SPDX-License-Identifier: GPL-2.0

//! `rtm run`: becomes a program, with the library that puts its pthread locks on ours.
//!
//! The loader skips a library that it cannot preload, often in silence, and the program would then
//! run without inheritance. So whatever can be seen beforehand is refused here.

mod format;
mod library;
mod module;
mod privilege;
mod program;
pub mod sigpipe;

use anyhow::{anyhow, Context};
use std::convert::Infallible;
use std::ffi::OsString;
use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::{self, Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, io};

/// Run an unmodified program with its pthread locks and condition variables on ours
///
/// The program must be linked dynamically with glibc. It takes the place of rtm, so its exit status
/// and signals are its own. If it is not started, the status is 127 when it was not found, 126 when
/// it cannot be executed, and 125 when it could run, but not on our locks.
/// RTM_PRELOAD names librtm-preload.so, if that is not in a usual place.
#[derive(clap::Args)]
#[command(verbatim_doc_comment)]
pub struct Args {
    /// Take over process-shared objects too; every process that uses them must then run so
    #[arg(long)]
    shared: bool,
    /// Have each process add a line about itself to FILE as it exits
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// The program, which is looked for in PATH, and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    #[arg(value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

/// The exit status when the program is not started, as `env` has it.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Status {
    CannotHelp = 125,
    NotExecutable = 126,
    NotFound = 127,
}

#[derive(Debug)]
struct Refusal {
    status: Status,
    reason: anyhow::Error,
}

impl Status {
    fn because(self, reason: anyhow::Error) -> Refusal {
        let status = self;
        Refusal { status, reason }
    }
}

impl Refusal {
    fn cannot_execute(path: &Path, error: io::Error) -> Self {
        let (status, advice) = match error.kind() {
            io::ErrorKind::NotFound => (Status::NotFound, "; check the path"),
            io::ErrorKind::PermissionDenied => (
                Status::NotExecutable,
                "; it needs `chmod +x`, and a file system without `noexec`",
            ),
            _ => (Status::NotExecutable, ""),
        };
        status.because(anyhow!("cannot execute {path:?}: {error}{advice}"))
    }
}

impl From<anyhow::Error> for Refusal {
    fn from(reason: anyhow::Error) -> Self {
        Status::CannotHelp.because(reason)
    }
}

/// Returns only if the program was not started.
pub fn run(args: &Args) -> ExitCode {
    let Err(refusal) = exec(args);
    crate::output::complain(&refusal.reason);
    ExitCode::from(refusal.status as u8)
}

fn exec(args: &Args) -> Result<Infallible, Refusal> {
    let (name, arguments) = args.command.split_first().context("no program is named")?;
    let program = program::find(name)?;
    program::check(&program)?;
    let library = library::find()?;
    module::check()?;

    let mut command = Command::new(&program);
    command.arg0(name).args(arguments);
    let preloaded = env::var_os("LD_PRELOAD").unwrap_or_default();
    command.env("LD_PRELOAD", library::add_to(&preloaded, &library));
    command.env("ASAN_OPTIONS", asan_options());
    if args.shared {
        command.env("RTM_SHARED", "1");
    }
    if let Some(file) = &args.stats {
        let file = create_stats(file).with_context(|| format!("cannot write to {file:?}"))?;
        command.env("RTM_STATS", file);
    }
    sigpipe::pass_on(&mut command);
    Err(Refusal::cannot_execute(&program, command.exec()))
}

/// AddressSanitizer will not start behind a preloaded library, lest that hide `malloc`; ours does
/// not. To preload it first instead would force it on the program's children.
fn asan_options() -> OsString {
    let mut options = OsString::from("verify_asan_link_order=0");
    if let Some(theirs) = env::var_os("ASAN_OPTIONS") {
        options.extend([":".into(), theirs]);
    }
    options
}

/// Returns a path that survives a `chdir`.
fn create_stats(file: &Path) -> io::Result<PathBuf> {
    File::options().append(true).create(true).open(file)?;
    path::absolute(file)
}
