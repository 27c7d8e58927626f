// SPDX-License-Identifier: GPL-2.0

//! What is concluded from events, and what is not.

use super::{assert_has, column, Family, Filter, Procfs, Stage, Text, Thread, MS, NO_PROCFS};
use crate::trace::analysis::{spans::KEPT, summary::ROWS};
use serde_json::json;

const IN_MEMORY: u64 = 1 << 52;

#[test]
fn locks_come_worst_first_with_their_counts() {
    let mut stage = Stage::new();
    stage
        .contend(0, 2, 30, 1)
        .contend(2, 5, 30, 2)
        .contend(5, 6, 20, 3);
    stage.wait(10, 20, 1, 100).boost(10, 100, 0, 20);
    stage.boost(17, 100, 20, 0).end(17, 20, 1, libc::ETIMEDOUT);
    let (text, report) = stage.report(20, 0);
    let locks = &report["locks"];
    assert_eq!(column(locks, "/lock/name"), json!(["L1", "L2", "L3"]));
    assert_eq!(column(locks, "/waits"), json!([2, 1, 1]));
    assert_eq!(column(locks, "/timeouts"), json!([1, 0, 0]));
    assert_eq!(column(locks, "/boosts"), json!([1, 0, 0]));
    assert_eq!(column(locks, "/total_ns"), json!([9 * MS, 3 * MS, MS]));
    assert_eq!(
        column(&report["priorities"], "/worst/duration_ns"),
        json!([3 * MS, 7 * MS])
    );
    assert_has(
        &text,
        "held it for 7.00 ms, and was not seen to release it.",
    );
    assert_has(&text, "was boosted from 0 to 20, then to 0.");
    assert_has(&text, "+7.00 ms  \"t20\" (20) timed out.");
}

#[test]
fn a_boost_belongs_to_the_lock_of_the_highest_waiter() {
    let mut stage = Stage::new();
    stage
        .wait(0, 20, 1, 10)
        .wait(1, 40, 2, 10)
        .boost(1, 10, 10, 40);
    // This one is above every waiter, so it has come through a futex or a kernel lock.
    stage.boost(2, 10, 40, 50);
    let (_, report) = stage.report(5, 0);
    assert_eq!(column(&report["locks"], "/boosts"), json!([0, 1]));
}

#[test]
fn an_idle_normal_thread_does_not_hide_a_real_time_one() {
    let play = |filter| {
        let mut stage = Stage::with(None, filter);
        stage
            .contend(0, 900, 101, 1)
            .contend(900, 905, 10, 1)
            .contend(905, 907, 80, 1);
        stage.report(1000, 0)
    };
    let (text, report) = play(Filter::default());
    assert_has(&text, "The worst wait took 900.00 ms");
    assert_has(&text, "The worst wait of a real-time thread took 5.00 ms");
    assert_eq!(report["worst_real_time"]["waiter"]["tid"], 10);
    for filter in [
        Filter::new(80, &[]),
        Filter::new(0, &["t80".into()]),
        Filter::new(0, &["80".into()]),
    ] {
        let (text, report) = play(filter);
        assert_has(&text, "1 wait of the chosen threads");
        assert_eq!(report["worst"]["duration_ns"], 2 * MS);
    }
}

#[test]
fn readers_are_held_to_the_start_only_if_the_waiter_found_them() {
    let mut stage = Stage::new();
    stage.ask(0, 30, 1, "kind=rwlock name=table", "write");
    stage
        .hold(1, 30, 10, 1, "read")
        .hold(2, 30, 11, 1, "read")
        .hold(3, 30, 10, 1, "read");
    stage.hold(4, 40, 40, 1, "read");
    stage
        .release(5, 40, 1)
        .release(6, 10, 1)
        .release(8, 11, 1)
        .take(9, 30, 1);
    let (text, report) = stage.report(10, 0);
    let holds = &report["worst"]["holds"];
    assert_eq!(column(holds, "/holder/tid"), json!([11, 10, 40]));
    assert_eq!(column(holds, "/start_ns"), json!([0, 0, 4 * MS]));
    assert_eq!(column(holds, "/duration_ns"), json!([8 * MS, 6 * MS, MS]));
    assert_has(&text, r#"  "t11" (11), "t10" (10), "t40" (40)"#);
    assert_has(&text, "ran with the lock, 1.00 ms after the last release.");
}

#[test]
fn a_reader_that_is_let_in_waits_on_for_a_cpu_and_not_for_a_holder() {
    let mut stage = Stage::new();
    stage
        .ask(0, 20, 1, "kind=rwlock name=table", "read")
        .hold(0, 20, 10, 1, "write");
    stage
        .hold(2, 10, 10, 1, "read")
        .fire(2, 10, "rtm_handover: lock=1 pid=20");
    stage
        .ask(3, 101, 1, "kind=rwlock name=table", "write")
        .hold(3, 101, 10, 1, "read");
    stage
        .release(4, 10, 1)
        .end(5, 101, 1, libc::EINTR)
        .end(9, 20, 1, 0);
    let story = &stage.report(10, 0).1["worst"];
    assert_eq!(column(&story["holds"], "/end"), json!(["downgraded"]));
    assert_eq!(story["wake_up_ns"], 7 * MS);
}

#[test]
fn a_reader_behind_a_writer_that_gives_up_did_not_wait_for_an_earlier_release() {
    let mut stage = Stage::with(None, Filter::new(0, &["t20".into()]));
    let table = "kind=rwlock name=table";
    stage
        .ask(0, 30, 1, table, "write")
        .hold(0, 30, 10, 1, "read")
        .hold(0, 30, 11, 1, "read");
    stage.ask(1, 20, 1, table, "read").release(10, 10, 1);
    stage
        .fire(1000, 30, "rtm_leave: lock=1 pid=30")
        .fire(1000, 30, "rtm_handover: lock=1 pid=20");
    stage.end(1000, 30, 1, libc::ETIMEDOUT).end(1002, 20, 1, 0);
    let (text, _) = stage.report(1010, 0);
    assert_has(&text, "ran with the lock, 2.00 ms after it was let in.");
}

#[test]
fn time_without_a_holder_is_blamed_on_none() {
    let mut stage = Stage::new();
    stage
        .wait(0, 20, 1, 10)
        .wait(1, 30, 1, 10)
        .release(2, 10, 1)
        .take(8, 30, 1);
    stage
        .release(9, 30, 1)
        .fire(9, 30, "rtm_owner_death: lock=1 pid=30")
        .take(10, 20, 1);
    let (text, _) = stage.report(10, 0);
    assert_has(
        &text,
        "another waiter, got it first and held it for 1.00 ms, then died with it.",
    );
    assert_has(&text, "For 6.00 ms no holder was seen");
}

#[test]
fn a_holder_is_not_blamed_once_the_waiter_has_left_the_queue() {
    let mut stage = Stage::new();
    stage
        .wait(0, 20, 1, 10)
        .fire(2, 0, "rtm_leave: lock=1 pid=20");
    stage.end(9, 20, 1, libc::ETIMEDOUT);
    stage.wait(10, 20, 2, 10).end(11, 20, 2, libc::EAGAIN);
    let (text, report) = stage.report(20, 0);
    assert_has(&text, "held it for 2.00 ms");
    assert_has(
        &text,
        "timed out. For the last 7.00 ms it lacked only a CPU.",
    );
    assert_eq!(report["locks"][1]["worst"]["outcome"], "restarted");
}

#[test]
fn a_cycle_ends_the_chain() {
    let mut stage = Stage::new();
    stage
        .wait(0, 20, 1, 10)
        .wait(1, 10, 2, 20)
        .end(2, 10, 2, libc::EDEADLK);
    let (text, report) = stage.report(9, 0);
    assert_has(
        &text,
        "\"t10\" (10) was refused, as its wait would have been a deadlock.",
    );
    let link = &report["worst"]["holds"][0]["waits"][0];
    assert_eq!(column(&link["holds"], "/waits"), json!([[]]));
}

#[test]
fn a_hang_counts_and_is_marked() {
    let mut stage = Stage::new();
    stage.contend(0, 1, 30, 1).wait(2, 30, 1, 10);
    let (text, report) = stage.report(3002, 0);
    assert_eq!(report["locks"][0]["unfinished"], 1);
    for part in [
        "> 3.000 s",
        "took at least 3.000 s",
        "still waiting",
        "1 wait had not ended",
    ] {
        assert_has(&text, part);
    }
}

#[test]
fn nothing_is_concluded_across_a_gap_or_within_it() {
    let mut stage = Stage::new();
    stage
        .wait(0, 30, 1, 10)
        .wait(0, 31, 2, 10)
        .fire(1, 0, "gap: until=0.5");
    stage.fire(1, 0, "gap: until=0.4").wait(2, 32, 3, 10);
    // These end later waits, whose beginnings were lost.
    stage
        .take(600, 30, 1)
        .take(600, 32, 3)
        .contend(700, 702, 30, 1);
    let (text, report) = stage.report(1000, 77);
    assert_eq!(
        report["lost"],
        json!({"events": 77, "waits": 2, "duration_ns": 499 * MS})
    );
    assert_eq!(column(&report["locks"], "/total_ns"), json!([2 * MS]));
    assert_has(&text, "LOST 77 events");
}

#[test]
fn locks_of_other_modules_get_no_holder() {
    let mut stage = Stage::new();
    stage.fire(0, 30, &format!("rtm_wait: {}", Stage::role(0, 30, "write")));
    stage
        .hold(0, 30, 10, 0, "write")
        .release(1, 10, 0)
        .take(2, 30, 0);
    let (text, report) = stage.report(3, 0);
    assert_eq!(report["worst"]["holds"], json!([]));
    assert_has(&text, "all locks of other modules");
    assert_has(&text, "its holder is not known");
}

#[test]
fn an_address_is_another_lock_in_another_kind_or_program() {
    let mut stage = Stage::new();
    for (ms, kind) in [(0, "mutex"), (10, "rwlock"), (20, "mutex"), (30, "mutex")] {
        if ms == 30 {
            stage.fire(ms, 30, "sched_process_exec: pid=30");
        }
        stage.ask(
            ms,
            30,
            IN_MEMORY,
            &format!("kind={kind} name=0x1000"),
            "write",
        );
        stage.take(ms + 1, 30, IN_MEMORY);
    }
    // The name of a device's lock is no address, whatever it looks like.
    stage
        .ask(40, 30, 7, "kind=mutex name=0x1000", "write")
        .take(41, 30, 7);
    let (text, report) = stage.report(50, 0);
    assert_eq!(column(&report["locks"], "/waits"), json!([2, 1, 1, 1]));
    assert_eq!(
        column(&report["locks"], "/lock/pid"),
        json!([30, 30, 30, null])
    );
    assert_has(&text, "rwlock 0x1000 in process 30");
}

#[test]
fn descendants_count_until_their_id_is_reused() {
    let mut stage = Stage::with(Some(Family::new(&[10], NO_PROCFS)), Filter::default());
    stage
        .fire(0, 10, "task_newtask: pid=11")
        .fire(0, 11, "task_newtask: pid=12");
    stage.contend(1, 2, 12, 1).contend(2, 9, 13, 1);
    stage
        .fire(9, 13, "task_newtask: pid=12")
        .contend(10, 19, 12, 1);
    let (_, report) = stage.report(20, 0);
    assert_eq!(column(&report["locks"], "/total_ns"), json!([MS]));
}

#[test]
fn a_descendant_whose_birth_was_lost_is_found_by_its_parent() {
    let pid = std::process::id() as i32;
    let name = Text::from_listing("").into();
    let me = Thread {
        tid: pid,
        pid,
        name,
        base: 0,
        effective: 0,
    };
    let parent = std::os::unix::process::parent_id() as i32;
    let mut family = Family::new(&[parent], Procfs("/proc"));
    assert!(!family.includes(&me));
    family.doubt();
    assert!(family.includes(&me));
}

#[test]
fn a_long_trace_keeps_the_worst_and_a_bounded_rest() {
    let mut stage = Stage::new();
    let locks = 3 * KEPT as u64;
    stage.wait(0, 30, 1, 10);
    for lock in 2..locks + 2 {
        let length = if lock == 5000 { 3 } else { 1 };
        stage.contend(4 * lock, 4 * lock + length, 20, lock);
    }
    assert!(stage.0.locks_known() < locks as usize * 5 / 6);
    stage.0.finish(5 * locks * MS);
    let summary = &stage.0.summary;
    assert_eq!((summary.locks.len(), summary.waits()), (ROWS, locks + 1));
    assert_eq!(summary.omitted_waits + ROWS as u64, locks + 1);
    assert_eq!(summary.locks[1].worst.wait.lock.id, 5000);
    let worst = summary.worst().unwrap();
    assert!(worst.is_partial);
    assert_eq!(worst.holders[0].hold.thread.tid, 10);
}
