// SPDX-License-Identifier: GPL-2.0
/* Threads that die while they hold a lock. */
#include <sys/wait.h>

#include "selftest.h"

#define DIED		RTM_STATE_OWNER_DIED
#define EXCLUSIVE	RTM_STATE_EXCLUSIVE

static void hand_over_from(struct actor *owner)
{
	struct actor *first = new_actor(30), *second = new_actor(20);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(second, lock);
	waits(first, lock);
	if (owner->is_process)
		is_killed(owner);
	else
		exits(owner);
	returns(first, -EOWNERDEAD);
	state_is(lock, .flags = EXCLUSIVE | DIED, .owner = first->tid, .waiters = 1,
		 .top_priority = 20);
	set_priority(first, 5);
	runs_at(first, 20);
	releases(first, lock);
	returns(second, -EOWNERDEAD);
	holds(second, lock, 0);
}

TEST_EXCLUSIVE(exit_hands_over_in_order)
{
	hand_over_from(new_actor(10));
}

TEST_EXCLUSIVE(sigkill_hands_over_in_order, PROCESSES)
{
	hand_over_from(new_process(10));
}

TEST_EXCLUSIVE(is_told_to_every_kind_of_locker_that_comes_later)
{
	static const unsigned int commands[] = {
		RTM_IOC_LOCK, RTM_IOC_TRYLOCK, RTM_IOC_TIMEDLOCK,
		RTM_IOC_RDLOCK, RTM_IOC_TRYRDLOCK, RTM_IOC_TIMEDRDLOCK,
	};

	for (int i = 0; i < (variant == VARIANT_MUTEX ? 3 : 6); i++) {
		struct actor *owner = new_actor(10);
		struct lock *lock = new_lock();

		takes(owner, lock);
		exits(owner);
		for (int again = 0; again < 2; again++) {
			expect_eq(lock_call(lock, commands[i]), -EOWNERDEAD);
			expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
			state_is(lock, .flags = DIED);
		}
	}
}

TEST_EACH_LOCK(shows_in_the_state_with_no_locker)
{
	struct actor *owner = new_actor(10);
	struct lock *lock = new_lock();

	takes(owner, lock);
	exits(owner);
	state_is(lock, .flags = lock->take == RTM_IOC_LOCK ? DIED : 0);
	expect_eq(lock_call(lock, RTM_IOC_UNLOCK), -EPERM);
}

TEST_EXCLUSIVE(needs_no_reaping, PROCESSES)
{
	struct actor *owner = new_process(10);
	struct lock *lock = new_lock();
	siginfo_t info;

	takes(owner, lock);
	send_signal(owner, SIGKILL);
	must(waitid(P_PID, owner->tid, &info, WEXITED | WNOWAIT));
	expect_eq(lock_call(lock, RTM_IOC_TRYLOCK), -EOWNERDEAD);
}

TEST_EACH_LOCK(reaches_a_locker_that_arrives_during_the_exit)
{
	struct lock *lock = new_lock();
	int result = news_of_death(lock);
	int other_cpu = nth_cpu(1);

	use_one_cpu();
	for (int round = 0; round < 24; round++) {
		struct actor *owner = new_actor(10);
		/* From 5 µs to 1 ms, to cover an exit on real and on emulated CPUs. */
		uint64_t arrival, delay = (5000 + 1250 * (round % 3)) << round / 3;

		expect_eq(thread_pin(owner->tid, other_cpu), 0);
		takes(owner, lock);
		start_exit(owner);
		arrival = now_ns(CLOCK_MONOTONIC) + delay;
		while (now_ns(CLOCK_MONOTONIC) < arrival)
			;
		expect_eq(lock_call(lock, lock->wait), result);
		if (result)
			expect_eq(lock_call(lock, RTM_IOC_CONSISTENT), 0);
		expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
		await_exit(owner);
	}
}

TEST_EXCLUSIVE(is_forgotten_after_consistent)
{
	struct actor *owner = new_actor(10), *mender = new_actor(30), *next = new_actor(20);
	struct lock *lock = new_lock();

	takes(owner, lock);
	exits(owner);
	does(mender, RTM_IOC_CONSISTENT, lock, -EPERM);
	does(mender, RTM_IOC_LOCK, lock, -EOWNERDEAD);
	does(next, RTM_IOC_CONSISTENT, lock, -EPERM);
	does(next, RTM_IOC_TRYLOCK, lock, -EBUSY);
	expect_eq(state_of(lock).flags, EXCLUSIVE | DIED);
	waits(next, lock);
	does(mender, RTM_IOC_CONSISTENT, lock, 0);
	expect_eq(state_of(lock).flags, EXCLUSIVE);
	releases(mender, lock);
	gets_it(next);

	exits(next);
	does(mender, RTM_IOC_LOCK, lock, -EOWNERDEAD);
}

TEST_EXCLUSIVE(of_the_heir_passes_the_lock_on)
{
	struct actor *owner = new_actor(10), *heir = new_actor(30), *last = new_actor(20);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(heir, lock);
	waits(last, lock);
	exits(owner);
	returns(heir, -EOWNERDEAD);
	exits(heir);
	returns(last, -EOWNERDEAD);
}

TEST(after_a_release_is_no_news)
{
	struct actor *owner = new_actor(10);
	struct lock *lock = new_mutex();

	takes(owner, lock);
	releases(owner, lock);
	exits(owner);
	expect_eq(lock_call(lock, RTM_IOC_LOCK), 0);
}

TEST(releases_every_lock_that_the_thread_held)
{
	struct actor *owner = new_actor(10), *waiters[12];
	struct lock *locks[ARRAY_SIZE(waiters)];

	for (int i = 0; i < ARRAY_SIZE(waiters); i++) {
		variant = i % VARIANTS;
		locks[i] = new_lock();
		waiters[i] = new_actor(5 * i);
		takes(owner, locks[i]);
		waits(waiters[i], locks[i]);
	}
	exits(owner);
	for (int i = 0; i < ARRAY_SIZE(waiters); i++)
		returns(waiters[i], news_of_death(locks[i]));
}

TEST_EACH_LOCK(in_the_middle_of_a_chain_splits_it, PROCESSES)
{
	struct actor *root = new_actor(10), *middle = new_process(15), *high = new_actor(30);
	struct lock *inner = new_lock(), *outer = new_lock();

	takes(root, inner);
	takes(middle, outer);
	waits(middle, inner);
	waits(high, outer);
	runs_at(root, 30);
	is_killed(middle);
	returns(high, news_of_death(outer));
	runs_at(root, 10);
	holds(root, inner, 0);
}

TEST(of_a_writer_is_told_to_all_the_readers)
{
	struct actor *writer = new_actor(10), *readers[3];
	struct lock *lock = new_rwlock(UNLIMITED);

	writes(writer, lock);
	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		readers[i] = new_actor(20);
		waits_to_read(readers[i], lock);
	}
	exits(writer);
	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		returns(readers[i], -EOWNERDEAD);
	state_is(lock, .flags = DIED, .readers = 3);
	does(readers[0], RTM_IOC_CONSISTENT, lock, -EPERM);
	expect_eq(lock_call(lock, RTM_IOC_RDLOCK), -EOWNERDEAD);
}

TEST(of_readers_releases_them_one_by_one, PROCESSES)
{
	for (int first = 0; first < 3; first++) {
		struct actor *writer = new_actor(30), *readers[3];
		struct lock *lock = new_rwlock(UNLIMITED);

		for (int i = 0; i < 3; i++) {
			readers[i] = i == 1 ? new_process(10) : new_actor(10);
			reads(readers[i], lock);
			reads(readers[i], lock);
		}
		waits_to_write(writer, lock);
		for (int left = 3; left; left--) {
			struct actor *reader = readers[(first + left) % 3];

			state_is(lock, .readers = left, .waiters = 1, .top_priority = 30);
			runs_at(reader, 30);
			if (reader->is_process)
				is_killed(reader);
			else
				exits(reader);
		}
		gets_it(writer);
	}
}

TEST(of_readers_before_anyone_waits_keeps_nobody_out)
{
	static const unsigned int commands[] = { RTM_IOC_TRYLOCK, RTM_IOC_LOCK, RTM_IOC_TRYRDLOCK };

	for (int i = 0; i < ARRAY_SIZE(commands); i++) {
		struct actor *first = new_actor(10), *second = new_actor(10);
		struct lock *lock = new_rwlock(2);

		reads(first, lock);
		reads(second, lock);
		exits(first);
		exits(second);
		does(new_actor(10), commands[i], lock, 0);
	}
}

TEST(of_a_reader_makes_room_under_the_limit)
{
	for (int dying = 0; dying < 2; dying++) {
		struct actor *readers[] = { new_actor(10), new_actor(10) }, *third = new_actor(20);
		struct lock *lock = new_rwlock(2);

		reads(readers[0], lock);
		reads(readers[1], lock);
		waits_to_read(third, lock);
		exits(readers[dying]);
		gets_it(third);
		runs_at(readers[!dying], 10);
		state_is(lock, .readers = 2);
	}
}

TEST(after_a_downgrade_is_a_readers)
{
	struct actor *owner = new_actor(10), *writer = new_actor(20);
	struct lock *lock = new_rwlock(UNLIMITED);

	writes(owner, lock);
	waits_to_write(writer, lock);
	does(owner, RTM_IOC_DOWNGRADE, lock, 0);
	exits(owner);
	gets_it(writer);
}
