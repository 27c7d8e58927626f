// SPDX-License-Identifier: GPL-2.0

//! The results of a trace, for people, for programs and for Perfetto.

pub mod json;
mod narrative;
pub mod text;
pub mod timeline;
mod words;

use super::analysis::summary::Summary;
use super::analysis::{Analysis, Gaps};
use super::event::Time;

pub struct Report {
    pub has_command: bool,
    pub is_filtered: bool,
    pub start: Time,
    pub end: Time,
    pub summary: Summary,
    pub lost_events: u64,
    pub gaps: Gaps,
    /// How often rtm read events at real-time priority.
    pub lifts: u64,
}

impl Report {
    pub fn new(analysis: Analysis, lost_events: u64, lifts: u64) -> Self {
        Self {
            has_command: analysis.family.is_some(),
            is_filtered: !analysis.filter.admits_all(),
            start: analysis.start,
            end: analysis.now,
            summary: analysis.summary,
            lost_events,
            gaps: analysis.gaps,
            lifts,
        }
    }
}
