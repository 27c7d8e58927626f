// SPDX-License-Identifier: GPL-2.0
/* Timed waits, on both clocks. The 32-bit companion runs these too. */
#include "selftest.h"

static const clockid_t clocks[] = { CLOCK_MONOTONIC, CLOCK_REALTIME };

TEST_EACH_LOCK(comes_at_the_deadline_and_not_before)
{
	struct lock *lock = new_lock();
	struct actor *owner = new_actor(10);

	takes(owner, lock);
	for (int i = 0; i < ARRAY_SIZE(clocks); i++) {
		struct actor *waiter = new_actor(i ? NORMAL : 30);
		uint64_t deadline = now_ns(clocks[i]) + 10 * NS_PER_MS;

		starts_until(waiter, timed_form(lock->wait), lock, clocks[i], deadline);
		returns(waiter, -ETIMEDOUT);
		expect(now_ns(clocks[i]) >= deadline);
		holds(owner, lock, 0);
		runs_at(owner, 10);
	}
}

TEST_EACH_LOCK(that_has_passed_takes_only_a_free_lock)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_lock();

	for (int i = 0; i < ARRAY_SIZE(clocks); i++) {
		starts_until(owner, timed_form(lock->take), lock, clocks[i], 0);
		gets_it(owner);
		starts_until(waiter, timed_form(lock->wait), lock, clocks[i], 0);
		returns(waiter, -ETIMEDOUT);
		starts_until(waiter, timed_form(lock->wait), lock, clocks[i], now_ns(clocks[i]));
		returns(waiter, -ETIMEDOUT);
		runs_at(owner, 10);
		releases(owner, lock);
	}
}

TEST(at_the_end_of_time_never_comes)
{
	static const uint64_t deadlines[] = {
		INT64_MAX - 1, INT64_MAX, (uint64_t)INT64_MAX + 1, UINT64_MAX,
	};
	struct actor *waiter = new_actor(30);
	struct lock *lock = new_mutex();

	for (int c = 0; c < ARRAY_SIZE(clocks); c++) {
		for (int d = 0; d < ARRAY_SIZE(deadlines); d++) {
			expect_eq(lock_call(lock, RTM_IOC_LOCK), 0);
			starts_until(waiter, RTM_IOC_TIMEDLOCK, lock, clocks[c], deadlines[d]);
			still_waits(waiter);
			expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
			gets_it(waiter);
			releases(waiter, lock);
		}
	}
}

TEST(on_the_monotonic_clock_ignores_a_step_of_the_wall_clock)
{
	struct actor *monotonic = new_actor(30), *realtime = new_actor(20);
	struct lock *lock = new_mutex();

	takes(new_actor(10), lock);
	starts_until(monotonic, RTM_IOC_TIMEDLOCK, lock, CLOCK_MONOTONIC,
		     now_ns(CLOCK_MONOTONIC) + 1800 * NS_PER_S);
	still_waits(monotonic);
	waits_timed(realtime, lock);
	times_out(realtime);
	still_waits(monotonic);
}

TEST_EACH_LOCK(is_forgotten_once_the_lock_is_taken)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30), *other = new_actor(20);
	struct lock *lock = new_lock(), *next = new_lock();

	takes(owner, lock);
	takes(owner, next);
	waits_timed(waiter, lock);
	releases(owner, lock);
	gets_it(waiter);
	/* A timer left behind would be on the stack that this wait uses. */
	waits(waiter, next);
	waits_timed(other, next);
	times_out(other);
	still_waits(waiter);
}

TEST_EACH_LOCK(racing_with_a_release_tells_the_truth)
{
	struct actor *waiter = new_actor(30);
	struct lock *lock = new_lock();

	for (int round = 0; round < 30; round++) {
		uint64_t deadline = now_ns(CLOCK_MONOTONIC) + NS_PER_MS;

		expect_eq(lock_call(lock, try_form(lock->take)), 0);
		starts_until(waiter, timed_form(lock->wait), lock, CLOCK_MONOTONIC, deadline);
		while (now_ns(CLOCK_MONOTONIC) < deadline + (round - 10) * 20000LL)
			;
		expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
		if (result_of(waiter))
			returns(waiter, -ETIMEDOUT);
		else
			releases(waiter, lock);
		is_free(lock);
	}
}
