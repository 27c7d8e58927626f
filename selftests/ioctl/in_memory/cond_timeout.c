// SPDX-License-Identifier: GPL-2.0
/* Timed waits on a condition variable. */
#include "selftest.h"

#define CROWD	48

static const clockid_t clocks[] = { CLOCK_MONOTONIC, CLOCK_REALTIME };

TEST(comes_at_the_deadline_and_not_before, MEMORY_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *waiters[] = { new_actor(30), new_actor(NORMAL) };

	for (int i = 0; i < 4; i++) {
		struct rtm_timeout soon = { .clockid = clocks[i % 2] };
		struct actor *waiter = waiters[i / 2];

		takes(waiter, mutex);
		soon.deadline_ns = now_ns(soon.clockid) + 10 * NS_PER_MS;
		starts_waiting(waiter, cond, mutex, &soon);
		returns(waiter, -ETIMEDOUT);
		expect(now_ns(soon.clockid) >= soon.deadline_ns);
		needs_no_call(cond);
		releases(waiter, mutex);
		is_as_new(waiter, mutex);
	}
}

TEST(that_has_passed_still_lets_go_of_the_mutex, EITHER_MAPPING)
{
	struct actor *waiter = new_actor(10), *other = new_actor(30);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	for (int i = 0; i < ARRAY_SIZE(clocks); i++) {
		takes(waiter, mutex);
		waits(other, mutex);
		starts_call(waiter, RTM_CALL_WAIT, cond, mutex, &(struct rtm_timeout){ 0, clocks[i] });
		returns(waiter, RTM_WAIT_UNLOCKED | RTM_WAIT_TIMED_OUT);
		wakes(other, mutex);
		needs_no_call(cond);
	}
}

TEST(at_the_end_of_time_or_on_the_monotonic_clock_ignores_the_wall_clock, EITHER_MAPPING)
{
	struct rtm_timeout timeouts[] = {
		{ now_ns(CLOCK_MONOTONIC) + 1800 * NS_PER_S, CLOCK_MONOTONIC },
		{ UINT64_MAX, CLOCK_MONOTONIC }, { UINT64_MAX, CLOCK_REALTIME },
		{ INT64_MAX, CLOCK_REALTIME },
	};
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *timed = new_actor(30);

	for (int i = 0; i < ARRAY_SIZE(timeouts); i++)
		waits_on_until(new_actor(20), cond, mutex, timeouts[i]);
	waits_timed_on(timed, cond, mutex);
	times_out(timed);
	state_is(cond, .waiters = ARRAY_SIZE(timeouts), .top_priority = 20);
	expect_eq(cond->words->word, RTM_WORD_KERNEL);
}

TEST(leaves_a_waiter_to_boost_the_holder_and_the_next_signal_to_another, EITHER_MAPPING)
{
	struct actor *owner = new_actor(10), *timed = new_actor(30), *other = new_actor(20);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_timed_on(timed, cond, mutex);
	waits_on(other, cond, mutex);
	takes(owner, mutex);
	pass_every_deadline();
	runs_at(owner, 30);
	signals(owner, cond);
	releases(owner, mutex);
	returns(timed, -ETIMEDOUT);
	releases(timed, mutex);
	wakes(other, mutex);
}

TEST(no_longer_counts_after_a_signal, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *witness = new_actor(20);
	struct actor *high = new_actor(30), *normal = new_actor(NORMAL);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_timed_on(high, cond, mutex);
	waits_timed_on(normal, cond, mutex);
	takes(owner, mutex);
	signals(owner, cond);
	signals(owner, cond);
	waits_timed(witness, mutex);
	pass_every_deadline();
	returns(witness, -ETIMEDOUT);
	still_waits(high);
	still_waits(normal);
	holds(owner, mutex, 2);
	runs_at(owner, 30);
	releases(owner, mutex);
	wakes(high, mutex);
	wakes(normal, mutex);
}

/* One signal has been sent, and the timed waiter was ahead of the other. */
static void exactly_one_takes_the_signal(struct actor *timed, struct actor *other, struct lock *cond,
					 struct lock *mutex)
{
	if (result_of(timed)) {
		returns(timed, -ETIMEDOUT);
		releases(timed, mutex);
	} else {
		releases(timed, mutex);
		still_waits(other);
		expect_eq(state_of(cond).waiters, 1);
		expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
	}
	gets_it(other);
}

static int wait_and_release(struct actor *self)
{
	return lock_call(self->mutex, RTM_IOC_LOCK) ?: library_wait(self->lock, self->mutex, NULL) ?:
	       lock_call(self->mutex, RTM_IOC_UNLOCK);
}

/* It may get the mutex before or after the timed waiter, so it does not keep it. */
static void waits_in_passing(struct actor *actor, struct lock *cond, struct lock *mutex)
{
	actor->mutex = mutex;
	start_job(actor, wait_and_release, cond);
	still_waits(actor);
}

TEST(that_the_waiter_has_yet_to_see_loses_no_signal, MEMORY_ONLY)
{
	struct actor *timed = new_actor(30), *other = new_actor(20), *hog;
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_timed_on(timed, cond, mutex);
	waits_in_passing(other, cond, mutex);
	hog = stall(timed);
	pass_every_deadline();
	expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
	stop_hog(hog);
	exactly_one_takes_the_signal(timed, other, cond, mutex);
}

TEST(racing_with_a_signal_tells_the_truth, EITHER_MAPPING)
{
	struct actor *timed = new_actor(30), *other = new_actor(NORMAL);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	for (int round = 0; round < 30; round++) {
		struct rtm_timeout soon = { .clockid = CLOCK_MONOTONIC };

		waits_in_passing(other, cond, mutex);
		takes(timed, mutex);
		soon.deadline_ns = now_ns(CLOCK_MONOTONIC) + 5 * NS_PER_MS;
		starts_waiting(timed, cond, mutex, &soon);
		falls_asleep(timed);
		while (now_ns(CLOCK_MONOTONIC) < soon.deadline_ns + (round - 15) * 40000LL)
			;
		expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
		exactly_one_takes_the_signal(timed, other, cond, mutex);
		needs_no_call(cond);
	}
}

static int wait_timed_and_release(struct actor *self)
{
	int result = lock_call(self->mutex, RTM_IOC_LOCK) ?:
		     library_wait(self->lock, self->mutex, &self->timeout);

	return lock_call(self->mutex, RTM_IOC_UNLOCK) ?: result;
}

TEST(of_many_normal_waiters_at_once_loses_no_signal, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *crowd[CROWD], *last = new_actor(NORMAL);

	for (int i = 0; i < CROWD; i++)
		crowd[i] = new_actor(NORMAL);
	for (int with_a_signal = 0; with_a_signal < 2; with_a_signal++) {
		struct rtm_timeout timeout = in_an_hour();
		int signalled = 0;

		for (int i = 0; i < CROWD; i++) {
			crowd[i]->mutex = mutex;
			crowd[i]->timeout = timeout;
			start_job(crowd[i], wait_timed_and_release, cond);
		}
		state_is(cond, .waiters = CROWD);
		waits_in_passing(last, cond, mutex);
		pass_every_deadline();
		if (with_a_signal)
			expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
		for (int i = 0; i < CROWD; i++) {
			if (result_of(crowd[i]))
				returns(crowd[i], -ETIMEDOUT);
			else
				signalled++;
		}
		expect(signalled <= with_a_signal);
		if (signalled == with_a_signal) {
			state_is(cond, .waiters = 1);
			expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
		}
		gets_it(last);
		needs_no_call(cond);
		is_as_new(last, mutex);
	}
}
