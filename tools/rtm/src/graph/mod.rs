// SPDX-License-Identifier: GPL-2.0

//! `rtm graph`: who holds and who waits.

mod dot;
mod listing;
mod tree;

use anyhow::{anyhow, Context, Result};
use std::fs;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

const LISTING: &str = "/sys/kernel/debug/rust_rtmutex/graph";

/// Show who holds and who waits for each lock right now
///
/// "10 -> 30" is a thread of priority 10, boosted to 30. In names, a backslash and whatever is
/// not plain text are written \xNN. Needs root, and debugfs.
#[derive(clap::Args)]
#[command(verbatim_doc_comment)]
pub struct Args {
    /// Print it for Graphviz, as in: rtm graph --dot | dot -Tsvg >locks.svg
    #[arg(long, conflicts_with = "json")]
    dot: bool,

    /// Print it as JSON, with the idle locks too
    #[arg(long)]
    json: bool,

    /// Read a saved copy of /sys/kernel/debug/rust_rtmutex/graph
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let text = match &args.from {
        Some(path) => fs::read(path).with_context(|| format!("cannot read {}", path.display()))?,
        None => fs::read(LISTING).map_err(explain)?,
    };
    let graph = listing::parse(&String::from_utf8_lossy(&text))?;
    let mut out = BufWriter::new(io::stdout().lock());
    if args.json {
        writeln!(out, "{}", serde_json::to_string_pretty(&graph)?)?;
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
