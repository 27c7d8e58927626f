// SPDX-License-Identifier: GPL-2.0
/* An owner runs at the priority of its highest waiter: no lower, no higher and no longer. */
#include "selftest.h"

TEST_EACH_LOCK(lasts_until_the_contended_lock_is_released)
{
	struct actor *low = new_actor(10), *high = new_actor(30);
	struct lock *contended = new_lock(), *other = new_lock();

	takes(low, contended);
	takes(low, other);
	waits(high, contended);
	runs_at(low, 30);
	releases(low, other);
	runs_at(low, 30);
	releases(low, contended);
	runs_at(low, 10);
	gets_it(high);
	runs_at(high, 30);
}

TEST_EACH_LOCK(is_not_kept_by_another_lock)
{
	struct actor *low = new_actor(10), *high = new_actor(30);
	struct lock *contended = new_lock(), *other = new_lock();

	takes(low, contended);
	takes(low, other);
	waits(high, contended);
	runs_at(low, 30);
	releases(low, contended);
	runs_at(low, 10);
	releases(low, other);
	runs_at(low, 10);
}

TEST_EACH_LOCK(is_not_saved_by_a_lock_taken_while_boosted)
{
	struct actor *low = new_actor(10), *high = new_actor(30);
	struct lock *contended = new_lock(), *other = new_lock();

	takes(low, contended);
	waits(high, contended);
	takes(low, other);
	releases(low, other);
	runs_at(low, 30);

	takes(low, other);
	releases(low, contended);
	runs_at(low, 10);
	releases(low, other);
	runs_at(low, 10);
}

TEST_EACH_LOCK(steps_down_lock_by_lock)
{
	struct actor *owner = new_actor(10);
	struct lock *locks[3];

	for (int i = 0; i < ARRAY_SIZE(locks); i++) {
		locks[i] = new_lock();
		takes(owner, locks[i]);
		waits(new_actor(20 + 10 * i), locks[i]);
		runs_at(owner, 20 + 10 * i);
	}
	releases(owner, locks[1]);
	runs_at(owner, 40);
	releases(owner, locks[2]);
	runs_at(owner, 20);
	releases(owner, locks[0]);
	runs_at(owner, 10);
}

TEST_EACH_LOCK(falls_to_the_next_waiter_when_one_gives_up, INTERRUPTS)
{
	struct actor *low = new_actor(10), *middle = new_actor(20), *high = new_actor(30);
	struct lock *lock = new_lock();

	takes(low, lock);
	waits(middle, lock);
	waits_timed(high, lock);
	runs_at(low, 30);
	times_out(high);
	runs_at(low, 20);

	waits(high, lock);
	runs_at(low, 30);
	is_interrupted(high);
	runs_at(low, 20);
	is_interrupted(middle);
	runs_at(low, 10);
}

TEST_EACH_LOCK(survives_changes_to_the_owners_priority)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(20);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(waiter, lock);
	set_priority(owner, 30);
	runs_at(owner, 30);
	set_priority(owner, 10);
	runs_at(owner, 20);
	releases(owner, lock);
	runs_at(owner, 10);
}

TEST_EACH_LOCK(appears_when_the_owner_sinks_below_its_waiter)
{
	struct actor *owner = new_actor(30), *waiter = new_actor(20);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(waiter, lock);
	runs_at(owner, 30);
	runs_at(waiter, 20);
	set_priority(owner, NORMAL);
	runs_at(owner, 20);
	releases(owner, lock);
	runs_at(owner, NORMAL);
}

TEST_EACH_LOCK(follows_the_waiters_priority)
{
	static const int priorities[] = { 40, 20, 5, 98, NORMAL, 11 };
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(waiter, lock);
	for (int i = 0; i < ARRAY_SIZE(priorities); i++) {
		set_priority(waiter, priorities[i]);
		runs_at(owner, priorities[i] > 10 ? priorities[i] : 10);
		eventually((int)state_of(lock).top_priority == priorities[i]);
	}
}

/* Linux's rt_mutex leaves the new owner at 10. */
TEST_EACH_LOCK(passes_to_the_new_owner_with_the_lock)
{
	struct actor *owner = new_actor(10), *first = new_actor(40), *second = new_actor(30);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(first, lock);
	waits(second, lock);
	releases(owner, lock);
	gets_it(first);
	set_priority(first, 10);
	runs_at(first, 30);
	releases(first, lock);
	runs_at(first, 10);
}

/* Linux's rt_mutex leaves the owner at 20. */
TEST_EACH_LOCK(uses_the_new_priority_of_a_waiter_that_was_second, INTERRUPTS)
{
	struct actor *owner = new_actor(5), *first = new_actor(40), *second = new_actor(10);
	struct lock *lock = new_lock(), *other = new_lock();

	takes(owner, lock);
	takes(owner, other);
	waits(first, lock);
	waits(second, lock);
	waits(new_actor(20), other);
	set_priority(second, 30);
	runs_at(owner, 40);
	is_interrupted(first);
	runs_at(owner, 30);
}

TEST_EACH_LOCK(leaves_the_owners_own_policy_alone)
{
	static const int policies[] = { SCHED_OTHER, SCHED_BATCH, SCHED_IDLE, SCHED_RR };
	struct actor *owner = new_actor(NORMAL), *waiter = new_actor(NORMAL);
	struct lock *lock = new_lock();

	set_policy(waiter, (struct thread_policy){ .policy = SCHED_RR, .priority = 30 });
	for (int i = 0; i < ARRAY_SIZE(policies); i++) {
		int own = policies[i] == SCHED_RR ? 10 : NORMAL;
		struct sched_param parameters;

		set_policy(owner, (struct thread_policy){ .policy = policies[i], .priority = own });
		takes(owner, lock);
		waits(waiter, lock);
		runs_at(owner, 30);
		expect_eq(sched_getscheduler(owner->tid), policies[i]);
		must(sched_getparam(owner->tid, &parameters));
		expect_eq(parameters.sched_priority, own);
		releases(owner, lock);
		runs_at(owner, own);
		gets_it(waiter);
		releases(waiter, lock);
	}
}

TEST(is_not_lent_by_a_normal_task)
{
	struct actor *owner = new_actor(NORMAL), *waiter = new_actor(NORMAL);
	struct lock *lock = new_mutex();
	struct thread_stat stat;

	set_policy(owner, (struct thread_policy){ .policy = SCHED_OTHER, .nice = 5 });
	set_policy(waiter, (struct thread_policy){ .policy = SCHED_OTHER, .nice = -20 });
	takes(owner, lock);
	waits(waiter, lock);
	expect_eq(thread_stat(owner->tid, &stat), 0);
	expect_eq(stat.effective, NORMAL);
	expect_eq(stat.nice, 5);
}

/* Returns false if the waiter ran too early: the kernel gives starved normal tasks a turn. */
static bool raise_after_the_wait_is_over(bool by_a_timeout, bool by_a_boost)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(NORMAL), *donor = new_actor(30), *hog;
	struct lock *lock = new_lock(), *outer = new_lock();
	bool stalled;

	takes(owner, lock);
	takes(waiter, outer);
	waits_timed(waiter, lock);
	hog = stall(waiter);
	if (by_a_timeout)
		pass_every_deadline();
	else
		send_signal(waiter, SIGNAL_INTERRUPT);
	if (by_a_boost)
		waits(donor, outer);
	else
		set_priority(waiter, 30);

	runs_at(waiter, 30);
	runs_at(owner, 10);
	eventually(state_of(lock).waiters == 0);
	stalled = !is_done(waiter);
	stop_hog(hog);
	returns(waiter, by_a_timeout ? -ETIMEDOUT : -EINTR);
	return stalled;
}

TEST_EACH_LOCK(is_not_lent_through_a_wait_that_was_interrupted, INTERRUPTS)
{
	for (int by_a_boost = 0; by_a_boost < 2; by_a_boost++)
		eventually(raise_after_the_wait_is_over(false, by_a_boost));
}

TEST_EACH_LOCK(is_not_lent_through_a_wait_that_timed_out, INTERRUPTS)
{
	for (int by_a_boost = 0; by_a_boost < 2; by_a_boost++)
		eventually(raise_after_the_wait_is_over(true, by_a_boost));
}

TEST_EACH_LOCK(lets_the_owner_run_ahead_of_a_hog)
{
	struct actor *low = new_actor(10), *high = new_actor(30);
	struct lock *lock = new_lock();

	takes(low, lock);
	pin_everyone(nth_cpu(0));
	start_hog(nth_cpu(0), 20);
	starts(low, RTM_IOC_UNLOCK, lock);
	does(high, lock->wait, lock, 0);
	runs_at(low, 10);
}

/* An owner that lost its boost before it woke the waiter would let the middle task in. */
TEST_EACH_LOCK(ends_with_no_gap_before_the_wake_up)
{
	struct actor *low = new_actor(10), *middle = new_actor(20), *high = new_actor(30);
	struct lock *lock = new_lock(), *private = new_mutex();

	pin_everyone(nth_cpu(0));
	for (int round = 0; round < 5; round++) {
		takes(low, lock);
		waits(high, lock);
		/* Neither runs until the director sleeps. */
		starts(low, RTM_IOC_UNLOCK, lock);
		starts(middle, RTM_IOC_LOCK, private);
		returns(low, 0);
		gets_it(middle);
		gets_it(high);
		expect(high->finish_tick < middle->start_tick);
		releases(middle, private);
		releases(high, lock);
	}
}
