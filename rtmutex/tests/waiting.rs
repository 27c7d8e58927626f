// SPDX-License-Identifier: GPL-2.0

//! The ways to wait, and to stop waiting.

use super::actor::Step::*;
use super::kthread::Signal::{self, Interrupt, Kill};
use super::stage::Stage;
use super::world::Id::*;
use super::{skip, PATIENCE};
use crate::rtmutex::sys::compat::nanoseconds;
use crate::rtmutex::sys::{self, Sleep};
use crate::rtmutex::Mode::{Exclusive, Shared};
use kernel::prelude::*;
use kernel::time::{Delta, Instant, Monotonic};

const SHORT: Delta = Delta::from_millis(20);

/// In every mode, a wait that is `sleep` sits out the `ignored` signals, and then meets `last`.
fn signals_end(sleep: Sleep, ignored: &[Signal], last: Option<Signal>) -> Result {
    for (id, mode) in [(A, Exclusive), (Rw, Exclusive), (Rw, Shared)] {
        let stage = Stage::new([10, 30])?;
        let [owner, waiter] = stage.players();
        owner.does(Take(id))?;
        waiter.blocks_in(TakeAs(id, mode, sleep))?;
        for &signal in ignored {
            waiter.gets(signal)?;
            // A stray wake-up makes it look at the signal.
            waiter.is_woken();
            waiter.is_blocked()?;
        }
        stage.priorities_are([30, 30])?;
        match last {
            Some(signal) => waiter.gets(signal)?,
            None => owner.does(Unlock(id))?,
        }
        check!(waiter.outcome()?, last.map_or(Ok(()), |_| Err(EINTR)));
        stage.priorities_are([10, 30])?;
    }
    Ok(())
}

#[kunit_tests(rust_rtmutex_waiting)]
mod tests {
    use super::*;

    #[test]
    fn any_signal_ends_an_interruptible_wait() -> Result {
        signals_end(Sleep::Interruptible, &[], Some(Interrupt))
    }

    #[test]
    fn only_a_fatal_signal_ends_a_killable_wait() -> Result {
        signals_end(Sleep::Killable, &[Interrupt], Some(Kill))
    }

    #[test]
    fn no_signal_ends_a_plain_wait() -> Result {
        signals_end(Sleep::Uninterruptible, &[Interrupt, Kill], None)
    }

    #[test]
    fn a_timeout_comes_no_sooner_than_asked_and_ends_the_boost() -> Result {
        let stage = Stage::new([5, 10, 20, 30])?;
        let [end, owner, middle, high] = stage.players();
        end.does(Take(B))?;
        owner.does(Take(A))?;
        owner.blocks_in(Take(B))?;
        middle.blocks_in(Take(A))?;
        let start = Instant::<Monotonic>::now();
        check!(
            high.attempts(TakeWithin(A, Exclusive, SHORT))?,
            Err(ETIMEDOUT)
        );
        check!(start.elapsed() >= SHORT, true);
        stage.priorities_are([20, 20, 20, 30])
    }

    #[test]
    fn a_timed_wait_boosts_and_gets_the_lock() -> Result {
        let stage = Stage::new([10, 30])?;
        let [owner, waiter] = stage.players();
        owner.does(Take(A))?;
        waiter.blocks_in(TakeWithin(A, Exclusive, nanoseconds(i64::MAX)))?;
        stage.priorities_are([30, 30])?;
        owner.does(Unlock(A))?;
        waiter.succeeds()
    }

    #[test]
    fn a_free_lock_is_taken_despite_a_signal_or_no_time() -> Result {
        let stage = Stage::new([10])?;
        let [player] = stage.players();
        player.gets(Kill)?;
        player.does(TakeAs(A, Exclusive, Sleep::Interruptible))?;
        player.does(TakeWithin(B, Exclusive, Delta::ZERO))?;
        player.does(TakeWithin(Rw, Shared, nanoseconds(i64::MIN)))
    }

    #[test]
    fn the_top_waiter_spins_for_a_while_on_a_running_owner() -> Result {
        if sys::online_cpus() < 2 {
            return skip("needs two CPUs");
        }
        let stage = Stage::new([10])?;
        let [waiter] = stage.players();
        let lock = stage.lock(A);
        // A spin is short, and the host of a virtual CPU may let the owner sleep through it.
        let start = Instant::<Monotonic>::now();
        let mut sightings = 0;
        while sightings == 0 && start.elapsed() < PATIENCE {
            lock.try_acquire(Exclusive)?;
            let begun = waiter.begins(Take(A));
            // The owner does not leave its CPU until the waiter has given up spinning.
            while begun.is_ok() && !waiter.is_asleep() && start.elapsed() < PATIENCE {
                sightings += u32::from(waiter.is_spinning());
            }
            let fell_asleep = waiter.is_asleep();
            lock.release()?;
            begun?;
            check!(fell_asleep, true);
            waiter.succeeds()?;
            waiter.does(Unlock(A))?;
        }
        check!(sightings > 0, true);
        Ok(())
    }
}
