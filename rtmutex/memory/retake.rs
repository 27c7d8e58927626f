// SPDX-License-Identifier: GPL-2.0

//! How a signaller puts a waiter in the queue of a mutex in user memory.
//!
//! It does for the waiter what the waiter's own call would: claims the mutex, and makes it a guest. But
//! it cannot sleep, and may have no address for the mutex. If it cannot make the claim, it leaves the
//! turnstile as an opened one is, and the top waiter makes it on waking.

use super::claim::Section;
use super::threads::{Caller, MAX_READS};
use super::turnstile::Turnstile;
use super::words::{Shape, Words};
use crate::rtmutex::graph::waiter::Waiter;
use crate::rtmutex::lock::Lock;
use crate::rtmutex::sys::UserAddress;
use core::cell::Cell;

pub(crate) struct Signaller {
    pub(super) caller: Caller,
    /// Where it has the condition variable, and the key of that place.
    pub(super) address: UserAddress,
    pub(super) key: (usize, u64),
}

/// A waiter's mutex. It is in use, and the waiter has it mapped, for as long as that is on the condition.
pub(super) struct Retake<'a> {
    pub(super) turnstile: &'a Turnstile,
    pub(super) address: UserAddress,
    /// The waiter's.
    pub(super) space: usize,
    /// Set if it has been killed by the time that it is moved.
    pub(super) was_dying: &'a Cell<bool>,
}

impl Retake<'_> {
    /// # Safety
    ///
    /// As for [`Lock::queue_for`].
    pub(super) unsafe fn receive(&self, waiter: &Waiter<'_>, signaller: Option<&Signaller>) {
        let (turnstile, mirrored) = (self.turnstile, self.turnstile.mirrored());
        self.was_dying.set(waiter.raw().task().is_being_killed());
        turnstile.lock.with(|locked| {
            let queue = locked.queue;
            let section = signaller.and_then(|signaller| {
                let (address, shape) = (self.address_for(signaller)?, Shape::Mutex);
                let section = Section {
                    turnstile,
                    queue,
                    words: Words { address, shape },
                    caller: signaller.caller,
                };
                section.claim(MAX_READS).ok().map(|()| section)
            });
            mirrored.guests.update(queue, |guests| *guests += 1);
            // SAFETY: The caller's promise.
            unsafe { Lock::queue_for(locked, waiter) };
            if !mirrored.is_claimed.get(queue) {
                // INVARIANT: With no holder, the waiter has been woken if it is the top one.
                mirrored.was_opened.set(queue, true);
            } else if let Some(section) = section.filter(|_| mirrored.may_be_opened(queue)) {
                // After a fault it stays claimed, and the waiter publishes.
                let _ = section.publish();
            }
        });
    }

    /// Only in the page of its condition variable can another process be sure to have it mapped.
    fn address_for(&self, signaller: &Signaller) -> Option<UserAddress> {
        if signaller.caller.space == self.space {
            return Some(self.address);
        }
        let place = self.turnstile.place()?;
        place.address_near(signaller.key, signaller.address)
    }
}
