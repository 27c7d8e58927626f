// SPDX-License-Identifier: GPL-2.0

//! The graph for Graphviz. Arrows point the way that priority flows.

use super::listing::{Graph, Mode};
use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, Write};

/// Graphviz gives a meaning to backslashes and HTML entities even between quotes.
fn label(item: impl Display) -> String {
    let text = item.to_string().replace('\\', "\\\\");
    text.replace('"', "\\\"").replace('&', "&amp;")
}

pub fn print(out: &mut impl Write, graph: &Graph) -> io::Result<()> {
    writeln!(out, "digraph locks {{")?;
    let mut declared = HashSet::new();
    for lock in graph.locks.iter().filter(|lock| !lock.is_idle()) {
        let id = lock.id;
        let style = if lock.being_handed_over {
            ", style=dashed"
        } else {
            ""
        };
        writeln!(
            out,
            "  \"l{id}\" [shape=box{style}, label=\"{}\"];",
            label(lock)
        )?;
        for thread in lock.holders.iter().chain(&lock.waiters) {
            if declared.insert(thread.tid) {
                writeln!(out, "  \"t{}\" [label=\"{}\"];", thread.tid, label(thread))?;
            }
        }
        for holder in &lock.holders {
            let edge = match holder.mode {
                Mode::Read => "read by",
                Mode::Write => "held by",
            };
            writeln!(
                out,
                "  \"l{id}\" -> \"t{}\" [label=\"{edge}\"];",
                holder.tid
            )?;
        }
        for waiter in &lock.waiters {
            let edge = match waiter.mode {
                Mode::Read => "waits to read",
                Mode::Write => "waits",
            };
            writeln!(
                out,
                "  \"t{}\" -> \"l{id}\" [label=\"{edge}\"];",
                waiter.tid
            )?;
        }
    }
    writeln!(out, "}}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_label() {
        let listing = r#"lock id=1 kind=mutex max_readers=0 owner_died=0 name="];x&lt;\x5c
holder lock=1 mode=write tid=7 base=10 effective=30 comm=a
waiter lock=1 mode=write tid=8 base=30 effective=30 comm=\x0a"#;
        let mut out = Vec::new();
        print(&mut out, &crate::graph::listing::parse(listing).unwrap()).unwrap();
        let expected = r#"digraph locks {
  "l1" [shape=box, label="mutex 1 \"\\\"];x&amp;lt;\\x5c\""];
  "t7" [label="thread 7 \"a\", priority 10 -> 30"];
  "t8" [label="thread 8 \"\\x0a\", priority 30"];
  "l1" -> "t7" [label="held by"];
  "t8" -> "l1" [label="waits"];
}
"#;
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}
