// SPDX-License-Identifier: GPL-2.0

//! The condition variable: whom it wakes, and what a notified waiter does to the mutex's holder.

use super::actor::Step::{self, *};
use super::kthread::Signal::{self, Interrupt, Kill};
use super::skip;
use super::stage::{Player, Stage, DEADLINE, NORMAL};
use super::world::{Foreign, Id::*};
use crate::rtmutex::condition::Whom::{All, Best};
use crate::rtmutex::sys::compat::edeadlk;
use crate::rtmutex::sys::{self, Sleep};
use crate::rtmutex::Mode::Exclusive;
use kernel::prelude::*;
use kernel::time::{Delta, Instant, Monotonic};

const SHORT: Delta = Delta::from_millis(20);

/// Each takes `A`, and waits with it.
#[track_caller]
fn wait(players: &[&Player]) -> Result {
    for player in players {
        player.does(Take(A))?;
        player.blocks_in(Wait(A))?;
    }
    Ok(())
}

/// Each in turn ends its wait, and releases `A`.
#[track_caller]
fn wake(players: &[&Player]) -> Result {
    for player in players {
        player.succeeds()?;
        player.does(Unlock(A))?;
    }
    Ok(())
}

#[track_caller]
fn notifications_wake<const N: usize>(stage: &Stage<N>, players: &[&Player]) -> Result {
    for player in players {
        stage.notify(Best);
        wake(&[player])?;
    }
    Ok(())
}

fn order_follows_a_boost(take: Step, want: Step) -> Result {
    let stage = Stage::new([20, 10, 30])?;
    let [steady, holder, donor] = stage.players();
    holder.does(take)?;
    wait(&[steady, holder])?;
    donor.blocks_in(want)?;
    stage.priorities_are([20, 30, 30])?;
    notifications_wake(&stage, &[holder, steady])?;

    wait(&[holder, steady])?;
    donor.is_set_to(15)?;
    stage.priorities_are([20, 15, 15])?;
    notifications_wake(&stage, &[steady, holder])
}

/// A wait that is `sleep` sits out the `ignored` signals, and then meets `last`.
fn signals_end(sleep: Sleep, ignored: &[Signal], last: Option<Signal>) -> Result {
    let stage = Stage::new([10, 30, 20])?;
    let [owner, waiter, other] = stage.players();
    wait(&[other])?;
    waiter.does(Take(A))?;
    waiter.blocks_in(WaitAs(A, sleep))?;
    owner.does(Take(A))?;
    for &signal in ignored {
        waiter.gets(signal)?;
        // A stray wake-up makes it look at the signal.
        waiter.is_woken();
        waiter.is_blocked()?;
    }
    check!(stage.waiters(), 2);
    match last {
        Some(signal) => waiter.gets(signal)?,
        None => stage.notify(Best),
    }
    stage.priorities_are([30, 30, 20])?;
    owner.does(Unlock(A))?;
    check!(waiter.outcome()?, last.map_or(Ok(()), |_| Err(EINTR)));
    waiter.does(Unlock(A))?;
    notifications_wake(&stage, &[other])
}

/// The first waiter takes the broadcaster's CPU as it is woken, and keeps it. It then takes `next`.
fn broadcast_is_finished_by_the_waiters(next: Step, left: usize) -> Result {
    if sys::online_cpus() < 2 {
        return skip("needs two CPUs");
    }
    let cast = [(5, 1), (30, 1), (25, 1), (20, 0), (15, 0), (NORMAL, 0)];
    let stage = Stage::on_cpus(cast.map(|(priority, cpu)| (priority, Some(cpu))))?;
    let [broadcaster, first, hog, rest @ ..] = stage.players();
    wait(&rest)?;
    first.does(KeepRunning)?;
    wait(&[first])?;
    broadcaster.begins(Notify(All))?;
    first.succeeds()?;
    // It has the CPU whenever the first sleeps.
    hog.begins(KeepRunning)?;
    first.begins(next)?;
    wake(&rest)?;
    check!((broadcaster.is_busy(), stage.waiters()), (true, left));
    Ok(())
}

#[kunit_tests(rust_rtmutex_condition)]
mod tests {
    use super::*;

    #[test]
    fn waiters_are_notified_by_priority_then_arrival() -> Result {
        let stage = Stage::new([NORMAL, 20, NORMAL, 30, 20, DEADLINE])?;
        wait(&stage.players())?;
        let [normal, middle, later_normal, high, later_middle, deadline] = stage.players();
        let best_first = [deadline, high, middle, later_middle, normal, later_normal];
        for (served, player) in best_first.into_iter().enumerate() {
            check!(stage.waiters(), best_first.len() - served);
            notifications_wake(&stage, &[player])?;
        }
        Ok(())
    }

    #[test]
    fn the_order_follows_a_change_of_priority() -> Result {
        let stage = Stage::new([10, 20, 30])?;
        let [raised, steady, lowered] = stage.players();
        wait(&stage.players())?;
        raised.is_set_to(40)?;
        lowered.is_set_to(NORMAL)?;
        notifications_wake(&stage, &[raised, steady, lowered])
    }

    #[test]
    fn the_order_follows_a_boost_through_our_locks() -> Result {
        order_follows_a_boost(Take(B), Take(B))?;
        order_follows_a_boost(Read(Rw), Take(Rw))
    }

    #[test]
    fn the_order_follows_a_boost_through_the_kernels_rt_mutex() -> Result {
        order_follows_a_boost(TakeForeign(Foreign::RtMutex), TakeForeign(Foreign::RtMutex))
    }

    #[test]
    fn a_broadcast_under_the_mutex_hands_it_on_by_priority() -> Result {
        let stage = Stage::new([5, 10, NORMAL, 30, 20])?;
        let [owner, waiters @ ..] = stage.players();
        wait(&waiters)?;
        owner.does(Take(A))?;
        stage.priorities_are([5, 10, NORMAL, 30, 20])?;
        owner.does(Notify(All))?;
        stage.priorities_are([30, 10, NORMAL, 30, 20])?;
        owner.does(Unlock(A))?;
        let [low, normal, high, middle] = waiters;
        wake(&[high, middle, low, normal])?;
        stage.priorities_are([5, 10, NORMAL, 30, 20])
    }

    #[test]
    fn one_that_waits_again_has_no_second_share_of_a_broadcast() -> Result {
        let stage = Stage::new([30, 10])?;
        let [high, low] = stage.players();
        wait(&[high, low])?;
        stage.notify(All);
        high.succeeds()?;
        high.blocks_in(Wait(A))?;
        wake(&[low])?;
        check!((high.is_busy(), stage.waiters()), (true, 1));
        Ok(())
    }

    #[test]
    fn a_later_waiter_steals_no_notification() -> Result {
        let stage = Stage::new([30, 10])?;
        let [high, low] = stage.players();
        wait(&[low])?;
        high.does(Take(A))?;
        high.does(Notify(Best))?;
        high.blocks_in(Wait(A))?;
        wake(&[low])?;
        check!((high.is_busy(), stage.waiters()), (true, 1));
        Ok(())
    }

    #[test]
    fn a_wait_hands_over_the_mutex_and_gives_up_its_boost() -> Result {
        let stage = Stage::new([10, 20, 30])?;
        let [low, middle, high] = stage.players();
        wait(&[middle])?;
        low.does(Take(A))?;
        high.blocks_in(Take(A))?;
        low.blocks_in(Wait(A))?;
        wake(&[high])?;
        stage.priorities_are([10, 20, 30])?;
        notifications_wake(&stage, &[middle, low])
    }

    #[test]
    fn a_notified_waiter_boosts_down_a_chain() -> Result {
        let stage = Stage::new([5, 10, 30])?;
        let [end, owner, waiter] = stage.players();
        wait(&[waiter])?;
        end.does(Read(Rw))?;
        owner.does(Take(A))?;
        owner.blocks_in(Take(Rw))?;
        stage.priorities_are([10, 10, 30])?;
        stage.notify(Best);
        stage.priorities_are([30, 30, 30])?;
        waiter.is_set_to(20)?;
        stage.priorities_are([20, 20, 20])
    }

    #[test]
    fn a_notification_that_closes_a_cycle_refuses_only_that_waiter() -> Result {
        let stage = Stage::new([10, 30, 20])?;
        let [owner, waiter, bystander] = stage.players();
        waiter.does(Take(B))?;
        wait(&[waiter, bystander])?;
        owner.does(Take(A))?;
        owner.blocks_in(Take(B))?;
        stage.notify(All);
        check!(waiter.outcome()?, Err(edeadlk()));
        check!(waiter.attempts(Unlock(A))?, Err(EPERM));
        stage.priorities_are([20, 30, 20])?;
        waiter.does(Unlock(B))?;
        wake(&[owner, bystander])
    }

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
    fn no_signal_takes_a_notification_back() -> Result {
        let stage = Stage::new([10, 30])?;
        let [owner, waiter] = stage.players();
        waiter.does(Take(A))?;
        waiter.blocks_in(WaitAs(A, Sleep::Interruptible))?;
        owner.does(Take(A))?;
        owner.does(Notify(Best))?;
        waiter.gets(Kill)?;
        waiter.is_blocked()?;
        stage.priorities_are([30, 30])?;
        owner.does(Unlock(A))?;
        wake(&[waiter])
    }

    #[test]
    fn a_timeout_comes_no_sooner_than_asked_and_with_the_mutex() -> Result {
        let stage = Stage::new([30, 20])?;
        let [timed, other] = stage.players();
        wait(&[other])?;
        timed.does(Take(A))?;
        let start = Instant::<Monotonic>::now();
        check!(timed.attempts(WaitWithin(A, SHORT))?, Err(ETIMEDOUT));
        check!(start.elapsed() >= SHORT, true);
        timed.does(Unlock(A))?;
        notifications_wake(&stage, &[other])
    }

    #[test]
    fn a_timeout_that_races_with_a_notification_loses_none() -> Result {
        let stage = Stage::new([40, 30, 20, 35])?;
        let [owner, timed, other, witness] = stage.players();
        for micros in [0, 100, 300, 1_000, 3_000, 10_000, 30_000, 100_000] {
            let timeout = Delta::from_micros(micros);
            wait(&[other])?;
            timed.does(Take(A))?;
            owner.blocks_in(Take(A))?;
            timed.begins(WaitWithin(A, timeout))?;
            owner.succeeds()?;
            owner.does(Notify(Best))?;
            // Its time is up by the end of this, whether it was notified or not.
            let outlasted = witness.attempts(TakeWithin(A, Exclusive, timeout))?;
            check!(outlasted, Err(ETIMEDOUT));
            timed.is_blocked()?;
            let took_it = stage.waiters() == 1;
            owner.does(Unlock(A))?;
            check!(timed.outcome()?, took_it.then_some(()).ok_or(ETIMEDOUT));
            timed.does(Unlock(A))?;
            if took_it {
                stage.notify(Best);
            }
            wake(&[other])?;
        }
        Ok(())
    }

    #[test]
    fn a_preempted_broadcaster_strands_nobody() -> Result {
        broadcast_is_finished_by_the_waiters(Unlock(A), 0)
    }

    #[test]
    fn a_preempted_broadcast_leaves_out_a_later_wait() -> Result {
        broadcast_is_finished_by_the_waiters(Wait(A), 1)
    }
}
