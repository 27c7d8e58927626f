// SPDX-License-Identifier: GPL-2.0

//! Chains that mix our locks with the kernel's.

use super::actor::Step::*;
use super::kthread::Signal;
use super::stage::{lead_first, run_at, Stage};
use super::world::Foreign::{self, Mutex, RtMutex, Spinlock};
use super::world::Id::*;
use crate::rtmutex::sys::Sleep::Interruptible;
use crate::rtmutex::Mode::Exclusive;
use kernel::prelude::*;

/// The holder of ours waits for `foreign`, so our walk must go through it.
fn our_walk_passes_through(foreign: Foreign) -> Result {
    let stage = Stage::new([5, 10, 30])?;
    let [end, middle, high] = stage.players();
    middle.does(Take(A))?;
    end.does(TakeForeign(foreign))?;
    middle.blocks_in(TakeForeign(foreign))?;
    stage.priorities_are([10, 10, 30])?;
    high.blocks_in(TakeAs(A, Exclusive, Interruptible))?;
    stage.priorities_are([30, 30, 30])?;
    // A spinlock's holder never sleeps, and could keep an equal from running to give up.
    if foreign != Spinlock {
        high.gets(Signal::Interrupt)?;
        check!(high.outcome()?, Err(EINTR));
        stage.priorities_are([10, 10, 30])?;
        high.blocks_in(Take(A))?;
    }
    end.does(UnlockForeign(foreign))?;
    middle.succeeds()?;
    stage.priorities_are([5, 30, 30])
}

/// The holder of `foreign` waits for ours, so the kernel's walk must go on.
fn kernel_walk_comes_from(foreign: Foreign) -> Result {
    let stage = Stage::new([5, 10, 30])?;
    let [end, middle, high] = stage.players();
    end.does(Take(A))?;
    middle.does(TakeForeign(foreign))?;
    middle.blocks_in(Take(A))?;
    high.blocks_in(TakeForeign(foreign))?;
    stage.priorities_are([30, 30, 30])?;
    high.is_set_to(20)?;
    stage.priorities_are([20, 20, 20])?;
    end.does(Unlock(A))?;
    middle.succeeds()?;
    stage.priorities_are([5, 20, 20])
}

/// Elsewhere a mutex passes on no boost, and a spinlock's holder cannot be preempted.
fn on_preempt_rt(case: impl FnOnce() -> Result) -> Result {
    if cfg!(CONFIG_PREEMPT_RT) {
        case()
    } else {
        super::skip("needs PREEMPT_RT")
    }
}

#[kunit_tests(rust_rtmutex_kernel_locks)]
mod tests {
    use super::*;

    #[test]
    fn our_walk_passes_through_an_rt_mutex() -> Result {
        our_walk_passes_through(RtMutex)
    }

    #[test]
    fn our_walk_passes_through_a_mutex() -> Result {
        on_preempt_rt(|| our_walk_passes_through(Mutex))
    }

    #[test]
    fn our_walk_passes_through_a_spinlock() -> Result {
        on_preempt_rt(|| our_walk_passes_through(Spinlock))
    }

    #[test]
    fn the_walk_from_an_rt_mutex_passes_through_ours() -> Result {
        kernel_walk_comes_from(RtMutex)
    }

    #[test]
    fn the_walk_from_a_mutex_passes_through_ours() -> Result {
        on_preempt_rt(|| kernel_walk_comes_from(Mutex))
    }

    #[test]
    fn the_walk_from_an_rt_mutex_reaches_every_reader() -> Result {
        let stage = Stage::new([5, 5, 5, 10, 30])?;
        let [readers @ .., writer, high] = stage.players();
        for reader in readers {
            reader.does(Read(Rw))?;
        }
        writer.does(TakeForeign(RtMutex))?;
        writer.blocks_in(Take(Rw))?;
        high.blocks_in(TakeForeign(RtMutex))?;
        stage.priorities_are([30; 5])?;
        high.gets(Signal::Kill)?;
        check!(high.outcome()?, Err(EINTR));
        stage.priorities_are([10, 10, 10, 10, 30])
    }

    #[test]
    fn a_boost_survives_contention_on_a_spinlock() -> Result {
        on_preempt_rt(|| {
            // The kernel works out the priority of a spinlock's holder anew, from all its donors.
            for (id, take) in [(A, Take(A)), (Rw, Read(Rw))] {
                let stage = Stage::new([10, 10, 30, 40])?;
                let [readers @ .., waiter, contender] = stage.players();
                let [lead, holder] = lead_first(readers);
                let players = [lead, holder, waiter, contender];
                let lead_priority = if id == Rw { 30 } else { 10 };
                if id == Rw {
                    lead.does(take)?;
                }
                holder.does(take)?;
                waiter.blocks_in(Take(id))?;
                holder.does(TakeForeign(Spinlock))?;
                contender.blocks_in(TakeForeign(Spinlock))?;
                run_at(players, [lead_priority, 40, 30, 40])?;
                holder.begins(UnlockForeign(Spinlock))?;
                contender.succeeds()?;
                contender.does(UnlockForeign(Spinlock))?;
                holder.succeeds()?;
                run_at(players, [lead_priority, 30, 30, 40])?;
            }
            Ok(())
        })
    }
}
