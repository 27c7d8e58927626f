// SPDX-License-Identifier: GPL-2.0

//! The scenarios. The rules are checked in all of them; each asserts only what is its own.

/// Lists a file's scenarios, each as `function: loom BOUND, shuttle RUNS, [EVENT, ...];`.
macro_rules! scenarios {
    ($($name:ident: $(loom $bound:literal,)? shuttle $runs:literal, [$($event:ident),*];)*) => {
        pub const ALL: &[super::Scenario] = &[$(super::Scenario {
            path: concat!(module_path!(), "::", stringify!($name)),
            play: $name,
            preemptions: [$(Some($bound),)? None][0],
            runs: $runs,
            reaches: &[$(crate::journal::Event::$event),*],
        }),*];
    };
}

mod anonymous;
mod budget;
mod condvar;
mod condvar_memory;
mod deadlock;
mod death;
mod expiry;
mod foreign;
mod memory;
mod memory_faults;
mod memory_rwlock;
mod mutex;
mod passing;
mod priority;
mod random;
mod rwlock;
mod seats;
mod unmodified;

use crate::journal::Event;

pub struct Scenario {
    path: &'static str,
    pub play: fn(),
    /// Loom's bound, or none if the scenario is too large for it.
    pub preemptions: Option<usize>,
    /// How many random orders shuttle tries.
    pub runs: usize,
    /// What at least one execution must have had.
    pub reaches: &'static [Event],
}

impl Scenario {
    pub fn name(&self) -> String {
        let path = self.path.trim_start_matches("model_check::scenarios::");
        path.replace("::", ".")
    }
}

pub fn all() -> impl Iterator<Item = &'static Scenario> {
    let groups = [
        mutex::ALL,
        priority::ALL,
        budget::ALL,
        expiry::ALL,
        deadlock::ALL,
        death::ALL,
        rwlock::ALL,
        seats::ALL,
        foreign::ALL,
        memory::ALL,
        memory_rwlock::ALL,
        memory_faults::ALL,
        passing::ALL,
        condvar::ALL,
        condvar_memory::ALL,
        unmodified::ALL,
        anonymous::ALL,
        random::ALL,
    ];
    groups.into_iter().flatten()
}

mod prelude {
    pub use crate::client::Patience::{self, Endless, Limited, Try};
    pub use crate::client::{exec, exit, new_lock, Kind, TestLock};
    pub use crate::condvar::{new_condvar, TestCondvar};
    pub use crate::kernel::mm::{Space, FIRST_SPACE};
    pub use crate::kernel::sched::DEADLINE;
    pub(crate) use crate::rtmutex::condition::{Whom, Woken};
    pub(crate) use crate::rtmutex::Mode::{self, Exclusive, Shared};
    pub use crate::stage::{outsider_races, race, rest, tasks};
    pub(crate) use crate::sys::Task;

    pub fn mutex() -> &'static TestLock {
        new_lock(Kind::Plain, 0)
    }

    pub fn mutexes<const N: usize>() -> [&'static TestLock; N] {
        [(); N].map(|()| mutex())
    }

    pub fn futex() -> &'static TestLock {
        new_lock(Kind::Futex, 0)
    }

    /// A private lock in user memory. A `limit` of 0 makes a mutex.
    pub fn in_memory(limit: usize) -> &'static TestLock {
        new_lock(Kind::Private, limit)
    }

    /// Attached threads of the first process.
    pub fn threads<const N: usize>(priorities: [u32; N]) -> [&'static Task; N] {
        priorities.map(|priority| thread_in(FIRST_SPACE, priority, None))
    }

    /// `parent` is the thread that has forked that process, if this is its first.
    pub fn thread_in(space: Space, priority: u32, parent: Option<&Task>) -> &'static Task {
        let [task] = tasks([priority]);
        task.space.set(space);
        task.does(|| crate::user::attach(parent));
        task
    }

    pub fn rwlock(limit: usize) -> &'static TestLock {
        new_lock(Kind::Plain, limit)
    }
}
