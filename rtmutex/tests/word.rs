// SPDX-License-Identifier: GPL-2.0

//! The owner word in each of its states.

use super::actor::Step::*;
use super::kthread::Signal;
use super::stage::{Player, Stage};
use super::world::Id::*;
use crate::rtmutex::graph::owner::Owner;
use crate::rtmutex::sys::{self, IrqsOff, RawLock, Sleep, FAST_PATHS};
use crate::rtmutex::Mode::Exclusive;
use kernel::prelude::*;

/// The task's address, the reader flag and the waiters bit.
fn parts(word: Owner) -> (usize, bool, bool) {
    (
        word.address(),
        word.has_reader_flag(),
        word.has_waiters_bit(),
    )
}

fn slow_path_of(player: &Player) -> (usize, bool, bool) {
    (player.task().address(), false, true)
}

#[kunit_tests(rust_rtmutex_word)]
mod tests {
    use super::*;
    use crate::rtmutex::graph::owner::Word;

    #[test]
    fn flags_leave_the_address_alone() -> Result {
        let me = sys::current();
        check!(parts(Owner::NONE), (0, false, false));
        check!(parts(Owner::task(me)), (me.address(), false, false));
        check!(parts(Owner::lone_reader(me)), (me.address(), true, false));
        Ok(())
    }

    #[test]
    fn fast_paths_need_the_exact_word() -> Result {
        let raw = KBox::pin(RawLock::new(), GFP_KERNEL)?;
        let (word, me) = (Word::of(&raw), sys::current());
        check!(word.try_acquire(Owner::task(me)), FAST_PATHS);
        check!(word.try_acquire(Owner::task(me)), false);
        check!(word.try_release(Owner::lone_reader(me)), false);
        check!(word.try_release(Owner::task(sys::Task::nobody())), false);
        check!(word.try_release(Owner::task(me)), FAST_PATHS);
        check!(word.get(), Owner::NONE);
        Ok(())
    }

    #[test]
    fn the_waiters_bit_shuts_the_fast_paths_out() -> Result {
        let raw = KBox::pin(RawLock::new(), GFP_KERNEL)?;
        let (word, me) = (Word::of(&raw), Owner::task(sys::current()));
        let irqs = IrqsOff::new();
        let queue = raw.lock(&irqs);
        word.mark_waiters(&queue);
        check!(parts(word.get()), (0, false, true));
        check!(word.try_acquire(me), false);
        word.set(&queue, me);
        check!(parts(word.get()), (me.address(), false, true));
        check!(word.try_release(me), false);
        word.clear_waiters(&queue);
        check!(word.get(), me);
        Ok(())
    }

    #[test]
    fn the_waiters_bit_comes_and_goes_with_the_waiters() -> Result {
        let stage = Stage::new([10, 20])?;
        let [first, second] = stage.players();
        first.does(Take(A))?;
        check!(stage.word(A), Owner::task(first.task()));
        second.blocks_in(Take(A))?;
        check!(parts(stage.word(A)), slow_path_of(first));
        first.does(Unlock(A))?;
        second.succeeds()?;
        check!(stage.word(A), Owner::task(second.task()));
        second.does(Unlock(A))?;
        check!(stage.word(A), Owner::NONE);
        Ok(())
    }

    #[test]
    fn a_failed_call_leaves_the_bit_clear() -> Result {
        let stage = Stage::new([10, 20])?;
        let [owner, other] = stage.players();
        owner.does(Take(A))?;
        let timed = TakeWithin(A, Exclusive, kernel::time::Delta::from_millis(2));
        for (step, error) in [
            (Try(A, Exclusive), EBUSY),
            (timed, ETIMEDOUT),
            (Unlock(A), EPERM),
        ] {
            check!(other.attempts(step)?, Err(error));
            check!(stage.word(A), Owner::task(owner.task()));
        }
        other.blocks_in(TakeAs(A, Exclusive, Sleep::Interruptible))?;
        other.gets(Signal::Interrupt)?;
        check!(other.outcome()?, Err(EINTR));
        check!(stage.word(A), Owner::task(owner.task()));
        Ok(())
    }

    #[test]
    fn a_pending_owner_is_not_in_the_word() -> Result {
        let stage = Stage::on_cpus([(20, Some(0)), (10, Some(0))])?;
        let [owner, heir] = stage.players();
        owner.does(Take(A))?;
        heir.blocks_in(Take(A))?;
        owner.does(KeepRunning)?;
        owner.does(Unlock(A))?;
        check!(parts(stage.word(A)), (0, false, true));
        Ok(())
    }

    #[test]
    fn the_reader_flag_is_for_readers_that_are_not_recorded() -> Result {
        let stage = Stage::new([10, 10])?;
        let [first, second] = stage.players();
        first.does(Read(Rw))?;
        check!(
            parts(stage.word(Rw)),
            (first.task().address(), FAST_PATHS, !FAST_PATHS)
        );
        second.does(Read(Rw))?;
        check!(stage.word(Rw).has_reader_flag(), FAST_PATHS);
        first.does(Unlock(Rw))?;
        second.does(Unlock(Rw))?;
        first.does(Take(Rw))?;
        check!(stage.word(Rw), Owner::task(first.task()));
        first.does(Unlock(Rw))?;
        check!(stage.word(Rw), Owner::NONE);
        Ok(())
    }

    #[test]
    fn seats_close_for_a_writer_and_open_again() -> Result {
        let stage = Stage::new([10, 10, 30])?;
        let [first, second, writer] = stage.players();
        let is_seated = || stage.word(Rw) == Owner::SEATED;
        first.does(Read(Rw))?;
        second.does(Read(Rw))?;
        check!(is_seated(), FAST_PATHS);
        writer.blocks_in(TakeAs(Rw, Exclusive, Sleep::Interruptible))?;
        check!(is_seated(), false);
        stage.priorities_are([30, 30, 30])?;
        writer.gets(Signal::Interrupt)?;
        check!(writer.outcome()?, Err(EINTR));
        second.does(Unlock(Rw))?;
        check!(is_seated(), FAST_PATHS);
        check!(writer.attempts(Try(Rw, Exclusive))?, Err(EBUSY));
        first.does(Unlock(Rw))?;
        writer.does(Try(Rw, Exclusive))
    }
}
