// SPDX-License-Identifier: GPL-2.0

//! The search for a cycle through a task that has just joined a queue. The kernel does this within
//! its walk, as `RT_MUTEX_FULL_CHAINWALK`.
//!
//! It changes nothing, and comes before the boost is passed on, so a refused wait leaves every queue
//! in its order.
//!
//! The search is preemptible, so the links it sees need not have existed together. A first pass that
//! finds trouble therefore starts a new *epoch*, and a second pass follows only waits that began
//! before it. A blocked task can neither take nor release a lock, so a cycle of such waits was whole
//! when the epoch began. A cycle with a younger wait in it is found by the task that waits there.

use super::kind::Kind;
use super::locked::{try_lock_awaited, Awaited, Locked};
use super::owner::Word;
use super::reach::Reach;
use super::waiter::{kind_of, Status, Waiter, EPOCH};
use crate::rtmutex::stack::Stack;
use crate::rtmutex::sys::{self, IrqsOff, RawWaiter, Relaxed, Task, TaskRef};
use core::ptr;

/// How many locks with several readers one search can take in.
const MAX_FORKS: usize = 64;

/// This many links of a plain chain keep interrupts off for about as long as one step of a walk.
const PLAIN_LINKS_AT_ONCE: usize = 16;

/// The wait closes a cycle, or the graph behind it is past the bounds.
pub(crate) struct Refused;

/// Whose cycles are sought.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scope {
    Mine,
    /// Other waiters of the same lock that turn out to be in a cycle are told to search too.
    AllWaiters,
}

/// Searches from the lock that `me` waits for. Returns how far a walk must go to reach its ends.
pub(crate) fn search(me: &Task, scope: Scope) -> Result<Reach, Refused> {
    let depth = match plain_chain_depth(me) {
        Some(depth) => depth,
        None => search_twice(me, scope)?,
    };
    Ok(Reach::of_depth(depth))
}

/// The usual case, with no `wait_lock`: the depth of a chain of mutexes that has an end.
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
            if Waiter::of(waiter).is_some_and(|ours| ours.lock_has_readers) {
                return None;
            }
            depth += 1;
            let owner = Word::of(waiter.raw_lock()).get();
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

#[cold]
fn search_twice(me: &Task, scope: Scope) -> Result<usize, Refused> {
    Pass::new(me, scope, None).run().or_else(|Refused| {
        let epoch = EPOCH.fetch_add(1, Relaxed).wrapping_add(1);
        Pass::new(me, scope, Some(epoch)).run()
    })
}

/// A lock with several readers. It can be reached only through a task that waits for it.
struct Fork {
    via: TaskRef,
    lock: usize,
    depth: usize,
}

/// Where one task's wait leads.
enum Link {
    /// It does not wait, or its wait does not count.
    None,
    FreeLock,
    Owner(TaskRef),
    Fork {
        lock: usize,
    },
}

enum NextReader {
    Is(TaskRef),
    None,
    /// The task that led to the fork waits there no longer.
    WayHasGone,
}

#[derive(PartialEq)]
enum Explored {
    Wholly,
    /// The way to a fork has gone. Another that we passed over may remain.
    StartAgain,
}

struct Pass<'m> {
    me: &'m Task,
    scope: Scope,
    /// Waits that began in this epoch or later do not count.
    horizon: Option<usize>,
    /// The address of the lock that `me` waits for.
    origin: usize,
    /// `me` is a reader that enters if it is refused.
    may_pass: bool,
    max_depth: usize,
    deepest: usize,
    links_left: usize,
}

impl<'m> Pass<'m> {
    fn new(me: &'m Task, scope: Scope, horizon: Option<usize>) -> Self {
        let max_depth = sys::max_lock_depth();
        Self {
            me,
            scope,
            horizon,
            origin: 0,
            may_pass: false,
            max_depth,
            deepest: 0,
            links_left: max_depth.max(1024).saturating_mul(MAX_FORKS),
        }
    }

    /// Returns how many locks deep the graph is.
    fn run(mut self) -> Result<usize, Refused> {
        while let Some(first) = self.follow(self.me.into(), 0)? {
            if self.explore(first)? == Explored::Wholly {
                break;
            }
        }
        Ok(self.deepest)
    }

    /// Follows single holders from `task`, which holds a lock `start` deep, to the end or a fork.
    fn follow(&mut self, mut task: TaskRef, start: usize) -> Result<Option<Fork>, Refused> {
        // Brent's method: a cycle that others are about to be refused for is not ours to report.
        let mut landmark = task.clone();
        let mut depth = start;
        loop {
            let link = with_awaited(&task, Link::None, |locked, waiter| {
                self.link(locked, waiter, depth)
            });
            if !matches!(link, Link::None) {
                depth += 1;
                self.count_link(depth)?;
            }
            task = match link {
                Link::None | Link::FreeLock => return Ok(None),
                Link::Fork { lock } => {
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
                landmark = task.clone();
            }
        }
    }

    fn count_link(&mut self, depth: usize) -> Result<(), Refused> {
        self.deepest = self.deepest.max(depth);
        self.links_left = self.links_left.checked_sub(1).ok_or(Refused)?;
        if depth > self.max_depth {
            return Err(Refused);
        }
        Ok(())
    }

    fn link(&mut self, locked: &AnyLocked<'_>, waiter: &RawWaiter, depth: usize) -> Link {
        if locked.kind.is_condition() || !self.counts(locked, waiter) {
            return Link::None;
        }
        let lock = locked.queue.raw_lock().address();
        let may_pass = || locked.kind.may_pass(locked.queue, waiter);
        let leave_it_to_them = || {
            Waiter::of(waiter).inspect(|it| it.tell(locked.queue, Status::MustSearchAgain));
            Link::None
        };
        if depth == 0 {
            (self.origin, self.may_pass) = (lock, may_pass());
        } else if lock == self.origin {
            return match self.scope {
                Scope::AllWaiters => leave_it_to_them(),
                Scope::Mine => Link::None,
            };
        } else if self.horizon.is_some() && !self.may_pass && may_pass() {
            // If there is a cycle through this reader, it can break it with nobody refused.
            return leave_it_to_them();
        }
        match locked.owner() {
            Some(_) if locked.kind.reader_count(locked.queue) > 1 => Link::Fork { lock },
            Some(owner) => Link::Owner(owner.into()),
            None => Link::FreeLock,
        }
    }

    /// The kernel's waiters have no epoch, and count in both passes. So do those of a wound/wait
    /// mutex, which cannot be relied on to break a cycle that has another lock in it.
    fn counts(&self, locked: &AnyLocked<'_>, waiter: &RawWaiter) -> bool {
        let (Some(ours), Some(horizon)) = (Waiter::of(waiter), self.horizon) else {
            return true;
        };
        (ours.epoch.get(locked.queue).wrapping_sub(horizon) as isize) < 0
    }

    /// Follows every reader of `first`, and of the forks behind them, each fork once.
    ///
    /// Not inlined, as its frame is most of the `stack-deepest` row, and chains do without it.
    #[inline(never)]
    fn explore(&mut self, first: Fork) -> Result<Explored, Refused> {
        let mut forks = Stack::<Fork, MAX_FORKS>::new();
        forks.push(first).or(Err(Refused))?;
        let (mut index, mut from) = (0, 0);
        while let Some(fork) = forks.get(index) {
            let reader = match self.next_reader(fork, from) {
                NextReader::WayHasGone => return Ok(Explored::StartAgain),
                NextReader::None => {
                    (index, from) = (index + 1, 0);
                    continue;
                }
                NextReader::Is(reader) if ptr::eq(&*reader, self.me) => return Err(Refused),
                NextReader::Is(reader) => reader,
            };
            from = reader.address() + 1;
            if let Some(next) = self.follow(reader, fork.depth)? {
                if forks.iter().all(|seen| seen.lock != next.lock) {
                    forks.push(next).or(Err(Refused))?;
                }
            }
        }
        Ok(Explored::Wholly)
    }

    /// The next holder of `fork` from address `from` on.
    fn next_reader(&self, fork: &Fork, from: usize) -> NextReader {
        with_awaited(&fork.via, NextReader::WayHasGone, |locked, waiter| {
            if locked.queue.raw_lock().address() != fork.lock || !self.counts(locked, waiter) {
                return NextReader::WayHasGone;
            }
            match locked.kind.reader_from(locked.queue, from) {
                Some(reader) => NextReader::Is(reader.into()),
                None => NextReader::None,
            }
        })
    }
}

type AnyLocked<'q> = Locked<'q, dyn Kind + 'q>;

/// Runs `look` under the `wait_lock` of the lock that `task` waits for.
fn with_awaited<R>(
    task: &Task,
    not_blocked: R,
    look: impl FnOnce(&AnyLocked<'_>, &RawWaiter) -> R,
) -> R {
    loop {
        let irqs = IrqsOff::new();
        match try_lock_awaited(task, &irqs) {
            Awaited::Nothing => return not_blocked,
            Awaited::Busy => {}
            Awaited::Lock {
                queue,
                waiter,
                task,
            } => {
                drop(task);
                return look(&Locked::new(&queue, kind_of(waiter)), waiter);
            }
        };
    }
}
