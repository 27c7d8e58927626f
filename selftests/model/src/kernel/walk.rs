// SPDX-License-Identifier: GPL-2.0

//! How the kernel's own chain walk behaves. It shares nothing with `rtmutex/graph/walk.rs`.
//!
//! It sees one owner for each lock, and it stops as soon as the waiter that it came by is not the
//! owner's top donor, even if it has just lowered that owner.

use super::sched::{setprio, Caller};
use crate::journal::{witness, Event};
use crate::sys::{cpu_relax, IrqsOff, Pi, Queue, RawLock, RawWaiter, Relaxed, Task, TaskRef};
use std::ptr;

pub fn owner<'q>(queue: &'q Queue<'_>) -> Option<&'q Task> {
    // The kernel knows of one flag only, so a second would make this no task's address.
    let address = queue.raw_lock().word().load(Relaxed) & !1;
    // SAFETY: The owner of a lock with waiters needs `wait_lock` to let go.
    unsafe { Task::at(address, queue) }
}

/// Puts the top waiter in the place of `old_top` among the owner's donors, and follows the best.
pub fn replace_donor(queue: &Queue<'_>, owner: &Pi<'_>, old_top: Option<&RawWaiter>) {
    if let Some(old_top) = old_top {
        owner.remove_donor(old_top);
    }
    if let Some(top) = queue.top() {
        owner.add_donor(queue, top);
    }
    follow_top_donor(owner);
}

pub fn follow_top_donor(owner: &Pi<'_>) {
    let donor = owner.top_donor().map(RawWaiter::task);
    setprio(owner, donor, Caller::Kernel);
}

/// Where a walk goes next.
pub struct Link {
    task: TaskRef,
    awaited: *const RawLock,
    /// The top waiter of the lock that led here.
    via: Option<*const RawWaiter>,
}

impl Link {
    pub fn from(task: &Pi<'_>, via: Option<&RawWaiter>) -> Option<Self> {
        Some(Self {
            awaited: task.blocked_on()?.peek_lock(),
            task: task.task().into(),
            via: via.map(ptr::from_ref),
        })
    }
}

pub struct Cycle;

pub fn after_setattr(task: TaskRef) {
    let link = Link::from(&task.lock_pi(&IrqsOff::new()), None);
    let _ = walk(link, None);
}

/// With a `newcomer`, a task and the lock that it has begun to wait for, it also looks for a cycle.
pub fn walk(mut next: Option<Link>, newcomer: Option<(&Task, &RawLock)>) -> Result<(), Cycle> {
    while let Some(link) = &next {
        let irqs = IrqsOff::new();
        let pi = link.task.lock_pi(&irqs);
        let blocked_on = pi.blocked_on();
        let Some(waiter) = blocked_on.filter(|it| ptr::eq(it.peek_lock(), link.awaited)) else {
            break;
        };
        let top_donor = pi.top_donor().map(ptr::from_ref);
        let is_released = newcomer.is_some_and(|(_, lock)| lock.word().load(Relaxed) <= 1);
        if is_released || (link.via.is_some() && top_donor.is_none()) {
            break;
        }
        let is_stale = waiter.rank() != pi.rank();
        let resorts = is_stale && (link.via.is_none() || link.via == top_donor);
        if !resorts && newcomer.is_none() {
            if is_stale {
                witness(Event::EarlyStop);
            }
            break;
        }
        let Some((queue, waiter)) = waiter.try_lock_queue(&irqs) else {
            drop(pi);
            drop(irqs);
            cpu_relax();
            continue;
        };
        let owner = owner(&queue);
        if newcomer.is_some_and(|(me, lock)| owner == Some(me) || ptr::eq(lock, queue.raw_lock())) {
            return Err(Cycle);
        }

        let old_top = queue.top();
        let was_top = queue.raw_lock().is_top_hint(waiter);
        if resorts {
            queue.resort(&pi, waiter);
        }
        drop(pi);
        let concerns_top = was_top || queue.raw_lock().is_top_hint(waiter);
        let Some(owner) = owner else {
            let new_top = queue
                .top()
                .filter(|top| !old_top.is_some_and(|old| ptr::eq(old, *top)));
            new_top.inspect(|top| top.wake());
            break;
        };
        let owner = owner.lock_pi(&irqs);
        if resorts && concerns_top {
            replace_donor(&queue, &owner, old_top);
        }
        next = Link::from(&owner, queue.top()).filter(|_| concerns_top || newcomer.is_some());
    }
    Ok(())
}
