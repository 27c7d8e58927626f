// SPDX-License-Identifier: GPL-2.0

//! A lock of the kernel's that looks for deadlock, as a PI futex does. It has no fast path.

use super::walk::{self, Link};
use crate::rtmutex::Error;
use crate::sys::{current, Blocking, IrqsOff, Queue, RawLock, RawWaiter, Relaxed, Sleep};

fn set_owner(queue: &Queue<'_>, address: usize) {
    let has_waiters = usize::from(queue.top().is_some());
    queue
        .raw_lock()
        .word()
        .store(address | has_waiters, Relaxed);
}

/// A signal ends the wait.
pub fn lock(lock: &RawLock) -> Result<(), Error> {
    let me = current();
    let waiter = RawWaiter::foreign(lock, me);
    let blocking = Blocking::begin();
    let mut refusal = walk::walk(join(lock, &waiter), Some((me, lock)))
        .err()
        .map(|walk::Cycle| Error::Deadlock);
    loop {
        let irqs = IrqsOff::new();
        let queue = lock.lock(&irqs);
        if walk::owner(&queue).is_none() && lock.is_top_hint(&waiter) {
            blocking.stay_awake();
            let pi = me.lock_pi(&irqs);
            queue.remove(&pi, &waiter);
            queue.top().inspect(|top| pi.add_donor(&queue, top));
            set_owner(&queue, me.address());
            return Ok(());
        }
        blocking.prepare_to_sleep(Sleep::Interruptible);
        if me.is_interrupted(Sleep::Interruptible) {
            refusal.get_or_insert(Error::Interrupted);
        }
        let link = refusal.and_then(|_| leave(&queue, &waiter));
        drop(queue);
        drop(irqs);
        if let Some(error) = refusal {
            blocking.stay_awake();
            let _ = walk::walk(link, None);
            return Err(error);
        }
        blocking.schedule();
    }
}

fn join(lock: &RawLock, waiter: &RawWaiter) -> Option<Link> {
    let irqs = IrqsOff::new();
    let queue = lock.lock(&irqs);
    let (old_top, owner) = (queue.top(), walk::owner(&queue));
    // SAFETY: `lock` takes the waiter out again before it returns.
    unsafe { queue.insert(&waiter.task().lock_pi(&irqs), waiter) };
    let owner = owner?.lock_pi(&irqs);
    set_owner(&queue, owner.task().address());
    if lock.is_top_hint(waiter) {
        walk::replace_donor(&queue, &owner, old_top);
    }
    Link::from(&owner, Some(waiter))
}

fn leave(queue: &Queue<'_>, waiter: &RawWaiter) -> Option<Link> {
    let was_top = queue.raw_lock().is_top_hint(waiter);
    queue.remove(&waiter.task().lock_pi(queue.irqs()), waiter);
    let owner = walk::owner(queue).filter(|_| was_top)?;
    set_owner(queue, owner.address());
    let owner = owner.lock_pi(queue.irqs());
    walk::replace_donor(queue, &owner, Some(waiter));
    Link::from(&owner, None)
}

pub fn unlock(lock: &RawLock) {
    let irqs = IrqsOff::new();
    let queue = lock.lock(&irqs);
    set_owner(&queue, 0);
    if let Some(top) = queue.top() {
        let pi = current().lock_pi(&irqs);
        pi.remove_donor(top);
        walk::follow_top_donor(&pi);
        drop(pi);
        top.wake();
    }
}
