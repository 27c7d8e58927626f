// SPDX-License-Identifier: GPL-2.0

//! Boosting and de-boosting, directly and down chains of our locks.

use super::actor::Step::*;
use super::kthread::Signal;
use super::stage::{Stage, DEADLINE, NORMAL};
use super::world::Id::*;
use crate::rtmutex::sys::Sleep::Interruptible;
use crate::rtmutex::Mode::Exclusive;
use kernel::prelude::*;

#[kunit_tests(rust_rtmutex_boost)]
mod tests {
    use super::*;

    #[test]
    fn an_owner_runs_at_the_higher_priority_until_it_releases() -> Result {
        for (own, waiting) in [
            (10, 30),
            (NORMAL, 30),
            (30, 10),
            (10, NORMAL),
            (NORMAL, DEADLINE),
        ] {
            let stage = Stage::new([own, waiting])?;
            let [owner, waiter] = stage.players();
            owner.does(Take(A))?;
            waiter.blocks_in(Take(A))?;
            stage.priorities_are([own.max(waiting), waiting])?;
            owner.does(Unlock(A))?;
            waiter.succeeds()?;
            stage.priorities_are([own, waiting])?;
        }
        Ok(())
    }

    #[test]
    fn a_release_gives_up_only_the_boost_of_that_lock() -> Result {
        for (first, second, between) in [(A, B, 20), (B, A, 30)] {
            let stage = Stage::new([10, 30, 20])?;
            let [owner, high, middle] = stage.players();
            owner.does(Take(A))?;
            high.blocks_in(Take(A))?;
            owner.does(Take(B))?;
            middle.blocks_in(Take(B))?;
            owner.does(Unlock(first))?;
            stage.priorities_are([between, 30, 20])?;
            owner.does(Unlock(second))?;
            stage.priorities_are([10, 30, 20])?;
        }
        Ok(())
    }

    #[test]
    fn a_boost_passes_down_a_chain_and_is_withdrawn() -> Result {
        let stage = Stage::new([NORMAL, 10, 20, 5, 40])?;
        let [first, second, third, fourth, high] = stage.players();
        first.does(Take(A))?;
        for (link, holds, wants) in [(second, B, A), (third, C, B), (fourth, D, C)] {
            link.does(Take(holds))?;
            link.blocks_in(Take(wants))?;
        }
        stage.priorities_are([20, 20, 20, 5, 40])?;
        high.blocks_in(TakeAs(D, Exclusive, Interruptible))?;
        stage.priorities_are([40; 5])?;
        high.gets(Signal::Interrupt)?;
        check!(high.outcome()?, Err(EINTR));
        stage.priorities_are([20, 20, 20, 5, 40])
    }

    #[test]
    fn an_owner_keeps_its_boost_when_its_own_priority_changes() -> Result {
        let stage = Stage::new([10, 20])?;
        let [owner, waiter] = stage.players();
        owner.does(Take(A))?;
        waiter.blocks_in(Take(A))?;
        for (own, effective) in [(30, 30), (NORMAL, 20), (10, 20)] {
            owner.is_set_to(own)?;
            stage.priorities_are([effective, 20])?;
        }
        owner.does(Unlock(A))?;
        stage.priorities_are([10, 20])
    }

    #[test]
    fn a_new_owner_inherits_from_those_still_waiting() -> Result {
        let stage = Stage::new([10, 40, 30])?;
        let [owner, heir, other] = stage.players();
        owner.does(Take(A))?;
        heir.blocks_in(Take(A))?;
        other.blocks_in(Take(A))?;
        owner.does(Unlock(A))?;
        heir.succeeds()?;
        heir.is_set_to(10)?;
        stage.priorities_are([10, 30, 30])
    }

    #[test]
    fn a_waiter_that_becomes_the_top_lends_its_present_priority() -> Result {
        let stage = Stage::new([5, 40, 10, 20])?;
        let [owner, top, raised, other] = stage.players();
        owner.does(Take(A))?;
        owner.does(Take(B))?;
        top.blocks_in(TakeAs(A, Exclusive, Interruptible))?;
        raised.blocks_in(Take(A))?;
        other.blocks_in(Take(B))?;
        raised.is_set_to(30)?;
        top.gets(Signal::Interrupt)?;
        check!(top.outcome()?, Err(EINTR));
        stage.priorities_are([30, 40, 30, 20])
    }

    #[test]
    fn lowering_a_waiter_reaches_the_end_of_the_chain() -> Result {
        let stage = Stage::new([5, 5, 40, 20])?;
        let [end, middle, lowered, other] = stage.players();
        end.does(Take(C))?;
        middle.does(Take(A))?;
        middle.does(Take(B))?;
        middle.blocks_in(Take(C))?;
        lowered.blocks_in(Take(A))?;
        other.blocks_in(Take(B))?;
        stage.priorities_are([40, 40, 40, 20])?;
        lowered.is_set_to(10)?;
        stage.priorities_are([20, 20, 10, 20])
    }
}
