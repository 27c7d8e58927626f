// SPDX-License-Identifier: GPL-2.0

//! Runs the module's own algorithm files against a model of the kernel. See `docs/model-check.md`.

mod client;
mod condvar;
mod engine;
mod global;
mod journal;
mod kernel;
mod library;
mod machine;
mod rtmutex;
mod rules;
mod scenarios;
mod stage;
mod sys;
mod uapi;
mod user;

use scenarios::Scenario;
use std::cell::Cell;
use std::process::{self, ExitCode};
use std::{env, panic};

const USAGE: &str = "usage: model-check list | model-check run NAME DEPTH SEED LIMIT";

thread_local! {
    static EXECUTIONS: Cell<usize> = const { Cell::new(0) };
}

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["list"] => scenarios::all().for_each(|scenario| println!("{}", scenario.name())),
        ["run", name, depth, seed, limit] => {
            let scenario = scenarios::all().find(|scenario| scenario.name() == name);
            let (Some(scenario), Ok(depth @ 0..=4), Ok(seed), Ok(limit)) =
                (scenario, depth.parse(), seed.parse(), limit.parse())
            else {
                eprintln!("{USAGE}");
                return ExitCode::from(2);
            };
            check(scenario, depth, seed, (limit > 0).then_some(limit));
        }
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    }
    ExitCode::SUCCESS
}

/// Each step of `depth` allows loom one more preemption, and gives shuttle ten times the runs.
fn check(scenario: &'static Scenario, depth: u32, seed: u64, limit: Option<usize>) {
    // Unwinding would run the guards' destructors in a model that is already broken.
    panic::set_hook(Box::new(|failure| {
        println!("execution {} {failure}", EXECUTIONS.get());
        journal::print_steps();
        process::exit(1);
    }));
    let execution = || {
        EXECUTIONS.set(EXECUTIONS.get() + 1);
        stage::play(scenario.play);
    };

    engine::run_shuttle(scenario.runs * 10usize.pow(depth), seed, execution);
    print!("shuttle: {} executions", EXECUTIONS.take());
    if let Some(preemptions) = scenario.preemptions {
        let bound = preemptions + depth as usize;
        print!("; loom, up to {bound} preemptions: ");
        engine::run_loom(bound, limit, execution);
        print!("{} executions", EXECUTIONS.get());
        if limit == Some(EXECUTIONS.get()) {
            print!(", which is the limit");
        }
    }
    println!();

    let seen = journal::take_witnessed();
    if let Some(event) = scenario.reaches.iter().find(|event| !seen.contains(event)) {
        println!("no execution had the event {event:?}, which the scenario is there to reach");
        process::exit(1);
    }
}
