// SPDX-License-Identifier: GPL-2.0

//! What a task's `pi_lock` guards.

use super::spin::Spin;
use super::{IrqsOff, Queue, RawWaiter, Task};
use crate::kernel::sched::{self, Caller};
use crate::rtmutex::Rank;
use std::cell::RefCell;
use std::ptr;

pub struct Pi<'a>(&'a Task, &'a IrqsOff, #[expect(dead_code)] Spin<'a>);

impl Task {
    #[track_caller]
    pub fn lock_pi<'a>(&'a self, irqs: &'a IrqsOff) -> Pi<'a> {
        let pi = Pi(self, irqs, self.touch().pi_lock.lock(irqs));
        self.touch();
        pi
    }

    #[track_caller]
    pub fn try_lock_pi<'a>(&'a self, irqs: &'a IrqsOff) -> Option<Pi<'a>> {
        Some(Pi(self, irqs, self.touch().pi_lock.try_lock(irqs)?))
    }

    pub fn is_blocked_hint(&self) -> bool {
        !self.touch().blocked_on.get().is_null()
    }

    pub fn peek_blocked_on(&self) -> Option<&RawWaiter> {
        // SAFETY: The waiter is queued, and so cannot be dropped.
        unsafe { self.blocked_on.get().as_ref() }
    }

    pub fn peek_donors(&self) -> impl Iterator<Item = &RawWaiter> {
        self.donors.iter()
    }
}

impl<'a> Pi<'a> {
    pub fn task(&self) -> &'a Task {
        self.0
    }

    pub fn irqs(&self) -> &'a IrqsOff {
        self.1
    }

    pub fn rank(&self) -> Rank {
        self.0.sched.peek_rank()
    }

    pub fn budget(&self) -> usize {
        self.0.budget().address()
    }

    pub fn blocked_on(&self) -> Option<&RawWaiter> {
        self.0.peek_blocked_on()
    }

    pub fn donors(&self) -> impl Iterator<Item = &RawWaiter> {
        self.0.donors.iter()
    }

    pub fn top_donor(&self) -> Option<&RawWaiter> {
        self.donors().next()
    }

    pub fn has_several_donors(&self) -> bool {
        self.donors().nth(1).is_some()
    }

    pub fn donor_in_effect(&self) -> Option<&Task> {
        self.0.sched.pi_top_task.get()
    }

    fn link(&self, donor: &RawWaiter, rank: Rank) {
        let task = self.0.forever();
        assert!(
            !task.has_exited.get(),
            "{task:?} gets a donor after its exit"
        );
        let old = donor.touch().donor_of.replace(Some((task, rank)));
        assert!(old.is_none(), "a waiter is made a donor twice");
        task.donors.insert(donor, rank);
    }

    pub fn add_donor(&self, queue: &Queue<'_>, top: &RawWaiter) {
        assert!(queue.top().is_some_and(|it| ptr::eq(it, top)));
        self.link(top, top.rank());
    }

    pub fn resort_donor(&self, queue: &Queue<'_>, top: &RawWaiter) {
        if self.remove_donor(top) {
            self.add_donor(queue, top);
        }
    }

    /// # Safety
    ///
    /// None here: the model checks what the real `sys` is promised.
    pub unsafe fn add_stand_in(&self, stand_in: &RawWaiter, task: &Task, rank: Rank) {
        self.link(stand_in, rank);
        stand_in.task.set(task.forever());
    }

    pub fn remove_donor(&self, waiter: &RawWaiter) -> bool {
        let is_linked = waiter.touch().is_donor_of(self.0);
        if is_linked {
            waiter.donor_of.set(None);
            self.0.donors.remove(waiter);
        }
        is_linked
    }

    #[track_caller]
    pub fn inherit_from(&self, donor: Option<&Task>) {
        sched::setprio(self, donor, Caller::Module);
    }
}

pub struct PiGuarded<T>(RefCell<T>);

impl<T> PiGuarded<T> {
    pub fn new(value: T) -> Self {
        Self(RefCell::new(value))
    }

    /// # Safety
    ///
    /// None here: the cell checks its borrows.
    pub unsafe fn with(&self, _task: &Pi<'_>, change: impl FnOnce(&mut T)) {
        change(&mut self.0.borrow_mut());
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}
