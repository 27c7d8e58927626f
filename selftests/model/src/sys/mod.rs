// SPDX-License-Identifier: GPL-2.0

//! The model's `sys`: the interface of `rtmutex/sys`, with an assertion for each rule that the real
//! one can only state. Methods named `peek` are for checks, and are no step of the execution.

mod backlog;
mod life;
mod lock;
mod map;
mod pi;
mod sleep;
mod spin;
mod table;
mod task;
pub(crate) mod trace;
mod user;
mod waiter;

pub(crate) use crate::engine::AtomicUsize;
pub(crate) use crate::uapi;
pub(crate) use backlog::{
    call_off_repair, peek_backlog_length, start_repair, Backlog, BacklogGuard, Start, Ticket,
};
pub(crate) use life::Life;
pub(crate) use lock::{Guarded, Queue, RawLock};
pub(crate) use map::{Record, TaskMap};
pub(crate) use pi::{Pi, PiGuarded};
pub(crate) use sleep::{Blocking, Sleep, SpinBudget, Timer};
pub(crate) use spin::{cpu_relax, Class, Cpu, IrqsOff};
pub(crate) use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
pub(crate) use table::{boot_tables, peek_turnstiles, Boxed, Node, Table, BUCKETS};
pub(crate) use task::{
    all_tasks, current, for_each_thread, tasks_and_anonymous, Rcu, Task, TaskRef,
};
pub(crate) use user::{next_serial, Attachment, Fault, Place, PrivateRange, UserAddress};
pub(crate) use waiter::RawWaiter;

use crate::global::Global;
use std::cell::Cell;

pub(crate) type Name = [u8; 0];

pub(crate) const FAST_PATHS: bool = !cfg!(feature = "no-cmpxchg");

/// Low, so that scenarios reach the end of the list.
pub(crate) const LISTED_BORROWERS: usize = 2;

/// Above any chain here, yet low, since an evicted waiter walks this far round a cycle.
pub(crate) fn max_lock_depth() -> usize {
    12
}

/// A millisecond later at each reading.
pub(crate) fn now_ns() -> u64 {
    static NOW: Global<Cell<u64>> = Global::new(Cell::default);
    NOW.replace(NOW.get() + 1_000_000)
}

pub(crate) fn read_once(word: &AtomicUsize) -> usize {
    word.load(Relaxed)
}

pub(crate) fn smp_mb() {
    crate::engine::fence(std::sync::atomic::Ordering::SeqCst);
}

/// Makes what the CPUs share, before there is more than one.
pub(crate) fn boot() {
    backlog::boot();
    Task::nobody();
    Task::anonymous();
}

macro_rules! global {
    ($(#[$meta:meta])* $visibility:vis static $name:ident: $type:ty = $value:expr;) => {
        $(#[$meta])*
        $visibility static $name: $crate::global::Global<$type> =
            $crate::global::Global::new(|| $crate::engine::making_static(|| $value));
    };
}
pub(crate) use global;
