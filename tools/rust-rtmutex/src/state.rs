// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! A snapshot of one lock.

use crate::{uapi, Error};

/// What a lock was created as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// It has one holder at a time.
    Mutex,
    /// It has one writer or several readers.
    RwLock,
}

/// A lock as it was at one instant.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct State {
    /// The number that names the lock in `rtm graph` and in traces.
    pub id: u64,
    /// Its name. Bytes that are not UTF-8 are replaced.
    pub name: String,
    /// Its kind.
    pub kind: Kind,
    /// Whether a thread holds it exclusively.
    pub exclusive: bool,
    /// That thread's id, if it is visible in the caller's pid namespace.
    pub owner: Option<i32>,
    /// Whether a thread died holding it exclusively, and nobody has made it consistent since.
    pub owner_died: bool,
    /// How many threads read it.
    pub readers: u32,
    /// How many threads may read it at once: 0 for a mutex, `u32::MAX` for no limit.
    pub max_readers: u32,
    /// How many threads wait for it.
    pub waiters: u32,
    /// The first waiter's effective priority: 1 to 99,
    /// [`PRIORITY_DEADLINE`](crate::PRIORITY_DEADLINE), or 0 for a normal thread or none.
    pub top_priority: u32,
}

impl State {
    pub(crate) fn from_uapi(raw: &uapi::State) -> Result<Self, Error> {
        let name = raw.name.split(|&byte| byte == 0).next().unwrap_or_default();
        Ok(Self {
            id: raw.id,
            name: String::from_utf8_lossy(name).into_owned(),
            kind: match raw.kind {
                uapi::KIND_MUTEX => Kind::Mutex,
                uapi::KIND_RWLOCK => Kind::RwLock,
                _ => return Err(Error::NotALock),
            },
            exclusive: raw.flags & uapi::STATE_EXCLUSIVE != 0,
            owner: (raw.owner != 0).then_some(raw.owner),
            owner_died: raw.flags & uapi::STATE_OWNER_DIED != 0,
            readers: raw.readers,
            max_readers: raw.max_readers,
            waiters: raw.waiters,
            top_priority: raw.top_priority,
        })
    }
}
