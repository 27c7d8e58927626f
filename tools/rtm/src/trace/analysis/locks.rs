// SPDX-License-Identifier: GPL-2.0

//! What is known of each lock, kept for when the lock and its program are gone.

use super::images::{Images, Process};
use super::symbols::Symbols;
use crate::trace::event::{Kind, LockId, Text, Tid, Time};
use crate::trace::procfs::Procfs;
use std::cell::{Cell, OnceCell};
use std::collections::HashMap;
use std::rc::Rc;

/// All the locks of other modules have this id.
pub const OF_A_MODULE: LockId = 0;
const FIRST_IN_MEMORY: LockId = 1 << 52;

pub struct Lock {
    pub id: LockId,
    /// `None` for the locks of other modules.
    pub kind: Option<Kind>,
    pub name: Rc<Text>,
    home: Option<Home>,
}

/// Where a lock in private memory is.
struct Home {
    process: Rc<Process>,
    image: Option<(Rc<Symbols>, u64)>,
    symbol: OnceCell<Option<Text>>,
    /// By the time we looked, the process was another.
    was_replaced: Cell<bool>,
}

impl Lock {
    pub fn is_in_memory(&self) -> bool {
        self.id >= FIRST_IN_MEMORY
    }

    /// The process in whose private memory it is.
    pub fn pid(&self) -> Option<Tid> {
        Some(self.home.as_ref()?.process.pid)
    }

    pub fn program(&self) -> Option<&Text> {
        self.trusted_home()?.process.name.as_ref()
    }

    /// The variable that it is in.
    pub fn symbol(&self) -> Option<&Text> {
        let home = self.trusted_home()?;
        let (symbols, offset) = home.image.as_ref()?;
        let symbol = home.symbol.get_or_init(|| symbols.name_at(*offset));
        symbol.as_ref()
    }

    fn trusted_home(&self) -> Option<&Home> {
        self.home.as_ref().filter(|home| !home.was_replaced.get())
    }
}

pub struct Locks {
    /// Memory may be reused for a lock of the other kind.
    known: HashMap<(LockId, Kind), Rc<Lock>>,
    /// The processes that are home to any of them, in order.
    pids: Vec<Tid>,
    prune_at: usize,
    images: Images,
    of_modules: Rc<Lock>,
}

impl Locks {
    pub fn new(procfs: Procfs) -> Self {
        Self {
            known: HashMap::new(),
            pids: Vec::new(),
            prune_at: 0,
            images: Images::new(procfs),
            of_modules: Rc::new(Lock {
                id: OF_A_MODULE,
                kind: None,
                name: Rc::new(Text::from_listing("")),
                home: None,
            }),
        }
    }

    pub fn of_modules(&self) -> Rc<Lock> {
        self.of_modules.clone()
    }

    /// The lock that a thread of process `pid` waits for.
    pub fn get(&mut self, id: LockId, kind: Kind, name: Rc<Text>, pid: Tid) -> Rc<Lock> {
        if let Some(lock) = self.known.get(&(id, kind)) {
            return lock.clone();
        }
        if self.known.len() >= self.prune_at {
            self.prune();
        }
        let address = (name.as_str().strip_prefix("0x"))
            .filter(|_| id >= FIRST_IN_MEMORY)
            .and_then(|digits| u64::from_str_radix(digits, 16).ok());
        let lock = Rc::new(Lock {
            id,
            kind: Some(kind),
            home: address.map(|address| self.home(pid, address)),
            name,
        });
        self.known.insert((id, kind), lock.clone());
        lock
    }

    fn home(&mut self, pid: Tid, address: u64) -> Home {
        if let Err(place) = self.pids.binary_search(&pid) {
            self.pids.insert(place, pid);
        }
        let process = self.images.process(pid);
        Home {
            image: self.images.find(&process, address),
            process,
            symbol: OnceCell::new(),
            was_replaced: Cell::new(false),
        }
    }

    /// From `time` on, `pid` is another program or process, and its addresses mean other locks.
    pub fn process_replaced(&mut self, pid: Tid, time: Time) {
        let Ok(place) = self.pids.binary_search(&pid) else {
            return;
        };
        self.pids.remove(place);
        self.images.forget(pid);
        self.known.retain(|_, lock| match &lock.home {
            Some(home) if home.process.pid == pid => {
                home.was_replaced.set(home.process.seen_at > time);
                false
            }
            _ => true,
        });
    }

    /// Forgets those that nothing else refers to.
    fn prune(&mut self) {
        self.known.retain(|_, lock| Rc::strong_count(lock) > 1);
        self.prune_at = 2 * self.known.len() + 1024;
        self.pids = self.known.values().filter_map(|it| it.pid()).collect();
        self.pids.sort_unstable();
        self.pids.dedup();
    }

    #[cfg(test)]
    pub fn count(&self) -> usize {
        self.known.len()
    }
}
