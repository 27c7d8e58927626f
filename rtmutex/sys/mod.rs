// SPDX-License-Identifier: GPL-2.0

//! All that touches the kernel. The model check has a second `sys` with the same interface.
//!
//! The rules of locking are types here: [`IrqsOff`] is needed to take a raw spinlock, a [`Queue`] to
//! touch a lock's waiters, and a [`Pi`] to touch a task's donors.

mod arch;
mod backlog;
mod bindings;
pub(crate) mod compat;
pub(crate) mod events;
mod irq;
mod lock;
pub(crate) mod lockdep;
mod map;
mod pi;
mod queue;
mod sleep;
mod spinlock;
mod table;
mod task;
mod timer;
pub(crate) mod trace;
mod tree;
pub(crate) mod uapi;
mod user;
mod waiter;

pub(crate) use arch::AtomicUsize;
pub(crate) use backlog::{call_off_repair, start_repair, Backlog, BacklogGuard, Start, Ticket};
pub(crate) use irq::{Cpu, IrqsOff};
pub(crate) use kernel::processor::cpu_relax;
pub(crate) use kernel::sync::atomic::{Acquire, Relaxed, Release};
pub(crate) use lock::RawLock;
pub(crate) use map::{Record, TaskMap};
pub(crate) use pi::{Pi, PiGuarded};
pub(crate) use queue::{Guarded, Queue};
pub(crate) use sleep::{Blocking, SpinBudget};
pub(crate) use table::{Boxed, Node, Table, BUCKETS};
pub(crate) use task::{current, for_each_thread, Rcu, Sleep, Task, TaskRef};
pub(crate) use timer::{Deadline, Timer};
pub(crate) use user::{next_serial, Attachment, Fault, Place, PrivateRange, UserAddress};
pub(crate) use waiter::RawWaiter;

/// What users call a lock, padded with NULs.
pub(crate) type Name = [u8; uapi::RTM_NAME_LEN as usize];

/// False in the build for machines without cmpxchg, where every call takes `wait_lock`.
pub(crate) const FAST_PATHS: bool = !cfg!(rtm_no_cmpxchg);

kernel::static_assert!(super::rank::MAX_RT_PRIO == bindings::RTM_MAX_RT_PRIO as i32);
kernel::static_assert!(super::rank::DEFAULT_PRIO == bindings::RTM_DEFAULT_PRIO as i32);

/// How many second-hand borrowers of its budget a waiter has room for on its stack.
pub(crate) const LISTED_BORROWERS: usize = 8;

/// The module parameter of that name.
#[inline]
pub(crate) fn max_lock_depth() -> usize {
    // SAFETY: An aligned read of a static that sysfs writes whole.
    unsafe { (&raw const bindings::rtm_max_lock_depth).read_volatile() as usize }
}

/// `READ_ONCE`, which unlike a load of the word's own can be folded into a comparison.
#[inline]
pub(crate) fn read_once(word: &AtomicUsize) -> usize {
    // SAFETY: Either form of the type is one aligned word, in a cell.
    unsafe { core::ptr::from_ref(word).cast::<usize>().read_volatile() }
}

/// The `kernel` crate's own takes different arguments from one series to the next.
#[inline]
pub(crate) fn smp_mb() {
    // SAFETY: Always safe to call.
    unsafe { bindings::rtm_smp_mb() }
}

/// Cheap, and so not quite the same on every CPU.
pub(crate) fn now_ns() -> u64 {
    // SAFETY: Always safe to call.
    unsafe { bindings::rtm_clock() }
}

pub(crate) fn online_cpus() -> u32 {
    // SAFETY: Always safe to call.
    unsafe { bindings::rtm_online_cpus() }
}

/// Declares a static. The model check makes it anew for each execution.
macro_rules! global {
    ($(#[$meta:meta])* $visibility:vis static $name:ident: $type:ty = $value:expr;) => {
        $(#[$meta])*
        $visibility static $name: $type = $value;
    };
}
pub(crate) use global;
