// SPDX-License-Identifier: GPL-2.0

//! All that is done to one lock under its `wait_lock`: joining and leaving its queue, taking it and
//! releasing it. Nothing here loops over waiters or follows a chain.
//!
//! It keeps one invariant, which the kernel's walk relies on too: **if a lock has an owner and
//! waiters, its top waiter is in the owner's `pi_waiters`, under its present rank.** If it has
//! waiters and no owner, the top waiter has been woken. (An owner that is found dead is released
//! at once instead.)
//!
//! What is always inlined here is so for the `handover` and `chain-*` rows of the benchmark, which
//! are otherwise behind C.

use super::kind::{Change, Kind};
use super::owner::{Owner, Word};
use super::priority::{adjust_prio, MustWalk};
use super::story;
use super::waiter::Waiter;
use crate::rtmutex::sys::{self, trace, IrqsOff, Pi, Queue, RawWaiter, Start, Task};
use crate::rtmutex::Mode;
use core::ptr;

/// A lock whose `wait_lock` is held, with interrupts off.
pub(crate) struct Locked<'q, K: ?Sized> {
    pub(crate) queue: &'q Queue<'q>,
    pub(crate) kind: &'q K,
}

/// What a new waiter finds behind the lock.
pub(crate) enum Behind<'q> {
    /// No holder is blocked, so there is no chain.
    Nothing,
    /// The wait may close a cycle. If the owner has been boosted, a walk must go on from it.
    Chain { boosted: MustWalk<'q> },
}

impl<'q, K: Kind + ?Sized> Locked<'q, K> {
    /// `queue` is the guard of the lock that `kind` belongs to.
    pub(crate) fn new(queue: &'q Queue<'q>, kind: &'q K) -> Self {
        Self { queue, kind }
    }

    pub(crate) fn word(&self) -> Word<'q> {
        Word::of(self.queue.raw_lock())
    }

    /// The task in the owner word.
    pub(crate) fn owner(&self) -> Option<&'q Task> {
        // SAFETY: The word has its waiters bit set, so its owner cannot let go, and a holder is alive
        // or, on a robust lock, has a reference taken.
        unsafe { Task::at(self.word().get().address(), self.queue) }
    }

    pub(crate) fn is_owner(&self, task: &Task) -> bool {
        self.word().get().address() == task.address()
    }

    /// As the owner, or as one of several readers.
    pub(crate) fn is_held_by(&self, task: &Task) -> bool {
        let reader = || self.kind.reader_from(self.queue, task.address());
        self.is_owner(task) || reader().is_some_and(|reader| ptr::eq(reader, task))
    }

    pub(crate) fn is_top(&self, waiter: &RawWaiter) -> bool {
        self.queue.top().is_some_and(|top| ptr::eq(top, waiter))
    }

    /// Whether `waiter` has only to take the lock.
    pub(crate) fn is_free_for(&self, waiter: &RawWaiter) -> bool {
        self.owner().is_none() && self.is_top(waiter)
    }

    /// Whether `task`, which is not queued, may go ahead of all who are.
    pub(crate) fn may_pass_waiters(&self, task: &Task) -> bool {
        self.queue
            .top()
            .is_none_or(|top| task.rank().outranks(top.rank()) || self.kind.is_open(self.queue))
    }

    pub(crate) fn lock_pi<'t>(&self, task: &'t Task) -> Pi<'t>
    where
        'q: 't,
    {
        task.lock_pi(self.queue.irqs())
    }

    /// The lock's id in traces.
    pub(crate) fn id(&self) -> u64 {
        self.kind.robust_id().unwrap_or(0)
    }

    /// Gives a lock that has no owner to a task that is not queued, and may pass those that are.
    pub(crate) fn take_as_newcomer(&self, me: &Task) {
        self.become_owner(self.lock_pi(me));
    }

    /// Gives a lock that has no owner to its top waiter.
    #[inline(always)]
    pub(crate) fn take_as_top(&self, waiter: &Waiter<'_>) {
        let task = waiter.raw().task();
        let pi = self.lock_pi(task);
        self.queue.remove(&pi, waiter.raw());
        self.become_owner(pi);
        self.kind.note(self.queue, waiter.raw(), Change::TookLock);
        trace::handover(self.id(), task);
        story::holds(self, task, waiter.mode);
    }

    #[inline(always)]
    fn become_owner(&self, me: Pi<'_>) {
        self.word().set(self.queue, Owner::task(me.task()));
        if let Some(top) = self.queue.top() {
            me.add_donor(self.queue, top);
            remind_repair_of(self.queue, top);
            // The new owner outranks this donor, but the scheduler must know of it all the same,
            // in case the owner's own priority is lowered.
            adjust_prio(me);
        }
    }

    /// Takes the lock from its one holder: `mark_wakeup_next_waiter`. If that is blocked, the caller must
    /// walk on from it.
    ///
    /// Interrupts stay off from the de-boost to the wake-up, so no middle priority gets between.
    pub(crate) fn release(&self, owner: &Task) {
        self.take_donor_from(owner);
        self.clear_owner();
    }

    /// Gives the one hold of `owner` to `heir`, so that the lock is never free. Neither is blocked.
    #[cold]
    pub(crate) fn replace_owner(&self, owner: &Task, heir: &Task) {
        self.kind.hold_begins(heir);
        self.take_donor_from(owner);
        story::holds(self, heir, Mode::Exclusive);
        self.become_owner(self.lock_pi(heir));
        self.kind.hold_ends(owner);
    }

    fn take_donor_from(&self, owner: &Task) {
        if let Some(top) = self.queue.top() {
            story::releases(self, owner);
            let pi = self.lock_pi(owner);
            // The top waiter is no donor of an owner that was dead before the waiter came.
            if pi.remove_donor(top) {
                adjust_prio(pi);
            }
        }
    }

    pub(crate) fn clear_owner(&self) {
        self.word().set(self.queue, Owner::NONE);
        if let Some(top) = self.queue.top() {
            top.wake();
        }
    }

    /// Queues `waiter`, and lends its priority to the owner: `task_blocks_on_rt_mutex`.
    ///
    /// # Safety
    ///
    /// `waiter` must stay in place until its task has seen, under `wait_lock`, that it is off the
    /// queue, and has then done the sweep that is due.
    #[inline(always)]
    pub(crate) unsafe fn enqueue(&self, waiter: &Waiter<'_>) -> Behind<'q> {
        let old_top = self.queue.top();
        let me = self.lock_pi(waiter.raw().task());
        waiter.note_epoch(self.queue);
        // SAFETY: The caller's promise.
        unsafe { self.queue.insert(&me, waiter.raw()) };
        drop(me);
        self.kind.note(self.queue, waiter.raw(), Change::Joined);

        let mut has_chain = self.kind.reader_count(self.queue) > 1;
        let mut boosted = None;
        if let Some(owner) = self.lock_live_owner(old_top) {
            // Read under the owner's `pi_lock`, after the insert: of two tasks that close a cycle at
            // once, at least one sees the other.
            has_chain |= owner.blocked_on().is_some();
            if self.is_top(waiter.raw()) {
                boosted = self.replace_donor(owner, old_top);
            }
        }
        // The owner can also block while `adjust_prio` has let go of it.
        if has_chain || boosted.is_some() {
            return Behind::Chain { boosted };
        }
        Behind::Nothing
    }

    /// Takes the owner's `pi_lock`, if there is an owner.
    ///
    /// Robust locks only: an owner that has no `donor` from this lock may have exited without
    /// finding it. The lock is then taken from it here, and that sees to the new waiter too.
    fn lock_live_owner(&self, donor: Option<&RawWaiter>) -> Option<Pi<'q>> {
        let owner = self.lock_pi(self.owner()?);
        match donor {
            Some(_) => Some(owner),
            None => self.kind.release_if_dead(self.queue, owner),
        }
    }

    /// Takes `waiter` off the queue, and its priority from the owner: `remove_waiter`.
    pub(crate) fn dequeue(&self, waiter: &RawWaiter) -> MustWalk<'q> {
        let was_top = self.is_top(waiter);
        self.queue.remove(&self.lock_pi(waiter.task()), waiter);
        self.kind.note(self.queue, waiter, Change::Left);
        if !was_top {
            return None;
        }
        self.follow_top(waiter)
    }

    /// Restores the invariant after `old_top` has left, been passed or changed rank.
    #[inline(always)]
    pub(crate) fn follow_top(&self, old_top: &RawWaiter) -> MustWalk<'q> {
        if let Some(owner) = self.owner() {
            return self.replace_donor(self.lock_pi(owner), Some(old_top));
        }
        // Even if it was first already: on a condition, a broadcast may have ended its wait.
        if let Some(top) = self.queue.top() {
            top.wake();
        }
        None
    }

    /// Makes the top waiter a donor of `owner`, in the place of `old_top`.
    #[inline(always)]
    pub(crate) fn replace_donor(&self, owner: Pi<'q>, old_top: Option<&RawWaiter>) -> MustWalk<'q> {
        match (old_top, self.queue.top()) {
            (Some(old), Some(top)) if ptr::eq(old, top) => owner.resort_donor(self.queue, top),
            (old, top) => {
                if let Some(old) = old {
                    owner.remove_donor(old);
                }
                if let Some(top) = top {
                    owner.add_donor(self.queue, top);
                    remind_repair_of(self.queue, top);
                }
            }
        }
        adjust_prio(owner)
    }
}

/// `top` has become a donor. If its wait is over, it was spared [eviction](super::expiry) only
/// because the lock was free for it.
#[inline]
pub(super) fn remind_repair_of(queue: &Queue<'_>, top: &RawWaiter) {
    if let Some(over) = Waiter::of(top).filter(|top| top.is_over()) {
        over.request_walk(top.rank(), Start::AtOnce, queue.irqs());
    }
}

/// The way from a task to the lock that it waits for.
pub(crate) enum Awaited<'i> {
    /// The task is not blocked.
    Nothing,
    /// Somebody has the `wait_lock`, and may have been waiting for the task's `pi_lock`.
    Busy,
    /// Both locks are held. The `pi_lock` is to be dropped before another is taken.
    Lock {
        queue: Queue<'i>,
        waiter: &'i RawWaiter,
        task: Pi<'i>,
    },
}

#[inline(always)]
pub(crate) fn try_lock_awaited<'i>(task: &'i Task, irqs: &'i IrqsOff) -> Awaited<'i> {
    let task = task.lock_pi(irqs);
    let Some(waiter) = task.blocked_on() else {
        return Awaited::Nothing;
    };
    if let Some((queue, waiter)) = waiter.try_lock_queue(irqs) {
        return Awaited::Lock {
            queue,
            waiter,
            task,
        };
    }
    drop(task);
    sys::cpu_relax();
    Awaited::Busy
}
