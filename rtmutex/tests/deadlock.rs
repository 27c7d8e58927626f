// SPDX-License-Identifier: GPL-2.0

//! Waits that would close a cycle.

use super::actor::Step::*;
use super::stage::{lead_first, Stage};
use super::world::Foreign::RtMutex;
use super::world::Id::*;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::sys::compat::edeadlk;
use kernel::prelude::*;

#[kunit_tests(rust_rtmutex_deadlock)]
mod tests {
    use super::*;

    #[test]
    fn a_holder_cannot_wait_for_itself() -> Result {
        let stage = Stage::new([10])?;
        let [player] = stage.players();
        for (id, first, second) in [
            (A, Take(A), Take(A)),
            (Rw, Take(Rw), Take(Rw)),
            (Rw, Take(Rw), Read(Rw)),
            (Rw, Read(Rw), Take(Rw)),
        ] {
            player.does(first)?;
            check!(player.attempts(second)?, Err(edeadlk()));
            player.does(Unlock(id))?;
            check!(stage.word(id), Owner::NONE);
        }
        Ok(())
    }

    #[test]
    fn a_cycle_of_two_is_refused_and_leaves_no_boost() -> Result {
        let stage = Stage::new([10, 30])?;
        let [low, high] = stage.players();
        low.does(Take(A))?;
        high.does(Take(B))?;
        low.blocks_in(Take(B))?;
        check!(high.attempts(Take(A))?, Err(edeadlk()));
        stage.priorities_are([10, 30])?;
        check!(stage.word(A), Owner::task(low.task()));
        high.does(Unlock(B))?;
        low.succeeds()
    }

    #[test]
    fn a_cycle_of_four_is_refused_and_then_unwinds() -> Result {
        let stage = Stage::new([20, 10, 5, 40])?;
        let [first, second, third, last] = stage.players();
        for (player, id) in [(first, A), (second, B), (third, C), (last, D)] {
            player.does(Take(id))?;
        }
        for (player, id) in [(first, B), (second, C), (third, D)] {
            player.blocks_in(Take(id))?;
        }
        check!(last.attempts(Take(A))?, Err(edeadlk()));
        stage.priorities_are([20, 20, 20, 40])?;
        for (holder, id, heir) in [(last, D, third), (third, C, second), (second, B, first)] {
            holder.does(Unlock(id))?;
            heir.succeeds()?;
        }
        stage.priorities_are([20, 10, 5, 40])
    }

    #[test]
    fn a_cycle_through_a_kernel_lock_is_refused() -> Result {
        let stage = Stage::new([10, 30])?;
        let [low, high] = stage.players();
        low.does(Take(A))?;
        high.does(TakeForeign(RtMutex))?;
        low.blocks_in(TakeForeign(RtMutex))?;
        check!(high.attempts(Take(A))?, Err(edeadlk()));
        stage.priorities_are([10, 30])?;
        high.does(UnlockForeign(RtMutex))?;
        low.succeeds()
    }

    #[test]
    fn a_cycle_through_a_second_reader_is_refused() -> Result {
        for writer_is_last in [false, true] {
            let stage = Stage::new([10, 10, 30])?;
            let [readers @ .., writer] = stage.players();
            let [lead, second] = lead_first(readers);
            lead.does(Read(Rw))?;
            second.does(Read(Rw))?;
            writer.does(Take(A))?;
            if writer_is_last {
                second.blocks_in(Take(A))?;
                check!(writer.attempts(Take(Rw))?, Err(edeadlk()));
                stage.priorities_are([10, 10, 30])?;
            } else {
                writer.blocks_in(Take(Rw))?;
                check!(second.attempts(Take(A))?, Err(edeadlk()));
                stage.priorities_are([30, 30, 30])?;
            }
        }
        Ok(())
    }

    #[test]
    fn two_ways_to_one_lock_are_no_cycle() -> Result {
        let stage = Stage::new([5, 10, 10, 30])?;
        let [end, left, right, writer] = stage.players();
        end.does(Take(A))?;
        for reader in [left, right] {
            reader.does(Read(Rw))?;
            reader.blocks_in(Take(A))?;
        }
        writer.blocks_in(Take(Rw))?;
        stage.priorities_are([30; 4])
    }
}
