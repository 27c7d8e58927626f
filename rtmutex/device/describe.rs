// SPDX-License-Identifier: GPL-2.0

//! `struct rtm_state`, for a lock of either sort, or a condition variable.

use crate::rtmutex::inspect::State;
use crate::rtmutex::memory::{CondQueue, Turnstile};
use crate::rtmutex::sys::uapi::{self, rtm_state};
use crate::rtmutex::sys::{Name, Place, Task};

/// What a lock is, whoever holds it.
#[derive(Clone, Copy, Default)]
pub(super) struct Label {
    pub(super) id: u64,
    /// `None` for a mutex.
    pub(super) max_readers: Option<u32>,
    pub(super) name: Name,
}

fn count(count: usize) -> u32 {
    u32::try_from(count).unwrap_or(u32::MAX)
}

impl Label {
    pub(super) fn of(turnstile: &Turnstile) -> Self {
        Self::at(turnstile.place(), turnstile.max_readers())
    }

    fn at(place: Option<&Place>, max_readers: Option<usize>) -> Self {
        let label = place.map(|place| Self {
            id: place.id(),
            max_readers: max_readers.map(count),
            name: place.name(),
        });
        label.unwrap_or_default()
    }

    pub(super) fn describe(&self, state: &State) -> rtm_state {
        let flag = |is_set: bool, flag: u32| if is_set { flag } else { 0 };
        let holder = state.exclusive_holder.as_deref();
        rtm_state {
            kind: match self.max_readers {
                None => uapi::RTM_KIND_MUTEX,
                Some(_) => uapi::RTM_KIND_RWLOCK,
            },
            flags: flag(holder.is_some(), uapi::RTM_STATE_EXCLUSIVE)
                | flag(state.owner_died, uapi::RTM_STATE_OWNER_DIED),
            owner: holder
                .filter(|it| !it.is_anonymous())
                .map_or(0, Task::visible_id),
            readers: count(state.readers),
            waiters: count(state.waiters),
            top_priority: state.top_priority,
            max_readers: self.max_readers.unwrap_or(0),
            pad: 0,
            id: self.id,
            name: self.name,
            reserved: [0; 3],
        }
    }
}

pub(super) fn describe_condition(queue: &CondQueue) -> rtm_state {
    let (waiters, top_priority) = queue.snapshot();
    let state = State {
        exclusive_holder: None,
        owner_died: false,
        readers: 0,
        waiters,
        top_priority,
    };
    rtm_state {
        kind: uapi::RTM_KIND_COND,
        ..Label::at(queue.place(), None).describe(&state)
    }
}
