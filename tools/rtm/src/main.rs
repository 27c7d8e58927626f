// SPDX-License-Identifier: GPL-2.0

//! The `rtm` command.

use clap::Parser;
use rtm::cli::{Cli, Command};
use rtm::{bench, demo, graph, interrupt, output, run, stress};
use std::process::ExitCode;

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Run(args) => return run::run(&args),
        Command::Demo(args) => demo::run(&args),
        Command::Stress(args) => stress::run(&args),
        Command::Graph(args) => graph::run(&args),
        Command::Bench(args) => bench::run(&args),
    };
    match result {
        Ok(()) => match interrupt::signal() {
            Some(signal) => interrupt::die_of(signal),
            None => ExitCode::SUCCESS,
        },
        Err(error) if output::is_closed_pipe(&error) => {
            interrupt::die_of(interrupt::signal().unwrap_or(libc::SIGPIPE))
        }
        Err(error) => {
            output::complain(&error);
            ExitCode::FAILURE
        }
    }
}
