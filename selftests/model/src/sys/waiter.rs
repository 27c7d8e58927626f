// SPDX-License-Identifier: GPL-2.0

//! Waiters, and the sorted lists that stand for the kernel's trees of them.

use super::life::Life;
use super::{IrqsOff, Queue, RawLock, Task};
use crate::kernel::sched;
use crate::rtmutex::Rank;
use std::cell::{Cell, RefCell};
use std::ptr;

pub struct RawWaiter {
    life: Life,
    is_ours: bool,
    lock: *const RawLock,
    pub(super) task: Cell<&'static Task>,
    /// Its key in each tree that it is in.
    pub(super) queued_as: Cell<Option<Rank>>,
    pub(super) donor_of: Cell<Option<(&'static Task, Rank)>>,
}

impl RawWaiter {
    pub fn new(lock: &RawLock, task: &Task) -> Self {
        Self {
            life: Life::new(),
            is_ours: true,
            lock,
            task: Cell::new(task.forever()),
            queued_as: Cell::new(None),
            donor_of: Cell::new(None),
        }
    }

    pub fn foreign(lock: &RawLock, task: &Task) -> Self {
        let mut waiter = Self::new(lock, task);
        waiter.is_ours = false;
        waiter
    }

    pub(super) fn touch(&self) -> &Self {
        self.life.touch("a waiter");
        self
    }

    pub fn is_ours(&self) -> bool {
        self.touch().is_ours
    }

    /// # Safety
    ///
    /// The waiter must be at the start of a `T`.
    pub unsafe fn container<T>(&self) -> &T {
        // SAFETY: The caller's promise.
        unsafe { &*ptr::from_ref(self.touch()).cast() }
    }

    pub fn task(&self) -> &Task {
        self.touch().task.get().touch()
    }

    pub fn peek_task(&self) -> &'static Task {
        self.task.get()
    }

    pub fn raw_lock(&self) -> &RawLock {
        self.touch().peek_lock()
    }

    pub fn peek_lock(&self) -> &'static RawLock {
        // SAFETY: The model keeps every lock's memory until the execution ends.
        unsafe { &*self.lock }
    }

    pub fn rank(&self) -> Rank {
        let is_still = self.task().pi_lock.is_mine() || self.peek_lock().wait_lock.is_mine();
        assert!(is_still, "a waiter's rank is read with no lock");
        self.peek_rank()
    }

    pub fn peek_rank(&self) -> Rank {
        self.queued_as.get().expect("the waiter is queued")
    }

    pub fn peek_donor_rank(&self) -> Rank {
        self.donor_of.get().expect("the waiter is a donor").1
    }

    pub(super) fn is_donor_of(&self, task: &Task) -> bool {
        self.donor_of.get().is_some_and(|(owner, _)| {
            assert!(owner == task, "a donor of {owner:?} is sought in {task:?}");
            true
        })
    }

    #[track_caller]
    pub fn wake(&self) {
        sched::wake(self.task(), |_| true);
    }

    #[track_caller]
    pub fn try_lock_queue<'i>(&self, irqs: &'i IrqsOff) -> Option<(Queue<'i>, &'i Self)> {
        let queue = self.touch().peek_lock().try_lock(irqs)?;
        // SAFETY: As in the real `sys`. If the algorithm breaks the promise, `touch` says so.
        Some((queue, unsafe { &*ptr::from_ref(self) }))
    }
}

impl Drop for RawWaiter {
    fn drop(&mut self) {
        let is_linked = self.queued_as.get().is_some() || self.donor_of.get().is_some();
        assert!(!is_linked, "a waiter goes while it is in a tree");
        self.life.end();
    }
}

/// Best first, and first come first among equals. A waiter cannot be dropped while it is in one.
#[derive(Default)]
pub(super) struct Tree(RefCell<Vec<(Rank, *const RawWaiter)>>);

impl Tree {
    pub fn insert(&self, waiter: &RawWaiter, rank: Rank) {
        let mut nodes = self.0.borrow_mut();
        // The kernel's order, written out so that a fault in `Rank::outranks` does not hide itself.
        let key = |rank: Rank| (rank.prio, if rank.prio < 0 { rank.deadline } else { 0 });
        let place = nodes.partition_point(|(other, _)| key(*other) <= key(rank));
        nodes.insert(place, (rank, waiter));
    }

    pub fn remove(&self, waiter: &RawWaiter) {
        let mut nodes = self.0.borrow_mut();
        let place = nodes.iter().position(|(_, it)| ptr::eq(*it, waiter));
        nodes.remove(place.expect("the waiter is in this tree"));
    }

    pub fn iter(&self) -> impl Iterator<Item = &RawWaiter> {
        // SAFETY: See the type's comment.
        (0..).map_while(|index| Some(unsafe { &*self.0.borrow().get(index)?.1 }))
    }
}
