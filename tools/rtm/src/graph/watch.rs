// SPDX-License-Identifier: GPL-2.0

//! `rtm graph --watch`: one look after another, until a signal or a closed pipe ends the process.

use super::listing::Graph;
use super::{dot, tree, Args};
use crate::duration;
use anyhow::Result;
use serde::Serialize;
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant, SystemTime};
use std::{env, mem, thread};

/// The screen's modes stay as they are, so Ctrl-C has nothing to restore.
const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";

#[derive(Serialize)]
struct Look<'a> {
    unix_time: f64,
    #[serde(flatten)]
    graph: &'a Graph,
}

pub fn run(args: &Args, interval: Duration) -> Result<()> {
    let redraws = io::stdout().is_terminal() && env::var_os("TERM").is_none_or(|it| it != "dumb");
    loop {
        let start = Instant::now();
        let graph = &args.read()?;
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let title = format!("{}, every {}", time_of_day(now), duration::show(interval));
        let mut frame = Vec::new();
        if args.json {
            let unix_time = now.as_secs_f64();
            serde_json::to_writer(&mut frame, &Look { unix_time, graph })?;
            writeln!(frame)?;
        } else if args.dot {
            writeln!(frame, "// {title}")?;
            dot::print(&mut frame, graph)?;
        } else if redraws {
            writeln!(frame, "{CLEAR_SCREEN}{title}; Ctrl-C ends it")?;
            let mut tree = Vec::new();
            tree::print(&mut tree, graph)?;
            let (rows, columns) = screen_size();
            // The title and the cursor take a row each.
            let tree = fit(
                &String::from_utf8_lossy(&tree),
                rows.saturating_sub(2),
                columns,
            );
            frame.extend(tree.bytes());
        } else {
            writeln!(frame, "{title}")?;
            tree::print(&mut frame, graph)?;
            writeln!(frame)?;
        }
        io::stdout().write_all(&frame)?;
        thread::sleep(interval.saturating_sub(start.elapsed()));
    }
}

/// As much of `text` as the screen shows without scrolling, or else its start and a count.
fn fit(text: &str, rows: usize, columns: usize) -> String {
    let height = |line: &str| line.chars().count().div_ceil(columns);
    if text.lines().map(height).sum::<usize>() <= rows {
        return text.into();
    }
    let (mut shown, mut used) = (String::new(), 0);
    for line in text.lines() {
        used += height(line);
        if used >= rows {
            break;
        }
        shown.extend([line, "\n"]);
    }
    let hidden = text.lines().count() - shown.lines().count();
    format!("{shown}({hidden} more lines)\n")
}

/// Rows and columns. A serial line does not know them, and gets no limit.
fn screen_size() -> (usize, usize) {
    // SAFETY: All zeros is a valid `winsize`, and the call only writes to it.
    let size = unsafe {
        let mut size: libc::winsize = mem::zeroed();
        libc::ioctl(libc::STDOUT_FILENO, libc::TIOCGWINSZ, &mut size);
        size
    };
    let known = |count: u16| if count == 0 { usize::MAX } else { count.into() };
    (known(size.ws_row), known(size.ws_col))
}

fn time_of_day(since_epoch: Duration) -> String {
    let seconds = since_epoch.as_secs().try_into().unwrap_or_default();
    // SAFETY: All zeros is a valid `tm`, and the call only reads `seconds` and writes to it.
    let local = unsafe {
        let mut local: libc::tm = mem::zeroed();
        libc::localtime_r(&seconds, &mut local);
        local
    };
    let (hour, minute, second) = (local.tm_hour, local.tm_min, local.tm_sec);
    let millisecond = since_epoch.subsec_millis();
    format!("{hour:02}:{minute:02}:{second:02}.{millisecond:03}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_tree_is_cut_to_the_screen() {
        let text = "a\nwrapped\nc\nd\n";
        assert_eq!(fit(text, 5, 4), text);
        assert_eq!(fit(text, 4, 4), "a\nwrapped\n(2 more lines)\n");
        assert_eq!(fit(text, 0, 4), "(4 more lines)\n");
    }
}
