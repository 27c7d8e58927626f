// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The line that `RTM_STATS` asks for. Only slow paths count.

use crate::text::{self, Line};
use rust_rtmutex::memory::bare::{self, syscall};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicU8, Ordering::Relaxed};

/// A copy, since programs overwrite their environment.
static PATH: [AtomicU8; libc::PATH_MAX as usize] =
    [const { AtomicU8::new(0) }; libc::PATH_MAX as usize];
static IS_WANTED: AtomicBool = AtomicBool::new(false);

pub struct Counter(AtomicU64);

static THREADS: Counter = Counter::new();
pub static CONTENDED: Counter = Counter::new();
pub static WAITS: Counter = Counter::new();
pub static DEADLOCKS: Counter = Counter::new();

static ALL: [(&str, &Counter); 4] = [
    (" threads=", &THREADS),
    (" contended=", &CONTENDED),
    (" waits=", &WAITS),
    (" deadlocks=", &DEADLOCKS),
];

impl Counter {
    const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    #[inline]
    pub fn count(&self) {
        if is_wanted() {
            self.0.fetch_add(1, Relaxed);
        }
    }
}

/// For the child of a fork.
pub fn restart() {
    if is_wanted() {
        ALL.iter().for_each(|(_, it)| it.0.store(0, Relaxed));
        THREADS.0.store(bare::is_attached().into(), Relaxed);
    }
}

/// The first thread may attach before the environment has been read.
pub fn count_thread() {
    THREADS.0.fetch_add(1, Relaxed);
}

fn is_wanted() -> bool {
    IS_WANTED.load(Relaxed)
}

pub fn write_at_exit_to(path: &[u8]) {
    if path.len() >= PATH.len() {
        let mut line = Line::message();
        return line.text("RTM_STATS is too long for a path").say();
    }
    for (to, &byte) in PATH.iter().zip(path.iter().chain(&[0])) {
        to.store(byte, Relaxed);
    }
    IS_WANTED.store(!path.is_empty(), Relaxed);
}

extern "C" fn at_exit() {
    if !is_wanted() {
        return;
    }
    let (pid, mut name) = (text::process_id(), text::NameRoom::EMPTY);
    let mut line = Line::new();
    line.text("pid=").decimal(pid.into());
    line.text(" comm=").word(text::thread_name(pid, &mut name));
    for (label, counter) in ALL {
        line.text(label).decimal(counter.0.load(Relaxed));
    }
    let flags = libc::O_WRONLY | libc::O_APPEND | libc::O_CREAT | libc::O_CLOEXEC | libc::O_NOCTTY;
    let (here, path) = (libc::AT_FDCWD as usize, PATH.as_ptr() as usize);
    // SAFETY: The path ends in a NUL. The descriptor is ours to close.
    unsafe {
        if let Ok(file) = syscall(libc::SYS_openat, [here, path, flags as usize, 0o666, 0]) {
            line.write_to(file);
            let _ = syscall(libc::SYS_close, [file, 0, 0, 0, 0]);
        }
    }
}

#[used]
#[link_section = ".fini_array"]
static AT_EXIT: extern "C" fn() = at_exit;
