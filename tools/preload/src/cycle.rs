// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Tracing the cycle for which the module has refused a wait, by the handles in the locks' words.

use crate::process::{self, Handle};
use crate::text;
use crate::waiters::{Shape, Waiter, PLACES};
use libc::iovec;
use rust_rtmutex::memory::bare;

const LONGEST: usize = 32;

/// Each thread waits for a lock that the next holds, and the last for one that the first holds.
pub struct Cycle {
    waiters: [Waiter; LONGEST],
    length: usize,
    visited: [bool; PLACES],
}

impl Cycle {
    /// `first` is the calling thread.
    pub fn through(first: Waiter) -> Option<Self> {
        let mut cycle = Self {
            waiters: [first; LONGEST],
            length: 0,
            visited: [false; PLACES],
        };
        cycle.closes_from(first).then_some(cycle)
    }

    pub fn waiters(&self) -> &[Waiter] {
        self.waiters.get(..self.length).unwrap_or_default()
    }

    fn closes_from(&mut self, waiter: Waiter) -> bool {
        let Some(place) = self.waiters.get_mut(self.length) else {
            return false;
        };
        *place = waiter;
        self.length += 1;
        let is_closed = if waiter.shape == Shape::Mutex {
            let mutex = copy_of::<bare::Mutex>(waiter.address);
            mutex.holder().is_some_and(|it| self.closes_by(it))
        } else {
            let lock = copy_of::<bare::RwLock>(waiter.address);
            let mut holders = lock.writer().into_iter().chain(lock.readers());
            holders.any(|it| self.closes_by(it))
        };
        self.length -= usize::from(!is_closed);
        is_closed
    }

    fn closes_by(&mut self, holder: Handle) -> bool {
        if process::is_me(Some(holder)) || bare::had_handle(holder.get()) {
            return true;
        }
        Waiter::find(holder).is_some_and(|(index, waiter)| {
            let visited = self.visited.get_mut(index);
            visited.is_some_and(|it| !std::mem::replace(it, true)) && self.closes_from(waiter)
        })
    }
}

/// A lock's words, for which any bytes are valid.
trait Words: Default {}
impl Words for bare::Mutex {}
impl Words for bare::RwLock {}

/// The kernel does the reading, as another thread's lock may have been unmapped. It is then free.
fn copy_of<W: Words>(address: usize) -> W {
    let mut copy = W::default();
    let [to, from] = [(&raw mut copy).cast(), address as *mut _].map(|iov_base| iovec {
        iov_base,
        iov_len: size_of::<W>(),
    });
    // SAFETY: This only writes the copy, and `errno` is this thread's own.
    unsafe {
        let errno = libc::__errno_location().read();
        libc::process_vm_readv(text::thread_id() as libc::pid_t, &to, 1, &from, 1, 0);
        libc::__errno_location().write(errno);
    }
    copy
}
