// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! What follows when a fast path fails: attach, poll, and let the module or the fallback decide.

use super::atomic::AtomicU32;
use super::bare::Wait;
use super::fallback::Fallback;
use super::thread::{self, backend, Backend};
use super::words::{CondWords, Handle, MutexWords, Read, RwLockWords};
use super::{module, poll};
use crate::{uapi, Acquired};
use rustix::io::{Errno, Result};
use rustix::thread::{nanosleep, Timespec};
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// How long a call that must not fail sleeps before it asks again for memory.
const MEMORY_PAUSE: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 1_000_000,
};

/// Whether each command has `RTM_CALL_OR_PRIVATE`.
static OR_PRIVATE: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Exclusive,
    Shared,
}

/// What a holder can do.
#[derive(Clone, Copy)]
#[repr(u32)]
pub(super) enum Change {
    Unlock = uapi::CALL_UNLOCK,
    Downgrade = uapi::CALL_DOWNGRADE,
    Consistent = uapi::CALL_CONSISTENT,
}

/// The words of a lock or a condition variable.
///
/// # Safety
///
/// `Self` is the structure that `KIND` names to the module, and consists of atomics.
pub(super) unsafe trait Words {
    const KIND: u32;

    /// `command`, as the module is given it for these words.
    #[inline]
    fn command(command: u32) -> u32 {
        match OR_PRIVATE.load(Relaxed) {
            true => command | Self::KIND | uapi::CALL_OR_PRIVATE,
            false => command | Self::KIND,
        }
    }
}

// SAFETY: A test in `uapi` compares it with `struct rtm_mutex_words`.
unsafe impl Words for MutexWords {
    const KIND: u32 = 0;
}

// SAFETY: A test in `uapi` compares it with `struct rtm_rwlock_words`.
unsafe impl Words for RwLockWords {
    const KIND: u32 = uapi::CALL_ON_RWLOCK;
}

// SAFETY: A test in `uapi` compares it with `struct rtm_cond_words`.
unsafe impl Words for CondWords {
    const KIND: u32 = uapi::CALL_ON_COND;
}

/// The words of either kind of lock.
pub(super) trait Lock: Words + Fallback {
    fn word(&self) -> &AtomicU32;

    /// The fast path.
    fn enter(&self, mode: Mode, me: Handle) -> Option<Acquired>;

    /// Whether the fast path is worth a try.
    #[inline]
    fn looks_free(&self, _: Mode) -> bool {
        self.word().load(Relaxed) == 0
    }
}

impl Lock for MutexWords {
    #[inline]
    fn word(&self) -> &AtomicU32 {
        &self.word
    }

    #[inline(always)]
    fn enter(&self, _: Mode, me: Handle) -> Option<Acquired> {
        self.try_lock(me).then_some(Acquired::Consistent)
    }
}

impl Lock for RwLockWords {
    #[inline]
    fn word(&self) -> &AtomicU32 {
        &self.word
    }

    #[inline(always)]
    fn enter(&self, mode: Mode, me: Handle) -> Option<Acquired> {
        match mode {
            Mode::Exclusive => self.try_write(me).then_some(Acquired::Consistent),
            Mode::Shared => match thread::HABIT.with(|habit| self.try_read(me, habit)) {
                Read::Entered => Some(Acquired::Consistent),
                Read::EnteredAfterDeath => Some(Acquired::OwnerDied),
                Read::Failed => None,
            },
        }
    }

    #[inline]
    fn looks_free(&self, mode: Mode) -> bool {
        let has_readers = || self.slots.iter().any(|slot| slot.load(Relaxed) != 0);
        self.word.load(Relaxed) == 0 && (mode == Mode::Shared || !has_readers())
    }
}

/// From now on, words in a shared mapping that will not do for sharing count as private.
pub fn allow_any_mapping() {
    OR_PRIVATE.store(true, Relaxed);
}

#[cold]
#[inline(never)]
pub(super) fn acquire(lock: &impl Lock, mode: Mode, wait: Wait) -> Result<Acquired> {
    let is_first_use = thread::handle().is_none();
    let me = thread::handle_or_attach()?;
    let enter = || lock.enter(mode, me);
    if let Some(acquired) = is_first_use.then(enter).flatten() {
        return Ok(acquired);
    }
    if backend() == Some(Backend::Futex) {
        return lock.acquire(mode, wait, me).map(|()| Acquired::Consistent);
    }
    if !matches!(wait, Wait::Never) {
        if let Some(acquired) = poll::poll(lock.word(), || lock.looks_free(mode), enter) {
            return Ok(acquired);
        }
    }
    let result = call_to_acquire(lock, mode, wait);
    result.map(taken).inspect_err(|_| poll::allow(false))
}

/// Takes in the `RTM_TAKEN_` flags of a call that has got a lock.
#[inline]
pub(super) fn taken(flags: u32) -> Acquired {
    poll::allow(flags & uapi::TAKEN_MAY_SPIN != 0);
    match flags & uapi::TAKEN_OWNER_DIED {
        0 => Acquired::Consistent,
        _ => Acquired::OwnerDied,
    }
}

fn call_to_acquire(lock: &impl Lock, mode: Mode, wait: Wait) -> Result<u32> {
    let command = match (mode, wait) {
        (Mode::Exclusive, Wait::Never) => uapi::CALL_TRYLOCK,
        (Mode::Exclusive, _) => uapi::CALL_LOCK,
        (Mode::Shared, Wait::Never) => uapi::CALL_TRYRDLOCK,
        (Mode::Shared, _) => uapi::CALL_RDLOCK,
    };
    let timeout = wait.timeout();
    let argument = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: These commands take null, or a `struct rtm_timeout` that they only read.
    unsafe { call(ptr::from_ref(lock), command, argument.cast()) }
}

/// A try that no waiter keeps out, on a lock where readers pass.
#[cold]
pub(super) fn read_past_waiters(lock: &RwLockWords) -> Result<Acquired> {
    require_module()?;
    let command = uapi::CALL_TRYRDLOCK | uapi::CALL_PASS_WAITERS;
    // SAFETY: This command has no argument.
    unsafe { call(ptr::from_ref(lock), command, ptr::null()) }.map(taken)
}

#[cold]
#[inline(never)]
pub(super) fn change(lock: &impl Lock, change: Change) -> Result<()> {
    let me = thread::handle_or_attach()?;
    if backend() == Some(Backend::Futex) {
        return lock.change(change, me);
    }
    insist(lock, change as u32)
}

/// Gives a command that has no argument, and that the fallback lacks.
#[cold]
pub(super) fn tell_module(words: &impl Words, command: u32) -> Result<()> {
    require_module()?;
    insist(words, command)
}

/// Gives a command that has no argument.
#[inline]
pub(super) fn insist(words: &impl Words, command: u32) -> Result<()> {
    // SAFETY: They are borrowed.
    unsafe { insist_at(ptr::from_ref(words), command) }
}

/// # Safety
///
/// `words` are valid, if `command` touches them.
#[inline]
pub(super) unsafe fn insist_at(words: *const impl Words, command: u32) -> Result<()> {
    // SAFETY: No command follows a null argument, and the caller vouches for the words.
    let attempt = || unsafe { call(words, command, ptr::null()) };
    // Nobody checks an unlock or a signal, and to give up would leave its waiters asleep.
    until_there_is_memory(attempt).map(drop)
}

#[inline]
pub(super) fn until_there_is_memory<T>(attempt: impl Fn() -> Result<T>) -> Result<T> {
    loop {
        match attempt() {
            Err(Errno::NOMEM) => drop(nanosleep(&MEMORY_PAUSE)),
            result => return result,
        }
    }
}

pub(super) fn require_module() -> Result<()> {
    thread::handle_or_attach()?;
    match backend() {
        Some(Backend::Futex) => Err(Errno::NOTSUP),
        _ => Ok(()),
    }
}

pub(super) fn state(words: &impl Words) -> Result<uapi::State> {
    require_module()?;
    let mut state = uapi::State::default();
    // SAFETY: This command writes a `struct rtm_state`, for which all bytes are valid.
    unsafe {
        call(
            ptr::from_ref(words),
            uapi::CALL_STATE,
            (&raw mut state).cast(),
        )
    }?;
    Ok(state)
}

/// # Safety
///
/// `words` and `argument` are what `command` takes, and valid for what it does to them.
#[inline]
unsafe fn call<W: Words>(words: *const W, command: u32, argument: *const ()) -> Result<u32> {
    let mut has_reattached = false;
    loop {
        // SAFETY: By `Words`, the module changes only atomics. The caller vouches for `argument`.
        match unsafe { module::call(W::command(command), words.cast(), argument) } {
            Err(Errno::INTR) => {}
            // This is the child of a `vfork`.
            Err(Errno::SRCH) if !has_reattached => {
                thread::attach()?;
                has_reattached = true;
            }
            result => return result,
        }
    }
}
