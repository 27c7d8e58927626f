// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! Each thread's handle, and what becomes of it at a `fork`.
//!
//! Nothing here allocates, takes a lock or has a destructor, so locks work in constructors, in
//! destructors of thread-local data and inside an allocator.

use super::module::{self, NO_MODULE, NO_PERMISSION, OLD_MODULE};
use super::{
    atomic, fallback, generation, vfork,
    words::{Habit, Handle},
};
use crate::uapi::FORMER_HANDLES;
use rustix::io::Result;
use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{compiler_fence, AtomicU8};

/// What serves the threads of this process when they contend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    /// The kernel module.
    Module = 1,
    /// Ordinary futexes, after [`allow_fallback`](super::allow_fallback).
    ///
    /// There is no inheritance and no order among waiters. A dead holder keeps its lock, and the
    /// only deadlock that is refused is a thread's with itself. Processes that share a lock must
    /// all have fallen back, and be in one pid namespace.
    Futex,
}

/// A [`Backend`], or 0. It is set once.
static BACKEND: AtomicU8 = AtomicU8::new(0);

/// What a thread learns as it attaches.
struct Attachment {
    handle: Cell<Option<Handle>>,
    /// In any other, the handle is an ancestor's.
    generation: Cell<u32>,
    /// As libc has it on record.
    thread_id: Cell<u32>,
}

thread_local! {
    static ATTACHMENT: Attachment = const {
        Attachment {
            handle: Cell::new(None),
            generation: Cell::new(0),
            thread_id: Cell::new(0),
        }
    };
    pub(super) static HABIT: Habit = const { Habit::new() };
    /// This thread's handles in the processes that it was forked from, newest first.
    static FORMER: Cell<[u32; FORMER_HANDLES]> = const { Cell::new([0; FORMER_HANDLES]) };
}

/// What this process runs on, or `None` if no thread has attached yet.
#[inline]
pub fn backend() -> Option<Backend> {
    let chosen = BACKEND.load(Relaxed);
    let mut all = [Backend::Module, Backend::Futex].into_iter();
    all.find(|&backend| backend as u8 == chosen)
}

/// Returns the first choice that any thread has made.
fn choose(wanted: Backend) -> Backend {
    let _ = BACKEND.compare_exchange(0, wanted as u8, Relaxed, Relaxed);
    backend().unwrap_or(wanted)
}

/// The calling thread's handle, if it has attached.
#[inline]
pub fn handle() -> Option<Handle> {
    ATTACHMENT.with(|it| {
        it.handle
            .get()
            .filter(|_| it.generation.get() == generation::current())
    })
}

/// What glibc would write in a mutex for the calling thread, which has attached.
#[inline]
pub fn thread_id() -> u32 {
    ATTACHMENT.with(|it| it.thread_id.get())
}

/// Perhaps that of the thread that forked this process.
fn last_handle() -> Option<Handle> {
    ATTACHMENT.with(|it| it.handle.get())
}

/// The calling thread's handle.
#[inline]
pub fn handle_or_attach() -> Result<Handle> {
    handle().map_or_else(attach, Ok)
}

/// Whether the calling thread had `handle` in a process that it was forked from.
pub fn had_handle(handle: u32) -> bool {
    handle != 0 && FORMER.get().contains(&handle)
}

/// Whether the caller is the child of a `vfork`, and `handle` its parent's.
#[cold]
pub fn stands_in_for(handle: Handle) -> bool {
    had_handle(handle.get()) && vfork::may_be_child()
}

/// Asks for this thread's handle.
#[cold]
pub(super) fn attach() -> Result<Handle> {
    if vfork::may_be_child() {
        // The parent then finds that it has no handle, and asks for its own again.
        // SAFETY: The cell is 32 bits, of which 0 is `None`, and lasts as long as the thread.
        ATTACHMENT.with(|it| unsafe { vfork::clear_on_leaving(it.handle.as_ptr().cast()) });
    }
    renew()
}

/// If the handle is not the one that the thread had, it has been forked.
#[cold]
fn renew() -> Result<Handle> {
    let (old, generation) = (last_handle(), generation::begin());
    let mut former = FORMER.get();
    if let Some(old) = old.filter(|old| old.get() != former[0]) {
        former.copy_within(..FORMER_HANDLES - 1, 1);
        former[0] = old.get();
    }
    let new = ask_for_handle(former);
    if new.ok() != old {
        FORMER.set(former);
        fallback::forget_shared_holds();
    }
    ATTACHMENT.with(|it| {
        it.thread_id.set(vfork::id_on_record().unwrap_or(0));
        it.handle.set(new.ok());
        // A signal handler that locks must not find the new generation beside the old handle.
        compiler_fence(Release);
        it.generation.set(generation);
    });
    new
}

fn ask_for_handle(former: [u32; FORMER_HANDLES]) -> Result<Handle> {
    if backend() != Some(Backend::Futex) {
        let handle = module::attach(former)?;
        if choose(Backend::Module) == Backend::Module {
            return Ok(handle);
        }
    }
    Ok(fallback::handle())
}

/// See [`memory::allow_fallback`](super::allow_fallback).
pub fn allow_fallback() -> Result<Backend> {
    match attach() {
        Err(NO_MODULE | NO_PERMISSION | OLD_MODULE) if choose(Backend::Futex) == Backend::Futex => {
            attach().map(|_| Backend::Futex)
        }
        result => result.map(|_| choose(Backend::Module)),
    }
}

extern "C" fn after_fork_in_child() {
    generation::end();
    if last_handle().is_some() || FORMER.get()[0] != 0 {
        // At once, or the holds that it inherited would look dead to its new threads. After a
        // failure it has no handle, so its next lock tries again and reports.
        let _ = renew();
    }
}

extern "C" fn at_start() {
    atomic::choose_instructions();
    generation::end_at_each_fork();
    // SAFETY: The handler makes only system calls, as the child of a threaded process must.
    unsafe { libc::pthread_atfork(None, None, Some(after_fork_in_child)) };
    // The program may drop its privileges or change its root before its first lock.
    let _ = module::fetch_pass();
}

/// A program's own constructors have priorities from 101. So ours is the first fork handler, and
/// theirs can use locks.
#[used]
#[link_section = ".init_array.00100"]
static AT_START: extern "C" fn() = at_start;
