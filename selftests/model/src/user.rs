// SPDX-License-Identifier: GPL-2.0

//! A thread's calls on a lock in user memory, as the client library makes them: its own fast path,
//! and the module if that fails.

use crate::global::Global;
use crate::journal::{witness, Event};
use crate::kernel::mm::{Page, Words};
use crate::library::words::{Habit, Handle, Read};
use crate::machine::this_cpu;
use crate::rtmutex::memory::{self, Call, Shape, Taken, Target, Writer};
use crate::rtmutex::{Error, Mode};
use crate::sys::{self, current, Task, Timer, UserAddress};
use std::cell::Cell;

#[derive(Default)]
struct Thread {
    handle: Cell<Option<Handle>>,
    former: Cell<u32>,
    has_ended: Cell<bool>,
}

static THREADS: Global<[Thread; 16]> = Global::new(Default::default);

/// Attaches the running task. `parent` is the thread that forked its process.
pub fn attach(parent: Option<&Task>) {
    sys::boot_tables();
    let thread = &THREADS[current().id];
    thread
        .former
        .set(parent.map_or(0, |parent| handle_of(parent).get()));
    this_cpu().may_allocate.set(true);
    thread
        .handle
        .set(memory::attach([thread.former.get()], memory::Spares::Now).ok());
    this_cpu().may_allocate.set(false);
}

/// The one that it has, or last had.
pub fn handle_of(task: &Task) -> Handle {
    THREADS[task.id]
        .handle
        .get()
        .expect("the task has attached")
}

pub fn is_named_by(task: &Task, handle: u32) -> bool {
    let thread = &THREADS[task.id];
    handle != 0 && (thread.handle.get() == Handle::new(handle) || thread.former.get() == handle)
}

pub fn has_ended(task: &Task) -> bool {
    THREADS[task.id].has_ended.get()
}

/// The hook of an exit or `exec`. Returns whether the running task had a handle.
pub fn begin_to_end() -> bool {
    let thread = &THREADS[current().id];
    thread.handle.get().is_some()
        && !thread.has_ended.replace(true)
        && memory::begin_to_end(current())
}

fn habit() -> &'static Habit {
    static HABITS: Global<[Habit; 16]> = Global::new(|| [const { Habit::new() }; 16]);
    &HABITS[current().id]
}

/// How long a call may take.
#[derive(Clone, Copy)]
pub enum Wait<'a> {
    NotAtAll,
    Until(Option<&'a Timer>),
}

impl Page {
    /// Returns the caller's handle. A page that cannot be had would end the program, so the scenario
    /// is then one that calls the module directly.
    pub fn for_fast_path(&self) -> Option<Handle> {
        self.bring_in().then(|| handle_of(current()))
    }

    fn call<R>(
        &'static self,
        body: impl FnOnce(&Call<'_>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        let shape = match self.words {
            Words::RwLock(_) => Shape::RwLock,
            _ => Shape::Mutex,
        };
        Call::on(self.target(), shape, body)
    }

    /// For a call that is about to be made.
    pub(crate) fn target(&'static self) -> Target {
        self.call_begins();
        Target {
            address: UserAddress::of(self),
            or_private: false,
        }
    }

    pub(crate) fn release_other(&'static self) -> Result<(), Error> {
        self.call(|call| call.release_other(Writer::Release))
    }

    pub(crate) fn release_other_but_writer(&'static self) -> Result<(), Error> {
        match (&self.words, self.for_fast_path()) {
            (Words::RwLock(words), Some(_)) if words.try_unlock_sole_reader() => Ok(()),
            _ => self.call(|call| call.release_other(Writer::Keep)),
        }
    }

    pub(crate) fn read_past_waiters(&'static self) -> Result<Taken, Error> {
        self.call(|call| call.read_past_waiters())
    }

    pub(crate) fn acquire(&'static self, mode: Mode, wait: Wait<'_>) -> Result<Taken, Error> {
        let fast = self
            .for_fast_path()
            .and_then(|me| match (&self.words, mode) {
                (Words::Mutex(words), _) => words.try_lock(me).then_some(Taken::Consistent),
                (Words::Cond(_), _) => panic!("it is no lock"),
                (Words::RwLock(words), Mode::Exclusive) => {
                    words.try_write(me).then_some(Taken::Consistent)
                }
                (Words::RwLock(words), Mode::Shared) => match words.try_read(me, habit()) {
                    Read::Entered => Some(Taken::Consistent),
                    Read::EnteredAfterDeath => Some(Taken::OwnerDied),
                    Read::Failed => None,
                },
            });
        if let Some(taken) = fast {
            if self.word_at(0).peek() & crate::uapi::RTM_WORD_KERNEL != 0 {
                witness(Event::ClaimedInFastPath);
            }
            return Ok(taken);
        }
        self.call(|call| match wait {
            Wait::NotAtAll => call.try_acquire(mode),
            Wait::Until(timer) => call.acquire(mode, timer),
        })
    }

    pub(crate) fn release(&'static self) -> Result<(), Error> {
        let is_done = self.for_fast_path().is_some_and(|me| match &self.words {
            Words::Mutex(words) => words.try_unlock(me),
            Words::RwLock(words) => words.try_unlock(me, habit()),
            Words::Cond(_) => panic!("it is no lock"),
        });
        if is_done {
            return Ok(());
        }
        self.call(|call| call.release())
    }

    pub(crate) fn downgrade(&'static self) -> Result<(), Error> {
        match (&self.words, self.for_fast_path()) {
            (Words::RwLock(words), Some(me)) if words.try_downgrade(me, habit()) => Ok(()),
            _ => self.call(|call| call.downgrade()),
        }
    }

    pub(crate) fn make_consistent(&'static self) -> Result<(), Error> {
        self.call(|call| call.make_consistent())
    }
}
