// SPDX-License-Identifier: GPL-2.0

//! The closure forms, and each form of wait on an [`RtCondVar`].

use super::eventually;
use super::kthread::{Job, Policy, Signal, Thread};
use crate::rtmutex::sys::compat::nanoseconds;
use crate::{new_rt_mutex, new_rt_rwlock, ReaderLimit, RtCondVar, RtMutex, RtMutexGuard, Woken};
use kernel::c_str;
use kernel::prelude::*;
use kernel::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Progress {
    Starting,
    Waiting,
    Over(Woken),
}

type Guard<'a> = RtMutexGuard<'a, Progress>;
type Form = for<'a> fn(&RtCondVar, Guard<'a>) -> Result<(Guard<'a>, Woken)>;

const PLAIN: Form = |condvar, guard| Ok((condvar.wait(guard)?, Woken::Notified));
const KILLABLE: Form = |condvar, guard| condvar.wait_killable(guard);
const INTERRUPTIBLE: Form = |condvar, guard| condvar.wait_interruptible(guard);
const TIMED: Form = |condvar, guard| condvar.wait_timeout(guard, nanoseconds(i64::MAX));

#[pin_data]
struct OneWait {
    form: Form,
    condvar: Arc<RtCondVar>,
    #[pin]
    progress: RtMutex<Progress>,
}

impl Job for OneWait {
    fn run(&self) {
        let Ok(mut progress) = self.progress.lock() else {
            return;
        };
        *progress = Progress::Waiting;
        if let Ok((mut progress, woken)) = (self.form)(&self.condvar, progress) {
            *progress = Progress::Over(woken);
        }
    }
}

/// A thread that has begun to wait.
struct Waiter(Thread<OneWait>);

impl Waiter {
    fn new(condvar: &Arc<RtCondVar>, form: Form, priority: u32) -> Result<Self> {
        let wait = pin_init!(OneWait {
            form,
            condvar: condvar.clone(),
            progress <- new_rt_mutex!(Progress::Starting),
        });
        let wait = Arc::pin_init(wait, GFP_KERNEL)?;
        let thread = Thread::spawn(c_str!("rtm_waiter"), Policy::Fifo(priority), None, wait)?;
        let waiter = Self(thread);
        waiter.reaches(Progress::Waiting)?;
        Ok(waiter)
    }

    #[track_caller]
    fn reaches(&self, expected: Progress) -> Result {
        eventually(|| self.0.job().progress.with(|it| *it), Ok(expected))
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        self.0.job().condvar.notify_all();
    }
}

#[kunit_tests(rust_rtmutex_api)]
mod tests {
    use super::*;

    #[test]
    fn a_closure_holds_the_mutex_for_as_long_as_it_runs() -> Result {
        let mutex = KBox::pin_init(new_rt_mutex!(1u32), GFP_KERNEL)?;
        let was_held = mutex.with(|value| {
            *value += 1;
            mutex.try_lock().is_none()
        })?;
        check!(was_held, true);
        check!(mutex.try_lock().map(|value| *value), Some(2));
        Ok(())
    }

    #[test]
    fn closures_read_together_and_write_alone() -> Result {
        let lock = KBox::pin_init(new_rt_rwlock!(1u32, ReaderLimit::Unlimited), GFP_KERNEL)?;
        let was_held = lock.with_write(|value| {
            *value += 1;
            lock.try_read().is_err()
        })?;
        check!(was_held, true);
        let seen =
            lock.with_read(|value| (*value, lock.try_read().is_ok(), lock.try_write().is_some()))?;
        check!(seen, (2, true, false));
        check!(lock.try_write().is_some(), true);
        Ok(())
    }

    #[test]
    fn one_notification_ends_the_best_wait_and_the_other_all() -> Result {
        let condvar = Arc::new(RtCondVar::new(), GFP_KERNEL)?;
        let rest = [
            Waiter::new(&condvar, PLAIN, 10)?,
            Waiter::new(&condvar, KILLABLE, 10)?,
            Waiter::new(&condvar, INTERRUPTIBLE, 10)?,
            Waiter::new(&condvar, TIMED, 10)?,
        ];
        let best = Waiter::new(&condvar, PLAIN, 20)?;
        condvar.notify_one();
        best.reaches(Progress::Over(Woken::Notified))?;
        // Only a waiter that is still there can be interrupted.
        rest[3].0.signal(Signal::Interrupt)?;
        rest[3].reaches(Progress::Over(Woken::Interrupted))?;
        condvar.notify_all();
        for waiter in &rest[..3] {
            waiter.reaches(Progress::Over(Woken::Notified))?;
        }
        Ok(())
    }

    #[test]
    fn a_wait_that_is_interrupted_gives_the_guard_back() -> Result {
        let condvar = Arc::new(RtCondVar::new(), GFP_KERNEL)?;
        for (form, signal) in [(KILLABLE, Signal::Kill), (INTERRUPTIBLE, Signal::Interrupt)] {
            let waiter = Waiter::new(&condvar, form, 10)?;
            waiter.0.signal(signal)?;
            waiter.reaches(Progress::Over(Woken::Interrupted))?;
        }
        Ok(())
    }

    #[test]
    fn a_wait_that_times_out_gives_the_guard_back() -> Result {
        let mutex = KBox::pin_init(new_rt_mutex!(7u32), GFP_KERNEL)?;
        let condvar = RtCondVar::new();
        for nanos in [i64::MIN, 0, 1_000_000] {
            condvar.notify_one();
            condvar.notify_all();
            let (guard, woken) = condvar.wait_timeout(mutex.lock()?, nanoseconds(nanos))?;
            check!((*guard, woken), (7, Woken::TimedOut));
            check!(mutex.try_lock().is_none(), true);
        }
        Ok(())
    }
}
