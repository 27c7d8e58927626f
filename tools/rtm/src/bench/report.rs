// SPDX-License-Identifier: GPL-2.0

//! The results, as JSON and as a Markdown table.

use serde::{Deserialize, Serialize};
use std::io::{self, Write};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    Nanoseconds,
    Instructions,
    Bytes,
    PerSecond,
    SystemCalls,
}

/// A bound on the ratio of our figure to the peer's, or on our figure alone.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
    Zero,
    Report,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Heading {
    pub name: String,
    pub work: String,
    pub unit: Unit,
    pub peer_name: Option<String>,
    pub target: Target,
}

/// One figure over all rounds.
#[derive(Serialize, Deserialize)]
pub struct Spread {
    median: f64,
    min: f64,
    max: f64,
}

/// The upper median, or NaN of nothing.
pub fn median(samples: &[f64]) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.get(sorted.len() / 2).copied().unwrap_or(f64::NAN)
}

impl Spread {
    pub fn of(samples: &[f64]) -> Self {
        Self {
            median: median(samples),
            min: samples.iter().copied().fold(f64::NAN, f64::min),
            max: samples.iter().copied().fold(f64::NAN, f64::max),
        }
    }

    fn text(&self, unit: Unit) -> String {
        let Self { median, min, max } = self;
        // An uncontended pair takes only a few nanoseconds.
        let places = usize::from(unit == Unit::Nanoseconds && *median < 100.0);
        match min == max {
            true => format!("{median:.places$}"),
            false => format!("{median:.places$} ({min:.places$}-{max:.places$})"),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    #[serde(flatten)]
    pub heading: Heading,
    ours: Spread,
    peer: Option<Spread>,
    /// Of the medians.
    ratio: Option<f64>,
    met: Option<bool>,
}

impl Outcome {
    pub fn new(heading: Heading, ours: Spread, peer: Option<Spread>) -> Self {
        let ratio = peer.as_ref().map(|peer| ours.median / peer.median);
        let ratio = ratio.filter(|ratio| ratio.is_finite());
        let met = match heading.target {
            Target::AtMost(bound) => Some(ratio.is_some_and(|ratio| ratio <= bound)),
            Target::AtLeast(bound) => Some(ratio.is_some_and(|ratio| ratio >= bound)),
            Target::Zero => Some(ours.max == 0.0),
            Target::Report => None,
        };
        Self {
            heading,
            ours,
            peer,
            ratio,
            met,
        }
    }

    fn cells(&self) -> [String; COLUMNS.len()] {
        let heading = &self.heading;
        let unit = match heading.unit {
            Unit::Nanoseconds => "ns",
            Unit::Instructions => "instr.",
            Unit::Bytes => "bytes",
            Unit::PerSecond => "locks/s",
            Unit::SystemCalls => "calls",
        };
        let target = match heading.target {
            Target::AtMost(bound) => format!("<= {bound:.2}"),
            Target::AtLeast(bound) => format!(">= {bound:.2}"),
            Target::Zero => "none".to_owned(),
            Target::Report => String::new(),
        };
        let text = |spread: &Spread| spread.text(heading.unit);
        let met = self.met.map_or("", |met| if met { "yes" } else { "NO" });
        [
            as_cell(&heading.name),
            as_cell(&heading.work),
            unit.to_owned(),
            text(&self.ours),
            self.peer.as_ref().map(text).unwrap_or_default(),
            as_cell(heading.peer_name.as_deref().unwrap_or_default()),
            self.ratio.map(|it| format!("{it:.3}")).unwrap_or_default(),
            target,
            met.to_owned(),
        ]
    }
}

/// Saved results may hold any text, which must neither leave its cell nor steer a terminal.
fn as_cell(text: &str) -> String {
    let escape = |c: char| match c {
        '|' => "\\|".into(),
        _ if c.is_control() => c.escape_default().to_string(),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}

/// Each title, and whether the column holds numbers.
const COLUMNS: [(&str, bool); 9] = [
    ("Row", false),
    ("Work", false),
    ("Unit", false),
    ("Ours", true),
    ("Peer", true),
    ("Peer is", false),
    ("Ratio", true),
    ("Target", false),
    ("Met", false),
];

pub fn write_table(out: &mut impl Write, outcomes: &[Outcome]) -> io::Result<()> {
    let mut lines = vec![COLUMNS.map(|(title, _)| title.to_owned())];
    lines.extend(outcomes.iter().map(Outcome::cells));
    let widths: [usize; COLUMNS.len()] = std::array::from_fn(|column| {
        let lengths = lines.iter().map(|line| line[column].chars().count());
        lengths.max().unwrap_or(0)
    });
    let rule = std::array::from_fn(|column| {
        let end = if COLUMNS[column].1 { ":" } else { "-" };
        format!("{end:->0$}", widths[column])
    });
    lines.insert(1, rule);
    for line in lines {
        for ((cell, width), (_, is_number)) in line.iter().zip(widths).zip(COLUMNS) {
            match is_number {
                true => write!(out, "| {cell:>width$} ")?,
                false => write!(out, "| {cell:width$} ")?,
            }
        }
        writeln!(out, "|")?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn met(target: Target, ours: &[f64], peer: f64) -> Option<bool> {
        let heading = Heading {
            name: String::new(),
            work: String::new(),
            unit: Unit::Bytes,
            peer_name: None,
            target,
        };
        Outcome::new(heading, Spread::of(ours), Some(Spread::of(&[peer]))).met
    }

    #[test]
    fn targets_are_judged_on_medians() {
        assert_eq!(met(Target::AtMost(0.5), &[9., 1., 5.], 10.), Some(true));
        assert_eq!(met(Target::AtMost(0.5), &[9., 1., 6.], 10.), Some(false));
        assert_eq!(met(Target::AtLeast(1.0), &[9.], 10.), Some(false));
        assert_eq!(met(Target::AtLeast(1.0), &[9.], 0.), Some(false));
        assert_eq!(met(Target::Zero, &[0., 0., 8.], 1.), Some(false));
        assert_eq!(met(Target::Report, &[1.], 1.), None);
    }
}
