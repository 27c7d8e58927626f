// SPDX-License-Identifier: GPL-2.0
/* A signalled waiter is a waiter for the mutex like any other. */
#include "selftest.h"

TEST(begins_with_the_signal_and_ends_with_the_release, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *high = new_actor(30), *middle = new_actor(20);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(high, cond, mutex);
	waits_on(middle, cond, mutex);
	takes(owner, mutex);
	runs_at(owner, 10);
	signals(owner, cond);
	runs_at(owner, 30);
	holds(owner, mutex, 1);
	set_priority(high, 40);
	runs_at(owner, 40);
	set_priority(high, 15);
	runs_at(owner, 15);
	releases(owner, mutex);
	runs_at(owner, 10);
	gets_it(high);
	runs_at(high, 15);
	still_waits(middle);
}

TEST(does_not_wait_for_the_waiter_to_run, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30), *signaller = new_actor(5), *hog;
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(waiter, cond, mutex);
	takes(owner, mutex);
	hog = stall(waiter);
	signals(signaller, cond);
	expect_eq(thread_effective_priority(owner->tid), 30);
	runs_at(signaller, 5);
	releases(owner, mutex);
	stop_hog(hog);
	wakes(waiter, mutex);
}

TEST(through_the_mutex_is_given_up_with_the_wait, EITHER_MAPPING)
{
	struct actor *waiter = new_actor(10), *high = new_actor(30);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	takes(waiter, mutex);
	waits(high, mutex);
	runs_at(waiter, 30);
	starts_waiting(waiter, cond, mutex, NULL);
	gets_it(high);
	runs_at(waiter, 10);
	state_is(cond, .waiters = 1, .top_priority = 10);
}

TEST_EACH_LOCK(goes_down_the_holders_chain, MEMORY_ONLY)
{
	struct actor *waiter = new_actor(30), *owner = new_actor(10);
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct chain chain = new_chain(3, 10, NULL);

	waits_on(waiter, cond, mutex);
	takes(owner, mutex);
	waits(owner, chain.tail);
	all_run_at(chain.actors, chain.length, 10);
	signals(new_actor(5), cond);
	all_run_at(chain.actors, chain.length, 30);
	unwind_chain(&chain);
	gets_it(owner);
	runs_at(owner, 30);
	releases(owner, mutex);
	wakes(waiter, mutex);
}

TEST(goes_through_a_futex_that_the_holder_waits_for, EITHER_MAPPING)
{
	struct actor *waiter = new_actor(30), *owner = new_actor(10), *root = new_actor(10);
	struct lock *cond = new_cond(), *mutex = new_mutex(), *futex = new_futex();

	waits_on(waiter, cond, mutex);
	takes(root, futex);
	takes(owner, mutex);
	waits(owner, futex);
	signals(root, cond);
	runs_at(root, 30);
}

TEST(includes_what_the_waiter_is_lent_before_and_after, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *mutex = new_mutex(), *held = new_mutex(), *futex = new_futex();
	struct actor *waiter = new_actor(10), *owner = new_actor(5);

	takes(waiter, held);
	takes(waiter, futex);
	waits_on(waiter, cond, mutex);
	takes(owner, mutex);
	waits(new_actor(20), held);
	runs_at(owner, 5);
	signals(owner, cond);
	runs_at(owner, 20);
	waits(new_actor(30), held);
	runs_at(owner, 30);
	waits(new_actor(40), futex);
	runs_at(owner, 40);
}

TEST(of_a_holder_that_waits_on_a_condition_moves_it_up, EITHER_MAPPING)
{
	struct lock *outer_cond = new_cond(), *outer = new_mutex();
	struct lock *inner_cond = new_cond(), *inner = new_mutex();
	struct actor *high = new_actor(30), *owner = new_actor(10), *signaller = new_actor(5);

	waits_on(high, outer_cond, outer);
	waits_on(new_actor(20), inner_cond, inner);
	takes(owner, outer);
	waits_on(owner, inner_cond, inner);
	signals(signaller, outer_cond);
	runs_at(owner, 30);
	/* The signalled waiter carries the boost further, once it has run. */
	eventually(state_of(inner_cond).top_priority == 30);
	signals(signaller, inner_cond);
	wakes(owner, inner);
	releases(owner, outer);
	wakes(high, outer);
}

TEST(from_a_deadline_waiter_reaches_a_normal_holder, EITHER_MAPPING)
{
	struct actor *owner = new_actor(NORMAL), *waiter = new_deadline_actor(1000);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(waiter, cond, mutex);
	takes(owner, mutex);
	signals(owner, cond);
	runs_at(owner, DEADLINE);
	releases(owner, mutex);
	runs_at(owner, NORMAL);
	wakes(waiter, mutex);
}

TEST_EACH_LOCK(that_would_close_a_cycle_is_refused_to_the_waiter, MEMORY_ONLY)
{
	struct actor *waiter = new_actor(30), *owner = new_actor(10), *bystander = new_actor(20);
	struct lock *cond = new_cond(), *mutex = new_mutex(), *held = new_lock();

	for (unsigned int call = RTM_CALL_SIGNAL; call <= RTM_CALL_BROADCAST; call++) {
		takes(waiter, held);
		waits_on(waiter, cond, mutex);
		waits_on(bystander, cond, mutex);
		takes(owner, mutex);
		waits(owner, held);
		expect_eq(library_notify(cond, call), 0);
		returns(waiter, -EDEADLK);
		does(waiter, RTM_IOC_UNLOCK, mutex, -EPERM);
		runs_at(owner, call == RTM_CALL_SIGNAL ? 10 : 20);
		releases(waiter, held);
		wakes(owner, held);
		signals(owner, cond);
		releases(owner, mutex);
		wakes(bystander, mutex);
	}
}

TEST_EACH_LOCK(shows_a_cycle_that_the_holder_would_close, MEMORY_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex(), *held = new_lock();
	struct actor *waiter = new_actor(30), *owner = new_actor(10);

	takes(waiter, held);
	waits_on(waiter, cond, mutex);
	takes(owner, mutex);
	signals(owner, cond);
	is_refused(owner, held);
	releases(owner, mutex);
	wakes(waiter, mutex);
}

TEST(ends_with_the_holders_death_which_the_waiter_is_told, MEMORY_ONLY)
{
	enum { BEFORE_THE_SIGNAL, AFTER_THE_SIGNAL, BEFORE_A_TIMEOUT, WAYS };
	struct actor *waiter = new_actor(30), *signaller = new_actor(5);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	for (int way = 0; way < WAYS; way++) {
		struct actor *owner = new_actor(10);

		waits_timed_on(waiter, cond, mutex);
		takes(owner, mutex);
		if (way == AFTER_THE_SIGNAL)
			signals(signaller, cond);
		exits(owner);
		if (way == BEFORE_THE_SIGNAL)
			signals(signaller, cond);
		if (way == BEFORE_A_TIMEOUT)
			pass_every_deadline();
		returns(waiter, -EOWNERDEAD);
		does(waiter, RTM_IOC_CONSISTENT, mutex, 0);
		releases(waiter, mutex);
		is_as_new(waiter, mutex);
	}
}

TEST(keeps_a_death_that_is_not_mended_through_a_wait, EITHER_MAPPING)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	takes(owner, mutex);
	exits(owner);
	does(waiter, RTM_IOC_LOCK, mutex, -EOWNERDEAD);
	starts_waiting(waiter, cond, mutex, NULL);
	still_waits(waiter);
	signals(new_actor(5), cond);
	returns(waiter, -EOWNERDEAD);
	releases(waiter, mutex);
}
