// SPDX-License-Identifier: GPL-2.0

//! The `rtm` command.

use clap::{Parser, Subcommand};
use rtm::{bench, demo, graph, run, stress};
use std::io;
use std::process::ExitCode;

/// Show, stress and inspect the priority-inheritance locks of the rust_rtmutex module.
///
/// Priorities are 0 for a normal thread, 1 to 99 for a real-time one (higher wins), and 100 for
/// a deadline task. The exit status is 1 on a failure and 2 on bad usage; `run` has its own.
#[derive(Parser)]
#[command(version, verbatim_doc_comment)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Demo(demo::Args),
    Stress(stress::Args),
    Graph(graph::Args),
    Bench(bench::Args),
}

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Run(args) => return run::run(&args),
        Command::Demo(args) => demo::run(&args),
        Command::Stress(args) => stress::run(&args),
        Command::Graph(args) => graph::run(&args),
        Command::Bench(args) => bench::run(&args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            // A reader that has seen enough, as in `rtm graph | head`, needs no message.
            let kind = error.downcast_ref().map(io::Error::kind);
            if kind != Some(io::ErrorKind::BrokenPipe) {
                eprintln!("rtm: {error:#}");
            }
            ExitCode::FAILURE
        }
    }
}
