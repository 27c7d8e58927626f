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

use crate::{input, interrupt, number, output, sched};
use anyhow::{ensure, Context, Result};
use kernel::Harness;
use modules::Modules;
use report::{Outcome, Spread, Unit};
use rows::{Figure, Probe, Row, Side};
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
    #[arg(long, value_name = "FOLDER", default_value = ".", value_hint = clap::ValueHint::DirPath)]
    modules: PathBuf,

    /// How often to measure each side, in turns
    #[arg(long, value_name = "N", default_value_t = 5)]
    #[arg(value_parser = number::within(1..=u16::MAX), allow_negative_numbers = true)]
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

    /// Print the results that --json saved, and measure nothing; - is standard input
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
        true => match measure(args, rows) {
            // Whatever Ctrl-C has cut short, the modules are as they were found.
            Err(_) if interrupt::signal().is_some() => return Ok(()),
            outcomes => outcomes?,
        },
        false => read_saved(&args.show)?,
    };
    match args.json {
        true => output::json(&mut out, &outcomes)?,
        false => report::write_table(&mut out, &outcomes)?,
    }
    Ok(())
}

fn list(out: &mut impl Write, rows: &[Row], as_json: bool) -> Result<()> {
    if as_json {
        return Ok(output::json(out, &rows)?);
    }
    for Row { heading, .. } in rows {
        writeln!(out, "{:31}{}", heading.name, heading.work)?;
    }
    Ok(())
}

fn select(filters: &[String]) -> Result<Vec<Row>> {
    let matches = |row: &Row, filter: &str| {
        let rest = row.heading.name.strip_prefix(&filter.to_ascii_lowercase());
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
        let saved = input::read(file).and_then(|text| parse_saved(&text));
        outcomes.extend(saved.with_context(|| format!("cannot read {}", input::name(file)))?);
    }
    Ok(outcomes)
}

/// Takes several lists, as `cat` joins them, and a shell's prompts around them.
fn parse_saved(text: &str) -> Result<Vec<Outcome>> {
    // A prompt may begin with a bracket too.
    let is_json = |line: &str| {
        let inside = line.trim_start_matches(['[', ' ']);
        line == "[" || inside.starts_with(['{', '}', ']', '"'])
    };
    let json = input::without_surroundings(text, is_json)?;
    let json = json.context("it has no JSON; save the results with `rtm bench --json >FILE`")?;
    let mut outcomes = Vec::new();
    for list in serde_json::Deserializer::from_str(&json).into_iter::<Vec<Outcome>>() {
        outcomes.extend(list?);
    }
    Ok(outcomes)
}

/// The samples of one figure, and the first row that asked for it.
struct Series<'a> {
    figure: Figure,
    row: &'a str,
    samples: Vec<f64>,
}

/// Leaves out the rows that cannot be measured here, and says why.
fn feasible(rows: Vec<Row>, cpus: usize) -> io::Result<Vec<Row>> {
    let missing = unmodified::missing_program();
    let mut kept = Vec::new();
    for row in rows {
        let skip = |why| output::note(format_args!("skipping {}: {why}", row.heading.name));
        match (&missing, row.ours.1) {
            _ if row.cpus > cpus => skip(format!("it needs {} CPUs", row.cpus))?,
            (Some(program), Probe::Unmodified(..)) => {
                skip(format!("{program} is not on the PATH"))?
            }
            _ => kept.push(row),
        }
    }
    Ok(kept)
}

fn measure(args: &Args, rows: Vec<Row>) -> Result<Vec<Outcome>> {
    let cpus = sched::allowed_cpus()?;
    let rows = feasible(rows, cpus.len())?;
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
    interrupt::catch()?;
    let modules = Modules::open(&args.modules)?;
    let harness = Harness::open()?;
    sched::pin(*cpus.first().context("no CPU to run on")?)?;
    for round in 1..=args.rounds {
        output::note(format_args!("round {round} of {}", args.rounds))?;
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
            ensure!(interrupt::signal().is_none(), "interrupted");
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
    use std::fs;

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
