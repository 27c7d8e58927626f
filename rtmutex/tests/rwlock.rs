// SPDX-License-Identifier: GPL-2.0

//! The read/write lock: who enters, and who is boosted.

use super::actor::Step::*;
use super::kthread::Signal;
use super::stage::{lead_first, run_at, Stage, DEADLINE, NORMAL};
use super::world::Id::*;
use crate::rtmutex::sys::Sleep::Interruptible;
use crate::rtmutex::Mode::{Exclusive, Shared};
use kernel::prelude::*;

#[kunit_tests(rust_rtmutex_rwlock)]
mod tests {
    use super::*;

    #[test]
    fn a_writer_boosts_every_reader_until_it_releases() -> Result {
        let stage = Stage::new([10, NORMAL, 20, 30])?;
        let [first, second, third, writer] = stage.players();
        for reader in [first, second, third] {
            reader.does(Read(Rw))?;
        }
        writer.blocks_in(Take(Rw))?;
        stage.priorities_are([30; 4])?;
        first.does(Unlock(Rw))?;
        stage.priorities_are([10, 30, 30, 30])?;
        third.does(Unlock(Rw))?;
        stage.priorities_are([10, 30, 20, 30])?;
        writer.is_blocked()?;
        second.does(Unlock(Rw))?;
        writer.succeeds()?;
        stage.priorities_are([10, NORMAL, 20, 30])
    }

    #[test]
    fn the_boost_follows_the_writer_and_goes_on_past_a_reader() -> Result {
        let stage = Stage::new([5, 10, 10, 30])?;
        let [end, readers @ .., writer] = stage.players();
        let [lead, second] = lead_first(readers);
        end.does(Take(A))?;
        lead.does(Read(Rw))?;
        second.does(Read(Rw))?;
        second.blocks_in(Take(A))?;
        writer.blocks_in(TakeAs(Rw, Exclusive, Interruptible))?;
        stage.priorities_are([30; 4])?;
        for priority in [40, 20] {
            writer.is_set_to(priority)?;
            stage.priorities_are([priority; 4])?;
        }
        writer.gets(Signal::Interrupt)?;
        check!(writer.outcome()?, Err(EINTR));
        stage.priorities_are([10, 10, 10, 20])
    }

    #[test]
    fn a_deadline_writer_lends_to_one_reader_at_a_time() -> Result {
        let stage = Stage::new([10, 10, 20, DEADLINE])?;
        let [readers @ .., other_writer, writer] = stage.players();
        let [lead, second] = lead_first(readers);
        let players = [lead, second, other_writer, writer];
        lead.does(Read(Rw))?;
        second.does(Read(Rw))?;
        writer.blocks_in(Take(Rw))?;
        run_at(players, [DEADLINE, 10, 20, DEADLINE])?;
        other_writer.blocks_in(Take(Rw))?;
        run_at(players, [DEADLINE, 20, 20, DEADLINE])?;
        lead.does(Unlock(Rw))?;
        run_at(players, [10, DEADLINE, 20, DEADLINE])
    }

    #[test]
    fn a_reader_over_the_limit_waits_and_boosts() -> Result {
        let stage = Stage::new([10, 10, 30])?;
        let [first, second, third] = stage.players();
        first.does(Read(RwForTwo))?;
        second.does(Read(RwForTwo))?;
        check!(third.attempts(Try(RwForTwo, Shared))?, Err(EBUSY));
        third.blocks_in(Read(RwForTwo))?;
        stage.priorities_are([30; 3])?;
        second.does(Unlock(RwForTwo))?;
        third.succeeds()?;
        stage.priorities_are([10, 10, 30])
    }

    #[test]
    fn only_a_strictly_higher_reader_passes_a_waiting_writer() -> Result {
        let stage = Stage::new([10, 20, 20, 21])?;
        let [reader, writer, equal, higher] = stage.players();
        reader.does(Read(Rw))?;
        writer.blocks_in(Take(Rw))?;
        equal.blocks_in(Read(Rw))?;
        higher.does(Read(Rw))
    }

    #[test]
    fn a_release_admits_the_readers_ahead_of_the_first_writer() -> Result {
        let stage = Stage::new([5, 10, 20, 30, 35, 40])?;
        let [owner, behind, writer, ahead @ ..] = stage.players();
        owner.does(Take(Rw))?;
        behind.blocks_in(Read(Rw))?;
        writer.blocks_in(Take(Rw))?;
        for reader in ahead {
            reader.blocks_in(Read(Rw))?;
        }
        owner.does(Unlock(Rw))?;
        for reader in ahead {
            reader.succeeds()?;
        }
        for reader in ahead {
            writer.is_blocked()?;
            reader.does(Unlock(Rw))?;
        }
        writer.succeeds()?;
        behind.is_blocked()
    }

    #[test]
    fn a_run_of_readers_stops_at_the_limit() -> Result {
        let stage = Stage::new([5, 10, 20, 30])?;
        let [owner, readers @ ..] = stage.players();
        owner.does(Take(RwForTwo))?;
        for reader in readers {
            reader.blocks_in(Read(RwForTwo))?;
        }
        owner.does(Unlock(RwForTwo))?;
        let [low, middle, high] = readers;
        high.succeeds()?;
        middle.succeeds()?;
        low.is_blocked()?;
        high.does(Unlock(RwForTwo))?;
        low.succeeds()
    }

    #[test]
    fn readers_enter_when_the_writer_ahead_gives_up() -> Result {
        let stage = Stage::new([10, 30, 20, 20])?;
        let [reader, writer, queued @ ..] = stage.players();
        reader.does(Read(Rw))?;
        writer.blocks_in(TakeAs(Rw, Exclusive, Interruptible))?;
        for reader in queued {
            reader.blocks_in(Read(Rw))?;
        }
        writer.gets(Signal::Interrupt)?;
        for reader in queued {
            reader.succeeds()?;
        }
        stage.priorities_are([10, 30, 20, 20])
    }

    #[test]
    fn a_downgrade_lets_in_readers_but_no_writer() -> Result {
        let stage = Stage::new([10, 30, 20])?;
        let [owner, reader, writer] = stage.players();
        owner.does(Take(Rw))?;
        reader.blocks_in(Read(Rw))?;
        writer.blocks_in(Take(Rw))?;
        owner.does(Downgrade(Rw))?;
        reader.succeeds()?;
        stage.priorities_are([20, 30, 20])?;
        check!(owner.attempts(Downgrade(Rw))?, Err(EPERM));
        reader.does(Unlock(Rw))?;
        writer.is_blocked()?;
        owner.does(Unlock(Rw))?;
        writer.succeeds()
    }

    #[test]
    fn nested_reads_pass_a_writer_and_count_once() -> Result {
        let stage = Stage::new([10, 10, 30])?;
        let [nester, other, writer] = stage.players();
        nester.does(Read(RwForTwo))?;
        nester.does(Read(RwForTwo))?;
        other.does(Read(RwForTwo))?;
        writer.blocks_in(Take(RwForTwo))?;
        nester.does(Try(RwForTwo, Shared))?;
        other.does(Unlock(RwForTwo))?;
        for _ in 0..3 {
            writer.is_blocked()?;
            stage.priorities_are([30, 10, 30])?;
            nester.does(Unlock(RwForTwo))?;
        }
        writer.succeeds()?;
        check!(nester.attempts(Unlock(RwForTwo))?, Err(EPERM));
        Ok(())
    }
}
