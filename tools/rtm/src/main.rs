// SPDX-License-Identifier: GPL-2.0

//! The `rtm` command.

use clap::Parser;
use rtm::cli::{Cli, Command};
use rtm::{bench, demo, graph, output, run, stress, trace};
use std::process::ExitCode;

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Run(args) => return run::run(&args),
        Command::Trace(args) => return trace::run(&args),
        Command::Demo(args) => demo::run(&args),
        Command::Stress(args) => stress::run(&args),
        Command::Graph(args) => graph::run(&args),
        Command::Bench(args) => bench::run(&args),
    };
    output::finish(result)
}
