// SPDX-License-Identifier: GPL-2.0

//! Locks as a scenario uses them. Each call goes to the algorithm, and is then judged against a
//! record of who holds what, which the algorithm never sees.

use crate::engine::{self, Plain};
use crate::global::Global;
use crate::journal::{note, witness, Event};
use crate::kernel::mm::{Page, Space, FIRST_SPACE};
use crate::kernel::{futex, sched};
use crate::machine::this_cpu;
use crate::rtmutex::any_lock::{AnyLock, MutexKind};
use crate::rtmutex::graph::{kind, waiter};
use crate::rtmutex::inspect::{self, State};
use crate::rtmutex::lock::Lock;
use crate::rtmutex::memory::{Taken, Turnstile};
use crate::rtmutex::readers::Readers;
use crate::rtmutex::robust::Robust;
use crate::rtmutex::{Error, Mode};
use crate::rules::{self, SEATED};
use crate::sys::{current, peek_turnstiles, RawLock, RawWaiter, Sleep, Task, Timer};
use crate::uapi::{RTM_LOCK_STALLED, RTM_MUTEX_SEMAPHORE};
use crate::user::Wait;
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
    /// In the memory of one process.
    Private,
    /// In memory that the first two processes share.
    Shared,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    Try,
    /// Until `Task::signal` or `Task::time_out`.
    Limited,
    Endless,
}

enum Body {
    InKernel {
        /// Its memory is kept until the execution ends.
        lock: Box<dyn AnyLock>,
        /// Points into `lock`.
        robust: Option<&'static Robust>,
    },
    InUserMemory(Box<Page>),
}

pub struct TestLock {
    pub id: usize,
    body: Body,
    pub kind: Kind,
    /// 0 for a mutex.
    pub limit: usize,
    /// What the lock protects.
    data: Plain,
    /// From the return of a lock call to the start of the unlock call, once for each nested read.
    holds: RefCell<Vec<(&'static Task, Mode)>>,
    /// A holder whose hold the module cannot vouch for, until its next call on the lock.
    doubted: Cell<Option<&'static Task>>,
    owner_died: Cell<bool>,
    history: RefCell<Vec<&'static Task>>,
}

pub fn all_locks() -> impl Iterator<Item = &'static TestLock> {
    let made = LOCKS.iter().map_while(OnceCell::get);
    made.filter(|lock| !lock.is_freed())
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
    new_lock_in(FIRST_SPACE, kind, limit)
}

fn new_lock_in(space: Space, kind: Kind, limit: usize) -> &'static TestLock {
    let id = LOCKS.iter().map_while(OnceCell::get).count();
    let body = match kind {
        Kind::Robust => {
            let (lock, robust) = make(Robust::new(id as u64, []), limit);
            // SAFETY: It is in the box, which outlives the execution's threads.
            let robust = unsafe { robust.as_ref() };
            Body::InKernel { lock, robust }
        }
        Kind::Plain | Kind::Futex => Body::InKernel {
            lock: make(kind::Plain, limit).0,
            robust: None,
        },
        Kind::Private => Body::InUserMemory(Page::new(id, limit, &[space]).into()),
        Kind::Shared => Body::InUserMemory(Page::new(id, limit, &[space, space + 1]).into()),
    };
    LOCKS[id].get_or_init(|| TestLock {
        id,
        body,
        kind,
        limit,
        data: Plain::new(),
        holds: RefCell::default(),
        doubted: Cell::new(None),
        owner_died: Cell::new(false),
        history: RefCell::default(),
    })
}

/// Ends the running task, whatever it holds.
pub fn exit() {
    abandon_holds(all_locks());
    sched::exit();
}

/// Ends the handle of the running task, and with it its holds in user memory.
pub fn exec() {
    abandon_holds(all_locks().filter(|lock| lock.page().is_some()));
    sched::exec();
}

fn abandon_holds(locks: impl Iterator<Item = &'static TestLock>) {
    let me = current();
    engine::pause();
    for lock in locks {
        if lock.is_stalled() {
            lock.anonymise(me);
        }
        while let Some(mode) = lock.mode_of(me) {
            let is_plain = matches!(lock.kind, Kind::Plain | Kind::Futex);
            assert!(!is_plain, "the scenario abandons a plain lock");
            lock.end_hold(me);
            lock.owner_died
                .set(lock.owner_died.get() || mode == Mode::Exclusive);
        }
    }
}

impl TestLock {
    fn inner(&self) -> &dyn AnyLock {
        match &self.body {
            Body::InKernel { lock, .. } => &**lock,
            Body::InUserMemory(_) => panic!("the lock is in user memory"),
        }
    }

    pub fn plain_mutex(&self) -> &Lock<kind::Plain> {
        assert!(self.kind == Kind::Plain && self.limit == 0);
        // SAFETY: That is what `make` has boxed for such a lock.
        unsafe { &*ptr::from_ref(self.inner()).cast() }
    }

    fn robust(&self) -> Option<&Robust> {
        match self.body {
            Body::InKernel { robust, .. } => robust,
            Body::InUserMemory(_) => None,
        }
    }

    pub fn page(&self) -> Option<&Page> {
        match &self.body {
            Body::InKernel { .. } => None,
            Body::InUserMemory(page) => Some(page),
        }
    }

    /// What its waiters queue on. A lock in user memory has that only at times.
    pub fn raw(&self) -> Option<&RawLock> {
        let Some(page) = self.page() else {
            return Some(self.inner().base().raw());
        };
        let is_its = |it: &&Turnstile| it.place().is_some_and(|place| ptr::eq(place.0, page));
        let turnstile = peek_turnstiles().into_iter().rfind(is_its)?;
        Some(turnstile.any().base().raw())
    }

    pub fn peek_owner_word(&self) -> usize {
        self.raw().map_or(0, RawLock::peek_word)
    }

    pub fn peek_waiters(&self) -> impl Iterator<Item = &RawWaiter> {
        self.raw().into_iter().flat_map(RawLock::peek_waiters)
    }

    pub fn is_freed(&self) -> bool {
        match self.page() {
            Some(page) => page.is_freed(),
            None => self.inner().base().raw().is_freed(),
        }
    }

    /// The copy that the first thread of a new process gets from the running task, as it forks.
    pub fn copy_for(&self, child: &'static Task) -> &'static Self {
        let copy = new_lock_in(child.space.get(), Kind::Private, self.limit);
        let holds = self.holds();
        let inherit = |&(task, mode): &(&Task, Mode)| match task == current() {
            true => Some((child, mode)),
            false => self.is_stalled().then(|| (Task::anonymous(), mode)),
        };
        copy.holds
            .replace(holds.iter().filter_map(inherit).collect());
        let pages = copy.page().zip(self.page()).expect("it is in user memory");
        pages.0.copy_from(pages.1);
        copy
    }

    /// For a copy that was made during another thread's call. That read may or may not be in it.
    pub fn take_holds_from_words(&self, at_least: usize) {
        let page = self.page().expect("it is in user memory");
        let in_slots = page
            .cells()
            .iter()
            .skip(1)
            .filter(|slot| slot.peek() != 0)
            .count();
        let reads = in_slots + page.overflow();
        assert!(reads >= at_least, "the copy has lost a read");
        self.holds
            .replace(vec![(Task::anonymous(), Mode::Shared); reads]);
    }

    /// Zeroes its memory, whoever holds it.
    pub fn begin_anew(&self) {
        self.holds.take();
        self.owner_died.set(false);
        let page = self.page().expect("it is in user memory");
        (0..page.cells().len()).for_each(|cell| page.scribble(cell, 0));
    }

    pub fn is_stalled(&self) -> bool {
        self.page()
            .is_some_and(|page| page.has_flag(RTM_LOCK_STALLED))
    }

    /// The holds of `holder` are from now on nobody's in particular.
    pub fn anonymise(&self, holder: &Task) {
        let mut holds = self.holds.borrow_mut();
        (holds.iter_mut().filter(|hold| hold.0 == holder))
            .for_each(|hold| hold.0 = Task::anonymous());
    }

    /// The process of `holder` unmaps the lock, which the module has not claimed.
    pub fn unmap_for(&self, holder: &'static Task) {
        let page = self.page().expect("it is in user memory");
        page.set_unmapped_by(Some(holder.space.get()));
        self.doubted.set(Some(holder));
    }

    /// Those that its waiters wait for, and boost.
    pub fn named_holders(&self) -> Vec<&'static Task> {
        let is_semaphore = self
            .page()
            .is_some_and(|page| page.has_flag(RTM_MUTEX_SEMAPHORE));
        let name = |task| match is_semaphore || self.doubted.get() == Some(task) {
            true => Task::anonymous(),
            false => task,
        };
        self.holders().into_iter().map(name).collect()
    }

    /// How much of its limit is in use. Each anonymous read may be another thread's.
    pub fn places_taken(&self) -> usize {
        let holds = self.holds();
        let anonymous = holds.iter().filter(|hold| hold.0.is_anonymous()).count();
        self.holders().len() + anonymous.saturating_sub(1)
    }

    fn note_call_by(&self, me: &Task) {
        self.doubted
            .set(self.doubted.get().filter(|task| *task != me));
    }

    /// The scenario has written the handle of a thread that may be alive into the word.
    pub fn expect_anonymous_hold(&self) {
        (self.holds.borrow_mut()).push((Task::anonymous(), Mode::Exclusive));
    }

    /// The scenario has written a dead writer into the word.
    pub fn expect_owner_death(&self) {
        self.owner_died.set(true);
    }

    /// Takes `wait_lock` and changes nothing, as an inspection does.
    pub fn look(&self) {
        self.inner().base().with(|_| ());
    }

    pub fn state(&self) -> State {
        inspect::state(self.inner(), self.robust().expect("the lock is robust"))
    }

    /// Once for each nested read.
    pub fn holds(&self) -> Vec<(&'static Task, Mode)> {
        self.holds.borrow().clone()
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
    pub fn acquire(&'static self, mode: Mode, patience: Patience) -> Result<(), Error> {
        let me = current();
        let text = match mode {
            Mode::Exclusive => "calls lock on L#",
            Mode::Shared => "calls read on L#",
        };
        note(text, [self.id, 0]);
        rules::begin_call(me, mode, self.kind);
        self.note_call_by(me);
        self.allow_allocation(mode == Mode::Shared);
        let result = match patience {
            Patience::Limited => Timer::with(|timer| self.call(mode, Wait::Until(Some(timer)))),
            Patience::Endless => self.call(mode, Wait::Until(None)),
            Patience::Try => self.call(mode, Wait::NotAtAll),
        };
        this_cpu().may_allocate.set(false);
        rules::check_return(me);
        match result {
            Ok(taken) => self.begin_hold(me, mode, taken),
            Err(error) => self.check_error(me, error, patience),
        }
        result.map(drop)
    }

    fn call(&'static self, mode: Mode, wait: Wait<'_>) -> Result<Taken, Error> {
        if let Some(page) = self.page() {
            return page.acquire(mode, wait);
        }
        match wait {
            _ if self.kind == Kind::Futex => futex::lock(self.inner().base().raw()),
            Wait::NotAtAll => self.inner().try_acquire(mode),
            Wait::Until(timer) => {
                let sleep = timer.map_or(Sleep::Uninterruptible, |_| Sleep::Interruptible);
                self.inner()
                    .acquire(mode, waiter::Patience::new(sleep, timer))
            }
        }?;
        Ok(match self.robust().is_some_and(Robust::owner_died) {
            true => Taken::OwnerDied,
            false => Taken::Consistent,
        })
    }

    /// A call on a mutex in user memory allocates only if a turnstile has outlasted its calls.
    pub fn allow_allocation(&self, is_read: bool) {
        let may_outlast = |lock: &TestLock| {
            lock.page()
                .is_some_and(|page| lock.limit > 0 || !page.is_usable())
        };
        let may_need_spare = all_locks().any(may_outlast);
        this_cpu()
            .may_allocate
            .set(is_read || (self.page().is_some() && may_need_spare));
    }

    #[track_caller]
    pub fn begin_hold(&self, me: &'static Task, mode: Mode, taken: Taken) {
        note("has L#", [self.id, 0]);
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
        for waiting in self.peek_waiters().map(|waiter| waiter.peek_task()) {
            match waiting.priority() {
                _ if rules::has_queued(me) => {}
                theirs if theirs < me.priority() => witness(Event::Overtaking),
                0 => witness(Event::Passing),
                _ => {}
            }
        }
        self.use_data(mode);
        let died = taken == Taken::OwnerDied;
        assert_eq!(died, self.owner_died.get(), "whether the owner died");
        if died {
            witness(Event::OwnerDied);
        }
    }

    #[track_caller]
    fn check_error(&self, me: &Task, error: Error, patience: Patience) {
        note("fails to get L#", [self.id, 0]);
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
            Error::Fault => (
                Event::BadAddress,
                self.page().is_some_and(|it| !it.is_usable()),
            ),
            Error::NotHeld | Error::TooManyReads | Error::UnknownLayout | Error::NotAttached => {
                panic!("a lock call fails with {error:?}")
            }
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

    pub fn end_hold(&self, me: &Task) -> Mode {
        let mut holds = self.holds.borrow_mut();
        let place = holds.iter().position(|hold| hold.0 == me);
        let (_, mode) = holds.remove(place.expect("the scenario releases what it holds"));
        self.use_data(mode);
        mode
    }

    #[track_caller]
    pub fn unlock(&'static self) {
        engine::pause();
        let mode = self.end_hold(current());
        note("calls unlock on L#", [self.id, 0]);
        self.note_call_by(current());
        self.allow_allocation(false);
        match self.kind {
            Kind::Private | Kind::Shared => {
                assert_eq!(self.page().map(Page::release), Some(Ok(())))
            }
            Kind::Futex => futex::unlock(self.inner().base().raw()),
            Kind::Robust => assert_eq!(self.inner().release(), Ok(())),
            Kind::Plain if self.inner().release_fast(mode) => {}
            Kind::Plain => assert_eq!(self.inner().release_slow(), Ok(())),
        }
        this_cpu().may_allocate.set(false);
        rules::check_return(current());
    }

    /// Ends the hold of `holder`, which is the only one, or the lead.
    #[track_caller]
    pub fn unlock_for(&'static self, holder: &Task) {
        self.end_hold(holder);
        self.allow_allocation(false);
        assert_eq!(self.page().map(Page::release_other), Some(Ok(())));
        this_cpu().may_allocate.set(false);
        rules::check_return(current());
    }

    /// As `rtm run` unlocks a stalled read/write lock: the caller's own read, or else any.
    #[track_caller]
    pub fn end_read_of(&'static self, holder: &Task) {
        self.end_hold(holder);
        self.allow_allocation(false);
        let page = self.page().expect("it is in user memory");
        assert_eq!(
            page.release().or_else(|_| page.release_other_but_writer()),
            Ok(())
        );
        this_cpu().may_allocate.set(false);
        rules::check_return(current());
    }

    #[track_caller]
    pub fn downgrade(&'static self) {
        engine::pause();
        self.end_hold(current());
        self.holds.borrow_mut().push((current(), Mode::Shared));
        note("calls downgrade on L#", [self.id, 0]);
        self.note_call_by(current());
        self.allow_allocation(false);
        let result = self
            .page()
            .map_or_else(|| self.inner().downgrade(), Page::downgrade);
        this_cpu().may_allocate.set(false);
        assert_eq!(result, Ok(()));
        rules::check_return(current());
    }

    pub fn make_consistent(&'static self) {
        self.allow_allocation(false);
        let result = match self.robust() {
            Some(robust) => Some(robust.make_consistent(self.inner().base())),
            None => self.page().map(Page::make_consistent),
        };
        this_cpu().may_allocate.set(false);
        assert_eq!(result, Some(Ok(())));
        self.owner_died.set(false);
    }

    /// Nobody is using it any more. Only a robust lock, or one in user memory, may still be held.
    #[track_caller]
    pub fn free(&self) {
        note("frees L#", [self.id, 0]);
        if let Some(page) = self.page() {
            self.holds.take();
            return page.free();
        }
        if self.kind == Kind::Robust {
            self.holds.take();
        } else {
            self.data.write();
        }
        if self.kind == Kind::Robust || self.peek_owner_word() == SEATED {
            self.inner().close();
        }
        assert_eq!(
            self.peek_owner_word(),
            0,
            "the last value of the owner word"
        );
        self.inner().base().raw().free();
    }

    /// Drops a plain lock whose readers have leaked their guards.
    #[track_caller]
    pub fn abandon(&self) {
        note("abandons L#", [self.id, 0]);
        self.inner().close();
        self.inner().base().raw().free();
    }

    #[track_caller]
    pub fn lock(&'static self) {
        assert_eq!(self.acquire(Mode::Exclusive, Patience::Endless), Ok(()));
    }

    #[track_caller]
    pub fn read(&'static self) {
        assert_eq!(self.acquire(Mode::Shared, Patience::Endless), Ok(()));
    }

    /// Waits until it has the lock, or is signalled, timed out or refused.
    #[track_caller]
    pub fn wait(&'static self, mode: Mode) {
        let _ = self.acquire(mode, Patience::Limited);
    }

    #[track_caller]
    pub fn try_acquire(&'static self, mode: Mode) -> bool {
        self.acquire(mode, Patience::Try).is_ok()
    }

    /// Takes the lock if it can, and releases it again.
    #[track_caller]
    pub fn pass(&'static self, mode: Mode, patience: Patience) {
        if self.acquire(mode, patience).is_ok() {
            self.unlock();
        }
    }
}
