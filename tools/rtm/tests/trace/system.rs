// SPDX-License-Identifier: GPL-2.0

//! What a trace needs of the system, and how it leaves that.

use super::Tracer;
use crate::{as_nobody, assert_advises, assert_has, change, sh, MODULE};
use rustix::process::Signal;
use std::os::unix::process::ExitStatusExt;

const TRACEFS: &str = "/sys/kernel/tracing";

fn set_up() -> String {
    let settings = "tracing_on trace_clock buffer_size_kb buffer_percent set_event trace_options";
    let users = "/sys/module/rust_rtmutex/refcnt";
    sh(
        &format!("cd {TRACEFS}; ls instances; cat {settings} {users}"),
        0,
    )
    .0
}

#[test]
#[ignore = "needs a guest"]
fn the_set_up_is_left_as_found_even_after_a_kill_and_on_a_closed_pipe() {
    let (theirs, event) = (
        format!("{TRACEFS}/instances/theirs"),
        "events/rust_rtmutex/rtm_boost",
    );
    let _theirs = change(
        &format!("mkdir {theirs}; echo 1 >{TRACEFS}/{event}/enable"),
        &format!("rmdir {theirs}; echo 0 >{TRACEFS}/{event}/enable"),
    );
    let before = set_up();

    let mut killed = Tracer::start("");
    assert_ne!(set_up(), before);
    killed.signal(Signal::KILL);
    killed.0.wait().unwrap();
    let left = format!(
        "cat {TRACEFS}/instances/rtm-trace-{}/tracing_on",
        killed.0.id()
    );
    assert_eq!(sh(&left, 0).0, "0\n");

    let mut unheard = Tracer::start("");
    unheard.0.stdout = None;
    for signal in [Signal::HUP, Signal::TERM, Signal::INT] {
        unheard.signal(signal);
    }
    let output = unheard.0.wait_with_output().unwrap();
    assert_eq!(
        (output.status.signal(), output.stderr),
        (Some(libc::SIGPIPE), vec![])
    );
    assert_eq!(set_up(), before);

    let (out, err) = sh("rtm trace --duration 10ms --timeline /dev/full", 1);
    assert_has(&out, "Traced the whole system for 10.00 ms: 0 waits.");
    assert_has(&err, "cannot write to \"/dev/full\": No space left");
    assert_eq!(set_up(), before);
}

#[test]
#[ignore = "needs a guest"]
fn whatever_is_missing_gets_advice() {
    assert_advises(&as_nobody("trace"), "use sudo");
    assert_advises("unshare -p -f rtm trace", "--pid=host");
    let without = |what: &str| format!("unshare -m sh -c '{what} && rtm trace'");
    assert_advises(&without(&format!("umount {TRACEFS}")), "mount -t tracefs");
    let new_events = format!("mount -t tmpfs none {TRACEFS}/events/rust_rtmutex");
    assert_advises(&without(&new_events), "too old");
    let _unloaded = change("rmmod rust_rtmutex", &format!("insmod {MODULE}"));
    assert_advises("rtm trace", "modprobe rust_rtmutex");
}
