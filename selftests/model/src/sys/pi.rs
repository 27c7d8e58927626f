// SPDX-License-Identifier: GPL-2.0

//! What a task's `pi_lock` guards.

use super::spin::Spin;
use super::{IrqsOff, Queue, RawWaiter, Task};
use crate::kernel::sched::{self, Caller};
use crate::rtmutex::priority::Rank;
use std::ptr;

pub struct Pi<'a>(&'a Task, &'a IrqsOff, #[expect(dead_code)] Spin<'a>);

impl Task {
    #[track_caller]
    pub fn lock_pi<'a>(&'a self, irqs: &'a IrqsOff) -> Pi<'a> {
        let pi = Pi(self, irqs, self.touch().pi_lock.lock(irqs));
        self.touch();
        pi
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
