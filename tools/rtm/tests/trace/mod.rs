// SPDX-License-Identifier: GPL-2.0

//! `rtm trace`, in a guest.

mod command;
mod scenes;
mod system;

use rustix::process::{kill_process, Pid, Signal};
use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

/// A trace of the whole system.
struct Tracer(Child);

impl Tracer {
    /// Returns once it records.
    fn start(options: &str) -> Self {
        let mut command = Command::new("rtm");
        command.arg("trace").args(options.split_whitespace());
        let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut line = String::new();
        let mut stderr = BufReader::new(child.stderr.as_mut().unwrap());
        stderr.read_line(&mut line).unwrap();
        assert!(line.starts_with("rtm: tracing the whole system"), "{line}");
        Self(child)
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    fn stop(self) -> String {
        self.signal(Signal::INT);
        self.report()
    }

    fn stop_json(self) -> Value {
        serde_json::from_str(&self.stop()).unwrap()
    }

    fn report(self) -> String {
        let output = self.0.wait_with_output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }
}

fn wait_until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::sleep(Duration::from_millis(1));
    }
}

/// Waits until the trace that `tracer` makes has taken all events so far out of its buffers.
fn await_reading(tracer: &Child) {
    let cpus = format!(
        "/sys/kernel/tracing/instances/rtm-trace-{}/per_cpu",
        tracer.id()
    );
    for cpu in fs::read_dir(cpus).unwrap() {
        let stats = cpu.unwrap().path().join("stats");
        wait_until(|| {
            fs::read_to_string(&stats)
                .unwrap()
                .starts_with("entries: 0\n")
        });
    }
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value}"))
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("{value}"))
}

/// Each as "NAME MODE END", in the order of the names.
fn holds(story: &Value) -> Vec<String> {
    let words = |hold: &Value| {
        let words = [&hold["holder"]["name"], &hold["mode"], &hold["end"]];
        words.map(|word| word.as_str().unwrap()).join(" ")
    };
    let mut holds: Vec<_> = list(&story["holds"]).iter().map(words).collect();
    holds.sort();
    holds
}
