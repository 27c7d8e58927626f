// SPDX-License-Identifier: GPL-2.0

//! How tasks rank, and in which order they are served.

use super::actor::Step::*;
use super::stage::{Player, Stage, DEADLINE, NORMAL};
use super::world::Id::*;
use crate::rtmutex::Mode::Exclusive;
use crate::rtmutex::Rank;
use kernel::prelude::*;

/// The first of `players` holds the lock, and the rest must get it in turn.
#[track_caller]
fn lock_passes_along(players: &[&Player]) -> Result {
    for (holder, next) in players.iter().zip(players.iter().skip(1)) {
        holder.does(Unlock(A))?;
        next.succeeds()?;
    }
    Ok(())
}

#[kunit_tests(rust_rtmutex_order)]
mod tests {
    use super::*;

    #[test]
    fn ranks_are_in_strict_order() -> Result {
        let best_first = [(-1, 5), (-1, 6), (0, 9), (50, 0), (98, 0), (120, 0)];
        let ranks = best_first.map(|(prio, deadline)| Rank::new(prio, deadline));
        for (i, left) in ranks.into_iter().enumerate() {
            for (j, right) in ranks.into_iter().enumerate() {
                check!(
                    (i, j, left.outranks(right), left == right),
                    (i, j, i < j, i == j)
                );
            }
        }
        check!(ranks.map(Rank::user_priority), [100, 100, 99, 49, 1, 0]);
        Ok(())
    }

    #[test]
    fn nice_values_and_stale_deadlines_do_not_count() -> Result {
        for (left, right) in [((100, 0), (139, 0)), ((50, 1), (50, 2))] {
            let (left, right) = (Rank::new(left.0, left.1), Rank::new(right.0, right.1));
            check!(left, right);
            check!(left.outranks(right) || right.outranks(left), false);
        }
        Ok(())
    }

    #[test]
    fn deadlines_compare_across_the_wrap() -> Result {
        let (before, after) = (Rank::new(-1, u64::MAX - 1), Rank::new(-1, 1));
        check!(
            (before.outranks(after), after.outranks(before)),
            (true, false)
        );
        Ok(())
    }

    #[test]
    fn waiters_are_served_by_priority_then_arrival() -> Result {
        let stage = Stage::new([5, NORMAL, 20, NORMAL, 30, 20, DEADLINE])?;
        let [owner, waiters @ ..] = stage.players();
        owner.does(Take(A))?;
        for waiter in waiters {
            waiter.blocks_in(Take(A))?;
        }
        let [normal, middle, later_normal, high, later_middle, deadline] = waiters;
        lock_passes_along(&[
            owner,
            deadline,
            high,
            middle,
            later_middle,
            normal,
            later_normal,
        ])
    }

    #[test]
    fn a_boosted_waiter_moves_up_the_queue() -> Result {
        let stage = Stage::new([5, 20, 10, 30])?;
        let [owner, middle, low, high] = stage.players();
        owner.does(Take(A))?;
        low.does(Take(B))?;
        middle.blocks_in(Take(A))?;
        low.blocks_in(Take(A))?;
        high.blocks_in(Take(B))?;
        lock_passes_along(&[owner, low, middle])
    }

    #[test]
    fn a_higher_task_steals_from_the_pending_owner() -> Result {
        let stage = Stage::on_cpus([(30, Some(0)), (10, Some(0))])?;
        let [high, low] = stage.players();
        high.does(Take(A))?;
        low.blocks_in(Take(A))?;
        high.does(Retake(A))?;
        low.is_blocked()?;
        // The thief has the robbed waiter for a donor.
        high.is_set_to(5)?;
        stage.priorities_are([10, 10])?;
        lock_passes_along(&[high, low])
    }

    #[test]
    fn an_equal_task_does_not_steal() -> Result {
        let stage = Stage::on_cpus([(20, Some(0)), (20, Some(0))])?;
        let [first, second] = stage.players();
        first.does(Take(A))?;
        second.blocks_in(Take(A))?;
        check!(first.attempts(Retake(A))?, Err(EBUSY));
        second.succeeds()?;
        check!(first.attempts(Try(A, Exclusive))?, Err(EBUSY));
        Ok(())
    }
}
