// SPDX-License-Identifier: GPL-2.0

//! Waits that the test stages, and what the trace makes of them.

use super::{await_reading, holds, list, number, wait_until, Tracer};
use crate::assert_has;
use rtm::sched::set_priority;
use rust_rtmutex::{memory, MaxReaders, Mutex, RwLock};
use rustix::process::Signal;
use serde_json::{json, Value};
use std::ffi::CStr;
use std::sync::{Barrier, OnceLock};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};
use std::{fs, mem};

const HOLD: Duration = Duration::from_millis(20);

/// How many waits [`flood`] makes.
const FLOOD: u32 = 300;

fn spawn<'scope>(
    scope: &'scope Scope<'scope, '_>,
    name: &'static CStr,
    priority: u8,
    part: impl FnOnce() + Send + 'scope,
) -> ScopedJoinHandle<'scope, ()> {
    scope.spawn(move || {
        rustix::thread::set_name(name).unwrap();
        set_priority(priority).unwrap();
        part();
    })
}

/// Plays a scene as the normal thread "lead", which ends: its handle would keep the module loaded.
fn play(scene: impl FnOnce() + Send) {
    thread::scope(|scope| spawn(scope, c"lead", 0, scene).join().unwrap());
}

fn await_waiters(lock: &Mutex<()>, count: u32) {
    wait_until(|| lock.state().unwrap().waiters == count);
}

/// A thread waits for `lock` for at least [`HOLD`]. Returns how long its call took.
fn contend(lock: &Mutex<()>, name: &'static CStr, priority: u8) -> Duration {
    let took = OnceLock::new();
    thread::scope(|scope| {
        let _held = lock.lock().unwrap();
        spawn(scope, name, priority, || {
            let start = Instant::now();
            drop(lock.lock().unwrap());
            took.set(start.elapsed()).unwrap();
        });
        await_waiters(lock, 1);
        thread::sleep(HOLD);
    });
    took.into_inner().unwrap()
}

fn row<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut rows = list(&report["locks"]).iter();
    let row = rows.find(|row| row["lock"]["name"] == name);
    row.unwrap_or_else(|| panic!("no {name} in {report:#}"))
}

fn counts(row: &Value) -> [u64; 3] {
    ["waits", "timeouts", "boosts"].map(|key| number(&row[key]))
}

#[test]
#[ignore = "needs a guest"]
fn a_mutex_has_its_waiter_holder_time_and_timeouts() {
    let tracer = Tracer::start("--json");
    let mut took = Duration::ZERO;
    play(|| {
        took = contend(&Mutex::named("plan", ()).unwrap(), c"control", 30);
        let stuck = Mutex::named("stuck", ()).unwrap();
        let _held = stuck.lock().unwrap();
        let give_up = || assert!(stuck.try_lock_for(5 * HOLD).is_err());
        thread::scope(|scope| drop(spawn(scope, c"hasty", 0, give_up)));
    });
    let report = tracer.stop_json();
    assert_eq!(report["lost"]["events"], 0);

    let (plan, stuck) = (row(&report, "plan"), row(&report, "stuck"));
    assert_eq!([counts(plan), counts(stuck)], [[1, 0, 1], [1, 1, 0]]);
    let story = &plan["worst"];
    assert_eq!(story, &report["worst_real_time"]);
    assert_eq!(story["waiter"]["name"], "control");
    assert_eq!(story["waiter"]["base"], 30);
    assert_eq!(story["outcome"], "acquired");
    let length = Duration::from_nanos(number(&story["duration_ns"]));
    assert!((HOLD..took).contains(&length), "{length:?} of {took:?}");
    assert_eq!(holds(story), ["lead write released"]);
    assert_eq!(story["holds"][0]["priority_changes"][0]["new"], 30);
    let parts = [
        &story["unheld_ns"],
        &story["holds"][0]["duration_ns"],
        &story["wake_up_ns"],
    ];
    assert_eq!(story["duration_ns"], parts.map(number).iter().sum::<u64>());

    assert_eq!(stuck["worst"]["outcome"], "timeout");
    assert_eq!(holds(&stuck["worst"]), ["lead write held"]);
}

#[test]
#[ignore = "needs a guest"]
fn every_reader_is_named_and_so_is_a_holder_that_dies() {
    let tracer = Tracer::start("--json");
    let table = RwLock::named("table", MaxReaders::Unlimited, ()).unwrap();
    let orphan = Mutex::named("orphan", ()).unwrap();
    let (all_read, all_taken) = (Barrier::new(4), Barrier::new(2));
    let read = || {
        let _reading = table.read().unwrap();
        all_read.wait();
        let probe = rtm::sched::PriorityProbe::for_this_thread().unwrap();
        wait_until(|| probe.effective().unwrap() == 30);
    };
    thread::scope(|scope| {
        for name in [c"first", c"second", c"third"] {
            spawn(scope, name, 10, read);
        }
        spawn(scope, c"writer", 30, || {
            all_read.wait();
            drop(table.write().unwrap());
        });
        spawn(scope, c"mortal", 0, || {
            mem::forget(orphan.lock().unwrap());
            all_taken.wait();
            await_waiters(&orphan, 1);
        });
        all_taken.wait();
        spawn(scope, c"heir", 0, || drop(orphan.lock()));
    });
    let report = tracer.stop_json();
    let table = row(&report, "table");
    assert_eq!(counts(table), [1, 0, 3]);
    let readers = ["first", "second", "third"].map(|name| format!("{name} read released"));
    assert_eq!(holds(&table["worst"]), readers);
    assert_eq!(
        holds(&row(&report, "orphan")["worst"]),
        ["mortal write died"]
    );
}

#[test]
#[ignore = "needs a guest"]
fn a_chain_is_followed_and_a_waiter_that_passes_is_named() {
    let tracer = Tracer::start("--json --thread control");
    let [outer, inner] = ["outer", "inner"].map(|name| Mutex::named(name, ()).unwrap());
    play(|| {
        thread::scope(|scope| {
            let _held = inner.lock().unwrap();
            spawn(scope, c"middle", 10, || {
                drop((outer.lock().unwrap(), inner.lock().unwrap()))
            });
            await_waiters(&inner, 1);
            spawn(scope, c"control", 30, || drop(outer.lock().unwrap()));
            await_waiters(&outer, 1);
            spawn(scope, c"urgent", 40, || drop(outer.lock().unwrap()));
            wait_until(|| inner.state().unwrap().top_priority == 40);
        })
    });
    let report = tracer.stop_json();
    assert_eq!(report["waits"], 1);
    let story = &report["worst"];
    assert_eq!(
        holds(story),
        ["middle write released", "urgent write released"]
    );
    assert_eq!(story["holds"][1]["had_waited"], true);
    let link = &story["holds"][0]["waits"][0];
    assert_eq!(link["lock"]["name"], "inner");
    assert_eq!(holds(link), ["lead write released"]);
    let changes = list(&link["holds"][0]["priority_changes"]);
    assert_eq!(changes.last().unwrap()["new"], 40);
}

#[test]
#[ignore = "needs a guest"]
fn a_signalled_waiter_waits_for_the_mutex_only_from_the_signal() {
    let tracer = Tracer::start("--json");
    let (state, changed) = (memory::Mutex::new("new"), memory::Condvar::new());
    let mut since_signal = Duration::ZERO;
    play(|| {
        thread::scope(|scope| {
            let consumer = spawn(scope, c"consumer", 30, || {
                let mut state = state.lock();
                *state = "waiting";
                changed.wait_while(&mut state, |state| *state != "done");
            });
            wait_until(|| state.try_lock().is_some_and(|state| *state == "waiting"));
            thread::sleep(HOLD);
            let mut state = state.lock();
            *state = "done";
            let start = Instant::now();
            changed.notify_one();
            thread::sleep(HOLD);
            drop(state);
            consumer.join().unwrap();
            since_signal = start.elapsed();
        })
    });
    let report = tracer.stop_json();
    let story = &report["worst"];
    assert_eq!(story["origin"], "condition", "{report:#}");
    assert_eq!(story["waiter"]["name"], "consumer");
    assert_eq!(holds(story), ["lead write released"]);
    let length = Duration::from_nanos(number(&story["duration_ns"]));
    assert!((HOLD..since_signal).contains(&length), "{length:?}");
    // It is on a stack.
    assert_eq!(story["lock"]["symbol"], Value::Null);
    assert_eq!(story["lock"]["pid"], std::process::id());
}

#[test]
#[ignore = "needs a guest"]
fn a_hang_counts_even_if_it_is_older_than_the_trace() {
    let [old, new] = ["old", "new"].map(|name| Mutex::named(name, ()).unwrap());
    play(|| {
        thread::scope(|scope| {
            let _held = (old.lock().unwrap(), new.lock().unwrap());
            spawn(scope, c"early", 20, || drop(old.lock().unwrap()));
            await_waiters(&old, 1);
            let tracer = Tracer::start("--json");
            spawn(scope, c"late", 30, || drop(new.lock().unwrap()));
            await_waiters(&new, 1);
            let report = tracer.stop_json();
            for (name, origin) in [("old", "before_trace"), ("new", "call")] {
                let row = row(&report, name);
                assert_eq!((&row["waits"], &row["unfinished"]), (&json!(1), &json!(1)));
                assert_eq!(row["worst"]["origin"], origin);
                assert_eq!(holds(&row["worst"]), ["lead write held"]);
            }
            assert_eq!(report["worst"]["duration_ns"], report["duration_ns"]);
        })
    });
}

#[test]
#[ignore = "needs a guest"]
fn hostile_names_stay_text_in_two_traces_at_once() {
    let for_people = Tracer::start("--timeline /tmp/timeline.json");
    let for_programs = Tracer::start("--json");
    let lock = Mutex::named("a \"b\"\n\x1b[2J\\ pid=1", ()).unwrap();
    play(|| _ = contend(&lock, c"\n pid=1 \xff\",\\x41", 30));
    let (text, report) = (for_people.stop(), for_programs.stop_json());

    let (lock, thread) = (
        r#"a "b"\x0a\x1b[2J\x5c pid=1"#,
        r#"\x0a pid=1 \xff",\x5cx41"#,
    );
    assert_eq!(report["waits"], 1);
    assert_eq!(row(&report, lock)["worst"]["waiter"]["name"], thread);
    let quoted = |name: &str| format!("\"{}\"", name.replace('"', "\\\""));
    assert_has(&text, &format!("  {} (", quoted(thread)));
    assert_has(&text, &quoted(lock));
    assert!(text.bytes().all(|byte| matches!(byte, b'\n' | b' '..=b'~')));

    let timeline: Value = serde_json::from_slice(&fs::read("/tmp/timeline.json").unwrap()).unwrap();
    let events = list(&timeline["traceEvents"]);
    assert!(events.iter().any(|it| it["args"]["name"] == thread));
    let slices: Vec<_> = events.iter().filter(|it| it["ph"] == "X").collect();
    assert_eq!(slices.len(), 2);
    for slice in slices {
        assert_has(slice["name"].as_str().unwrap(), &quoted(lock));
    }
}

#[test]
#[ignore = "needs a guest"]
fn lost_events_are_counted_and_make_no_long_wait() {
    let tracers = ["--json", ""]
        .map(|json| Tracer::start(&format!("--buffer-size 16K --thread control {json}")));
    let [cut, after] = ["cut", "after"].map(|name| Mutex::named(name, ()).unwrap());
    let await_reading = || tracers.iter().for_each(|it| await_reading(&it.0));
    let is_stopped = |tracer: &Tracer| {
        let status = fs::read_to_string(format!("/proc/{}/status", tracer.0.id())).unwrap();
        status.contains("State:\tT")
    };
    play(|| {
        // So that the flood overwrites the end of the wait.
        rtm::sched::pin(0).unwrap();
        thread::scope(|scope| {
            let _held = cut.lock().unwrap();
            spawn(scope, c"control", 30, || drop(cut.lock().unwrap()));
            await_waiters(&cut, 1);
            await_reading();
            tracers.iter().for_each(|it| it.signal(Signal::STOP));
            wait_until(|| tracers.iter().all(is_stopped));
            // The page that a reader is on is never overwritten.
            flood();
        });
        flood();
        tracers.iter().for_each(|it| it.signal(Signal::CONT));
        await_reading();
        contend(&after, c"control", 30);
    });
    let [for_programs, for_people] = tracers;
    let (report, text) = (for_programs.stop_json(), for_people.stop());
    assert!(number(&report["lost"]["events"]) > 1000, "{report:#}");
    assert_eq!(report["lost"]["waits"], 1);
    assert!(list(&report["locks"])
        .iter()
        .all(|it| it["lock"]["name"] != "cut"));
    assert_eq!(counts(row(&report, "after")), [1, 0, 1]);
    assert_has(&text, "\nLOST ");
    assert_has(&text, "and 1 wait under way");
}

/// Fires more events than 16K hold, by waits that time out at once.
fn flood() {
    let lock = Mutex::named("flood", ()).unwrap();
    let _held = lock.lock().unwrap();
    let knock = || (0..FLOOD).for_each(|_| drop(lock.try_lock_for(Duration::from_micros(20))));
    thread::scope(|scope| drop(scope.spawn(knock)));
}

#[test]
#[ignore = "needs a guest"]
fn nothing_is_lost_while_real_time_threads_take_the_readers_cpu() {
    play(|| {
        rtm::sched::pin(0).unwrap();
        let tracer = Tracer::start("--json --buffer-size 64K");
        set_priority(50).unwrap();
        thread::scope(|scope| {
            let flooding = spawn(scope, c"flood", 50, || (0..4).for_each(|_| flood()));
            set_priority(40).unwrap();
            while !flooding.is_finished() {}
        });
        set_priority(0).unwrap();
        let report = tracer.stop_json();
        assert_eq!(report["lost"]["events"], 0);
        assert_eq!(report["waits"], 4 * FLOOD);
        assert!(number(&report["real_time_reads"]) > 0);
    });
}
