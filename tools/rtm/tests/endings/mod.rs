// SPDX-License-Identifier: GPL-2.0

//! Commands that are ended by Ctrl-C or by a closed pipe.

use super::{assert_has, MODULE};
use rust_rtmutex::Mutex;
use serde_json::Value;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::ptr;

fn rtm(arguments: &str) -> Command {
    assert!(Path::new(MODULE).exists(), "not in a guest of scripts/vm");
    let mut command = Command::new("rtm");
    command.args(arguments.split(' '));
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// Returns the lines up to the first that has `part`.
fn read_until(source: &mut impl BufRead, part: &str) -> String {
    let mut text = String::new();
    while !text.contains(part) {
        assert_ne!(
            source.read_line(&mut text).unwrap(),
            0,
            "no {part:?} in:\n{text}"
        );
    }
    text
}

fn signal(child: &Child, signal: i32) {
    // SAFETY: The call touches no memory, and the child has not been reaped.
    assert_eq!(unsafe { libc::kill(child.id() as i32, signal) }, 0);
}

/// The outer end of a terminal.
pub struct Terminal(BufReader<File>);

impl Terminal {
    /// Makes it the controlling terminal of `command`, and returns the inner end too.
    pub fn for_command(command: &mut Command) -> (Self, File) {
        let (mut outer, mut inner) = (0, 0);
        // SAFETY: The call writes two new descriptors, which nothing else owns.
        let [outer, inner] = unsafe {
            let status = libc::openpty(
                &mut outer,
                &mut inner,
                ptr::null_mut(),
                ptr::null(),
                ptr::null(),
            );
            assert_eq!(status, 0);
            [outer, inner].map(|fd| File::from_raw_fd(fd))
        };
        // SAFETY: Both calls are async-signal-safe, and touch no memory.
        unsafe {
            command.stdin(inner.try_clone().unwrap()).pre_exec(|| {
                match libc::setsid() < 0 || libc::ioctl(0, libc::TIOCSCTTY, 0) < 0 {
                    true => Err(io::Error::last_os_error()),
                    false => Ok(()),
                }
            })
        };
        (Self(BufReader::new(outer)), inner)
    }

    pub fn press_ctrl_c(&mut self) {
        self.0.get_mut().write_all(b"\x03").unwrap();
    }
}

/// Returns once its threads are at work. No longer run shows progress every second.
fn start_stress(command: &mut Command) -> (Child, impl BufRead) {
    let mut child = command.args(["--duration", "20s"]).spawn().unwrap();
    let mut progress = BufReader::new(child.stderr.take().unwrap());
    read_until(&mut progress, " of 20 s");
    (child, progress)
}

/// Stops the youngest thread, so that it cannot end, and returns its id.
fn stop_a_worker(stress: &Child) -> i32 {
    let threads = fs::read_dir(format!("/proc/{}/task", stress.id())).unwrap();
    let name = threads.last().unwrap().unwrap().file_name();
    let tid: i32 = name.to_str().unwrap().parse().unwrap();
    // SAFETY: None of the calls is given any memory.
    unsafe {
        assert_eq!(libc::ptrace(libc::PTRACE_SEIZE, tid, 0_usize, 0_usize), 0);
        assert_eq!(
            libc::ptrace(libc::PTRACE_INTERRUPT, tid, 0_usize, 0_usize),
            0
        );
        assert_eq!(libc::waitpid(tid, ptr::null_mut(), libc::__WALL), tid);
    }
    tid
}

#[test]
#[ignore = "needs a guest"]
fn ctrl_c_ends_stress_with_its_results_and_progress_goes_on() {
    let mut command = rtm("stress --threads 1");
    let (mut terminal, _inner) = Terminal::for_command(&mut command);
    let (child, mut progress) = start_stress(&mut command);
    let worker = stop_a_worker(&child);
    terminal.press_ctrl_c();
    read_until(&mut progress, "waiting for 1 of 1 threads");
    // SAFETY: The call is given no memory.
    let status = unsafe { libc::ptrace(libc::PTRACE_DETACH, worker, 0_usize, 0_usize) };
    assert_eq!(status, 0);

    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.signal(), Some(libc::SIGINT));
    let results = String::from_utf8(output.stdout).unwrap();
    assert_has(&results, "interrupted: the run was to take 20s");
    assert_has(&results, "violations: 0");
}

#[test]
#[ignore = "needs a guest"]
fn a_second_ctrl_c_ends_stress_at_once() {
    let mut command = rtm("stress --threads 1");
    let (mut terminal, _inner) = Terminal::for_command(&mut command);
    let (child, mut progress) = start_stress(&mut command);
    let worker = stop_a_worker(&child);
    terminal.press_ctrl_c();
    read_until(&mut progress, "Ctrl-C again");
    terminal.press_ctrl_c();
    // SAFETY: The call is given no memory.
    let status = unsafe { libc::waitpid(worker, ptr::null_mut(), libc::__WALL) };
    assert_eq!(status, worker);

    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.signal(), output.stdout),
        (Some(libc::SIGINT), vec![])
    );
}

#[test]
#[ignore = "needs a guest"]
fn sigterm_ends_stress_with_its_json_though_nobody_reads_the_progress() {
    let mut command = rtm("stress --json --kinds mutex,rwlock,memory-mutex,memory-rwlock");
    let (child, progress) = start_stress(&mut command);
    // Stopped, it meets the signal and the closed pipe together.
    signal(&child, libc::SIGSTOP);
    // SAFETY: The call is given no memory.
    unsafe { libc::waitpid(child.id() as i32, ptr::null_mut(), libc::WUNTRACED) };
    drop(progress);
    signal(&child, libc::SIGTERM);
    signal(&child, libc::SIGCONT);

    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.signal(), Some(libc::SIGTERM));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["interrupted"], true);
    assert_eq!(report["violations"], serde_json::json!([]));
    assert!(report["acquisitions"].as_u64().unwrap() > 0);
}

#[test]
#[ignore = "needs a guest"]
fn a_closed_pipe_ends_stress_and_the_demo_quietly() {
    let (mut child, progress) = start_stress(&mut rtm("stress"));
    drop(progress);
    assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGPIPE));

    let mut child = rtm("demo").spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.signal(), output.stderr),
        (Some(libc::SIGPIPE), vec![])
    );
}

#[test]
#[ignore = "needs a guest"]
fn a_closed_pipe_hides_no_violation() {
    let mut reader = Command::new("true").stdin(Stdio::piped()).spawn().unwrap();
    let pipe = reader.stdin.take().unwrap();
    reader.wait().unwrap();
    let mut command = rtm("stress --kinds broken --duration 1m");
    let output = command.stdout(pipe).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_has(&String::from_utf8(output.stderr).unwrap(), "misbehaved");
}

#[test]
#[ignore = "needs a guest"]
fn watch_redraws_a_terminal_until_ctrl_c() {
    let mut command = rtm("graph --watch 20ms");
    let (mut terminal, inner) = Terminal::for_command(&mut command);
    let mut child = command.stdout(inner).env("TERM", "vt100").spawn().unwrap();
    assert!(read_until(&mut terminal.0, "0 in use, 0 idle").starts_with("\x1b[H\x1b[J"));
    let _new = Mutex::named("new", ()).unwrap();
    assert_has(
        &read_until(&mut terminal.0, "0 in use, 1 idle"),
        "\x1b[H\x1b[J",
    );
    terminal.press_ctrl_c();
    assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGINT));
}
