// SPDX-License-Identifier: GPL-2.0

//! Programs that know nothing of our locks, with and without `rtm run`.

use super::child::in_new_thread;
use super::stopwatch::sample;
use crate::sched;
use anyhow::{ensure, Context, Result};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::{env, iter};

/// Built from `selftests/bench/unmodified`.
const PTHREADS: &str = "rtm-bench-pthreads";
/// In `selftests/programs`.
const WORKLOAD: &str = "workload";
const STRESS_NG: &str = "stress-ng";

#[derive(Clone, Copy, PartialEq)]
pub enum Program {
    /// One of the uncontended pairs of [`PTHREADS`].
    Pair(&'static str),
    /// One slice of one of its races.
    Race(&'static str),
    /// The time of a fixed amount of work that [`WORKLOAD`] knows, at a scale that dwarfs
    /// the program's start.
    Workload(&'static str, u32),
    /// The time of one operation, for a stressor that ends only at its time limit.
    Stressor(&'static str),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Launch {
    Plain,
    RtmRun,
}

/// A program that these rows need, and that is not on the `PATH`.
pub fn missing_program() -> Option<&'static str> {
    let path = env::var_os("PATH").unwrap_or_default();
    let is_found = |name| env::split_paths(&path).any(|folder| folder.join(name).is_file());
    let needed = [PTHREADS, WORKLOAD, STRESS_NG];
    needed.into_iter().find(|&name| !is_found(name))
}

impl Program {
    /// Its threads are normal, and share `cpus`.
    pub fn measure(self, launch: Launch, cpus: &[usize]) -> Result<f64> {
        in_new_thread(|| {
            sched::confine(cpus)?;
            sched::set_priority(0)?;
            match launch {
                Launch::Plain => self.under(&[]),
                Launch::RtmRun => self.under_rtm_run(),
            }
        })
    }

    fn under_rtm_run(self) -> Result<f64> {
        let (rtm, stats) = (env::current_exe()?, Scratch::new("stats")?);
        let [run, option, end] = ["run", "--stats", "--"].map(OsStr::new);
        let figure = self.under(&[rtm.as_ref(), run, option, stats.0.as_ref(), end])?;
        ensure!(!stats.read()?.is_empty(), "the library was not in use");
        Ok(figure)
    }

    fn under(self, launcher: &[&OsStr]) -> Result<f64> {
        let launch = |words: &[&str]| {
            let words = words.iter().map(OsStr::new);
            output_of(command_of(launcher.iter().copied().chain(words))?)
        };
        match self {
            Self::Pair(work) | Self::Race(work) => Ok(launch(&[PTHREADS, work])?.trim().parse()?),
            Self::Workload(name, scale) => time_workload(name, scale, launcher),
            Self::Stressor(name) => {
                let options = format!("--{name} 1 --{name}-procs 4 --timeout 1 --metrics --stdout");
                let words: Vec<_> = iter::once(STRESS_NG).chain(options.split(' ')).collect();
                let log = launch(&words)?;
                time_of_operation(name, &log).with_context(|| format!("no operations in: {log}"))
            }
        }
    }
}

/// The script starts each program through [`time_command`], so its own preparations do not count.
fn time_workload(name: &str, scale: u32, launcher: &[&OsStr]) -> Result<f64> {
    let times = Scratch::new("times")?;
    let mut script = Command::new(WORKLOAD);
    script.env("SCALE", scale.to_string()).arg(name);
    script.arg(env::current_exe()?).args(["bench", "--time-to"]);
    script.arg(&times.0).arg("--").args(launcher);
    output_of(script)?;
    let times = times.read()?;
    ensure!(!times.is_empty(), "{WORKLOAD} started no program");
    times.lines().map(|line| Ok(line.parse::<f64>()?)).sum()
}

/// Runs a command, and adds a line with its nanoseconds to `file`.
pub fn time_command(words: &[String], file: &Path) -> Result<()> {
    let mut command = command_of(words)?;
    let time = sample(1, || {
        let status = command.status()?;
        ensure!(status.success(), "{command:?} failed, {status}");
        Ok(())
    })?;
    Ok(writeln!(
        File::options().append(true).open(file)?,
        "{time}"
    )?)
}

fn command_of(words: impl IntoIterator<Item: AsRef<OsStr>>) -> Result<Command> {
    let mut words = words.into_iter();
    let mut command = Command::new(words.next().context("no command is named")?);
    command.args(words);
    Ok(command)
}

fn output_of(mut command: Command) -> Result<String> {
    let output = command.output();
    let output = output.with_context(|| format!("cannot start {command:?}"))?;
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    let status = output.status;
    ensure!(
        status.success(),
        "{command:?} failed, {status}\n{stdout}{stderr}"
    );
    Ok(stdout.into_owned())
}

/// In stress-ng's metrics, a stressor's name is followed by its operations and their seconds.
fn time_of_operation(stressor: &str, log: &str) -> Option<f64> {
    log.lines().find_map(|line| {
        let (_, figures) = line.split_once(&format!("] {stressor} "))?;
        let mut figures = figures.split_whitespace().map(str::parse::<f64>);
        let (operations, seconds) = (figures.next()?.ok()?, figures.next()?.ok()?);
        (operations > 0.0).then(|| seconds * 1e9 / operations)
    })
}

/// A new, empty file, which goes when this is dropped.
struct Scratch(PathBuf);

impl Scratch {
    fn new(name: &str) -> Result<Self> {
        let path = env::temp_dir().join(format!("rtm-bench-{}-{name}", process::id()));
        File::create_new(&path).with_context(|| format!("cannot create {}", path.display()))?;
        Ok(Self(path))
    }

    fn read(&self) -> Result<String> {
        Ok(fs::read_to_string(&self.0)?)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // A file that is left behind spoils no figure.
        let _ = fs::remove_file(&self.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stressor_without_operations_gives_no_figure() {
        let log = |operations| {
            format!(
                "stress-ng: info:  [7] dispatching hogs: 1 mutex\n\
                 stress-ng: metrc: [7] mutex {operations:15} 2.00 0.50 1.50\n\
                 stress-ng: metrc: [7] mutex 812.25 nanosecs per mutex\n"
            )
        };
        assert_eq!(time_of_operation("mutex", &log(4000)), Some(500_000.0));
        assert_eq!(time_of_operation("mutex", &log(0)), None);
        assert_eq!(time_of_operation("mtx", &log(4000)), None);
    }
}
