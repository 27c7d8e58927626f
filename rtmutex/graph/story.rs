// SPDX-License-Identifier: GPL-2.0

//! What `rtm trace` is told: who waits for a lock, and who holds it meanwhile. None of it changes
//! anything, and each function is one no-op instruction unless somebody is tracing.

use super::kind::Kind;
use super::locked::Locked;
use super::waiter::Waiter;
use crate::rtmutex::sys::trace::Story;
use crate::rtmutex::sys::{Queue, Task};
use crate::rtmutex::{Error, Mode};

/// Comes before `waiter` is queued, so that the holder is named ahead of its boost.
#[inline(always)]
pub(crate) fn wait_begins<K: Kind>(locked: &Locked<'_, K>, waiter: &Waiter<'_>) {
    if let Some(story) = Story::if_traced() {
        tell_of_wait(story, locked.queue, waiter);
    }
}

/// It leaves the queue without the lock, and from here on waits only for a CPU.
#[inline(always)]
pub(crate) fn leaves(waiter: &Waiter<'_>) {
    if let Some(story) = Story::if_traced() {
        story.leave(waiter.kind().robust_id().unwrap_or(0), waiter.raw().task());
    }
}

/// For the running task.
#[inline(always)]
pub(crate) fn wait_ends(kind: &impl Kind, result: Result<(), Error>) {
    if let Some(story) = Story::if_traced() {
        story.wait_end(kind.robust_id().unwrap_or(0), result);
    }
}

#[inline(always)]
pub(crate) fn holds<K: Kind + ?Sized>(locked: &Locked<'_, K>, holder: &Task, mode: Mode) {
    if let Some(story) = if_awaited(locked) {
        story.hold(locked.id(), holder, mode);
    }
}

#[inline(always)]
pub(crate) fn releases<K: Kind + ?Sized>(locked: &Locked<'_, K>, holder: &Task) {
    if let Some(story) = if_awaited(locked) {
        story.release(locked.id(), holder);
    }
}

/// A reader may leave before the sweep has come to name it.
#[inline(always)]
pub(crate) fn reader_releases<K: Kind>(
    locked: &Locked<'_, K>,
    reader: &Task,
    was_swept: impl FnOnce() -> bool,
) {
    if let Some(story) = if_awaited(locked) {
        if !was_swept() {
            story.hold(locked.id(), reader, Mode::Shared);
        }
        story.release(locked.id(), reader);
    }
}

/// A hold that keeps nobody waiting is no part of the story.
#[inline(always)]
fn if_awaited<K: Kind + ?Sized>(locked: &Locked<'_, K>) -> Option<Story> {
    Story::if_traced().filter(|_| locked.queue.top().is_some())
}

/// Of several readers this names the lead. The sweep names the rest, one in each section.
#[cold]
#[inline(never)]
fn tell_of_wait(story: Story, queue: &Queue<'_>, waiter: &Waiter<'_>) {
    let locked = Locked::new(queue, waiter.kind());
    let id = locked.id();
    if let Some(name) = locked.kind.name() {
        story.name(id, locked.kind.has_readers(), &name);
    }
    story.wait(id, waiter.raw().task(), waiter.mode);
    if let Some(owner) = locked.owner() {
        let mode = match locked.kind.reader_count(queue) {
            0 => Mode::Exclusive,
            _ => Mode::Shared,
        };
        story.hold(id, owner, mode);
    }
}
