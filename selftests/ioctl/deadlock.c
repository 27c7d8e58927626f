// SPDX-License-Identifier: GPL-2.0
/* A wait that would close a cycle is refused, and leaves everything as it was. */
#include "selftest.h"

TEST_EXCLUSIVE(locking_twice)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(20);
	struct lock *lock = new_lock();

	takes(owner, lock);
	is_refused(owner, lock);
	holds(owner, lock, 0);
	waits(waiter, lock);
	is_refused(owner, lock);
	does(owner, RTM_IOC_TIMEDLOCK, lock, -EDEADLK);
	does(owner, RTM_IOC_TRYLOCK, lock, -EBUSY);
	holds(owner, lock, 1);
	runs_at(owner, 20);
	releases(owner, lock);
	runs_at(owner, 10);
	gets_it(waiter);
	does(owner, RTM_IOC_UNLOCK, lock, -EPERM);
}

static void refuse_cycle(int length)
{
	struct chain chain = new_chain(length, 10, NULL);
	struct actor *closer = chain.actors[0];
	struct lock *tail = chain.tail;

	/* Among equals no priority changes, and the search must not stop for that. */
	is_refused(closer, tail);
	set_priority(closer, 30);
	is_refused(closer, tail);
	does(closer, timed_form(tail->wait), tail, -EDEADLK);
	does(closer, try_form(tail->wait), tail, -EBUSY);
	starts_until(closer, timed_form(tail->wait), tail, CLOCK_MONOTONIC, 0);
	returns(closer, -EDEADLK);

	holds(chain.actors[length - 1], tail, 0);
	all_run_at(chain.actors + 1, length - 1, 10);
	/* Nothing links the closer to the tail any more. */
	set_priority(closer, 5);
	runs_at(closer, 10);
	set_priority(closer, 40);
	runs_at(chain.actors[length - 1], 10);

	unwind_chain(&chain);
	takes(closer, tail);
}

TEST_EACH_LOCK(cycle_of_2)
{
	refuse_cycle(2);
}

TEST_EACH_LOCK(cycle_of_3)
{
	refuse_cycle(3);
}

TEST(cycle_of_100)
{
	use_one_cpu();
	refuse_cycle(100);
}

TEST_EACH_LOCK(cycle_through_waiters_that_are_not_first)
{
	struct chain chain = new_chain(3, 10, NULL);

	for (int i = 0; i < chain.length; i++)
		waits(new_actor(50 - 10 * i), chain.locks[i]);
	is_refused(chain.actors[0], chain.tail);
	for (int i = 0; i < chain.length; i++)
		runs_at(chain.actors[i], 50 - 10 * i);
}

TEST_EACH_LOCK(is_not_seen_once_a_link_has_left, INTERRUPTS)
{
	struct chain chain = new_chain(3, 10, NULL);

	is_refused(chain.actors[0], chain.tail);
	is_interrupted(chain.actors[1]);
	waits(chain.actors[0], chain.tail);
	is_refused(chain.actors[1], chain.locks[0]);
}

TEST_EACH_LOCK(closed_from_both_ends_at_once)
{
	struct actor *actors[] = { new_actor(10), new_actor(10) };
	struct lock *locks[] = { new_lock(), new_lock() };

	for (int round = 0; round < 20; round++) {
		int refused;

		for (int i = 0; i < 2; i++)
			takes(actors[i], locks[i]);
		for (int i = 0; i < 2; i++)
			starts(actors[i], locks[!i]->wait, locks[!i]);
		eventually(is_done(actors[0]) || is_done(actors[1]));
		refused = is_done(actors[1]);
		returns(actors[refused], -EDEADLK);
		releases(actors[refused], locks[refused]);
		/* Both may have seen the cycle. */
		if (result_of(actors[!refused]))
			returns(actors[!refused], -EDEADLK);
		else
			releases(actors[!refused], locks[refused]);
		releases(actors[!refused], locks[!refused]);
	}
}
