// SPDX-License-Identifier: GPL-2.0
/* RTM_CALL_UNLOCK_OTHER ends a hold of whichever thread. */
#include "selftest.h"

#define unlocks_for_another(actor, lock)	makes_call(actor, RTM_CALL_UNLOCK_OTHER, lock, 0)

TEST_EACH_LOCK(frees_a_lock_that_nobody_waits_for, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *other = new_actor(20);
	struct lock *lock = new_lock();

	makes_call(other, RTM_CALL_UNLOCK_OTHER, lock, -EPERM);
	takes(owner, lock);
	unlocks_for_another(other, lock);
	is_as_new(other, lock);
	makes_call(other, RTM_CALL_UNLOCK_OTHER, lock, -EPERM);
	does(owner, RTM_IOC_UNLOCK, lock, -EPERM);

	takes(owner, lock);
	unlocks_for_another(owner, lock);
	is_as_new(owner, lock);
}

TEST_EACH_LOCK(hands_over_from_a_holder_that_sleeps_or_runs, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *first = new_actor(30), *second = new_actor(20);
	struct actor *other = new_actor(40);
	struct lock *lock = new_lock();

	for (int is_running = 0; is_running < 2; is_running++) {
		takes(owner, lock);
		waits(first, lock);
		waits(second, lock);
		if (is_running)
			computes(owner);
		eventually(owner->started == owner->posted);
		runs_at(owner, 30);
		unlocks_for_another(other, lock);
		gets_it(first);
		runs_at(owner, 10);
		runs_at(other, 40);
		stop_hog(owner);
		does(owner, RTM_IOC_UNLOCK, lock, -EPERM);
		releases(first, lock);
		wakes(second, lock);
		is_as_new(owner, lock);
	}
}

TEST_EACH_LOCK(takes_the_boost_from_the_whole_chain_of_a_blocked_holder, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_lock(), *kept = new_lock();
	struct chain chain = new_chain(3, 10, NULL);

	takes(owner, lock);
	takes(owner, kept);
	waits(owner, chain.tail);
	waits(new_actor(20), kept);
	waits(waiter, lock);
	all_run_at(chain.actors, chain.length, 30);
	unlocks_for_another(new_actor(5), lock);
	gets_it(waiter);
	runs_at(owner, 20);
	all_run_at(chain.actors, chain.length, 20);
	unwind_chain(&chain);
	gets_it(owner);
}

static int take_and_compute(struct actor *self)
{
	int error = lock_call(self->lock, RTM_IOC_LOCK);

	while (!self->stop_spinning)
		;
	return error;
}

TEST(takes_the_boost_back_though_the_waiter_preempts_the_caller, EITHER_MAPPING)
{
	struct actor *waiter = new_actor(30), *other = new_actor(5);
	struct chain chain = new_chain(4, 10, NULL);

	start_job(waiter, take_and_compute, chain.tail);
	still_waits(waiter);
	all_run_at(chain.actors, chain.length, 30);
	pin_everyone(nth_cpu(0));
	expect_eq(thread_pin(waiter->tid, nth_cpu(1)), 0);
	expect_eq(thread_pin(other->tid, nth_cpu(1)), 0);
	starts_call(other, RTM_CALL_UNLOCK_OTHER, chain.tail, NULL, NULL);
	all_run_at(chain.actors, chain.length, 10);
	expect(!is_done(other));
	stop_hog(waiter);
	gets_it(waiter);
	returns(other, 0);
}

TEST(takes_the_boost_back_through_a_futex, EITHER_MAPPING)
{
	struct actor *root = new_actor(10), *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_mutex(), *futex = new_futex();

	takes(root, futex);
	takes(owner, lock);
	waits(owner, futex);
	waits(waiter, lock);
	runs_at(root, 30);
	unlocks_for_another(root, lock);
	gets_it(waiter);
	runs_at(root, 10);
}

TEST(takes_back_a_deadline_waiters_budget, EITHER_MAPPING)
{
	struct actor *waiter = new_deadline_actor(1000);
	struct chain chain = new_chain(2, NORMAL, NULL);

	waits(waiter, chain.tail);
	all_run_at(chain.actors, chain.length, DEADLINE);
	unlocks_for_another(new_actor(5), chain.tail);
	gets_it(waiter);
	all_run_at(chain.actors, chain.length, NORMAL);
}

TEST(moves_down_a_holder_that_waits_on_a_condition, EITHER_MAPPING)
{
	struct lock *lock = new_mutex(), *cond = new_cond(), *mutex = new_mutex();
	struct actor *owner = new_actor(10), *waiter = new_actor(30);

	takes(owner, lock);
	waits_on(owner, cond, mutex);
	waits(waiter, lock);
	state_is(cond, .waiters = 1, .top_priority = 30);
	unlocks_for_another(new_actor(5), lock);
	gets_it(waiter);
	state_is(cond, .waiters = 1, .top_priority = 10);
}

static int count_at(struct actor **actors, int count, int priority)
{
	int found = 0;

	for (int i = 0; i < count; i++)
		found += thread_effective_priority(actors[i]->tid) == priority;
	return found;
}

TEST(ends_one_read_at_a_time_also_past_the_slots, MEMORY_ONLY)
{
	struct actor *readers[RTM_SLOTS + 2], *writer = new_actor(30), *other = new_actor(5);
	struct lock *lock = new_rwlock(UNLIMITED);
	int count = ARRAY_SIZE(readers);

	for (int i = 0; i < count; i++) {
		readers[i] = new_actor(10);
		reads(readers[i], lock);
	}
	waits_to_write(writer, lock);
	for (int left = count; left; left--) {
		eventually(count_at(readers, count, 30) == left);
		still_waits(writer);
		unlocks_for_another(other, lock);
	}
	wakes(writer, lock);
	all_run_at(readers, count, 10);
	is_as_new(other, lock);
}

TEST(ends_one_of_a_readers_nested_holds, EITHER_MAPPING)
{
	struct actor *reader = new_actor(10), *writer = new_actor(30), *other = new_actor(5);
	struct lock *lock = new_rwlock(UNLIMITED);

	reads(reader, lock);
	reads(reader, lock);
	waits_to_write(writer, lock);
	unlocks_for_another(other, lock);
	still_waits(writer);
	runs_at(reader, 30);
	releases(reader, lock);
	gets_it(writer);
}

TEST_EACH_LOCK(leaves_the_holders_death_no_bearing_on_the_lock, SHARED_ONLY)
{
	struct actor *owner = new_process(10), *first = new_process(30), *second = new_actor(20);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(first, lock);
	waits(second, lock);
	unlocks_for_another(new_actor(5), lock);
	gets_it(first);
	is_killed(owner);
	holds(first, lock, 1);
	releases(first, lock);
	gets_it(second);
}

static int unlock_for_another_or_find_none(struct actor *self)
{
	int result = module_call(self->lock, RTM_CALL_UNLOCK_OTHER, NULL, NULL);

	return result == -EPERM ? 0 : result;
}

TEST_EACH_LOCK(racing_with_the_holders_exit_strands_nobody, MEMORY_ONLY)
{
	struct actor *waiter = new_actor(30), *other = new_actor(20);

	for (int round = 0; round < 10; round++) {
		struct actor *owner = new_actor(10);
		struct lock *lock = new_lock();

		takes(owner, lock);
		waits(waiter, lock);
		start_exit(owner);
		expect_eq(run_job(other, unlock_for_another_or_find_none, lock), 0);
		await_exit(owner);
		expect(!result_of(waiter) || result_of(waiter) == news_of_death(lock));
	}
}
