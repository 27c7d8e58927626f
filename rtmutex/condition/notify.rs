// SPDX-License-Identifier: GPL-2.0

//! Signalling: moving waiters to their mutex, the best first, and one for each hold of `wait_lock`.
//!
//! A broadcast takes effect in its first section, for all who are then in the queue. The broadcaster
//! may be preempted before it has moved them all, and nobody waits for it: each waiter that it has
//! moved moves one more before it returns, and a task that wants to join moves all the rest.

use super::{Condition, Sleeper};
use crate::rtmutex::sys::{Queue, Release};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Whom {
    Best,
    All,
}

impl<S> Condition<S> {
    /// `prepare` runs first, in the same section, and is told how many will still be waiting. If it
    /// fails, nothing is done.
    pub(crate) fn notify<E>(
        &self,
        whom: Whom,
        signaller: Option<&S>,
        prepare: impl FnOnce(&Queue<'_>, usize) -> Result<(), E>,
    ) -> Result<(), E> {
        self.with(|queue| {
            let waiters = self.waiters(queue);
            let left = match whom {
                Whom::Best => waiters.saturating_sub(1),
                Whom::All => 0,
            };
            prepare(queue, left)?;
            if whom == Whom::All && waiters > 0 {
                self.turn(queue);
            }
            if waiters > 0 {
                self.move_top(queue, signaller);
            }
            Ok(())
        })?;
        if whom == Whom::All {
            self.finish_broadcast();
        }
        Ok(())
    }

    pub(super) fn finish_broadcast(&self) {
        if let Some(broadcast) = self.broadcast_under_way() {
            while self.advance(broadcast) {}
        }
    }

    pub(super) fn help_broadcast(&self) {
        if let Some(broadcast) = self.broadcast_under_way() {
            self.advance(broadcast);
        }
    }

    /// Moves one waiter of `broadcast`. Returns whether there are more.
    fn advance(&self, broadcast: usize) -> bool {
        let is_under_way = || self.broadcast_under_way() == Some(broadcast);
        self.with(|queue| {
            if is_under_way() {
                self.move_top(queue, None);
            }
            is_under_way()
        })
    }

    fn move_top(&self, queue: &Queue<'_>, signaller: Option<&S>) {
        if let Some(top) = queue.top() {
            // SAFETY: By the type invariant.
            self.move_to_mutex(queue, unsafe { top.container() }, signaller);
        }
    }

    /// `sleeper` may be gone when this returns.
    pub(super) fn move_to_mutex(
        &self,
        queue: &Queue<'_>,
        sleeper: &Sleeper<'_, S>,
        signaller: Option<&S>,
    ) {
        self.remove(queue, sleeper);
        (sleeper.receive)(&sleeper.on_mutex, signaller);
        sleeper.is_moved.store(1, Release);
    }
}
