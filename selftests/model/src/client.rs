// SPDX-License-Identifier: GPL-2.0

//! Locks as a scenario uses them. Each call goes to the algorithm, and is then judged against a
//! record of who holds what, which the algorithm never sees.

use crate::engine::{self, Plain};
use crate::global::Global;
use crate::journal::{note, witness, Event};
use crate::kernel::{futex, sched};
use crate::machine::this_cpu;
use crate::rtmutex::any_lock::{AnyLock, MutexKind};
use crate::rtmutex::graph::{kind, waiter};
use crate::rtmutex::inspect::{self, State};
use crate::rtmutex::lock::Lock;
use crate::rtmutex::readers::Readers;
use crate::rtmutex::robust::Robust;
use crate::rtmutex::{Error, Mode};
use crate::rules;
use crate::sys::{current, RawLock, Sleep, Task, Timer};
use std::cell::{Cell, OnceCell, RefCell};
use std::ptr;

static LOCKS: Global<[OnceCell<TestLock>; 6]> = Global::new(Default::default);

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// As another module has it.
    Plain,
    /// As the device has it.
    Robust,
    Futex,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    Try,
    /// Until `Task::signal` or `Task::time_out`.
    Limited,
    Endless,
}

pub struct TestLock {
    /// The next two point into it. Its memory is kept until the execution ends.
    inner: Box<dyn AnyLock>,
    pub raw: &'static RawLock,
    robust: Option<&'static Robust>,
    pub kind: Kind,
    /// 0 for a mutex.
    pub limit: usize,
    /// What the lock protects.
    data: Plain,
    /// From the return of a lock call to the start of the unlock call, once for each nested read.
    holds: RefCell<Vec<(&'static Task, Mode)>>,
    owner_died: Cell<bool>,
    history: RefCell<Vec<&'static Task>>,
}

pub fn all_locks() -> impl Iterator<Item = &'static TestLock> {
    let made = LOCKS.iter().map_while(OnceCell::get);
    made.filter(|lock| !lock.raw.is_freed())
}

/// Returns the lock, and where in it `kind` has come to be.
fn make<K: MutexKind + 'static>(kind: K, limit: usize) -> (Box<dyn AnyLock>, *const K) {
    if limit == 0 {
        // SAFETY: It stays in its box, and `exit` checks that no task ends with a plain lock.
        let lock = Box::new(unsafe { Lock::new(kind) });
        let kind: *const K = lock.kind();
        return (lock, kind);
    }
    this_cpu().may_allocate.set(true);
    let readers = Readers::new(kind, limit).expect("there is memory");
    this_cpu().may_allocate.set(false);
    // SAFETY: As above.
    let lock = Box::new(unsafe { Lock::new(readers) });
    let kind: *const K = lock.kind().mutex_kind();
    (lock, kind)
}

pub fn new_lock(kind: Kind, limit: usize) -> &'static TestLock {
    let id = LOCKS.iter().map_while(OnceCell::get).count();
    let (inner, robust) = match kind {
        Kind::Robust => make(Robust::new(id as u64), limit),
        Kind::Plain | Kind::Futex => (make(kind::Plain, limit).0, ptr::null()),
    };
    // SAFETY: Both are in the box, which outlives the execution's threads.
    let (raw, robust) = unsafe { (&*ptr::from_ref(inner.base().raw()), robust.as_ref()) };
    LOCKS[id].get_or_init(|| TestLock {
        inner,
        raw,
        robust,
        kind,
        limit,
        data: Plain::new(),
        holds: RefCell::default(),
        owner_died: Cell::new(false),
        history: RefCell::default(),
    })
}

/// Ends the running task, whatever it holds.
pub fn exit() {
    let me = current();
    engine::pause();
    for lock in all_locks() {
        while let Some(mode) = lock.mode_of(me) {
            assert!(
                lock.kind == Kind::Robust,
                "the scenario abandons a plain lock"
            );
            lock.end_hold(me);
            lock.owner_died
                .set(lock.owner_died.get() || mode == Mode::Exclusive);
        }
    }
    sched::exit();
}

impl TestLock {
    fn inner(&self) -> &dyn AnyLock {
        &*self.inner
    }

    fn robust(&self) -> &Robust {
        self.robust.expect("the lock is robust")
    }

    /// Takes `wait_lock` and changes nothing, as an inspection does.
    pub fn look(&self) {
        self.inner().base().with(|_| ());
    }

    pub fn state(&self) -> State {
        inspect::state(self.inner(), self.robust())
    }

    pub fn holders(&self) -> Vec<&'static Task> {
        let mut holders: Vec<_> = self.holds.borrow().iter().map(|hold| hold.0).collect();
        holders.sort_by_key(|task| task.id);
        holders.dedup();
        holders
    }

    pub fn mode_of(&self, task: &Task) -> Option<Mode> {
        let holds = self.holds.borrow();
        holds.iter().find(|hold| hold.0 == task).map(|hold| hold.1)
    }

    /// Who has taken it, in order.
    pub fn history(&self) -> Vec<&'static Task> {
        self.history.borrow().clone()
    }

    #[track_caller]
    pub fn acquire(&self, mode: Mode, patience: Patience) -> Result<(), Error> {
        let me = current();
        let text = match mode {
            Mode::Exclusive => "calls lock on L#",
            Mode::Shared => "calls read on L#",
        };
        note(text, [self.raw.id, 0]);
        rules::begin_call(me, mode, self.kind);
        this_cpu().may_allocate.set(mode == Mode::Shared);
        let wait = |sleep, timer: Option<&Timer>| {
            self.inner()
                .acquire(mode, waiter::Patience::new(sleep, timer))
        };
        let result = match patience {
            _ if self.kind == Kind::Futex => futex::lock(self.raw),
            Patience::Try => self.inner().try_acquire(mode),
            Patience::Limited => Timer::with(|timer| wait(Sleep::Interruptible, Some(timer))),
            Patience::Endless => wait(Sleep::Uninterruptible, None),
        };
        this_cpu().may_allocate.set(false);
        rules::check_return(me);
        match result {
            Ok(()) => self.begin_hold(me, mode),
            Err(error) => self.check_error(me, error, patience),
        }
        result
    }

    #[track_caller]
    fn begin_hold(&self, me: &'static Task, mode: Mode) {
        note("has L#", [self.raw.id, 0]);
        let shares = |hold: &(_, Mode)| hold.1 == Mode::Shared && mode == Mode::Shared;
        let may_enter = self.holds.borrow().iter().all(shares);
        assert!(
            may_enter,
            "{me:?} gets a lock that {:?} hold",
            self.holders()
        );
        self.holds.borrow_mut().push((me, mode));
        self.history.borrow_mut().push(me);
        let holders = self.holders().len();
        assert!(holders <= self.limit.max(1), "more readers than the limit");
        if holders > 1 {
            witness(Event::Sharing);
        }
        let mut waiting = self.raw.peek_waiters().map(|waiter| waiter.peek_task());
        if !rules::has_queued(me) && waiting.any(|task| task.priority() < me.priority()) {
            witness(Event::Overtaking);
        }
        self.use_data(mode);
        let died = self.robust.is_some_and(Robust::owner_died);
        assert_eq!(died, self.owner_died.get(), "whether the owner died");
        if died {
            witness(Event::OwnerDied);
        }
    }

    #[track_caller]
    fn check_error(&self, me: &Task, error: Error, patience: Patience) {
        note("fails to get L#", [self.raw.id, 0]);
        let wakeups = me.sched.peek();
        let (event, has_cause) = match error {
            Error::Busy => (Event::Busy, patience == Patience::Try),
            Error::Deadlock => {
                let is_true = self.mode_of(me).is_some() || rules::was_in_cycle(me);
                (Event::Deadlock, is_true)
            }
            Error::Interrupted => (Event::Interrupted, wakeups.signal.take()),
            Error::TimedOut => (Event::TimedOut, wakeups.timer_expired.take()),
            Error::NoMemory => (Event::NoMemory, me.sched.is_out_of_memory.get()),
            Error::NotHeld | Error::TooManyReads => panic!("a lock call fails with {error:?}"),
        };
        assert!(has_cause, "{me:?} fails with {error:?} for no reason");
        witness(event);
    }

    fn use_data(&self, mode: Mode) {
        match mode {
            Mode::Exclusive => self.data.write(),
            Mode::Shared => self.data.read(),
        }
    }

    fn end_hold(&self, me: &Task) -> Mode {
        let mut holds = self.holds.borrow_mut();
        let place = holds.iter().position(|hold| hold.0 == me);
        let (_, mode) = holds.remove(place.expect("the scenario releases what it holds"));
        self.use_data(mode);
        mode
    }

    #[track_caller]
    pub fn unlock(&self) {
        engine::pause();
        let mode = self.end_hold(current());
        note("calls unlock on L#", [self.raw.id, 0]);
        match self.kind {
            Kind::Futex => futex::unlock(self.raw),
            Kind::Robust => assert_eq!(self.inner().release(), Ok(())),
            Kind::Plain if self.inner().release_fast(mode) => {}
            Kind::Plain => assert_eq!(self.inner().release_slow(), Ok(())),
        }
        rules::check_return(current());
    }

    #[track_caller]
    pub fn downgrade(&self) {
        engine::pause();
        self.end_hold(current());
        self.holds.borrow_mut().push((current(), Mode::Shared));
        note("calls downgrade on L#", [self.raw.id, 0]);
        assert_eq!(self.inner().downgrade(), Ok(()));
        rules::check_return(current());
    }

    pub fn make_consistent(&self) {
        assert_eq!(self.robust().make_consistent(self.inner().base()), Ok(()));
        self.owner_died.set(false);
    }

    /// Nobody is using it any more. Only a robust lock may still be held.
    #[track_caller]
    pub fn free(&self) {
        note("frees L#", [self.raw.id, 0]);
        if self.kind == Kind::Robust {
            self.holds.take();
            self.inner().close();
        } else {
            self.data.write();
        }
        assert_eq!(self.raw.peek_word(), 0, "the last value of the owner word");
        self.raw.free();
    }

    /// Drops a plain lock whose readers have leaked their guards.
    #[track_caller]
    pub fn abandon(&self) {
        note("abandons L#", [self.raw.id, 0]);
        self.inner().close();
        self.raw.free();
    }

    #[track_caller]
    pub fn lock(&self) {
        assert_eq!(self.acquire(Mode::Exclusive, Patience::Endless), Ok(()));
    }

    #[track_caller]
    pub fn read(&self) {
        assert_eq!(self.acquire(Mode::Shared, Patience::Endless), Ok(()));
    }

    /// Waits until it has the lock, or is signalled, timed out or refused.
    #[track_caller]
    pub fn wait(&self, mode: Mode) {
        let _ = self.acquire(mode, Patience::Limited);
    }

    #[track_caller]
    pub fn try_acquire(&self, mode: Mode) -> bool {
        self.acquire(mode, Patience::Try).is_ok()
    }

    /// Takes the lock if it can, and releases it again.
    #[track_caller]
    pub fn pass(&self, mode: Mode, patience: Patience) {
        if self.acquire(mode, patience).is_ok() {
            self.unlock();
        }
    }
}
