// SPDX-License-Identifier: GPL-2.0

//! What we put in the kernel's trees: a `struct rt_mutex_waiter`, with our own fields behind it.

use super::backlog::{Request, Work};
use super::kind::{Kind, Plain};
use super::loans::Loans;
use crate::rtmutex::sys::{
    self, AtomicUsize, Guarded, IrqsOff, Pi, Queue, RawLock, RawWaiter, Relaxed, Sleep, Start,
    Task, Timer,
};
use crate::rtmutex::{Error, Mode, Rank};
use core::cell::Cell;

sys::global! {
    /// The [search](super::search)'s clock. It is written only on the way to a refusal, so reading
    /// it is cheap.
    pub(super) static EPOCH: AtomicUsize = AtomicUsize::new(0);
}

/// What a [`Waiter`] and a reader's stand-in have in common: all that a donor needs.
///
/// # Invariants
///
/// Every [`RawWaiter`] that [`RawWaiter::is_ours`] is the first field of a `Head`, and `kind` is that of
/// its lock.
#[repr(C)]
pub(crate) struct Head<'a> {
    pub(crate) raw: RawWaiter,
    pub(crate) kind: &'a dyn Kind,
    /// The addresses of a holder that this donor has [boosted for long enough](super::rttime), and of the
    /// task that the donor then named. The `pi_lock` of the task whose donor it is guards them.
    spent_on: Cell<(usize, usize)>,
}

impl<'a> Head<'a> {
    pub(crate) fn new(lock: &RawLock, kind: &'a dyn Kind, task: &Task) -> Self {
        // INVARIANT: This is the only caller of `RawWaiter::new`.
        let raw = RawWaiter::new(lock, task);
        let spent_on = Cell::new((0, 0));
        Self {
            raw,
            kind,
            spent_on,
        }
    }

    /// `holder` has this for a donor.
    pub(super) fn spend_on(&self, holder: &Pi<'_>) {
        self.spent_on.set(self.loan_to(holder));
    }

    /// `holder` has this for a donor.
    #[inline]
    pub(super) fn is_spent_on(&self, holder: &Pi<'_>) -> bool {
        self.spent_on.get() == self.loan_to(holder)
    }

    #[inline]
    fn loan_to(&self, holder: &Pi<'_>) -> (usize, usize) {
        (holder.task().address(), self.raw.task().address())
    }

    /// The `Head` that `raw` is in, unless it is one of the kernel's.
    pub(crate) fn of(raw: &'a RawWaiter) -> Option<&'a Self> {
        // SAFETY: By the type invariant, one of ours is the first field of a `Head`.
        raw.is_ours().then(|| unsafe { raw.container() })
    }
}

/// What may end a wait without the lock.
#[derive(Clone, Copy)]
pub(crate) struct Patience<'a> {
    pub(crate) sleep: Sleep,
    pub(crate) timer: Option<&'a Timer>,
    pub(crate) catch_up: Option<&'a CatchUp<'a>>,
}

/// Locks in user memory only, which can be taken unseen while their top waiter wakes. A waiter calls
/// this if the lock [was opened](Kind::was_opened), to have the lock adopt such a holder, and gives up if that fails.
pub(crate) type CatchUp<'a> = &'a dyn Fn(&Queue<'_>) -> Result<(), Error>;

impl<'a> Patience<'a> {
    #[inline]
    pub(crate) fn new(sleep: Sleep, timer: Option<&'a Timer>) -> Self {
        Self {
            sleep,
            timer,
            catch_up: None,
        }
    }
}

/// Where a wait stands. Other tasks change it too, under `wait_lock`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Waiting,
    /// Its time was up or it had a signal, and somebody else took it off the queue. Or a signaller could
    /// not put it there.
    Evicted,
    /// Readers only: somebody else took it off the queue, and gave it the lock.
    Admitted,
    /// A cycle may have closed unseen, by a futex through a reader, through a holder that the lock has
    /// just adopted, or as a signaller queued it. So it is to search on behalf of all waiters.
    MustSearchAgain,
    SearchingAgain,
}

/// A task in a lock's queue. It lives on that task's stack.
///
/// # Invariants
///
/// A [`Head`] that is in a queue, or is a task's `pi_blocked_on`, is the start of a `Waiter`.
#[repr(C)]
pub(crate) struct Waiter<'a> {
    head: Head<'a>,
    pub(crate) mode: Mode,
    /// Saves each step of a walk a call through `kind`.
    pub(super) lock_has_readers: bool,
    pub(crate) status: Guarded<Status>,
    /// [`EPOCH`] when the wait began.
    pub(super) epoch: Guarded<usize>,
    pub(crate) patience: Patience<'a>,
    /// Not 0 once a timeout or a signal has been seen to end the wait.
    pub(super) has_expired: AtomicUsize,
    /// Not 0 while it has yet to learn whether it has closed a cycle.
    is_searching: AtomicUsize,
    pub(crate) repair: Request,
    pub(super) loans: Loans,
}

/// The kind of the lock that a queued waiter waits for.
pub(crate) fn kind_of(waiter: &RawWaiter) -> &dyn Kind {
    Waiter::of(waiter).map_or(&Plain, Waiter::kind)
}

impl<'a> Waiter<'a> {
    pub(crate) fn new(
        lock: &RawLock,
        kind: &'a impl Kind,
        task: &Task,
        mode: Mode,
        patience: Patience<'a>,
    ) -> Self {
        Self {
            head: Head::new(lock, kind, task),
            mode,
            lock_has_readers: kind.has_readers(),
            status: Guarded::new(Status::Waiting),
            epoch: Guarded::new(0),
            patience,
            has_expired: AtomicUsize::new(0),
            is_searching: AtomicUsize::new(0),
            repair: Request::new(),
            loans: Loans::new(),
        }
    }

    /// The `Waiter` that `raw` heads, unless it is one of the kernel's.
    pub(crate) fn of(raw: &'a RawWaiter) -> Option<&'a Self> {
        // SAFETY: Callers have `raw` from a queue or from `pi_blocked_on`, never a stand-in, so the
        // type invariant applies.
        raw.is_ours().then(|| unsafe { raw.container() })
    }

    pub(crate) fn raw(&self) -> &RawWaiter {
        &self.head.raw
    }

    pub(crate) fn kind(&self) -> &'a dyn Kind {
        self.head.kind
    }

    pub(super) fn note_epoch(&self, queue: &Queue<'_>) {
        self.epoch.set(queue, EPOCH.load(Relaxed));
    }

    /// Whether others may end the wait. One that has closed a cycle is first to learn so.
    pub(super) fn is_over(&self) -> bool {
        self.has_expired.load(Relaxed) != 0 && {
            // Pairs with `end_search`.
            sys::smp_mb();
            self.is_searching.load(Relaxed) == 0
        }
    }

    pub(crate) fn begin_search(&self, _queue: &Queue<'_>) {
        self.is_searching.store(1, Relaxed);
    }

    /// The task must then look for a reason to give up, which others may have passed over.
    pub(crate) fn end_search(&self) {
        self.is_searching.store(0, Relaxed);
        sys::smp_mb();
    }

    /// Sets the status, and has the task look at it.
    pub(crate) fn tell(&self, queue: &Queue<'_>, status: Status) {
        self.status.set(queue, status);
        self.raw().wake();
    }

    pub(crate) fn reason_to_give_up(&self) -> Option<Error> {
        if self.patience.timer.is_some_and(Timer::has_expired) {
            return Some(Error::TimedOut);
        }
        let interrupted = self.raw().task().is_interrupted(self.patience.sleep);
        interrupted.then_some(Error::Interrupted)
    }

    /// Has the repair walk from this queued waiter, whose task has or is about to have `rank`. The
    /// caller holds the task's `pi_lock` or the queue's `wait_lock`.
    pub(super) fn request_walk(&self, rank: Rank, start: Start, irqs: &IrqsOff) {
        // A boost is as urgent as the new rank, and the end of one as the old.
        let urgency = rank.best_of(self.raw().rank());
        // SAFETY: The lock that the caller holds keeps the task from ending its wait, which it does
        // by cancelling the request.
        unsafe {
            self.repair
                .make(Work::WalkFrom(self.raw().task()), urgency, start, irqs)
        }
    }

    /// Has the repair sweep the lock that this waiter was evicted from, as its task may not run
    /// until the readers have lost their boost.
    pub(super) fn request_sweep(&self, queue: &Queue<'_>) {
        let urgency = self.raw().task().rank();
        // SAFETY: The task ends its wait by cancelling the request, under the `wait_lock` that we hold.
        unsafe {
            self.repair.make(
                Work::Sweep(self.raw()),
                urgency,
                Start::AtOnce,
                queue.irqs(),
            )
        }
    }
}
