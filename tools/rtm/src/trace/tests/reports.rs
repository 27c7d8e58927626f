// SPDX-License-Identifier: GPL-2.0

//! The text and the timeline.

use super::{column, parse, Analysis, Filter, Stage, MS, NO_PROCFS};
use crate::trace::report::{text, timeline::Timeline, Report};
use rustix::fs::{memfd_create, MemfdFlags};
use serde_json::{json, Value};
use std::fs::File;
use std::io::{self, Seek};

/// From `rtm demo`: a chain of three locks.
const RECORDING: &str = include_str!("chain.events");

#[test]
fn a_recorded_chain_is_told() {
    let events: Vec<_> = RECORDING.lines().map(parse).collect();
    let mut analysis = Analysis::new(events[0].time, None, Filter::new(40, &[]), NO_PROCFS);
    events.into_iter().for_each(|event| analysis.take(event));
    let text = text::render(&Report::new(analysis, 0, 0));
    assert!(text == include_str!("chain.txt"), "{text}");
}

/// The timeline's events.
fn timeline(play: fn(&mut Stage)) -> Vec<Value> {
    let mut file = File::from(memfd_create("timeline", MemfdFlags::CLOEXEC).unwrap());
    let mut stage = Stage::new();
    stage.0.timeline = Some(Timeline::new(Box::new(file.try_clone().unwrap()), 0));
    play(&mut stage);
    stage.0.finish(20 * MS);
    stage.0.timeline.unwrap().finish().unwrap();
    file.rewind().unwrap();
    let timeline: Value = serde_json::from_str(&io::read_to_string(file).unwrap()).unwrap();
    timeline["traceEvents"].as_array().unwrap().clone()
}

/// Those of a thread as "FROM-TO NAME", in milliseconds.
fn slices(events: &[Value], tid: i32) -> Vec<String> {
    let slices = events
        .iter()
        .filter(|it| it["ph"] == "X" && it["tid"] == tid);
    let describe = |slice: &Value| {
        let [ts, dur] = ["ts", "dur"].map(|key| slice[key].as_f64().unwrap() / 1000.0);
        format!("{ts}-{} {}", ts + dur, slice["name"].as_str().unwrap())
    };
    slices.map(describe).collect()
}

#[test]
fn the_timeline_has_waits_holds_and_priorities() {
    let events = timeline(|stage| {
        stage
            .wait(1, 30, 1, 10)
            .boost(1, 10, 10, 30)
            .wait(2, 20, 1, 10);
        stage.release(4, 10, 1).boost(4, 10, 30, 10).take(5, 30, 1);
        stage.fire(7, 0, "gap: until=0.009");
    });
    assert_eq!(slices(&events, 10), [r#"1-4 holds mutex 1 "L1""#]);
    let expected = [r#"1-5 waits for mutex 1 "L1""#, r#"5-7 holds mutex 1 "L1""#];
    assert_eq!(slices(&events, 30), expected);
    let only = |phase: &str, tid: i32| {
        let events = events
            .iter()
            .filter(|it| it["ph"] == phase && it["tid"] == tid);
        events.cloned().collect::<Value>()
    };
    assert_eq!(
        column(&only("C", 10), "/args/priority"),
        json!([10, 30, 10])
    );
    assert_eq!(column(&only("M", 10), "/args/name"), json!(["t10", "t10"]));
    assert_eq!(column(&only("X", 20), "/args/outcome"), json!(["lost"]));
    assert_eq!(column(&only("i", 0), "/ts"), json!([0, 7000.0, 9000.0]));
}

#[test]
fn the_slices_of_a_thread_nest() {
    let events = timeline(|stage| {
        // Thread 10 goes hand over hand.
        stage
            .wait(1, 30, 1, 10)
            .wait(2, 31, 2, 10)
            .release(3, 10, 1)
            .release(4, 10, 2);
        // Thread 11 is waiting when its hold is first seen, and still when it is last seen.
        stage
            .wait(5, 11, 3, 12)
            .wait(6, 32, 4, 11)
            .end(7, 32, 4, libc::ETIMEDOUT);
        stage.release(8, 12, 3).take(8, 11, 3);
    });
    let expected = [
        r#"1-3 holds mutex 1 "L1""#,
        r#"2-3 holds mutex 2 "L2""#,
        r#"3-4 holds mutex 2 "L2""#,
    ];
    assert_eq!(slices(&events, 10), expected);
    let expected = [r#"5-8 waits for mutex 3 "L3""#, r#"5-8 holds mutex 4 "L4""#];
    assert_eq!(slices(&events, 11), expected);
}
