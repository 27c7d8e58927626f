// SPDX-License-Identifier: GPL-2.0

//! Draws recorded events, one a line, with time running to the right.

use super::stage::{Action, Event, Mode};
use std::io::{self, Write};
use std::time::Duration;

const COLUMNS: usize = 24;

pub fn ms(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}

pub fn draw(out: &mut impl Write, events: &[Event]) -> io::Result<()> {
    let Some(start) = events.first().map(|event| event.at) else {
        return Ok(());
    };
    let end_of = |event: &Event| match event.action {
        Action::Works(span) => event.at + span - start,
        _ => event.at - start,
    };
    let total = events.iter().map(end_of).max().unwrap_or_default();
    let column = |time: Duration| {
        let exact = time.div_duration_f64(total) * COLUMNS as f64;
        (exact as usize).min(COLUMNS - 1)
    };

    writeln!(out, "       ms  thread   priority")?;
    let mut events = events.iter().peekable();
    while let Some(event) = events.next() {
        let mut mark = "|";
        let text = match event.action {
            Action::Asks(lock, mode) => {
                // With nobody else in between, there was no wait to show.
                let granted = events.next_if(|next| {
                    next.actor == event.actor && matches!(next.action, Action::Gets(..))
                });
                match (granted, mode) {
                    (Some(_), Mode::Exclusive) => format!("takes {lock}"),
                    (Some(_), Mode::Shared) => format!("takes {lock} to read"),
                    (None, _) => format!("asks for {lock}"),
                }
            }
            Action::Gets(lock, wait) => format!("gets {lock} after {:.1} ms", ms(wait)),
            Action::Refused(lock) => format!("is refused {lock}: EDEADLK"),
            Action::Released(lock) => format!("has released {lock}"),
            Action::Works(span) => {
                mark = "#";
                format!("runs for {:.1} ms", ms(span))
            }
        };
        let priority = match event.effective == event.base {
            true => event.base.to_string(),
            false => format!("{} -> {}", event.base, event.effective),
        };
        let (first, last) = (column(event.at - start), column(end_of(event)));
        let bar = ".".repeat(first) + &mark.repeat(last - first + 1);
        let (time, actor) = (ms(event.at - start), event.actor);
        writeln!(
            out,
            "  {time:7.1}  {actor:8} {priority:8}  {bar:.<COLUMNS$}  {text}"
        )?;
    }
    Ok(())
}
