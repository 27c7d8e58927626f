// SPDX-License-Identifier: GPL-2.0

//! The part of `rtm` that `make run` needs, and so waits for.

use clap::Parser;
use rtm::{demo, output, run};
use std::process::ExitCode;

#[derive(Parser)]
#[command(name = "rtm")]
enum Command {
    Run(run::Args),
    Demo(demo::Args),
}

fn main() -> ExitCode {
    match Command::parse() {
        Command::Run(args) => run::run(&args),
        Command::Demo(args) => output::finish(demo::run(&args)),
    }
}
