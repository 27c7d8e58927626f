// SPDX-License-Identifier: GPL-2.0

//! `rtm graph`: who holds and who waits.

mod dot;
pub mod listing;
mod tree;
mod watch;

use crate::{duration, input, output};
use anyhow::{anyhow, ensure, Context, Result};
use listing::Graph;
use std::fs;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

pub const LISTING: &str = "/sys/kernel/debug/rust_rtmutex/graph";

/// Show who holds and who waits for each lock right now
///
/// "10 -> 30" is a thread of priority 10, boosted to 30. In names, a backslash and whatever is
/// not plain text are written \xNN. A lock that is "being handed over" has been released, and the
/// waiter that was woken to take it has not run yet. Needs root, and debugfs.
#[derive(clap::Args)]
#[command(verbatim_doc_comment)]
pub struct Args {
    /// Print it for Graphviz, as in: rtm graph --dot | dot -Tsvg >locks.svg
    #[arg(long, conflicts_with = "json")]
    dot: bool,

    /// Print it as JSON, with the idle locks too
    #[arg(long)]
    json: bool,

    /// Read a saved copy of /sys/kernel/debug/rust_rtmutex/graph; - is standard input
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,

    /// Look again every second, or every INTERVAL (200ms, 1m; a bare number is seconds), until
    /// Ctrl-C. With --json, each look is one line
    #[arg(long, value_name = "INTERVAL", num_args = 0..=1, default_missing_value = "1s")]
    #[arg(value_parser = duration::within(INTERVALS, duration::SECONDS), allow_negative_numbers = true)]
    watch: Option<Duration>,
}

const INTERVALS: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(86_400);

impl Args {
    fn read(&self) -> Result<Graph> {
        let Some(path) = &self.from else {
            return listing::parse(&fs::read_to_string(LISTING).map_err(explain)?);
        };
        let graph = input::read(path).and_then(|text| listing::parse_saved(&text));
        graph.with_context(|| format!("cannot read {}", input::name(path)))
    }
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(interval) = args.watch {
        let is_stream = |path: &Path| input::is_stdin(path) || path.exists() && !path.is_file();
        ensure!(
            !args.from.as_deref().is_some_and(is_stream),
            "--watch reads again and again, so --from must name a regular file"
        );
        return watch::run(args, interval);
    }
    let graph = args.read()?;
    let mut out = BufWriter::new(io::stdout().lock());
    if args.json {
        output::json(&mut out, &graph)?;
    } else if args.dot {
        dot::print(&mut out, &graph)?;
    } else {
        tree::print(&mut out, &graph)?;
    }
    Ok(out.flush()?)
}

fn explain(error: io::Error) -> anyhow::Error {
    match error.kind() {
        _ if !Path::new("/sys/module/rust_rtmutex").exists() => {
            anyhow!("the module is not loaded; load it with `sudo modprobe rust_rtmutex`")
        }
        ErrorKind::PermissionDenied => anyhow!("only root may read {LISTING}; use sudo"),
        ErrorKind::NotFound => anyhow!(
            "there is no {LISTING}; run `sudo mount -t debugfs none /sys/kernel/debug` \
             (the kernel needs CONFIG_DEBUG_FS)"
        ),
        _ => anyhow!("cannot read {LISTING}: {error}"),
    }
}
