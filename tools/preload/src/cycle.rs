// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Tracing the cycle for which the module has refused a wait, by the handles in the locks' words.

use crate::process::{self, Handle};
use crate::text;
use crate::waiters::{Shape, Waiter, PLACES};
use libc::iovec;
use rust_rtmutex::memory::bare;

const LONGEST: usize = 32;

/// Room for a search, which goes depth first. A recursion would take too much of the stack.
pub struct Search {
    path: [Waiter; LONGEST],
    visited: [bool; PLACES],
}

/// Where a lock's holders lead.
enum Lead {
    ToMe,
    To(Waiter),
}

impl Search {
    pub const EMPTY: Self = Self {
        path: [Waiter {
            tid: 0,
            shape: Shape::Mutex,
            address: 0,
        }; LONGEST],
        visited: [false; PLACES],
    };

    /// `first` is the calling thread. In the result, each thread waits for a lock that the next
    /// holds, and the last for one that the first holds.
    #[inline(never)]
    pub fn cycle_through(&mut self, first: Waiter) -> Option<&[Waiter]> {
        self.visited.fill(false);
        self.path[0] = first;
        let mut last = 0;
        loop {
            match self.new_lead_from(*self.path.get(last)?) {
                Some(Lead::ToMe) => return self.path.get(..last + 1),
                Some(Lead::To(waiter)) => {
                    if let Some(place) = self.path.get_mut(last + 1) {
                        *place = waiter;
                        last += 1;
                    }
                }
                None => last = last.checked_sub(1)?,
            }
        }
    }

    fn new_lead_from(&mut self, waiter: Waiter) -> Option<Lead> {
        if waiter.shape == Shape::Mutex {
            self.new_lead_by(copy_of::<bare::Mutex>(waiter.address).holder()?)
        } else {
            let lock = copy_of::<bare::RwLock>(waiter.address);
            let mut holders = lock.writer().into_iter().chain(lock.readers());
            holders.find_map(|it| self.new_lead_by(it))
        }
    }

    fn new_lead_by(&mut self, holder: Handle) -> Option<Lead> {
        if process::is_me(Some(holder)) || bare::had_handle(holder.get()) {
            return Some(Lead::ToMe);
        }
        let (index, waiter) = Waiter::find(holder)?;
        let was_visited = std::mem::replace(self.visited.get_mut(index)?, true);
        (!was_visited).then_some(Lead::To(waiter))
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
