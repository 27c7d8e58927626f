// SPDX-License-Identifier: GPL-2.0

//! The waits that are under way as a trace begins, from the listing of `rtm graph`. A hang fires
//! no event.

use crate::graph::{listing, LISTING};
use crate::trace::event::{Event, Kind, Thread, Time, What, BEFORE_THE_TRACE};
use crate::trace::procfs::Procfs;
use std::fs;
use std::rc::Rc;

/// Gives nothing without debugfs.
pub fn waits_under_way(time: Time, procfs: &Procfs) -> Vec<Event> {
    let listing = fs::read_to_string(LISTING).unwrap_or_default();
    let thread = |listed: listing::Thread| Thread {
        tid: listed.tid,
        pid: procfs.process_of(listed.tid).unwrap_or(listed.tid),
        name: Rc::new(listed.name),
        base: listed.base,
        effective: listed.effective,
    };
    let mut events = Vec::new();
    let actor = BEFORE_THE_TRACE;
    let mut add = |what| events.push(Event { time, actor, what });
    for lock in listing::parse(&listing).map_or(Vec::new(), |graph| graph.locks) {
        let kind = match lock.kind.as_str() {
            "mutex" => Kind::Mutex,
            "rwlock" => Kind::RwLock,
            _ => continue,
        };
        let name = Rc::new(lock.name);
        for waiter in lock.waiters {
            let mode = waiter.mode;
            add(What::Name(lock.id, kind, name.clone()));
            add(What::Wait(lock.id, thread(waiter), mode));
        }
        for holder in lock.holders {
            let mode = holder.mode;
            add(What::Hold(lock.id, thread(holder), mode));
        }
    }
    events
}
