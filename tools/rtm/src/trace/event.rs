// SPDX-License-Identifier: GPL-2.0

//! What the kernel tells: the tracepoints of docs/tracing.md, and two of its own.

pub use crate::graph::listing::{Mode, Text};
use std::rc::Rc;

/// Nanoseconds: a reading of `CLOCK_MONOTONIC`, or the difference of two.
pub type Time = u64;
pub type Tid = i32;
pub type LockId = u64;

#[derive(Clone)]
pub struct Thread {
    pub tid: Tid,
    pub pid: Tid,
    pub name: Rc<Text>,
    /// Its own priority.
    pub base: u8,
    /// Its priority with any boost.
    pub effective: u8,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    Mutex,
    RwLock,
}

pub struct Event {
    pub time: Time,
    /// The thread that was running. It is [`BEFORE_THE_TRACE`] for what was found at the start.
    pub actor: Tid,
    pub what: What,
}

pub const BEFORE_THE_TRACE: Tid = -1;

pub enum What {
    Name(LockId, Kind, Rc<Text>),
    Wait(LockId, Thread, Mode),
    Hold(LockId, Thread, Mode),
    /// A waiter leaves the queue: with the lock, or because its wait is over and it cannot run.
    Dequeue(LockId, Tid),
    Release(LockId, Tid),
    OwnerDeath(LockId, Tid),
    WaitEnd {
        lock: LockId,
        tid: Tid,
        status: i32,
    },
    Boost {
        tid: Tid,
        old: u8,
        new: u8,
    },
    /// The actor has made this thread or process.
    NewTask(Tid),
    /// This process has become another program.
    Exec(Tid),
    /// Some of the events from now on are lost.
    Gap {
        until: Time,
    },
}

pub fn now() -> Time {
    let now = rustix::time::clock_gettime(rustix::time::ClockId::Monotonic);
    now.tv_sec.unsigned_abs() * 1_000_000_000 + now.tv_nsec.unsigned_abs()
}

/// Makes text of a name that, unlike the module's, is not escaped.
pub fn raw_text(name: &[u8]) -> Text {
    let escaped: Vec<_> = name.iter().map(|byte| format!("\\x{byte:02x}")).collect();
    Text::from_listing(&escaped.concat())
}
