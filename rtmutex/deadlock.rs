// SPDX-License-Identifier: GPL-2.0

//! The search for a cycle through a task that has just joined a queue.
//!
//! It changes nothing, and comes before the boost is passed on, so a refused wait leaves every queue
//! in its order.
//!
//! The search is preemptible, so the links it sees need not have existed together. A first pass that
//! finds trouble therefore starts a new *epoch*, and a second pass follows only waits that began
//! before it. A blocked task can neither take nor release a lock, so a cycle of such waits was whole
//! when the epoch began. A cycle with a younger wait in it is found by the task that waits there.

use super::lock::{with_blocker, Locked};
use super::owner::Word;
use super::waiter::Waiter;
use crate::sys::{self, AtomicUsize, IrqsOff, RawWaiter, Relaxed, Task, TaskRef};
use core::ptr;

/// How many locks with several readers one search can take in.
const MAX_FORKS: usize = 64;

/// This many links of a plain chain keep interrupts off for about as long as one step of a walk.
const PLAIN_LINKS_AT_ONCE: usize = 16;

sys::global! {
    /// Written only on the way to a refusal, so reading it is cheap.
    static EPOCH: AtomicUsize = AtomicUsize::new(0);
}

#[inline]
pub(super) fn epoch() -> usize {
    EPOCH.load(Relaxed)
}

/// The wait closes a cycle, or the graph behind it is past the bounds.
pub(super) struct Refused;

/// Searches from the lock that `me` waits for, and returns how many locks deep the graph is.
///
/// With `for_all`, other waiters of that lock that turn out to be in a cycle are told to look too.
#[inline(never)]
pub(super) fn search(me: &Task, for_all: bool) -> Result<usize, Refused> {
    if let Some(depth) = plain_chain_depth(me) {
        return Ok(depth);
    }
    Search::new(me, for_all, None).run().or_else(|_| {
        let epoch = EPOCH.fetch_add(1, Relaxed).wrapping_add(1);
        Search::new(me, for_all, Some(epoch)).run()
    })
}

/// The usual case, with no `wait_lock`: the depth of a chain of mutexes that has an end.
#[inline(always)]
fn plain_chain_depth(me: &Task) -> Option<usize> {
    // Of tasks that close a cycle at once, the last to pass here sees the owner word of every link.
    sys::smp_mb();
    let max_depth = sys::max_lock_depth();
    let mut depth = 0;
    let mut resume_at: Option<TaskRef> = None;
    loop {
        let irqs = IrqsOff::new();
        let mut task = resume_at.as_deref().unwrap_or(me);
        // Ends the trip round a short cycle of other tasks. A long one runs into the limit.
        let landmark = task;
        let pause_at = max_depth.min(depth + PLAIN_LINKS_AT_ONCE);
        resume_at = loop {
            let pi = task.lock_pi(&irqs);
            let Some(waiter) = pi.blocked_on() else {
                return Some(depth);
            };
            if depth == pause_at {
                break Some(task.into());
            }
            if Waiter::of(waiter).is_some_and(|ours| ours.donor.lock.readers.is_some()) {
                return None;
            }
            depth += 1;
            let owner = Word(waiter.lock().word()).get();
            // SAFETY: The task held the lock while interrupts were off, and RCU waits for that to end.
            task = match unsafe { Task::at(owner.address(), &irqs) } {
                None => return Some(depth),
                Some(owner) if ptr::eq(owner, me) || ptr::eq(owner, landmark) => return None,
                Some(owner) => owner,
            };
        };
        if depth == max_depth {
            return None;
        }
    }
}

/// A lock with several readers. It can be reached only through a task that waits for it.
struct Fork {
    via: TaskRef,
    lock: usize,
    depth: usize,
}

enum Link {
    End,
    Owner(TaskRef),
    Fork(usize),
}

struct Search<'r> {
    me: &'r Task,
    for_all: bool,
    /// Waits that began in this epoch or later do not count.
    horizon: Option<usize>,
    /// The address of the lock that `me` waits for.
    origin: usize,
    max_depth: usize,
    deepest: usize,
    links_left: usize,
}

impl<'r> Search<'r> {
    fn new(me: &'r Task, for_all: bool, horizon: Option<usize>) -> Self {
        let max_depth = sys::max_lock_depth();
        Self {
            me,
            for_all,
            horizon,
            origin: 0,
            max_depth,
            deepest: 0,
            links_left: max_depth.max(1024).saturating_mul(MAX_FORKS),
        }
    }

    fn run(mut self) -> Result<usize, Refused> {
        while let Some(first) = self.follow(self.me.into(), 0)? {
            if self.explore(first)? {
                break;
            }
        }
        Ok(self.deepest)
    }

    /// Follows single holders from `task`, which holds a lock `depth` deep, to the end or a fork.
    fn follow(&mut self, mut task: TaskRef, start: usize) -> Result<Option<Fork>, Refused> {
        // Brent's method: a cycle that others are about to be refused for is not ours to report.
        let mut landmark = TaskRef::from(&*task);
        let mut depth = start;
        loop {
            let link = with_blocker(&task, |locked, waiter, pi| {
                drop(pi);
                self.link(locked, waiter, depth)
            });
            let Some(link) = link.flatten() else {
                return Ok(None);
            };
            depth += 1;
            self.deepest = self.deepest.max(depth);
            self.links_left = self.links_left.checked_sub(1).ok_or(Refused)?;
            if depth > self.max_depth {
                return Err(Refused);
            }
            task = match link {
                Link::End => return Ok(None),
                Link::Fork(lock) => {
                    return Ok(Some(Fork {
                        via: task,
                        lock,
                        depth,
                    }))
                }
                Link::Owner(owner) if ptr::eq(&*owner, self.me) => return Err(Refused),
                Link::Owner(owner) if ptr::eq(&*owner, &*landmark) => return Ok(None),
                Link::Owner(owner) => owner,
            };
            if (depth - start).is_power_of_two() {
                landmark = TaskRef::from(&*task);
            }
        }
    }

    /// Where the wait of `waiter` leads, or `None` if it does not count.
    #[inline(always)]
    fn link(&mut self, locked: &Locked<'_>, waiter: &RawWaiter, depth: usize) -> Option<Link> {
        if !self.counts(locked, waiter) {
            return None;
        }
        let lock = locked.lock.raw.address();
        if depth == 0 {
            self.origin = lock;
        } else if lock == self.origin {
            if self.for_all {
                Waiter::of(waiter)?.ask_to_recheck(locked.queue);
            }
            return None;
        }
        Some(match locked.owner() {
            Some(_) if locked.reader_count() > 1 => Link::Fork(lock),
            Some(owner) => Link::Owner(owner.into()),
            None => Link::End,
        })
    }

    #[inline(always)]
    fn counts(&self, locked: &Locked<'_>, waiter: &RawWaiter) -> bool {
        match (Waiter::of(waiter), self.horizon) {
            (None, _) | (_, None) => true,
            (Some(ours), Some(horizon)) => {
                (ours.epoch.get(locked.queue).wrapping_sub(horizon) as isize) < 0
            }
        }
    }

    /// Follows every reader of `first`, and of the forks behind them, each fork once. Returns false
    /// if the way to a fork has gone; another that we passed over may remain, so we start again.
    #[inline(never)]
    fn explore(&mut self, first: Fork) -> Result<bool, Refused> {
        let mut forks = [const { None }; MAX_FORKS];
        forks[0] = Some(first);
        for done in 0..MAX_FORKS {
            let mut from = 0;
            while let Some(Some(fork)) = forks.get(done) {
                let reader = match self.reader_from(fork, from) {
                    None => return Ok(false),
                    Some(None) => break,
                    Some(Some(reader)) if ptr::eq(&*reader, self.me) => return Err(Refused),
                    Some(Some(reader)) => reader,
                };
                from = reader.address() + 1;
                if let Some(next) = self.follow(reader, fork.depth)? {
                    let fits = |seen: &&mut Option<Fork>| {
                        seen.as_ref().is_none_or(|seen| seen.lock == next.lock)
                    };
                    let place = forks.iter_mut().find(fits).ok_or(Refused)?;
                    place.get_or_insert(next);
                }
            }
        }
        Ok(true)
    }

    /// The next holder of `fork` from address `from` on, or `None` if the way to it has gone.
    fn reader_from(&self, fork: &Fork, from: usize) -> Option<Option<TaskRef>> {
        with_blocker(&fork.via, |locked, waiter, _pi| {
            let same = locked.lock.raw.address() == fork.lock && self.counts(locked, waiter);
            same.then(|| locked.reader_from(from).map(TaskRef::from))
        })?
    }
}
