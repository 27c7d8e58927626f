// SPDX-License-Identifier: GPL-2.0

//! A lock's owner word and queue, and what its `wait_lock` guards.

use super::spin::{Spin, Spinlock};
use super::waiter::Tree;
use super::{AtomicUsize, Class, IrqsOff, Pi, RawWaiter};
use crate::global::Global;
use crate::journal::note;
use crate::rtmutex::Rank;
use std::cell::{Cell, UnsafeCell};
use std::ptr;

static LOCKS_MADE: Global<Cell<usize>> = Global::new(Cell::default);

pub struct RawLock {
    pub id: usize,
    pub(super) wait_lock: Spinlock,
    word: AtomicUsize,
    waiters: Tree,
}

impl RawLock {
    pub fn new() -> Self {
        Self::of(Class::Wait)
    }

    pub fn of_condition() -> Self {
        Self::of(Class::Condition)
    }

    pub fn is_condition(&self) -> bool {
        self.wait_lock.class == Class::Condition
    }

    fn of(class: Class) -> Self {
        let id = LOCKS_MADE.replace(LOCKS_MADE.get() + 1);
        Self {
            id,
            wait_lock: Spinlock::new(class, id),
            word: AtomicUsize::new(0),
            waiters: Tree::default(),
        }
    }

    pub fn address(&self) -> usize {
        ptr::from_ref(self) as usize
    }

    pub fn word(&self) -> &AtomicUsize {
        self.wait_lock.life.touch("a lock");
        &self.word
    }

    #[track_caller]
    pub fn lock<'a>(&'a self, irqs: &'a IrqsOff) -> Queue<'a> {
        Queue(self, irqs, self.wait_lock.lock(irqs))
    }

    #[track_caller]
    pub(super) fn try_lock<'a>(&'a self, irqs: &'a IrqsOff) -> Option<Queue<'a>> {
        Some(Queue(self, irqs, self.wait_lock.try_lock(irqs)?))
    }

    pub fn is_top_hint(&self, waiter: &RawWaiter) -> bool {
        self.wait_lock.life.touch("a lock");
        let top = self.waiters.iter().next();
        top.is_some_and(|top| ptr::eq(top, waiter))
    }

    pub fn peek_word(&self) -> usize {
        self.word.peek()
    }

    pub fn peek_waiters(&self) -> impl Iterator<Item = &RawWaiter> {
        self.waiters.iter()
    }

    /// Every earlier use must be ordered before this.
    pub fn assert_unused(&self) {
        assert_eq!(
            self.peek_word(),
            0,
            "the owner word of a lock that nobody uses"
        );
        self.wait_lock.life.renew();
    }

    pub fn free(&self) {
        self.wait_lock.life.end();
    }

    pub fn is_freed(&self) -> bool {
        !self.wait_lock.life.is_alive()
    }
}

/// Other locks are freed by their scenario or their box.
impl Drop for RawLock {
    fn drop(&mut self) {
        if self.is_condition() {
            self.free();
        }
    }
}

pub struct Queue<'a>(&'a RawLock, &'a IrqsOff, #[expect(dead_code)] Spin<'a>);

impl<'a> Queue<'a> {
    pub fn raw_lock(&self) -> &'a RawLock {
        self.0
    }

    pub fn irqs(&self) -> &'a IrqsOff {
        self.1
    }

    pub fn top(&self) -> Option<&RawWaiter> {
        self.0.waiters.iter().next()
    }

    pub fn first_not(&self, skipped: impl Fn(Rank) -> bool) -> Option<&RawWaiter> {
        self.0.waiters.iter().find(|it| !skipped(it.peek_rank()))
    }

    /// # Safety
    ///
    /// None here: the model checks what the real `sys` is promised.
    #[track_caller]
    pub unsafe fn insert(&self, task: &Pi<'_>, waiter: &RawWaiter) {
        assert!(task.blocked_on().is_none(), "a task waits for two locks");
        assert!(waiter.task() == task.task() && ptr::eq(waiter.peek_lock(), self.0));
        task.task().blocked_on.set(waiter);
        self.link(task, waiter);
        crate::rules::note_new_wait(task.task());
    }

    #[track_caller]
    pub fn remove(&self, task: &Pi<'_>, waiter: &RawWaiter) {
        note("takes T# off the queue of L#", [task.task().id, self.0.id]);
        self.unlink(task, waiter);
        task.task().blocked_on.set(ptr::null());
    }

    #[track_caller]
    pub fn resort(&self, task: &Pi<'_>, waiter: &RawWaiter) {
        self.unlink(task, waiter);
        self.link(task, waiter);
    }

    #[track_caller]
    fn link(&self, task: &Pi<'_>, waiter: &RawWaiter) {
        note("sorts T# into the queue of L#", [task.task().id, self.0.id]);
        waiter.queued_as.set(Some(task.rank()));
        self.0.waiters.insert(waiter, task.rank());
    }

    fn unlink(&self, task: &Pi<'_>, waiter: &RawWaiter) {
        assert!(ptr::eq(task.task().blocked_on.get(), waiter.touch()));
        waiter.queued_as.set(None);
        self.0.waiters.remove(waiter);
    }
}

pub struct Guarded<T> {
    value: UnsafeCell<T>,
    lock: Cell<Option<usize>>,
}

impl<T> Guarded<T> {
    pub fn new(value: T) -> Self {
        Self {
            value: UnsafeCell::new(value),
            lock: Cell::new(None),
        }
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    fn under(&self, queue: &Queue<'_>) -> *mut T {
        let last = self.lock.replace(Some(queue.0.id));
        assert!(last.is_none_or(|id| id == queue.0.id), "the wrong guard");
        self.value.get()
    }

    /// # Safety
    ///
    /// The value must not be borrowed at all.
    #[expect(clippy::mut_from_ref)]
    pub unsafe fn borrow_mut<'q>(&'q self, queue: &'q Queue<'_>) -> &'q mut T {
        // SAFETY: The caller's promise, and the value's one lock is held.
        unsafe { &mut *self.under(queue) }
    }
}

impl<T: Copy> Guarded<T> {
    pub fn get(&self, queue: &Queue<'_>) -> T {
        // SAFETY: Values that are copied are never borrowed.
        unsafe { *self.under(queue) }
    }

    pub fn set(&self, queue: &Queue<'_>, value: T) {
        // SAFETY: As in `get`.
        unsafe { *self.under(queue) = value }
    }

    pub fn update(&self, queue: &Queue<'_>, change: impl FnOnce(&mut T)) {
        let mut value = self.get(queue);
        change(&mut value);
        self.set(queue, value);
    }
}
