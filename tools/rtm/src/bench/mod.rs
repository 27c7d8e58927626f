// SPDX-License-Identifier: GPL-2.0

//! `rtm bench`: our locks and the kernel's, side by side.

pub mod child;
mod condition;
mod kernel;
pub mod locks;
mod memory;
mod modules;
mod quiet;
pub mod report;
mod round;
mod rows;
pub mod stopwatch;
mod system_calls;
mod throughput;
mod unmodified;
mod user;

use crate::sched;
use anyhow::{ensure, Context, Result};
use clap::value_parser;
use kernel::Harness;
use modules::Modules;
use report::{Outcome, Spread, Unit};
use rows::{Figure, Probe, Row, Side};
use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

/// The priority of the measuring thread, below every thread that it cues.
const PRIORITY: u8 = 1;
/// The priority of a thread that boosts or stops others.
const HIGH: u8 = 45;

/// Measure the locks against the kernel's own, and print a table of ratios
///
/// It needs root and an idle machine. It unloads and reloads rust_rtmutex, so that the peers run
/// without it. A missed target is shown, but is not a failure. See docs/benchmarks.md.
#[derive(clap::Args)]
#[command(verbatim_doc_comment)]
pub struct Args {
    /// Run only these rows; `chain` stands for every `chain-...` too
    #[arg(value_name = "ROW")]
    rows: Vec<String>,

    /// The folder with rust_rtmutex.ko, rtm_bench.ko and rtm_bench_ours.ko
    #[arg(long, value_name = "FOLDER", default_value = ".")]
    modules: PathBuf,

    /// How often to measure each side, in turns
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = value_parser!(u16).range(1..))]
    rounds: u16,

    /// Label times as instructions, for a guest in which a nanosecond is one
    #[arg(long)]
    icount: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,

    /// List the rows, and measure nothing
    #[arg(long)]
    list: bool,

    /// Print the results that --json saved, and measure nothing
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["rows", "list"])]
    show: Vec<PathBuf>,

    /// Run the ROWs as a command, and add its time to FILE: how the benchmark times a program
    #[arg(long, value_name = "FILE", hide = true)]
    time_to: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(file) = &args.time_to {
        return unmodified::time_command(&args.rows, file);
    }
    let mut out = io::stdout().lock();
    let rows = select(&args.rows)?;
    if args.list {
        return list(&mut out, &rows, args.json);
    }
    let outcomes = match args.show.is_empty() {
        true => measure(args, rows)?,
        false => read_saved(&args.show)?,
    };
    match args.json {
        true => writeln!(out, "{}", serde_json::to_string_pretty(&outcomes)?)?,
        false => report::write_table(&mut out, &outcomes)?,
    }
    Ok(())
}

fn list(out: &mut impl Write, rows: &[Row], as_json: bool) -> Result<()> {
    if as_json {
        writeln!(out, "{}", serde_json::to_string_pretty(rows)?)?;
        return Ok(());
    }
    for Row { heading, .. } in rows {
        writeln!(out, "{:31}{}", heading.name, heading.work)?;
    }
    Ok(())
}

fn select(filters: &[String]) -> Result<Vec<Row>> {
    let matches = |row: &Row, filter: &str| {
        let rest = row.heading.name.strip_prefix(filter);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
    };
    let mut rows = rows::all();
    for filter in filters {
        let is_known = rows.iter().any(|row| matches(row, filter));
        ensure!(is_known, "no row is called '{filter}'; see --list");
    }
    rows.retain(|row| filters.is_empty() || filters.iter().any(|filter| matches(row, filter)));
    Ok(rows)
}

fn read_saved(files: &[PathBuf]) -> Result<Vec<Outcome>> {
    let mut outcomes = Vec::new();
    for file in files {
        let read = || anyhow::Ok(serde_json::from_slice::<Vec<Outcome>>(&fs::read(file)?)?);
        outcomes.extend(read().with_context(|| format!("cannot read {}", file.display()))?);
    }
    Ok(outcomes)
}

/// The samples of one figure, and the first row that asked for it.
struct Series<'a> {
    figure: Figure,
    row: &'a str,
    samples: Vec<f64>,
}

fn measure(args: &Args, mut rows: Vec<Row>) -> Result<Vec<Outcome>> {
    let cpus = sched::allowed_cpus()?;
    rows.retain(|row| {
        let fits = row.cpus <= cpus.len();
        if !fits {
            eprintln!("skipping {}: it needs {} CPUs", row.heading.name, row.cpus);
        }
        fits
    });
    if let Some(program) = unmodified::missing_program() {
        rows.retain(|row| {
            let needs_it = matches!(row.ours.1, Probe::Unmodified(..));
            if needs_it {
                eprintln!(
                    "skipping {}: {program} is not on the PATH",
                    row.heading.name
                );
            }
            !needs_it
        });
    }
    let mut all_series: Vec<Series<'_>> = Vec::new();
    for row in &rows {
        // scripts/profile expects the peer first.
        for figure in row.peer.into_iter().chain([row.ours]) {
            if all_series.iter().all(|series| series.figure != figure) {
                all_series.push(Series {
                    figure,
                    row: &row.heading.name,
                    samples: Vec::new(),
                });
            }
        }
    }
    take_samples(args, &cpus, &mut all_series)?;

    let spread = |figure| {
        let series = all_series.iter().find(|series| series.figure == figure);
        Spread::of(series.map_or(&[], |series| &series.samples))
    };
    let outcome = |row: &Row| {
        let mut heading = row.heading.clone();
        if args.icount && heading.unit == Unit::Nanoseconds {
            heading.unit = Unit::Instructions;
        }
        Outcome::new(heading, spread(row.ours), row.peer.map(spread))
    };
    Ok(rows.iter().map(outcome).collect())
}

fn take_samples(args: &Args, cpus: &[usize], all_series: &mut [Series<'_>]) -> Result<()> {
    let modules = Modules::open(&args.modules)?;
    let harness = Harness::open()?;
    sched::pin(*cpus.first().context("no CPU to run on")?)?;
    for round in 1..=args.rounds {
        eprintln!("round {round} of {}", args.rounds);
        for side in [Side::Peer, Side::Ours] {
            match side {
                Side::Peer => modules.unload_ours()?,
                Side::Ours => modules.load_ours()?,
            }
            quiet::wait()?;
            sched::set_priority(PRIORITY)?;
            let of_side = all_series.iter_mut().filter(|it| it.figure.0 == side);
            add_sample(of_side.collect(), &harness, cpus)?;
            sched::set_priority(0)?;
        }
    }
    Ok(())
}

/// Those that are measured in slices take turns, so that noise hits them alike.
fn add_sample(all_series: Vec<&mut Series<'_>>, harness: &Harness, cpus: &[usize]) -> Result<()> {
    let mut means = vec![0.0; all_series.len()];
    for slice in 0..throughput::SLICES {
        for (series, mean) in all_series.iter().zip(&mut means) {
            let (side, probe) = series.figure;
            if slice < probe.slices() {
                let figure = probe.measure(side, harness, cpus);
                *mean += figure.context(series.row.to_owned())? / f64::from(probe.slices());
            }
        }
    }
    for (series, mean) in all_series.into_iter().zip(means) {
        series.samples.push(mean);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Both files are the output of an earlier version, and have every unit and kind of target.
    #[test]
    fn results_of_an_earlier_version_open_whole() {
        let saved = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("src/bench/saved/0.1.0.json");
        let json: serde_json::Value = serde_json::from_slice(&fs::read(&saved).unwrap()).unwrap();
        let outcomes = read_saved(&[saved]).unwrap();
        assert_eq!(serde_json::to_value(&outcomes).unwrap(), json);

        let mut table = Vec::new();
        report::write_table(&mut table, &outcomes).unwrap();
        let table = String::from_utf8(table).unwrap();
        assert_eq!(table, include_str!("saved/0.1.0.md"));
    }
}
