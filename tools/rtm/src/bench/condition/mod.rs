// SPDX-License-Identifier: GPL-2.0

//! The work on our condition variable, and on its peers.

mod broadcast;
mod monitors;
mod requeue_pi;
mod signal;

pub use broadcast::{Cast, Span};
pub use signal::Round;

use crate::pthread;
use anyhow::Result;
use monitors::{Glibc, Monitor, Ours};
use requeue_pi::RequeuePi;

/// Whose condition variable it is, and on which mutex.
#[derive(Clone, Copy, PartialEq)]
pub enum CondApi {
    C,
    Pthread,
    PthreadOnPiFutex,
    RequeuePi,
}

#[derive(Clone, Copy, PartialEq)]
pub enum CondWork {
    Round(Round),
    Broadcast(Cast, Span),
    IdleSignal,
    IdleSystemCalls,
}

impl CondWork {
    pub fn measure(self, api: CondApi) -> Result<f64> {
        match api {
            CondApi::C => self.on(&Ours::default()),
            CondApi::Pthread => self.on(&Glibc::on(pthread::Mutex::plain())),
            CondApi::PthreadOnPiFutex => self.on(&Glibc::on(pthread::Mutex::inheriting()?)),
            CondApi::RequeuePi => self.on(&RequeuePi::default()),
        }
    }

    fn on(self, monitor: &impl Monitor) -> Result<f64> {
        match self {
            Self::Round(round) => signal::round(monitor, round),
            Self::Broadcast(cast, span) => broadcast::to_many(monitor, cast, span),
            Self::IdleSignal => signal::to_nobody(monitor),
            Self::IdleSystemCalls => signal::calls_for_nobody(monitor),
        }
    }
}
