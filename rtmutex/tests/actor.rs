// SPDX-License-Identifier: GPL-2.0

//! A thread that takes one step at a time, on the word of the case.
//!
//! Steps and outcomes pass through no PI lock, so nothing but the step itself boosts anybody.

use super::kthread::{forget_signals, Job};
use super::world::{Foreign, Id, KernelRtMutexGuard, World};
use crate::rtmutex::condition::{Whom, Woken};
use crate::rtmutex::graph::waiter::Patience;
use crate::rtmutex::sys::{self, Deadline, Sleep, Timer};
use crate::rtmutex::Mode;
use core::cell::UnsafeCell;
use kernel::bindings;
use kernel::prelude::*;
use kernel::sync::atomic::{Acquire, Atomic, Relaxed, Release};
use kernel::sync::{Arc, MutexGuard, SpinLockGuard};
use kernel::time::Delta;
use kernel::types::Opaque;

#[derive(Clone, Copy)]
pub(super) enum Step {
    /// Exclusively, whatever signals come.
    Take(Id),
    Read(Id),
    TakeAs(Id, Mode, Sleep),
    TakeWithin(Id, Mode, Delta),
    Try(Id, Mode),
    Unlock(Id),
    /// Releases, and at once tries to take the lock back.
    Retake(Id),
    Downgrade(Id),
    /// On the condition, with this mutex. It has that again after `EINTR` and `ETIMEDOUT` too.
    Wait(Id),
    WaitAs(Id, Sleep),
    WaitWithin(Id, Delta),
    Notify(Whom),
    TakeForeign(Foreign),
    UnlockForeign(Foreign),
    /// Stays on the CPU between steps from now on.
    KeepRunning,
}

/// Values of [`Actor::state`]. All others are the errno, or the 0, of the last step.
const POSTED: i32 = 1;
const WORKING: i32 = 2;

/// # Invariants
///
/// `step` is written only by the case while no step is posted, and read only while one is.
#[pin_data]
pub(super) struct Actor {
    world: Arc<World>,
    step: UnsafeCell<Step>,
    state: Atomic<i32>,
    dismissed: Atomic<u32>,
    #[pin]
    bell: Opaque<bindings::completion>,
}

// SAFETY: `state` passes `step` to and fro, and a completion does its own locking.
unsafe impl Sync for Actor {}
// SAFETY: Nothing in it belongs to the task that made it.
unsafe impl Send for Actor {}

/// What the thread holds of the kernel's.
#[derive(Default)]
struct Holds<'a> {
    spinlock: Option<SpinLockGuard<'a, ()>>,
    mutex: Option<MutexGuard<'a, ()>>,
    rt_mutex: Option<KernelRtMutexGuard<'a>>,
    keeps_running: bool,
}

impl Actor {
    pub(super) fn new(world: Arc<World>) -> impl PinInit<Self> {
        pin_init!(Self {
            world,
            step: UnsafeCell::new(Step::KeepRunning),
            state: Atomic::new(0),
            dismissed: Atomic::new(0),
            // SAFETY: The slot is valid.
            bell <- Opaque::ffi_init(|slot| unsafe { bindings::init_completion(slot) }),
        })
    }

    /// Fails if the last step is not over.
    pub(super) fn post(&self, step: Step) -> Result {
        let last = self
            .outcome()
            .ok_or(EBUSY)?
            .err()
            .map_or(0, Error::to_errno);
        self.state.cmpxchg(last, WORKING, Acquire).or(Err(EBUSY))?;
        // SAFETY: No step is posted, and the exchange keeps other callers out.
        unsafe { *self.step.get() = step };
        self.state.store(POSTED, Release);
        self.ring();
        Ok(())
    }

    /// How the last step ended, if it has.
    pub(super) fn outcome(&self) -> Option<Result> {
        let state = self.state.load(Acquire);
        (state <= 0).then(|| kernel::error::to_result(state))
    }

    /// Has the thread release all that it holds, and end.
    pub(super) fn dismiss(&self) {
        self.dismissed.store(1, Relaxed);
        self.ring();
    }

    fn ring(&self) {
        // SAFETY: The completion is initialised.
        unsafe { bindings::complete(self.bell.get()) }
    }

    fn next_step(&self, may_sleep: bool) -> Option<Step> {
        while self.state.cmpxchg(POSTED, WORKING, Acquire).is_err() {
            if self.dismissed.load(Relaxed) != 0 {
                return None;
            }
            if may_sleep {
                // SAFETY: The completion is initialised.
                unsafe { bindings::wait_for_completion(self.bell.get()) }
            }
            sys::cpu_relax();
        }
        // SAFETY: The step was posted, and is not over.
        Some(unsafe { *self.step.get() })
    }

    fn take(&self, id: Id, mode: Mode, sleep: Sleep, timer: Option<&Timer>) -> Result {
        Ok(self
            .world
            .lock(id)
            .acquire(mode, Patience::new(sleep, timer))?)
    }

    fn wait(&self, id: Id, sleep: Sleep, timer: Option<&Timer>) -> Result {
        let (condition, mutex) = (&self.world.condition, self.world.plain(id));
        match condition.wait_and_retake(mutex, Patience::new(sleep, timer))? {
            Woken::Notified => Ok(()),
            Woken::Interrupted => Err(EINTR),
            Woken::TimedOut => Err(ETIMEDOUT),
        }
    }

    fn perform<'a>(&'a self, step: Step, holds: &mut Holds<'a>) -> Result {
        let world = &*self.world;
        match step {
            Step::Take(id) => self.take(id, Mode::Exclusive, Sleep::Uninterruptible, None)?,
            Step::Read(id) => self.take(id, Mode::Shared, Sleep::Uninterruptible, None)?,
            Step::TakeAs(id, mode, sleep) => self.take(id, mode, sleep, None)?,
            Step::TakeWithin(id, mode, timeout) => {
                Timer::with(Deadline::after(timeout.as_nanos()), |timer| {
                    self.take(id, mode, Sleep::Interruptible, Some(timer))
                })?
            }
            Step::Try(id, mode) => world.lock(id).try_acquire(mode)?,
            Step::Unlock(id) => world.lock(id).release()?,
            Step::Retake(id) => {
                world.lock(id).release()?;
                world.lock(id).try_acquire(Mode::Exclusive)?;
            }
            Step::Downgrade(id) => world.lock(id).downgrade()?,
            Step::Wait(id) => self.wait(id, Sleep::Uninterruptible, None)?,
            Step::WaitAs(id, sleep) => self.wait(id, sleep, None)?,
            Step::WaitWithin(id, timeout) => {
                Timer::with(Deadline::after(timeout.as_nanos()), |timer| {
                    self.wait(id, Sleep::Interruptible, Some(timer))
                })?
            }
            Step::Notify(whom) => world.notify(whom),
            Step::TakeForeign(Foreign::Mutex) => holds.mutex = Some(world.mutex.lock()),
            Step::TakeForeign(Foreign::RtMutex) => holds.rt_mutex = Some(world.rt_mutex.lock()?),
            Step::TakeForeign(Foreign::Spinlock) => holds.spinlock = Some(world.spinlock.lock()),
            Step::UnlockForeign(Foreign::Mutex) => holds.mutex = None,
            Step::UnlockForeign(Foreign::RtMutex) => holds.rt_mutex = None,
            Step::UnlockForeign(Foreign::Spinlock) => holds.spinlock = None,
            Step::KeepRunning => holds.keeps_running = true,
        }
        Ok(())
    }
}

impl Job for Actor {
    fn run(&self) {
        let mut holds = Holds::default();
        while let Some(step) = self.next_step(holds.spinlock.is_none() && !holds.keeps_running) {
            let result = self.perform(step, &mut holds);
            if result == Err(EINTR) {
                forget_signals();
            }
            self.state
                .store(result.err().map_or(0, Error::to_errno), Release);
        }
        drop(holds);
        for id in [Id::A, Id::B, Id::C, Id::D, Id::Rw, Id::RwForTwo] {
            while self.world.lock(id).release().is_ok() {}
        }
    }
}
