// SPDX-License-Identifier: GPL-2.0

//! The command line, from which the man pages and the completions are generated too.

use clap::{Parser, Subcommand};

/// Show, stress and inspect the priority-inheritance locks of the rust_rtmutex module
///
/// Priorities are 0 for a normal thread, 1 to 99 for a real-time one (higher wins), and 100 for
/// a deadline task. The exit status is 1 on a failure and 2 on bad usage. After Ctrl-C or a closed
/// pipe, a command tidies up and then ends by that signal. `run` and `trace` have their own rules.
#[derive(Parser)]
#[command(version, verbatim_doc_comment)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    Run(crate::run::Args),
    Trace(crate::trace::Args),
    Demo(crate::demo::Args),
    Stress(crate::stress::Args),
    Graph(crate::graph::Args),
    Bench(crate::bench::Args),
}
