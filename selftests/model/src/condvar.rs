// SPDX-License-Identifier: GPL-2.0

//! Condition variables as a scenario uses them, judged against a record of who has waited and what
//! was sent meanwhile.

use crate::client::{Kind, Patience, TestLock};
use crate::engine;
use crate::global::Global;
use crate::journal::{note, witness, Event};
use crate::kernel::mm::{Page, Words, FIRST_SPACE};
use crate::library::words::CondWords;
use crate::machine::this_cpu;
use crate::rtmutex::condition::{Condition, Whom, Woken};
use crate::rtmutex::graph::waiter;
use crate::rtmutex::memory::cond_call::{self, Waited};
use crate::rtmutex::memory::Taken;
use crate::rtmutex::{Error, Mode};
use crate::rules;
use crate::sys::{current, Sleep, Task, Timer};
use std::cell::{Cell, OnceCell, RefCell};
use std::convert::Infallible;
use std::mem::ManuallyDrop;

static CONDVARS: Global<[OnceCell<TestCondvar>; 2]> = Global::new(Default::default);

static IS_IN_WAIT: Global<[Cell<bool>; 16]> = Global::new(Default::default);

/// Pages of locks have numbers below this.
const FIRST_PAGE: usize = 8;

enum Body {
    InKernel(ManuallyDrop<Condition<()>>),
    InUserMemory(Page),
}

/// One call, for as long as it lasts.
struct Wait {
    task: &'static Task,
    /// Whether any notification was under way during it.
    may_be_notified: bool,
    /// Signals that holders of the mutex have sent during it, less the other waits that have taken one.
    owed: isize,
}

/// What a thread does when a POSIX signal has paused its wait.
#[derive(Clone, Copy, PartialEq)]
pub enum OnPause {
    Resume,
    Cancel,
}

pub struct TestCondvar {
    body: Body,
    pub mutex: &'static TestLock,
    waits: RefCell<Vec<Wait>>,
    notifying: Cell<usize>,
    notified: RefCell<Vec<&'static Task>>,
    /// A wait has ended in a way that leaves the word set.
    may_lag: Cell<bool>,
}

pub fn all_condvars() -> impl Iterator<Item = &'static TestCondvar> {
    CONDVARS.iter().map_while(OnceCell::get)
}

pub fn is_on_a_condition(task: &Task) -> bool {
    (task.peek_blocked_on()).is_some_and(|waiter| waiter.peek_lock().is_condition())
}

/// Its wait on a condition is over, and it has yet to get the mutex. Its timer then counts no longer.
pub fn is_retaking(task: &Task) -> bool {
    IS_IN_WAIT[task.id].get() && !is_on_a_condition(task)
}

/// It is where its mutex is: in the kernel, or in private or shared memory.
pub fn new_condvar(mutex: &'static TestLock) -> &'static TestCondvar {
    let id = all_condvars().count();
    let page = |spaces| Page::of(FIRST_PAGE + id, Words::Cond(CondWords::default()), spaces);
    let body = match mutex.kind {
        Kind::Private => Body::InUserMemory(page(&[FIRST_SPACE])),
        Kind::Shared => Body::InUserMemory(page(&[FIRST_SPACE, FIRST_SPACE + 1])),
        _ => Body::InKernel(ManuallyDrop::new(Condition::new())),
    };
    CONDVARS[id].get_or_init(|| TestCondvar {
        body,
        mutex,
        waits: RefCell::default(),
        notifying: Cell::new(0),
        notified: RefCell::default(),
        may_lag: Cell::new(false),
    })
}

impl TestCondvar {
    pub fn page(&self) -> &Page {
        match &self.body {
            Body::InUserMemory(page) => page,
            Body::InKernel(_) => panic!("it is in the kernel"),
        }
    }

    /// Whose waits have returned as notified, in order.
    pub fn notified(&self) -> Vec<&'static Task> {
        self.notified.borrow().clone()
    }

    /// Locks the mutex, waits, and unlocks it.
    #[track_caller]
    pub fn pass(&'static self) {
        self.mutex.lock();
        if self.wait().is_ok() {
            self.mutex.unlock();
        }
    }

    #[track_caller]
    pub fn wait(&'static self) -> Result<Woken, Error> {
        self.wait_or(OnPause::Resume)
    }

    /// Until it is notified or timed out, or in the kernel signalled. It then has the mutex, unless it fails.
    #[track_caller]
    pub fn wait_or(&'static self, on_pause: OnPause) -> Result<Woken, Error> {
        let me = current();
        engine::pause();
        self.mutex.end_hold(me);
        note("waits on a condition, with L#", [self.mutex.id, 0]);
        rules::begin_call(me, Mode::Exclusive, self.mutex.kind);
        self.waits.borrow_mut().push(Wait {
            task: me,
            may_be_notified: self.notifying.get() > 0,
            owed: 0,
        });
        IS_IN_WAIT[me.id].set(true);
        let woken = Timer::with(|timer| match &self.body {
            Body::InKernel(condition) => {
                let patience = waiter::Patience::new(Sleep::Interruptible, Some(timer));
                let woken = condition.wait_and_retake(self.mutex.plain_mutex(), patience);
                rules::check_return(me);
                self.end_wait(woken.ok());
                woken.inspect(|_| {
                    self.mutex
                        .begin_hold(me, Mode::Exclusive, Taken::Consistent)
                })
            }
            Body::InUserMemory(page) => self.wait_in_memory(page, timer, on_pause),
        });
        IS_IN_WAIT[me.id].set(false);
        if let Err(error) = woken {
            assert!(
                error == Error::Deadlock && rules::was_in_cycle(me),
                "a wait fails with {error:?}"
            );
            witness(Event::Deadlock);
        }
        woken
    }

    /// As the library does.
    fn wait_in_memory(
        &'static self,
        page: &'static Page,
        timer: &Timer,
        on_pause: OnPause,
    ) -> Result<Woken, Error> {
        let (me, mutex) = (
            current(),
            self.mutex.page().expect("it is beside its condition"),
        );
        let take_signal = || me.sched.peek().signal.take();
        let mut call: fn(_, _, _) -> _ = cond_call::wait;
        let woken = loop {
            self.mutex.allow_allocation(false);
            let waited = call(page.target(), mutex.target(), Some(timer));
            this_cpu().may_allocate.set(false);
            rules::check_return(me);
            if me.is_being_killed() && waited != Ok(Waited::Paused) {
                self.may_lag.set(true);
            }
            match waited {
                Ok(Waited::Locked(taken)) => {
                    self.end_wait(Some(Woken::Notified));
                    self.mutex.begin_hold(me, Mode::Exclusive, taken);
                    return Ok(Woken::Notified);
                }
                Ok(Waited::Signalled) => break Woken::Notified,
                Ok(Waited::TimedOut) => break Woken::TimedOut,
                Ok(Waited::Paused) if me.is_being_killed() => {
                    self.end_wait(Some(Woken::Interrupted));
                    return Ok(Woken::Interrupted);
                }
                Ok(Waited::Paused) if on_pause == OnPause::Cancel => break Woken::Interrupted,
                Ok(Waited::Paused) => {
                    assert!(
                        take_signal() || mutex.may_lag(),
                        "a wait is paused for no reason"
                    );
                    witness(Event::Paused);
                    call = cond_call::resume;
                }
                Err(error) => assert!(
                    error == Error::Interrupted && take_signal(),
                    "a wait fails with {error:?}"
                ),
            }
        };
        // A thread that is cancelled does not know how its last call ended.
        let is_cancelled = on_pause == OnPause::Cancel && me.sched.peek().signal.get();
        let woken = if is_cancelled {
            Woken::Interrupted
        } else {
            woken
        };
        if is_cancelled {
            self.pass_signal_on();
        }
        self.end_wait(Some(woken));
        loop {
            match self.mutex.acquire(Mode::Exclusive, Patience::Endless) {
                Err(Error::Interrupted) => {}
                result => return result.map(|()| woken),
            }
        }
    }

    /// As a cancelled thread does, unless its wait is paused.
    pub fn pass_signal_on(&'static self) {
        self.may_lag.set(true);
        self.sending(|| assert_eq!(cond_call::cancel(self.page().target()), Ok(())));
    }

    /// A wait that was refused its mutex may have taken a signal.
    fn end_wait(&self, woken: Option<Woken>) {
        let (me, mut waits) = (current(), self.waits.borrow_mut());
        let place = waits.iter().position(|wait| wait.task == me);
        let wait = waits.remove(place.expect("the task waits"));
        let wakeups = me.sched.peek();
        let (event, has_cause) = match woken {
            Some(Woken::TimedOut) => (Event::TimedOut, wakeups.timer_expired.take()),
            Some(Woken::Interrupted) => (Event::Interrupted, wakeups.signal.take()),
            Some(Woken::Notified) | None => {
                waits.iter_mut().for_each(|other| other.owed -= 1);
                if woken.is_some() {
                    assert!(wait.may_be_notified, "{me:?} has a spurious wake-up");
                    self.notified.borrow_mut().push(me);
                }
                return;
            }
        };
        assert!(has_cause, "{me:?} is {woken:?} for no reason");
        witness(event);
    }

    fn sending(&self, send: impl FnOnce()) {
        self.notifying.set(self.notifying.get() + 1);
        (self.waits.borrow_mut().iter_mut()).for_each(|wait| wait.may_be_notified = true);
        send();
        self.notifying.set(self.notifying.get() - 1);
    }

    #[track_caller]
    pub fn notify(&'static self, whom: Whom) {
        engine::pause();
        note("notifies a condition, with L#", [self.mutex.id, 0]);
        if self.mutex.mode_of(current()).is_some() {
            let owed = if whom == Whom::All {
                isize::from(i16::MAX)
            } else {
                1
            };
            (self.waits.borrow_mut().iter_mut()).for_each(|wait| wait.owed += owed);
        }
        self.sending(|| match &self.body {
            Body::InKernel(condition) => {
                let Ok(()) = condition.notify(whom, None, |_, _| Ok::<_, Infallible>(()));
            }
            Body::InUserMemory(page) => {
                page.for_fast_path();
                if matches!(&page.words, Words::Cond(words) if words.may_have_waiters()) {
                    assert_eq!(cond_call::notify(page.target(), whom), Ok(()));
                }
            }
        });
        rules::check_return(current());
    }

    #[track_caller]
    pub fn notify_under_mutex(&'static self, whom: Whom) {
        self.mutex.lock();
        self.notify(whom);
        self.mutex.unlock();
    }

    pub fn check_at_rest(&self) {
        let waits = self.waits.borrow();
        let (asleep, moved): (Vec<_>, Vec<_>) =
            waits.iter().partition(|it| is_on_a_condition(it.task));
        for Wait { task, owed, .. } in &asleep {
            assert!(
                *owed <= moved.len() as isize,
                "{task:?} has lost a notification"
            );
            let key = task.peek_blocked_on().map(|waiter| waiter.peek_rank());
            assert_eq!(key, Some(task.sched.peek_rank()), "the key of {task:?}");
        }
        let Body::InUserMemory(page) = &self.body else {
            return;
        };
        if !page.is_freed() {
            let is_set = page.word_at(0).peek() != 0;
            let may_lag = is_set && (self.may_lag.get() || page.may_lag());
            assert!(
                is_set != asleep.is_empty() || may_lag,
                "the word of a condition"
            );
        }
    }
}
