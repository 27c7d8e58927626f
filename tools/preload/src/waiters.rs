// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Which lock each blocked thread wants, so that a cycle can be traced.
//!
//! The table is not on the threads' stacks, which a `longjmp` or a cancellation may leave at any
//! time. What is read from it may be out of date, and a thread that finds no room goes unrecorded.

use crate::lock::Lock;
use crate::process::{self, Handle};
use crate::text;
use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};

pub const PLACES: usize = 512;
/// How many places a thread tries.
const PROBES: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Mutex,
    Read,
    Write,
}

#[derive(Clone, Copy)]
pub struct Waiter {
    pub tid: u32,
    pub shape: Shape,
    pub address: usize,
}

/// Each has a cache line, as threads that contend have neighbouring handles.
#[repr(align(64))]
struct Place {
    /// 0 if the place is free.
    handle: AtomicU32,
    tid: AtomicU32,
    shape: AtomicU32,
    /// 0 unless the rest is filled in.
    address: AtomicUsize,
}

// SAFETY: It consists of integers.
static TABLE: [Place; PLACES] = unsafe { std::mem::zeroed() };
/// Spares most forks the table's page faults.
static IS_USED: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// The thread's id, and the handle that it had then. A fork changes both.
    static TID: Cell<(u32, Option<Handle>)> = const { Cell::new((0, None)) };
}

fn places_for(handle: Handle) -> impl Iterator<Item = usize> {
    (0..PROBES).map(move |probe| (handle.get() as usize + probe) % PLACES)
}

impl Waiter {
    /// The calling thread.
    pub fn wanting(lock: Lock) -> Self {
        let me = Some(process::attach());
        if TID.get().1 != me {
            TID.set((text::thread_id(), me));
            IS_USED.store(true, Relaxed);
        }
        Self {
            tid: TID.get().0,
            shape: lock.shape(),
            address: lock.address(),
        }
    }

    /// Also gives a number below [`PLACES`] that no other waiter has.
    pub fn find(handle: Handle) -> Option<(usize, Self)> {
        places_for(handle).find_map(|index| {
            let place = TABLE.get(index)?;
            let address = place.address.load(Acquire);
            let mut shapes = [Shape::Mutex, Shape::Read, Shape::Write].into_iter();
            let waiter = Self {
                tid: place.tid.load(Relaxed),
                shape: shapes.find(|&shape| shape as u32 == place.shape.load(Relaxed))?,
                address,
            };
            (address != 0 && place.handle.load(Relaxed) == handle.get()).then_some((index, waiter))
        })
    }
}

impl Place {
    fn clear(&self) {
        self.address.store(0, Relaxed);
        self.handle.store(0, Release);
    }
}

/// While it lasts, the calling thread is in the table.
pub struct Record(Option<&'static Place>);

impl Record {
    pub fn new(lock: Lock) -> Self {
        let (me, waiter) = (process::attach(), Waiter::wanting(lock));
        let mut places = places_for(me).filter_map(|index| TABLE.get(index));
        let place = places.find(|place| {
            let taken = place.handle.compare_exchange(0, me.get(), Acquire, Relaxed);
            taken.is_ok()
        });
        Self(place.inspect(|place| {
            place.tid.store(waiter.tid, Relaxed);
            place.shape.store(waiter.shape as u32, Relaxed);
            place.address.store(waiter.address, Release);
        }))
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        self.0.inspect(|place| place.clear());
    }
}

/// For the child of a fork.
pub fn forget_all() {
    if IS_USED.load(Relaxed) {
        let taken = TABLE.iter().filter(|it| it.handle.load(Relaxed) != 0);
        taken.for_each(Place::clear);
    }
}
