// SPDX-License-Identifier: GPL-2.0

//! What `rtm` does without the module: its options, saved files, and closed pipes.

use clap::CommandFactory;
use rtm::cli::Cli;
use serde_json::Value;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::{fs, str};

const LISTING: &str = "\
lock id=3 kind=rwlock max_readers=4 owner_died=0 name=routing\\x20table
holder lock=3 mode=read tid=112 base=10 effective=30 comm=worker
lock id=4 kind=mutex max_readers=0 owner_died=0 name=log
lock id=5 kind=mutex max_readers=0 owner_died=0 name=idle
waiter lock=3 mode=write tid=115 base=30 effective=30 comm=control
waiter lock=4 mode=write tid=116 base=20 effective=20 comm=logger
";

const TREE: &str = r#"thread 112 "worker", priority 10 -> 30
  reads rwlock 3 "routing table"
    wanted by thread 115 "control", priority 30
mutex 4 "log", being handed over
  wanted by thread 116 "logger", priority 20
locks: 2 in use, 1 idle
"#;

const RESULTS: &str = include_str!("../src/bench/saved/0.1.0.json");
const TABLE: &str = include_str!("../src/bench/saved/0.1.0.md");

/// The command runs in a folder for scratch files.
fn rtm(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rtm"));
    command
        .args(arguments.split(' '))
        .current_dir(env!("CARGO_TARGET_TMPDIR"));
    command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

fn save(name: &str, text: &str) {
    fs::write(Path::new(env!("CARGO_TARGET_TMPDIR")).join(name), text).unwrap();
}

fn fed(arguments: &str, input: impl AsRef<[u8]>) -> Output {
    let mut child = rtm(arguments).stdin(Stdio::piped()).spawn().unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_ref())
        .unwrap();
    child.wait_with_output().unwrap()
}

fn printed(output: Output) -> String {
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
    String::from_utf8(output.stdout).unwrap()
}

fn assert_refused(output: Output, status: i32, complaint: &str) {
    assert_eq!(output.status.code(), Some(status), "{output:?}");
    assert_eq!(output.stdout, b"");
    let error = str::from_utf8(&output.stderr).unwrap();
    assert!(error.contains(complaint), "no {complaint:?} in:\n{error}");
}

/// `text` as terminals, editors and Windows save it.
fn as_people_save(text: &str) -> Vec<Vec<u8>> {
    let prompt = "[root@box ~]# ";
    let session = format!("{prompt}sudo cat it\n[sudo] password for root:\n{text}{prompt}");
    let windows = format!("\u{feff}{}", session.replace('\n', "\r\n"));
    let typescript = format!("\x1b]0;box\x07$ cat it\n\x1b[?2004l\r{text}\x1b[?2004h$ exit\n");
    vec![
        text.into(),
        text.trim_end().into(),
        format!("\u{feff}{text}").into(),
        text.replace('\n', "\r").into(),
        format!("```\n\t{}```\n", text.replace('\n', "  \n\n\t")).into(),
        typescript.replace('\n', "\r\n").into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        session.into(),
    ]
}

#[test]
fn a_listing_is_read_as_people_save_it() {
    for saved in as_people_save(LISTING) {
        assert_eq!(printed(fed("graph --from -", saved)), TREE);
    }
    assert_eq!(
        printed(fed("graph --from -", "")),
        "locks: 0 in use, 0 idle\n"
    );
}

#[test]
fn results_are_read_as_people_save_them() {
    for saved in as_people_save(RESULTS) {
        assert_eq!(printed(fed("bench --show -", saved)), TABLE);
    }
}

#[test]
fn saved_text_stays_in_its_cell() {
    let results = RESULTS.replacen(r#""work": ""#, r#""work": "é|\n\u001b[2J"#, 1);
    let table = printed(fed("bench --show -", results));
    assert!(table.contains(r"| é\|\n\u{1b}[2J"), "{table}");
    let widths: Vec<_> = table.lines().map(|line| line.chars().count()).collect();
    assert_eq!(widths, vec![widths[0]; TABLE.lines().count()]);
}

#[test]
fn a_code_page_is_refused_except_in_a_prompt() {
    let prompted = [b"ren\xe9$ cat it\n", LISTING.as_bytes()].concat();
    assert_eq!(printed(fed("graph --from -", prompted)), TREE);
    let named = [LISTING.trim_end().as_bytes(), b"\xe9"].concat();
    assert_refused(
        fed("graph --from -", named),
        1,
        "line 6 is neither UTF-8 nor UTF-16",
    );
}

#[test]
fn another_file_or_a_damaged_one_is_refused() {
    let denied = "$ cat graph\ncat: graph: Permission denied\n$ ";
    for other in [denied, TREE, RESULTS, "\x7fELF\x02\x01\x01\0\0\0"] {
        assert_refused(
            fed("graph --from -", other),
            1,
            "standard input: no line of it is a lock",
        );
    }
    for other in ["", denied, LISTING] {
        assert_refused(
            fed("bench --show -", other),
            1,
            "standard input: it has no JSON",
        );
    }
    let cut = |text: &'static str| &text[..text.len() - 20];
    assert_refused(fed("graph --from -", cut(LISTING)), 1, "line 6 of");
    assert_refused(fed("bench --show -", cut(RESULTS)), 1, "EOF while");
    assert_refused(
        rtm("graph --from absent").output().unwrap(),
        1,
        "cannot read absent",
    );
}

#[test]
fn a_hand_over_is_labelled_in_every_format() {
    let dot = printed(fed("graph --dot --from -", LISTING));
    let label = r#""l4" [shape=box, style=dashed, label="mutex 4 \"log\", being handed over"];"#;
    assert!(dot.contains(label), "{dot}");
    assert_eq!(dot.matches("handed over").count(), 1);

    let json: Value =
        serde_json::from_str(&printed(fed("graph --json --from -", LISTING))).unwrap();
    let labels = [0, 1, 2].map(|lock| json["locks"][lock]["being_handed_over"].as_bool());
    assert_eq!(labels, [false, true, false].map(Some));
}

#[test]
fn watch_looks_again_until_its_reader_leaves() {
    save("watched", LISTING);
    for (format, lines_a_look) in [("", 8), (" --json", 1), (" --dot", 11)] {
        let arguments = format!("graph --from watched --watch 5ms{format}");
        let mut child = rtm(&arguments).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let lines: Vec<_> = lines.take(3 * lines_a_look).map(Result::unwrap).collect();
        assert_eq!(
            lines.iter().filter(|line| line.contains("worker")).count(),
            3,
            "{lines:#?}"
        );
        assert!(!lines.concat().contains('\x1b'));
        let output = child.wait_with_output().unwrap();
        assert_eq!(
            (output.status.signal(), output.stderr),
            (Some(libc::SIGPIPE), vec![])
        );
    }
    assert_refused(
        rtm("graph --watch --from -").output().unwrap(),
        1,
        "a regular file",
    );
}

fn closed_pipe() -> Stdio {
    let mut reader = Command::new("true").stdin(Stdio::piped()).spawn().unwrap();
    let pipe = reader.stdin.take().unwrap();
    reader.wait().unwrap();
    pipe.into()
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    save("piped", LISTING);
    save("piped.json", RESULTS);
    for (arguments, signal) in [
        ("graph --from piped", Some(libc::SIGPIPE)),
        ("graph --from piped --json", Some(libc::SIGPIPE)),
        ("bench --list", Some(libc::SIGPIPE)),
        ("bench --show piped.json --json", Some(libc::SIGPIPE)),
        ("--help", None),
        ("--version", None),
    ] {
        let Output { status, stderr, .. } = rtm(arguments).stdout(closed_pipe()).output().unwrap();
        assert_eq!((status.signal(), stderr), (signal, vec![]), "{arguments}");
        assert!(signal.is_some() || status.success());
    }
}

#[test]
fn a_failure_keeps_its_status_when_nobody_reads_the_message() {
    for (arguments, status) in [
        ("graph --from absent", 1),
        ("graph -x", 2),
        ("run ./absent", 127),
    ] {
        let output = rtm(arguments).stderr(closed_pipe()).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{arguments}");
    }
}

/// Covers the options of commands to come too.
#[test]
fn every_number_and_duration_gives_its_range() {
    let mut checked = Vec::new();
    for command in Cli::command().get_subcommands() {
        for option in command.get_arguments() {
            let value = option.get_value_names().and_then(<[_]>::first);
            if !value.is_some_and(|it| ["N", "N,...", "TIME", "INTERVAL"].contains(&it.as_str())) {
                continue;
            }
            let option = format!("{} --{}", command.get_name(), option.get_long().unwrap());
            for bad in ["-1", "many", "99999999999999999999"] {
                let output = rtm(&format!("{option} {bad}")).output().unwrap();
                assert_refused(output, 2, " from ");
            }
            checked.push(option);
        }
    }
    assert!(checked.len() >= 10, "{checked:?}");
}

#[test]
fn bad_usage_is_refused() {
    for (arguments, complaint) in [
        ("stress --threads 0", "from 1 to 65535"),
        ("stress --priorities 10,100", "from 0 to 99"),
        (
            "stress --duration 0",
            "from 1ns to 1000000000s: a number of seconds",
        ),
        ("stress --hold 2s", "from 0 to 1s: a number of microseconds"),
        ("stress --hold 1500ns", "whole microseconds"),
        (
            "stress --max-readers 0",
            "from 1 to 4294967295, or `unlimited`",
        ),
        ("stress --kinds spinlock", "mutex, rwlock"),
        ("demo --runs 256", "from 1 to 255"),
        ("graph --watch 0", "from 1ms to 1d"),
        ("graph --dot --json", "cannot be used with"),
    ] {
        assert_refused(rtm(arguments).output().unwrap(), 2, complaint);
    }
}
