// SPDX-License-Identifier: GPL-2.0

//! `rtm` and the C example as a user runs them. These hog the CPU and unload the module, so
//! scripts/test-tools runs them in a guest, one at a time.

mod endings;
mod trace;

use rust_rtmutex::{memory, Acquired, MaxReaders, Mutex, RwLock, State};
use serde_json::{json, Value};
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::Duration;

const MODULE: &str = "/lib/modules/rust_rtmutex.ko";

/// Runs a shell command, checks its exit status, and returns its standard output and error.
fn sh(command: &str, status: i32) -> (String, String) {
    assert!(Path::new(MODULE).exists(), "not in a guest of scripts/vm");
    let output = Command::new("sh").args(["-c", command]).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert_eq!(output.status.code(), Some(status), "{command}\n{out}{err}");
    (out, err)
}

fn sh_json(command: &str, status: i32) -> Value {
    serde_json::from_str(&sh(command, status).0).unwrap()
}

fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

/// The command prints nothing but an error with this advice.
fn assert_advises(command: &str, advice: &str) {
    let (out, err) = sh(command, 1);
    assert_eq!(out, "");
    assert_has(&err, advice);
}

/// A change to the guest, undone by the command inside when this is dropped.
struct Changed(String);

fn change(command: &str, undo: &str) -> Changed {
    sh(command, 0);
    Changed(undo.into())
}

impl Drop for Changed {
    fn drop(&mut self) {
        sh(&self.0, 0);
    }
}

#[test]
#[ignore = "needs a guest"]
fn the_c_example_repairs_after_a_death() {
    let expected = "the last owner died; repairing\nfrom 70, to 30\n";
    assert_eq!(sh("example", 0).0, expected);
}

#[test]
#[ignore = "needs a guest"]
fn demo_shows_each_scene() {
    let (out, _) = sh("rtm demo --runs 2", 0);
    let words = out.split_whitespace().collect::<Vec<_>>().join(" ");
    for part in [
        "low 10 -> 30",
        "reader3 10 -> 30",
        "A 10 -> 40",
        "is refused L2: EDEADLK",
        "default PTHREAD_PRIO_INHERIT rust_rtmutex",
    ] {
        assert_has(&words, part);
    }
    let rows: Vec<_> = out.lines().rev().take(2).collect();
    assert_eq!(rows[1].matches(" ms").count(), 4, "{out}");
    assert_has(rows[0], "no such option");
}

#[test]
#[ignore = "needs a guest"]
fn stress_finds_no_violation_and_its_counts_add_up() {
    let report = sh_json("rtm stress --duration 2 --seed 1 --json", 0);
    assert_eq!(report["violations"], json!([]));
    assert_eq!(report["settings"]["seed"], 1);
    let number = |value: &Value| value.as_u64().unwrap();
    let histogram = report["histogram"].as_array().unwrap();
    let counted: u64 = histogram.iter().map(|row| number(&row["count"])).sum();
    assert_eq!(counted, number(&report["acquisitions"]));
    let top = number(&histogram.last().unwrap()["below_us"]);
    assert!((top / 2..top).contains(&number(&report["max_wait_us"])));
}

#[test]
#[ignore = "needs a guest"]
fn stress_takes_its_settings_as_people_type_them() {
    let settings = |options: &str| {
        let report = sh_json(&format!("rtm stress --seed 1 --json {options}"), 0);
        assert_eq!(report["interrupted"], false);
        report["settings"].clone()
    };
    let released =
        "--duration 0.25 --hold 2000 --kinds rwlock,memory-rwlock --max-readers 4294967295";
    let typed =
        "--duration 250ms --hold 2ms --kinds 'RwLock, MEMORY_RWLOCK' --max-readers Unlimited";
    let expected = json!({
        "threads": 8, "locks": 4, "kinds": ["rwlock", "memory-rwlock"], "priorities": [0, 10, 20, 30],
        "duration": 0.25, "seed": 1, "hold": 2000, "max_readers": u32::MAX,
    });
    assert_eq!(settings(released), expected);
    assert_eq!(settings(typed), expected);
}

fn counter(name: &str) -> u64 {
    let (counters, _) = sh("cat /sys/kernel/debug/rust_rtmutex/counters", 0);
    let mut lines = counters.lines().filter_map(|line| line.split_once(' '));
    let (_, value) = lines.find(|&(listed, _)| listed == name).unwrap();
    value.parse().unwrap()
}

/// Checks that the run is clean, and that it contended on locks in memory.
fn stress_memory(kinds: &[&str], options: &str) {
    let (calls, handovers) = (counter("call"), counter("handover"));
    let list = kinds.join(",");
    let command = format!("rtm stress --kinds {list} {options} --duration 1 --seed 3 --json");
    let report = sh_json(&command, 0);
    assert_eq!(report["violations"], json!([]));
    assert_eq!(report["settings"]["kinds"], json!(kinds));
    // Each of its 9 threads attaches with one call.
    assert!(counter("call") > calls + 9);
    assert!(counter("handover") > handovers);
}

#[test]
#[ignore = "needs a guest"]
fn stress_finds_no_violation_in_memory() {
    stress_memory(&["memory-mutex", "memory-rwlock"], "");
}

#[test]
#[ignore = "needs a guest"]
fn stress_mixes_memory_with_the_device() {
    let kinds = ["memory-rwlock", "mutex", "memory-mutex", "rwlock"];
    stress_memory(&kinds, "--priorities 0,0,0,20");
}

#[test]
#[ignore = "needs a guest"]
fn stress_needs_no_descriptor_for_a_lock_in_memory() {
    let stress = "rtm stress --kinds memory-mutex,memory-rwlock --locks 1000 --duration 0.2";
    let report = sh_json(&format!("ulimit -n 20; {stress} --json"), 0);
    assert_eq!(report["violations"], json!([]));
}

#[test]
#[ignore = "needs a guest"]
fn stress_catches_a_broken_lock() {
    let (out, err) = sh("rtm stress --kinds broken --duration 60 --seed 2", 1);
    assert_has(&out, "are inside");
    assert_has(&err, "the seed was 2");
}

fn run_at_30() {
    let param = libc::sched_param { sched_priority: 30 };
    // SAFETY: `param` is valid for reading.
    let status = unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &param) };
    assert_eq!(status, 0);
}

/// Waits until the graph's first lock has a waiter, and a holder that runs at 30.
fn boosting_lock() -> Value {
    loop {
        let graph = sh_json("rtm graph --json", 0);
        let lock = &graph["locks"][0];
        if lock["holders"][0]["effective"] == 30 && lock["waiters"][0].is_object() {
            return lock.clone();
        }
        thread::sleep(Duration::from_millis(1));
    }
}

#[test]
#[ignore = "needs a guest"]
fn graph_shows_a_live_boost_and_tames_names() {
    let table = RwLock::named("a \"b\"\n\x1b[2J\\", MaxReaders::Cpus, ()).unwrap();
    let _idle = Mutex::named("idle", ()).unwrap();
    let tid = || rustix::thread::gettid().as_raw_nonzero().get();
    thread::scope(|scope| {
        let _reading = table.read().unwrap();
        let writer = thread::Builder::new().name("w\tx=1".into());
        let write = || {
            run_at_30();
            drop(table.write().unwrap());
        };
        writer.spawn_scoped(scope, write).unwrap();
        let lock = boosting_lock();
        assert_eq!(lock["name"], r#"a "b"\x0a\x1b[2J\x5c"#);
        assert_eq!(lock["holders"][0]["tid"], tid());
        assert_eq!(lock["holders"][0]["base"], 0);
        assert_eq!(lock["waiters"][0]["name"], r"w\x09x=1");

        let (id, writer) = (&lock["id"], &lock["waiters"][0]["tid"]);
        let expected = format!(
            r#"priority 0 -> 30
  reads rwlock {id} "a \"b\"\x0a\x1b[2J\x5c"
    wanted by thread {writer} "w\x09x=1", priority 30
locks: 1 in use, 1 idle
"#
        );
        assert_has(&sh("rtm graph", 0).0, &expected);
        let edge = format!("\"t{writer}\" -> \"l{id}\"");
        assert_has(&sh("rtm graph --dot", 0).0, &edge);
    });
}

#[test]
#[ignore = "needs a guest"]
fn graph_shows_a_lock_in_memory_while_it_is_contended() {
    let table = memory::SharedRwLock::new();
    let nothing = "locks: 0 in use, 0 idle\n";
    let write = || {
        run_at_30();
        assert_eq!(table.lock().unwrap(), Acquired::Consistent);
        table.unlock().unwrap();
    };
    let read_and_look = || {
        assert_eq!(table.read().unwrap(), Acquired::Consistent);
        assert_eq!(sh("rtm graph", 0).0, nothing);
        let writer = thread::Builder::new().name("writer".into());
        thread::scope(|scope| {
            let writer = writer.spawn_scoped(scope, write).unwrap();
            let lock = boosting_lock();
            let (tree, dot) = (sh("rtm graph", 0).0, sh("rtm graph --dot", 0).0);
            let State { id, name, .. } = table.state().unwrap();
            table.unlock().unwrap();
            writer.join().unwrap();

            // JavaScript and jq keep a number in a double.
            assert!((1 << 52..1 << 53).contains(&id));
            assert_eq!((&lock["id"], &lock["name"]), (&json!(id), &json!(name)));
            let writer = &lock["waiters"][0]["tid"];
            let expected = format!(
                r#"priority 0 -> 30
  reads rwlock {id} "{name}"
    wanted by thread {writer} "writer", priority 30
locks: 1 in use, 0 idle
"#
            );
            assert_has(&tree, &expected);
            assert_has(&dot, &format!("\"t{writer}\" -> \"l{id}\""));
        });
        assert_eq!(sh("rtm graph", 0).0, nothing);
    };
    // On a thread that ends, as its handle would keep another test from unloading the module.
    thread::scope(|scope| scope.spawn(read_and_look).join().unwrap());
}

#[test]
#[ignore = "needs a guest"]
fn graph_labels_a_real_hand_over() {
    let lock = memory::SharedMutex::new();
    let take = || assert_eq!(lock.lock().unwrap(), Acquired::Consistent);
    let wait = || {
        rtm::sched::set_priority(0).unwrap();
        take();
        lock.unlock().unwrap();
    };
    // Above the waiter and on its CPU, this thread reads the listing before that can run.
    let release_and_look = || {
        rtm::sched::pin(0).unwrap();
        run_at_30();
        take();
        thread::scope(|scope| {
            let waiter = scope.spawn(wait);
            while lock.state().unwrap().waiters == 0 {
                thread::sleep(Duration::from_millis(1));
            }
            lock.unlock().unwrap();
            let listing = std::fs::read("/sys/kernel/debug/rust_rtmutex/graph").unwrap();
            waiter.join().unwrap();
            listing
        })
    };
    let listing = thread::scope(|scope| scope.spawn(release_and_look).join().unwrap());
    std::fs::write("/tmp/hand-over", listing).unwrap();
    assert_has(
        &sh("rtm graph --from /tmp/hand-over", 0).0,
        ", being handed over\n  wanted by",
    );
}

#[test]
#[ignore = "needs a guest"]
fn a_missing_module_gets_advice() {
    let _unloaded = change("rmmod rust_rtmutex", &format!("insmod {MODULE}"));
    for command in ["rtm demo", "rtm stress", "rtm graph"] {
        assert_advises(command, "modprobe rust_rtmutex");
    }
    assert_advises("rtm stress --kinds memory-mutex", "modprobe rust_rtmutex");
}

#[test]
#[ignore = "needs a guest"]
fn a_missing_debugfs_gets_advice() {
    let mount = "mount -t debugfs none /sys/kernel/debug";
    let _unmounted = change("umount /sys/kernel/debug", mount);
    assert_advises("rtm graph", mount);
}

#[test]
#[ignore = "needs a guest"]
fn too_many_locks_get_advice() {
    assert_advises("ulimit -n 20; rtm stress --locks 30", "raise `ulimit -n`");
}

fn as_nobody(arguments: &str) -> String {
    format!("su nobody -c '/usr/local/bin/rtm {arguments}'")
}

#[test]
#[ignore = "needs a guest"]
fn a_missing_permission_gets_advice() {
    assert_advises(&as_nobody("demo"), "join the group");
    assert_advises(&as_nobody("stress"), "join the group");
    assert_advises(&as_nobody("graph"), "use sudo");
}

#[test]
#[ignore = "needs a guest"]
fn a_missing_real_time_privilege_gets_advice() {
    let _open = change("chmod 666 /dev/rust_rtmutex", "chmod 600 /dev/rust_rtmutex");
    assert_advises(&as_nobody("demo"), "`ulimit -r` to 40");
    assert_advises(&as_nobody("stress"), "`ulimit -r` to 30");
    let (out, _) = sh(&as_nobody("stress --priorities 0 --duration 0.2"), 0);
    assert_has(&out, "violations: 0");
}
