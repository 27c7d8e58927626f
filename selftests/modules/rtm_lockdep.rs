// SPDX-License-Identifier: GPL-2.0

//! Shows lockdep one pattern of locking: a right one, or one that is wrong on purpose.

use kernel::prelude::*;
use kernel::time::Delta;
use rust_rtmutex::{new_rt_mutex, new_rt_rwlock, ReaderLimit, RtCondVar, RtWriteGuard};

module! {
    type: Patterns,
    name: "rtm_lockdep",
    authors: ["The rust_rtmutex developers"],
    description: "Test of what lockdep makes of rust_rtmutex",
    license: "GPL",
    params: {
        pattern: u32 {
            default: 0,
            description: "0: all is well; a wrong order of 1: mutexes, 2: rwlocks, 3: a wait",
        },
    },
}

fn all_is_well() -> Result {
    let rwlock = KBox::pin_init(new_rt_rwlock!((), ReaderLimit::Cpus), GFP_KERNEL)?;
    let mutex = KBox::pin_init(new_rt_mutex!(()), GFP_KERNEL)?;

    // A nested read never waits, so it is no recursion, and no new order either.
    drop((rwlock.read()?, mutex.lock()?, rwlock.read()?));
    let downgraded = RtWriteGuard::downgrade(rwlock.write()?);
    drop((downgraded, rwlock.read_timeout(Delta::ZERO)?));
    // Nor does a try wait.
    drop((mutex.lock()?, rwlock.try_write().ok_or(EBUSY)?));
    drop((mutex.lock()?, rwlock.try_read()?));
    // A wait gives up its mutex, and takes it again inside whatever was taken before it.
    let _outer = rwlock.read()?;
    drop(RtCondVar::new().wait_timeout(mutex.lock()?, Delta::ZERO)?);
    Ok(())
}

fn mutexes_in_both_orders() -> Result {
    let first = KBox::pin_init(new_rt_mutex!((), "first_mutex"), GFP_KERNEL)?;
    let second = KBox::pin_init(new_rt_mutex!((), "second_mutex"), GFP_KERNEL)?;
    drop((first.lock()?, second.lock()?));
    drop((second.lock()?, first.lock()?));
    Ok(())
}

/// Reads are enough for a deadlock: each can be kept out by a waiting writer, or by the limit.
fn rwlocks_in_both_orders() -> Result {
    let limit = ReaderLimit::Cpus;
    let first = KBox::pin_init(new_rt_rwlock!((), limit, "first_rwlock"), GFP_KERNEL)?;
    let second = KBox::pin_init(new_rt_rwlock!((), limit, "second_rwlock"), GFP_KERNEL)?;
    drop((first.read()?, second.read()?));
    drop((second.read()?, first.read()?));
    Ok(())
}

/// Taking the mutex again reverses the order.
fn wait_with_the_outer_mutex() -> Result {
    let outer = KBox::pin_init(new_rt_mutex!((), "waited_with"), GFP_KERNEL)?;
    let inner = KBox::pin_init(new_rt_mutex!((), "held_meanwhile"), GFP_KERNEL)?;
    let (guard, _inner) = (outer.lock()?, inner.lock()?);
    drop(RtCondVar::new().wait_timeout(guard, Delta::ZERO)?);
    Ok(())
}

struct Patterns;

impl kernel::Module for Patterns {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        match module_parameters::pattern.value() {
            0 => all_is_well()?,
            1 => mutexes_in_both_orders()?,
            2 => rwlocks_in_both_orders()?,
            3 => wait_with_the_outer_mutex()?,
            _ => return Err(EINVAL),
        }
        Ok(Self)
    }
}
