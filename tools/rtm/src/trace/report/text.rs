// SPDX-License-Identifier: GPL-2.0

//! The report for people: the tables, the stories, and what to doubt.

use super::words::{self, count, time};
use super::{narrative, Report};
use crate::trace::analysis::story::Story;
use crate::trace::analysis::summary::{Row, ROWS};
use crate::trace::event::{Thread, Time};

const HOLDERS_NAMED: usize = 3;

pub fn render(report: &Report) -> String {
    let summary = &report.summary;
    let mut parts = vec![heading(report)];
    if let Some(worst) = summary.worst() {
        parts.push(by_lock(&summary.locks));
        if summary.priorities.len() > 1 {
            parts.push(by_priority(&summary.priorities));
        }
        parts.push(narrative::tell("The worst wait", worst, report.start));
        if let (0, Some(story)) = (worst.wait.thread.base, summary.worst_real_time()) {
            let title = "The worst wait of a real-time thread";
            parts.push(narrative::tell(title, story, report.start));
        }
    }
    parts.push(notes(report));
    parts.retain(|part| !part.is_empty());
    parts.join("\n")
}

fn heading(report: &Report) -> String {
    let scope = if report.has_command {
        "the command"
    } else {
        "the whole system"
    };
    let length = time(report.end.saturating_sub(report.start));
    let whose = if report.is_filtered {
        " of the chosen threads"
    } else {
        ""
    };
    let waits = count(report.summary.waits(), "wait");
    format!("Traced {scope} for {length}: {waits}{whose}.\n")
}

fn by_lock(rows: &[Row]) -> String {
    let titles = [
        "LOCK", "WAITS", "TIMEOUTS", "BOOSTS", "TOTAL", "WORST", "WAITER", "HELD BY",
    ];
    let mut cells = vec![titles.map(String::from).to_vec()];
    for row in rows {
        let wait = &row.worst.wait;
        cells.push(vec![
            match wait.lock.kind {
                Some(_) => words::lock(&wait.lock),
                None => "all locks of other modules".into(),
            },
            row.waits.to_string(),
            row.timeouts.to_string(),
            row.boosts.to_string(),
            time(row.total),
            worst(&row.worst),
            words::thread(&wait.thread),
            holders(&row.worst),
        ]);
    }
    table(&cells, 1..6)
}

fn by_priority(rows: &[Row]) -> String {
    let titles = ["PRIORITY", "WAITS", "TIMEOUTS", "WORST", "WAITER", "LOCK"];
    let mut cells = vec![titles.map(String::from).to_vec()];
    for row in rows {
        let wait = &row.worst.wait;
        cells.push(vec![
            wait.thread.base.to_string(),
            row.waits.to_string(),
            row.timeouts.to_string(),
            worst(&row.worst),
            words::thread(&wait.thread),
            words::lock(&wait.lock),
        ]);
    }
    table(&cells, 0..4)
}

fn worst(story: &Story) -> String {
    let wait = &story.wait;
    format!(
        "{}{}",
        if wait.is_cut_short() { "> " } else { "" },
        time(wait.length())
    )
}

/// Those who held the lock longest come first.
fn holders(story: &Story) -> String {
    let mut totals: Vec<(&Thread, Time)> = Vec::new();
    for hold in story.holders.iter().map(|holder| &holder.hold) {
        let known = totals.iter().position(|(it, _)| it.tid == hold.thread.tid);
        let total = hold.length() + known.map_or(0, |index| totals.remove(index).1);
        let place = totals.partition_point(|&(_, other)| other >= total);
        totals.insert(place, (&hold.thread, total));
    }
    let named = totals.iter().take(HOLDERS_NAMED);
    let named: Vec<_> = named.map(|(thread, _)| words::thread(thread)).collect();
    match totals.len() {
        0 => "-".into(),
        1..=HOLDERS_NAMED => named.join(", "),
        _ => named.join(", ") + ", ...",
    }
}

fn table(rows: &[Vec<String>], right_aligned: std::ops::Range<usize>) -> String {
    let mut widths = Vec::new();
    for row in rows {
        widths.resize(row.len(), 0);
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    let mut text = String::new();
    for row in rows {
        for (column, (cell, &width)) in row.iter().zip(&widths).enumerate() {
            let padding = " ".repeat(width - cell.chars().count());
            text += &match right_aligned.contains(&column) {
                true => format!("{padding}{cell}  "),
                false => format!("{cell}{padding}  "),
            };
        }
        text.truncate(text.trim_end().len());
        text.push('\n');
    }
    text
}

fn notes(report: &Report) -> String {
    let summary = &report.summary;
    let mut notes = String::new();
    if summary.waits() == 0 && report.lost_events == 0 && !report.is_filtered {
        notes += "Only contention on this module's locks is seen. For a program on pthread locks, \
                  use `rtm trace -- rtm run PROGRAM`.\n";
    }
    let unfinished = summary.priorities.iter().map(|row| row.unfinished).sum();
    if unfinished > 0 {
        let waits = count(unfinished, "wait");
        notes += &format!("{waits} had not ended when the trace did.\n");
    }
    let mut rows = summary.locks.iter().chain(&summary.priorities);
    if rows.any(|row| row.worst.wait.is_cut_short()) {
        notes += "`>` marks a wait that began before the trace, or went on after it.\n";
    }
    if summary.omitted_waits > 0 {
        let waits = count(summary.omitted_waits, "shorter wait");
        notes += &format!("The table has the {ROWS} worst locks, and leaves out {waits}.\n");
    }
    if report.lifts > 0 {
        let times = count(report.lifts, "time");
        notes += &format!(
            "The buffer was filling up, so rtm read it at real-time priority {times}, which may \
             have lengthened waits.\nA larger --buffer-size avoids that, and --priority 0 forbids it.\n"
        );
    }
    if report.lost_events > 0 {
        let (events, blind) = (count(report.lost_events, "event"), time(report.gaps.total));
        let cut = count(report.gaps.waits_cut, "wait");
        notes += &format!(
            "LOST {events}, so the worst wait may be missing. Try a larger --buffer-size.\n\
             Not counted: {blind} of the trace, and {cut} under way when events were lost.\n"
        );
    }
    notes
}
