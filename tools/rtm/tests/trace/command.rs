// SPDX-License-Identifier: GPL-2.0

//! `rtm trace -- COMMAND`.

use super::{await_reading, holds, list, number, wait_until};
use crate::endings::Terminal;
use crate::{assert_has, sh};
use rust_rtmutex::{Acquired, Mutex, RawLock};
use serde_json::{json, Value};
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{self, Command, Stdio};
use std::{env, thread};

/// Set when a test runs itself as the command that is traced.
const AS_COMMAND: &str = "RTM_TEST_AS_COMMAND";

/// A shell command that runs the present test so.
fn this_test() -> String {
    let (program, test) = (env::current_exe().unwrap(), thread::current());
    let test = test.name().unwrap();
    format!("env {AS_COMMAND}=1 {program:?} --ignored --nocapture --exact {test}")
}

fn pass_through(lock: &RawLock) {
    assert_eq!(lock.lock().unwrap(), Acquired::Consistent);
    lock.unlock().unwrap();
}

#[test]
#[ignore = "needs a guest"]
fn an_unmodified_programs_lock_has_its_variables_name() {
    let trace = "rtm trace --json -o /tmp/report.json -- rtm run control-loop 1";
    assert_has(&sh(trace, 0).0, " of 1 deadlines");
    let report: Value = serde_json::from_slice(&fs::read("/tmp/report.json").unwrap()).unwrap();
    let mut rows = list(&report["locks"]).iter();
    let row = rows.find(|row| row["lock"]["symbol"] == "table");
    let row = row.unwrap_or_else(|| panic!("{report:#}"));
    assert_eq!(row["lock"]["program"], "control-loop");
    assert_eq!([&row["waits"], &row["boosts"]].map(number), [2, 4]);
    assert_eq!(row["worst"]["waiter"]["base"], 30);
    assert_eq!(holds(&row["worst"]), ["control-loop read released"; 2]);
}

#[test]
#[ignore = "needs a guest"]
fn a_holder_outside_is_named_and_only_the_commands_waits_count() {
    if env::var_os(AS_COMMAND).is_some() {
        let lock = RawLock::try_from(io::stdin().as_fd().try_clone_to_owned().unwrap());
        return pass_through(&lock.unwrap());
    }
    let lock = RawLock::mutex("shared").unwrap();
    assert_eq!(lock.lock().unwrap(), Acquired::Consistent);
    let mut command = Command::new("rtm");
    // The waiter is a grandchild, and what it prints must keep out of the JSON.
    command.args(["trace", "--json", "sh", "-c", &(this_test() + "; exit 3")]);
    command.stdin(lock.as_fd().try_clone_to_owned().unwrap());
    let output = thread::scope(|scope| {
        let tracer = scope.spawn(|| command.output().unwrap());
        wait_until(|| lock.state().unwrap().waiters == 1);
        scope.spawn(|| pass_through(&lock));
        wait_until(|| lock.state().unwrap().waiters == 2);
        lock.unlock().unwrap();
        tracer.join().unwrap()
    });
    assert_eq!(output.status.code(), Some(3));
    assert_has(&String::from_utf8(output.stderr).unwrap(), "1 passed");
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(
        (&report["scope"], &report["waits"]),
        (&json!("command"), &json!(1))
    );
    assert_ne!(report["worst"]["waiter"]["pid"], process::id());
    assert_eq!(report["worst"]["holds"][0]["holder"]["pid"], process::id());
}

#[test]
#[ignore = "needs a guest"]
fn ctrl_c_on_a_hung_command_gives_the_story_of_the_hang() {
    if env::var_os(AS_COMMAND).is_some() {
        let lock = Mutex::named("stuck", ()).unwrap();
        let _held = lock.lock().unwrap();
        return thread::scope(|scope| {
            scope.spawn(|| drop(lock.lock()));
            wait_until(|| lock.state().unwrap().waiters == 1);
            println!("hung");
        });
    }
    let mut command = Command::new("rtm");
    command.args(["trace", "sh", "-c", &format!("exec {}", this_test())]);
    let (mut terminal, _) = Terminal::for_command(&mut command);
    let mut tracer = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(tracer.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    assert!(lines.any(|line| line.ends_with("hung")));
    // The trace will end with its last look before Ctrl-C. To read this event, it must look again.
    await_reading(&tracer);
    thread::spawn(|| ()).join().unwrap();
    await_reading(&tracer);
    terminal.press_ctrl_c();
    let report = lines.collect::<Vec<_>>().join("\n");
    assert_eq!(tracer.wait().unwrap().signal(), Some(libc::SIGINT));
    assert_has(&report, "\"stuck\"");
    assert_has(&report, "was still waiting when the trace ended");
}

#[test]
#[ignore = "needs a guest"]
fn ctrl_c_reaches_a_command_in_another_process_group() {
    let mut command = Command::new("rtm");
    command.args(["trace", "setsid", "sh", "-c", "echo ready; exec sleep 1000"]);
    let (mut terminal, _) = Terminal::for_command(&mut command);
    let mut tracer = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(tracer.stdout.take().unwrap()).lines();
    assert_eq!(lines.next().unwrap().unwrap(), "ready");
    terminal.press_ctrl_c();
    assert_eq!(tracer.wait().unwrap().signal(), Some(libc::SIGINT));
}

#[test]
#[ignore = "needs a guest"]
fn a_timeline_that_nobody_reads_fails_and_the_report_still_comes() {
    sh("mkfifo /tmp/full", 0);
    let mut options = File::options();
    let options = options
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK);
    let mut full = options.open("/tmp/full").unwrap();
    while full.write(&[0; 4096]).is_ok() {}
    let (out, err) = sh("rtm trace --timeline /tmp/full -- true", 125);
    assert_has(&out, "0 waits");
    assert_has(&err, "nothing is reading it");
}

#[test]
#[ignore = "needs a guest"]
fn the_command_gets_signals_and_is_ended_by_the_duration() {
    let waits = "trap \"exit 7\" TERM; kill $PPID; while :; do sleep 0.05; done";
    assert_has(
        &sh(&format!("rtm trace -- sh -c '{waits}'"), 7).0,
        "0 waits",
    );
    let (out, _) = sh("rtm trace --duration 100ms -- sleep 1000", 0);
    assert_has(&out, "Traced the command for 100.00 ms");
}

#[test]
#[ignore = "needs a guest"]
fn a_command_that_cannot_start_changes_no_file() {
    let trace = "rtm trace -o /tmp/old --timeline /tmp/new -- no-such-command";
    let (_, err) = sh(&format!("echo kept >/tmp/old; {trace}"), 127);
    assert_has(&err, "cannot execute \"no-such-command\"");
    let (_, err) = sh(
        "rtm trace -o /tmp/new --timeline /tmp/./new -- touch /tmp/ran",
        125,
    );
    assert_has(&err, "the same file");
    let (_, err) = sh("rtm trace --timeline /nowhere/new -- touch /tmp/ran", 125);
    assert_has(&err, "cannot write to \"/nowhere/new\"");
    let left = "cat /tmp/old; ls /sys/kernel/tracing/instances; ! test -e /tmp/new -o -e /tmp/ran";
    assert_eq!(sh(left, 0).0, "kept\n");
}
