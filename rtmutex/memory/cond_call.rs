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
use super::directory::Visit;
use super::retake::Signaller;
use super::threads::{Caller, Kit};
use super::words::{Shape, Target, Value, Words};
use crate::rtmutex::condition::{Ended, Mutex, Receive, Whom};
use crate::rtmutex::graph::waiter::Patience;
use crate::rtmutex::sys::{self, Fault, Place, Queue, Sleep, Timer};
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

/// A thread's use of a condition variable. It lasts for one call, unless that leaves a wait paused.
pub(super) struct Stay {
    queue: Visit<CondQueue>,
    words: Words,
    pause: Cell<Option<Pause>>,
}

impl Kit {
    #[inline(always)]
    fn begin_stay(&mut self, target: Target) -> Result<Stay, Error> {
        let (address, shape) = (target.address, Shape::Mutex);
        let place = target.place(&mut self.private_range)?;
        Ok(Stay {
            queue: self.cond_queue.visit(place, shape)?,
            words: Words { address, shape },
            pause: Cell::new(None),
        })
    }

    #[inline(always)]
    fn end_stay(&mut self, stay: Stay) {
        if stay.pause.get().is_some() {
            self.paused_wait = Some(stay);
        } else {
            self.cond_queue.put_back(stay.queue);
        }
    }

    fn take_paused_wait(&mut self, target: Target) -> Option<Stay> {
        (self.paused_wait).take_if(|stay| stay.words.address == target.address)
    }

    /// The thread may since have done anything with its memory, so the word is left as it is.
    #[cold]
    pub(super) fn forget_paused_wait(&mut self) {
        if let Some(stay) = self.paused_wait.take() {
            stay.queue.condition.with(|queue| stay.end_pause(queue));
            self.end_stay(stay);
        }
    }
}

/// Runs `body` on the running thread's paused wait, if it is `resuming` one, and else on a new stay.
#[inline(always)]
fn with_stay<R>(
    target: Target,
    resuming: bool,
    body: impl FnOnce(&Stay, Caller, &mut Kit) -> Result<R, Error>,
) -> Result<R, Error> {
    // SAFETY: It is used only here, and no call is made inside another.
    let (caller, kit) = unsafe { Caller::with_kit() }.ok_or(Error::NotAttached)?;
    let paused = resuming.then(|| kit.take_paused_wait(target)).flatten();
    let stay = paused.map_or_else(|| kit.begin_stay(target), Ok)?;
    let result = body(&stay, caller, kit);
    kit.end_stay(stay);
    result
}

pub(crate) fn wait(target: Target, mutex: Target, timer: Option<&Timer>) -> Result<Waited, Error> {
    with_stay(target, false, |stay, caller, kit| {
        let waited = Call::with_kit(caller, kit, mutex, Shape::Mutex, |call| {
            stay.wait(call, timer, |queue| stay.release_mutex(queue, call))
        });
        if waited.is_ok() && kit.paused_wait.is_some() {
            kit.forget_paused_wait();
        }
        waited
    })
}

pub(crate) fn resume(
    target: Target,
    mutex: Target,
    timer: Option<&Timer>,
) -> Result<Waited, Error> {
    with_stay(target, true, |stay, caller, kit| {
        Call::with_kit(caller, kit, mutex, Shape::Mutex, |call| {
            stay.wait(call, timer, |queue| match stay.end_pause(queue) {
                true => Ok(()),
                false => Err(Setback::Signalled),
            })
        })
    })
}

pub(crate) fn wait_paused(target: Target) -> Result<(), Error> {
    with_stay(target, false, |stay, _, kit| {
        stay.persist(|| {
            let pause = |queue: &Queue<'_>| stay.set_word(queue).map(|()| stay.pause(queue));
            stay.queue.condition.with(pause)
        })?;
        kit.forget_paused_wait();
        Ok(())
    })
}

pub(crate) fn cancel(target: Target) -> Result<(), Error> {
    with_stay(target, true, |stay, _, _| {
        if stay.pause.get().is_none() {
            stay.pass_signal_on();
        }
        stay.queue.condition.with(|queue| {
            if stay.end_pause(queue) {
                stay.tidy_word(queue);
            }
        });
        Ok(())
    })
}

pub(crate) fn notify(target: Target, whom: Whom) -> Result<(), Error> {
    with_stay(target, false, |stay, caller, _| {
        let signaller = stay.queue.place().map(Place::key).map(|key| Signaller {
            caller,
            address: target.address,
            key,
        });
        let prepare = |queue: &Queue<'_>, left| {
            if !stay.queue.is_awaited(queue) {
                stay.read_word(queue)?;
            }
            if left == 0 {
                stay.clear_word(queue)?;
            }
            stay.queue.signal_paused(queue);
            Ok(())
        };
        stay.persist(|| (stay.queue.condition).notify(whom, signaller.as_ref(), prepare))
    })
}

pub(crate) fn inspect<R>(target: Target, look: impl FnOnce(&CondQueue) -> R) -> Result<R, Error> {
    with_stay(target, false, |stay, _, _| Ok(look(&stay.queue)))
}

impl Stay {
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
        let wait = |mutex: Mutex<'_, _, _>| {
            let receive: Receive<'_, _> = &|waiter, signaller| {
                was_dying.set(waiter.raw().task().is_being_killed());
                (mutex.receive)(waiter, signaller);
            };
            (self.queue.condition).wait(patience, Mutex { receive, ..mutex }, &begin, give_up)
        };
        for _ in 0..ATTEMPTS {
            match mutex.lend_to_wait(wait) {
                Ok(Ended::Moved(result)) => {
                    if was_dying.get() {
                        self.pass_signal_on();
                    }
                    let taken = mutex.finish_taking(result);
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
        let (word, _) = self.words.read_known(queue)?.ok_or(Error::UnknownLayout)?;
        Ok(word)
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
