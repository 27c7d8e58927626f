// SPDX-License-Identifier: GPL-2.0

//! The text of fdinfo and of the debugfs graph, as `docs/tracing.md` specifies it.

use super::describe::Label;
use super::registry;
use super::user_lock::UserLock;
use crate::rtmutex::any_lock::AnyLock;
use crate::rtmutex::memory::Turnstile;
use crate::rtmutex::sys::uapi::{self, rtm_state};
use crate::rtmutex::sys::{self, Task};
use crate::rtmutex::{inspect, Mode};
use kernel::fmt;
use kernel::prelude::*;
use kernel::seq_file::{seq_print, SeqFile};

/// A NUL-terminated name as one word, whatever bytes a user has put in it.
struct Escaped<'a>(&'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = self.0.iter().take_while(|&&byte| byte != 0);
        bytes.try_for_each(|&byte| match byte {
            b'!'..=b'~' if byte != b'\\' => f.write_fmt(fmt!("{}", char::from(byte))),
            _ => f.write_fmt(fmt!("\\x{byte:02x}")),
        })
    }
}

fn kind(state: &rtm_state) -> &'static str {
    match state.kind {
        uapi::RTM_KIND_MUTEX => "mutex",
        _ => "rwlock",
    }
}

fn owner_died(state: &rtm_state) -> u8 {
    u8::from(state.flags & uapi::RTM_STATE_OWNER_DIED != 0)
}

pub(super) fn show_fdinfo(lock: &UserLock, out: &SeqFile) {
    let state = lock.state();
    seq_print!(out, "rtm-id:\t{}\n", state.id);
    seq_print!(out, "rtm-name:\t{}\n", Escaped(&state.name));
    seq_print!(out, "rtm-kind:\t{}\n", kind(&state));
    seq_print!(out, "rtm-owner:\t{}\n", state.owner);
    seq_print!(out, "rtm-owner-died:\t{}\n", owner_died(&state));
    seq_print!(out, "rtm-readers:\t{}\n", state.readers);
    seq_print!(out, "rtm-max-readers:\t{}\n", state.max_readers);
    seq_print!(out, "rtm-waiters:\t{}\n", state.waiters);
    seq_print!(out, "rtm-top-priority:\t{}\n", state.top_priority);
}

/// # Safety
///
/// `file` must be the argument of a running `show` function.
#[no_mangle]
unsafe extern "C" fn rtm_on_show_graph(file: *mut kernel::bindings::seq_file) {
    // SAFETY: The caller's promise.
    show_graph(unsafe { SeqFile::from_raw(file) });
}

fn show_graph(out: &SeqFile) {
    for lock in registry::locks() {
        show_lock(out, lock.label(), lock.snapshot(), lock.any());
    }
    for turnstile in Turnstile::all_in_use() {
        show_lock(
            out,
            Label::of(&turnstile),
            turnstile.snapshot(),
            turnstile.any(),
        );
    }
    // A queue cannot be read in pieces, nor whole with interrupts off. Ask each thread instead.
    sys::for_each_thread(|task| {
        if let Some((id, mode)) = inspect::awaited_by(task) {
            show_task(out, "waiter", id, mode, task);
        }
    });
}

fn show_lock(out: &SeqFile, label: Label, now: inspect::State, lock: &dyn AnyLock) {
    let state = label.describe(&now);
    seq_print!(
        out,
        "lock id={} kind={} max_readers={} owner_died={} name={}\n",
        state.id,
        kind(&state),
        state.max_readers,
        owner_died(&state),
        Escaped(&state.name),
    );
    if let Some(holder) = now.exclusive_holder {
        show_task(out, "holder", state.id, Mode::Exclusive, &holder);
    }
    for reader in inspect::readers(lock) {
        show_task(out, "holder", state.id, Mode::Shared, &reader);
    }
}

fn show_task(out: &SeqFile, role: &str, lock: u64, mode: Mode, task: &Task) {
    let mode = if mode == Mode::Shared {
        "read"
    } else {
        "write"
    };
    seq_print!(
        out,
        "{} lock={} mode={} tid={} base={} effective={} comm={}\n",
        role,
        lock,
        mode,
        task.global_id(),
        task.base_rank().user_priority(),
        task.rank().user_priority(),
        Escaped(task.name().as_ref()),
    );
}
