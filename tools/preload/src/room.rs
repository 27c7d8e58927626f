// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Static memory that threads borrow in place of their stacks, which may be a coroutine's.

use crate::sleep;
use libc::{c_int, c_void};
use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// There are several, so that a borrower that is preempted or blocked keeps nobody waiting.
const ROOMS: usize = 8;
/// How often a thread looks for a free room, a millisecond apart.
const TRIES: usize = 1000;
const FREE: usize = 0;

/// For each room, the `pthread_self` of its borrower.
type Borrowers = [AtomicUsize; ROOMS];

/// `struct _pthread_cleanup_buffer`.
type Cleanup = MaybeUninit<[usize; 4]>;

// Unlike those of `pthread_cleanup_push`, these handlers are run by `longjmp` too.
extern "C" {
    fn _pthread_cleanup_push(
        buffer: *mut Cleanup,
        run: extern "C" fn(&Borrowers),
        on: *const c_void,
    );
    fn _pthread_cleanup_pop(buffer: *mut Cleanup, execute: c_int);
}

pub struct Rooms<T> {
    borrowers: Borrowers,
    rooms: [UnsafeCell<T>; ROOMS],
}

// SAFETY: A room is used only by the thread whose name is in its place in `borrowers`.
unsafe impl<T: Send> Sync for Rooms<T> {}

/// What a room holds at first. Zeros keep the rooms out of the library's file.
pub trait Empty {
    const EMPTY: Self;
}

impl<T: Empty> Rooms<T> {
    pub const fn new() -> Self {
        Self {
            borrowers: [const { AtomicUsize::new(FREE) }; ROOMS],
            rooms: [const { UnsafeCell::new(T::EMPTY) }; ROOMS],
        }
    }

    /// Runs `work` in a room, as the last borrower left it. `None` if no room came free, or if this
    /// is a signal handler that has interrupted such work.
    pub fn lend<R>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        if self.borrowers.iter().any(|it| it.load(Relaxed) == me()) {
            return None;
        }
        let mut cleanup = Cleanup::uninit();
        let borrowers = ptr::from_ref(&self.borrowers).cast();
        // SAFETY: The buffer and the borrowers stay where they are until the pop.
        unsafe { _pthread_cleanup_push(&mut cleanup, give_back, borrowers) };
        // SAFETY: The room is this thread's until `give_back`, and the thread has no other use of it.
        let result = self.take().map(|room| work(unsafe { &mut *room.get() }));
        // Before the pop, so that a `longjmp` between the two cannot leave the room taken.
        give_back(&self.borrowers);
        // SAFETY: This is the buffer that was pushed last.
        unsafe { _pthread_cleanup_pop(&mut cleanup, 0) };
        result
    }

    fn take(&self) -> Option<&UnsafeCell<T>> {
        for _ in 0..TRIES {
            for (borrower, room) in self.borrowers.iter().zip(&self.rooms) {
                if (borrower.compare_exchange(FREE, me(), Acquire, Relaxed)).is_ok() {
                    return Some(room);
                }
            }
            sleep::briefly();
        }
        None
    }

    /// Frees the rooms of all other threads.
    ///
    /// # Safety
    ///
    /// There is no other thread, as in the child of a fork.
    pub unsafe fn forget_others(&self) {
        free_if(&self.borrowers, |it| it != FREE && it != me());
    }
}

extern "C" fn give_back(borrowers: &Borrowers) {
    free_if(borrowers, |it| it == me());
}

fn free_if(borrowers: &Borrowers, is_meant: impl Fn(usize) -> bool) {
    let meant = borrowers.iter().filter(|it| is_meant(it.load(Relaxed)));
    meant.for_each(|it| it.store(FREE, Release));
}

fn me() -> usize {
    // SAFETY: The call has no precondition.
    unsafe { libc::pthread_self() as usize }
}
