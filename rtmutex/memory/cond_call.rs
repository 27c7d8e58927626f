// SPDX-License-Identifier: GPL-2.0

//! One thread's calls on a condition variable in user memory.
//!
//! The word only spares signallers a call. It is set before a waiter releases its mutex, and cleared in
//! the section in which the last wait ends, before that waiter can run. So it is written only while a
//! wait has yet to end, or by a signaller that has ended none, and then the memory cannot have been freed.
//!
//! What is always inlined here is so for the `cond-round` rows of the benchmark.

use super::call::{Call, Taken, Unpublished, ATTEMPTS};
use super::claim::Obstacle;
use super::cond_queue::{CondQueue, Pause};
use super::directory::Share;
use super::retake::Signaller;
use super::threads::{Caller, LockKit};
use super::words::{Shape, Target, Value, Words};
use crate::rtmutex::condition::{Ended, Mutex, Whom};
use crate::rtmutex::graph::waiter::Patience;
use crate::rtmutex::sys::{self, Fault, Place, Queue, Sleep, Timer, UserAddress};
use crate::rtmutex::Error;
use core::cell::Cell;
use core::convert::Infallible;

/// How a call to wait has ended. Only the first leaves the caller with the mutex.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Waited {
    Locked(Taken),
    Signalled,
    TimedOut,
    Paused,
}

/// Why a caller has not joined the queue.
enum Setback {
    /// It was signalled while it was paused.
    Signalled,
    OnCondition(Obstacle),
    OnMutex(Obstacle),
    /// It has released the mutex, and paused.
    Unpublished(Unpublished),
}

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::OnCondition(error.into())
    }
}

/// What a thread keeps of a wait while it runs a signal handler.
pub(super) struct PausedWait {
    share: Share<CondQueue>,
    address: UserAddress,
    pause: Option<Pause>,
}

impl Drop for PausedWait {
    /// The thread may since have done anything with its memory, so the word is left as it is.
    fn drop(&mut self) {
        if let (Some(queue), Some(pause)) = (self.share.visited(), self.pause) {
            queue
                .condition
                .with(|locked| queue.end_pause(locked, pause));
        }
    }
}

/// What a call has to do with the thread's paused wait.
#[derive(Clone, Copy, PartialEq)]
enum IfPaused {
    Keep,
    Replace,
    /// If it is on this condition variable.
    Continue,
}

struct CondCall<'a> {
    queue: &'a CondQueue,
    words: Words,
    caller: Caller,
    pause: Cell<Option<Pause>>,
}

/// Runs `body` as the running thread's call on a condition variable.
#[inline(always)]
fn call_on<R>(
    target: Target,
    if_paused: IfPaused,
    body: impl FnOnce(&CondCall<'_>, &mut LockKit) -> Result<R, Error>,
) -> Result<R, Error> {
    // SAFETY: It is used only here, and no call is made inside another.
    let (caller, kit) = unsafe { Caller::with_kit() }.ok_or(Error::NotAttached)?;
    let (address, shape) = (target.address, Shape::Mutex);
    let continues = |it: &mut PausedWait| if_paused == IfPaused::Continue && it.address == address;
    let (queue, pause) = match kit.paused_wait.take_if(continues) {
        Some(mut paused) => {
            kit.cond_queue = paused.share.take();
            (
                kit.cond_queue.visited().ok_or(Error::NoMemory)?,
                paused.pause,
            )
        }
        None => {
            let place = target.place(&mut kit.locks.private_range)?;
            (kit.cond_queue.visit(place, shape)?, None)
        }
    };
    let call = CondCall {
        queue,
        words: Words { address, shape },
        caller,
        pause: Cell::new(pause),
    };
    let result = body(&call, &mut kit.locks);
    if let pause @ Some(_) = call.pause.get() {
        let share = kit.cond_queue.take();
        kit.paused_wait = Some(PausedWait {
            share,
            address,
            pause,
        });
    } else if if_paused == IfPaused::Replace && result.is_ok() {
        kit.paused_wait = None;
    }
    kit.cond_queue.end_call();
    result
}

pub(crate) fn wait(target: Target, mutex: Target, timer: Option<&Timer>) -> Result<Waited, Error> {
    call_on(target, IfPaused::Replace, |call, kit| {
        Call::with_kit(call.caller, kit, mutex, Shape::Mutex, |mutex| {
            call.wait(mutex, timer, |queue| call.release_mutex(queue, mutex))
        })
    })
}

#[cold]
#[inline(never)]
pub(crate) fn resume(
    target: Target,
    mutex: Target,
    timer: Option<&Timer>,
) -> Result<Waited, Error> {
    call_on(target, IfPaused::Continue, |call, kit| {
        Call::with_kit(call.caller, kit, mutex, Shape::Mutex, |mutex| {
            call.wait(mutex, timer, |queue| match call.end_pause(queue) {
                true => Ok(()),
                false => Err(Setback::Signalled),
            })
        })
    })
}

#[cold]
#[inline(never)]
pub(crate) fn wait_paused(target: Target) -> Result<(), Error> {
    call_on(target, IfPaused::Replace, |call, _| {
        let pause = |queue: &Queue<'_>| call.set_word(queue).map(|()| call.pause(queue));
        call.persist(|| call.queue.condition.with(pause))
    })
}

#[cold]
#[inline(never)]
pub(crate) fn cancel(target: Target) -> Result<(), Error> {
    call_on(target, IfPaused::Continue, |call, _| {
        if call.pause.get().is_none() {
            call.pass_signal_on();
        }
        call.queue.condition.with(|queue| {
            if call.end_pause(queue) {
                call.tidy_word(queue);
            }
        });
        Ok(())
    })
}

pub(crate) fn notify(target: Target, whom: Whom) -> Result<(), Error> {
    call_on(target, IfPaused::Keep, |call, _| {
        let signaller = call.queue.place().map(Place::key).map(|key| Signaller {
            caller: call.caller,
            address: target.address,
            key,
        });
        let prepare = |queue: &Queue<'_>, left| {
            if !call.queue.is_awaited(queue) {
                call.read_word(queue)?;
            }
            if left == 0 {
                call.clear_word(queue)?;
            }
            call.queue.signal_paused(queue);
            Ok(())
        };
        call.persist(|| (call.queue.condition).notify(whom, signaller.as_ref(), prepare))
    })
}

pub(crate) fn inspect<R>(target: Target, look: impl FnOnce(&CondQueue) -> R) -> Result<R, Error> {
    call_on(target, IfPaused::Keep, |call, _| Ok(look(call.queue)))
}

impl CondCall<'_> {
    fn wait(
        &self,
        mutex: &Call<'_>,
        timer: Option<&Timer>,
        begin: impl Fn(&Queue<'_>) -> Result<(), Setback>,
    ) -> Result<Waited, Error> {
        let give_up = |queue: &Queue<'_>, reason| match reason {
            Error::Interrupted if !sys::current().is_being_killed() => self.pause(queue),
            _ => self.tidy_word(queue),
        };
        let patience = Patience::new(Sleep::Interruptible, timer);
        let was_dying = Cell::new(false);
        let wait =
            |mutex: Mutex<'_, _, _>| (self.queue.condition).wait(patience, mutex, &begin, give_up);
        for _ in 0..ATTEMPTS {
            match mutex.lend_to_wait(&was_dying, wait) {
                Ok(Ended::Moved(result)) => {
                    if was_dying.get() {
                        self.pass_signal_on();
                    }
                    let taken = mutex.finish_taking(result, false);
                    return Ok(taken.map_or(Waited::Signalled, Waited::Locked));
                }
                Ok(Ended::GaveUp(Error::TimedOut)) => return Ok(Waited::TimedOut),
                Ok(Ended::GaveUp(_)) => return Ok(Waited::Paused),
                Err(Setback::Signalled) => return Ok(Waited::Signalled),
                Err(Setback::OnCondition(obstacle)) => self.overcome(obstacle)?,
                Err(Setback::OnMutex(obstacle)) => mutex.overcome(obstacle)?,
                Err(Setback::Unpublished(it)) => {
                    // If that fails, so will the caller's lock.
                    let _ = mutex.finish_publishing(it);
                    return Ok(Waited::Paused);
                }
            }
        }
        Err(Error::Interrupted)
    }

    fn release_mutex(&self, queue: &Queue<'_>, mutex: &Call<'_>) -> Result<(), Setback> {
        self.set_word(queue).map_err(Setback::OnCondition)?;
        match mutex.release_now(queue) {
            Ok(None) => Ok(()),
            // A task that is queued cannot wait for a page.
            Ok(Some(unpublished)) => {
                self.pause(queue);
                Err(Setback::Unpublished(unpublished))
            }
            Err(obstacle) => {
                self.tidy_word(queue);
                Err(Setback::OnMutex(obstacle))
            }
        }
    }

    /// To all, as a newcomer could take one signal from those that it was for. The memory may have gone.
    #[cold]
    fn pass_signal_on(&self) {
        let Ok(()) = self.queue.condition.notify(Whom::All, None, |queue, _| {
            self.queue.signal_paused(queue);
            Ok::<_, Infallible>(())
        });
    }

    fn pause(&self, queue: &Queue<'_>) {
        self.pause.set(Some(self.queue.pause(queue)));
    }

    /// Returns whether there was a paused wait, and it goes on.
    fn end_pause(&self, queue: &Queue<'_>) -> bool {
        (self.pause.take()).is_some_and(|pause| self.queue.end_pause(queue, pause))
    }

    fn persist(&self, step: impl Fn() -> Result<(), Obstacle>) -> Result<(), Error> {
        for _ in 0..ATTEMPTS {
            match step() {
                Ok(()) => return Ok(()),
                Err(obstacle) => self.overcome(obstacle)?,
            }
        }
        Err(Error::Interrupted)
    }

    #[cold]
    fn overcome(&self, obstacle: Obstacle) -> Result<(), Error> {
        match obstacle {
            Obstacle::Refusal(error) => Err(error),
            _ => Ok(self.words.fault_in()?),
        }
    }

    fn read_word(&self, queue: &Queue<'_>) -> Result<Value, Obstacle> {
        match self.words.read_known(queue)? {
            Some((word, flags)) if flags.suit_a_condition() => Ok(word),
            _ => Err(Error::UnknownLayout.into()),
        }
    }

    fn set_word(&self, queue: &Queue<'_>) -> Result<(), Obstacle> {
        let seen = self.read_word(queue)?;
        // Only a scribbler makes this fail, or leaves other bits in it.
        self.words
            .word()
            .cmpxchg(queue, seen, Value::EMPTY.marked())?;
        Ok(())
    }

    fn clear_word(&self, queue: &Queue<'_>) -> Result<(), Fault> {
        let word = self.words.word();
        word.cmpxchg(queue, Value::EMPTY.marked(), Value::EMPTY)
            .map(drop)
    }

    /// After a fault the word stays set, which costs the next signaller a call.
    fn tidy_word(&self, queue: &Queue<'_>) {
        if !self.queue.is_awaited(queue) {
            let _ = self.clear_word(queue);
        }
    }
}
