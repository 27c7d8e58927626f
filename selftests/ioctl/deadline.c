// SPDX-License-Identifier: GPL-2.0
/* SCHED_DEADLINE tasks as waiters and as owners. */
#include "selftest.h"

TEST_EACH_LOCK(boosts_normal_tasks_down_a_chain)
{
	struct actor *first = new_actor(NORMAL), *second = new_actor(NORMAL);
	struct actor *waiter = new_deadline_actor(1000);
	struct lock *inner = new_lock(), *outer = new_lock();

	takes(first, inner);
	takes(second, outer);
	waits(waiter, outer);
	runs_at(second, DEADLINE);
	expect_eq(state_of(outer).top_priority, DEADLINE);
	waits(second, inner);
	runs_at(first, DEADLINE);

	releases(first, inner);
	runs_at(first, NORMAL);
	gets_it(second);
	releases(second, inner);
	runs_at(second, DEADLINE);
	releases(second, outer);
	runs_at(second, NORMAL);
	gets_it(waiter);
}

TEST_EACH_LOCK(stays_with_an_owner_that_turns_normal)
{
	/* The waiter's deadline is the earlier one, then the later one. */
	for (int later = 0; later < 2; later++) {
		struct actor *owner = new_deadline_actor(later ? 500 : 4000);
		struct actor *waiter = new_deadline_actor(later ? 4000 : 500);
		struct lock *lock = new_lock();

		takes(owner, lock);
		waits(waiter, lock);
		set_priority(owner, NORMAL);
		runs_at(owner, DEADLINE);
		releases(owner, lock);
		runs_at(owner, NORMAL);
		gets_it(waiter);
		set_priority(waiter, NORMAL);
	}
}

TEST_EACH_LOCK(falls_back_to_a_fifo_waiter)
{
	struct chain chain = new_chain(2, 10, NULL);
	struct actor *waiter = new_deadline_actor(1000);

	waits(new_actor(20), chain.tail);
	waits_timed(waiter, chain.tail);
	all_run_at(chain.actors, 2, DEADLINE);
	times_out(waiter);
	all_run_at(chain.actors, 2, 20);
}

TEST_EACH_LOCK(follows_a_waiter_that_changes_policy)
{
	struct chain chain = new_chain(2, NORMAL, NULL);
	struct actor *waiter = new_actor(20);

	waits(waiter, chain.tail);
	set_deadline(waiter, 1000);
	all_run_at(chain.actors, 2, DEADLINE);
	set_priority(waiter, 30);
	all_run_at(chain.actors, 2, 30);
	unwind_chain(&chain);
	gets_it(waiter);
}

TEST_EACH_LOCK(orders_the_queue_earliest_first)
{
	static const unsigned int deadlines_ms[] = { 4000, 500, 2000 };
	struct actor *owner = new_actor(10), *fifo = new_actor(98), *waiters[3];
	struct lock *lock = new_lock();
	uint64_t deadlines[3];

	takes(owner, lock);
	waits(fifo, lock);
	for (int i = 0; i < 3; i++) {
		waiters[i] = new_deadline_actor(deadlines_ms[i]);
		waits(waiters[i], lock);
		/* On a slow machine, a short deadline that starts later can end later. */
		deadlines[i] = absolute_deadline(waiters[i]);
	}
	for (int served = 0; served < 3; served++) {
		int earliest = 0;

		for (int i = 1; i < 3; i++)
			if (deadlines[i] < deadlines[earliest])
				earliest = i;
		releases(owner, lock);
		owner = waiters[earliest];
		gets_it(owner);
		deadlines[earliest] = UINT64_MAX;
	}
	releases(owner, lock);
	gets_it(fifo);
}

TEST_EACH_LOCK(owner_that_exits_while_boosted_hands_over)
{
	struct actor *owner = new_actor(NORMAL), *waiter = new_deadline_actor(1000);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(waiter, lock);
	runs_at(owner, DEADLINE);
	exits(owner);
	returns(waiter, news_of_death(lock));
}

/* The index of the only reader that runs as a deadline task while all others run at rest. */
static int sole_borrower(struct actor **readers, int count, int rest)
{
	int borrower = -1, at_rest = 0;

	for (int i = 0; i < count; i++) {
		int priority = thread_effective_priority(readers[i]->tid);

		if (priority == DEADLINE)
			borrower = i;
		at_rest += priority == rest;
	}
	return at_rest == count - 1 ? borrower : -1;
}

static void lend_to_each_reader(int rest, bool readers_exit)
{
	struct actor *writer = new_deadline_actor(1000), *readers[4];
	struct lock *lock = new_rwlock(UNLIMITED);

	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		readers[i] = new_actor(10);
		reads(readers[i], lock);
	}
	if (rest > 10)
		waits_to_write(new_actor(rest), lock);
	waits_to_write(writer, lock);
	for (int count = ARRAY_SIZE(readers); count; count--) {
		int lead;

		eventually((lead = sole_borrower(readers, count, rest)) >= 0);
		if (readers_exit) {
			exits(readers[lead]);
		} else {
			releases(readers[lead], lock);
			runs_at(readers[lead], 10);
		}
		readers[lead] = readers[count - 1];
	}
	gets_it(writer);
}

TEST(budget_goes_to_one_reader_at_a_time)
{
	lend_to_each_reader(10, false);
}

TEST(budget_leaves_other_readers_the_best_fifo_priority)
{
	lend_to_each_reader(30, false);
}

TEST(budget_passes_on_from_a_reader_that_exits)
{
	lend_to_each_reader(30, true);
}

TEST(budget_replaces_a_priority_that_all_readers_had, INTERRUPTS)
{
	struct actor *writer = new_actor(30), *second = new_actor(20), *readers[3];
	struct lock *lock = new_rwlock(UNLIMITED);

	for (int i = 0; i < 3; i++) {
		readers[i] = new_actor(10);
		reads(readers[i], lock);
	}
	waits_to_write(writer, lock);
	set_deadline(writer, 1000);
	eventually(sole_borrower(readers, 3, 10) >= 0);
	waits_to_write(second, lock);
	eventually(sole_borrower(readers, 3, 20) >= 0);
	set_priority(second, 25);
	eventually(sole_borrower(readers, 3, 25) >= 0);
	is_interrupted(second);
	eventually(sole_borrower(readers, 3, 10) >= 0);
	set_priority(writer, 40);
	all_run_at(readers, 3, 40);
	is_interrupted(writer);
	all_run_at(readers, 3, 10);
}
