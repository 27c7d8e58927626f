// SPDX-License-Identifier: GPL-2.0
/* Who may enter a read/write lock, and when. */
#include "selftest.h"

static struct actor *new_reader(int priority, struct lock *lock)
{
	struct actor *reader = new_actor(priority);

	reads(reader, lock);
	return reader;
}

static struct actor *new_waiter(int priority, unsigned int command, struct lock *lock)
{
	struct actor *waiter = new_actor(priority);

	blocks(waiter, command, lock);
	return waiter;
}

TEST(is_shared_by_readers_or_held_by_one_writer)
{
	struct actor *writer = new_actor(20), *readers[5];
	struct lock *lock = new_rwlock(UNLIMITED);

	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		readers[i] = new_reader(10, lock);
	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		state_is(lock, .readers = ARRAY_SIZE(readers) - i);
		does(writer, RTM_IOC_TRYLOCK, lock, -EBUSY);
		does(writer, RTM_IOC_UNLOCK, lock, -EPERM);
		releases(readers[i], lock);
		does(readers[i], RTM_IOC_UNLOCK, lock, -EPERM);
	}
	does(writer, RTM_IOC_TRYLOCK, lock, 0);
	state_is(lock, .flags = RTM_STATE_EXCLUSIVE, .owner = writer->tid);
	does(readers[0], RTM_IOC_TRYRDLOCK, lock, -EBUSY);
	does(readers[0], RTM_IOC_TRYLOCK, lock, -EBUSY);
}

TEST(admits_as_many_readers_as_cpus_by_default, DEVICE_ONLY)
{
	int cpus = sysconf(_SC_NPROCESSORS_ONLN);
	struct lock *lock = new_rwlock(0);

	expect_eq(state_of(lock).max_readers, cpus);
	for (int i = 0; i < cpus; i++)
		new_reader(10, lock);
	expect_eq(lock_call(lock, RTM_IOC_TRYRDLOCK), -EBUSY);
}

TEST(admits_any_number_of_readers_by_default, MEMORY_ONLY)
{
	struct lock *lock = new_rwlock(0);

	expect_eq(state_of(lock).max_readers, UNLIMITED);
	for (int i = 0; i < 3 * RTM_SLOTS; i++)
		new_reader(10, lock);
	state_is(lock, .readers = 3 * RTM_SLOTS);
}

TEST(makes_a_reader_past_the_limit_wait_and_boost)
{
	for (int leaving = 0; leaving < 2; leaving++) {
		struct lock *lock = new_rwlock(2);
		struct actor *readers[] = { new_reader(10, lock), new_reader(10, lock) };
		struct actor *third = new_waiter(30, RTM_IOC_RDLOCK, lock);
		struct actor *fourth = new_waiter(20, RTM_IOC_RDLOCK, lock);

		all_run_at(readers, 2, 30);
		releases(readers[leaving], lock);
		gets_it(third);
		state_is(lock, .readers = 2, .waiters = 1, .top_priority = 20);
		runs_at(readers[leaving], 10);
		runs_at(readers[!leaving], 20);
		releases(third, lock);
		gets_it(fourth);
		runs_at(readers[!leaving], 10);
	}
}

TEST(lets_a_reader_enter_again_past_waiters_and_the_limit)
{
	struct lock *lock = new_rwlock(2);
	struct actor *readers[] = { new_reader(10, lock), new_reader(10, lock) };
	struct actor *writer = new_waiter(30, RTM_IOC_LOCK, lock);

	for (int i = 0; i < 2; i++) {
		reads(readers[i], lock);
		does(readers[i], RTM_IOC_TRYRDLOCK, lock, 0);
		does(readers[i], RTM_IOC_TIMEDRDLOCK, lock, 0);
	}
	for (int i = 0; i < 2; i++) {
		for (int depth = 4; depth; depth--) {
			state_is(lock, .readers = 2 - i, .waiters = 1, .top_priority = 30);
			runs_at(readers[i], 30);
			releases(readers[i], lock);
		}
		runs_at(readers[i], 10);
	}
	gets_it(writer);
}

/* A reference to the task that each round lost would free it, and the kernel would report that. */
TEST(counts_nested_reads_while_a_second_reader_comes_and_goes)
{
	struct actor *nester = new_actor(10), *visitor = new_actor(10);
	struct lock *lock = new_rwlock(UNLIMITED);

	for (int round = 0; round < 24; round++) {
		for (int depth = 0; depth < 3; depth++) {
			if (depth == round % 3)
				reads(visitor, lock);
			reads(nester, lock);
		}
		if (round / 3 % 2)
			expect_eq(lock_call(lock, RTM_IOC_TRYLOCK), -EBUSY);
		for (int depth = 0; depth < 3; depth++) {
			if (depth == round / 6 % 3)
				releases(visitor, lock);
			releases(nester, lock);
		}
		does(nester, RTM_IOC_UNLOCK, lock, -EPERM);
	}
	is_free(lock);
	exits(nester);
}

TEST(counts_a_lone_readers_entries)
{
	struct lock *lock = new_rwlock(1);

	for (int i = 0; i < 1000; i++)
		expect_eq(lock_call(lock, RTM_IOC_RDLOCK), 0);
	state_is(lock, .readers = 1);
	for (int i = 0; i < 1000; i++)
		expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
	expect_eq(lock_call(lock, RTM_IOC_UNLOCK), -EPERM);
	is_free(lock);
}

TEST(admits_only_a_reader_that_outranks_every_waiter)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *reader = new_actor(19), *holder = new_reader(10, lock);

	new_waiter(20, RTM_IOC_LOCK, lock);
	does(reader, RTM_IOC_TRYRDLOCK, lock, -EBUSY);
	set_priority(reader, 20);
	does(reader, RTM_IOC_TRYRDLOCK, lock, -EBUSY);
	set_priority(reader, 21);
	does(reader, RTM_IOC_TRYRDLOCK, lock, 0);
	new_reader(21, lock);
	state_is(lock, .readers = 3, .waiters = 1, .top_priority = 20);
	runs_at(holder, 20);
	/* It came after the writer, and is boosted all the same. */
	set_priority(reader, 5);
	runs_at(reader, 20);
}

static void overlap_readers(int priority)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *readers[16], *writer;

	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		readers[i] = new_reader(priority, lock);
	writer = new_waiter(priority, RTM_IOC_LOCK, lock);
	/* Each comes straight back, while the others still read. */
	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		releases(readers[i], lock);
		/* In memory, the last could pass a normal writer that has been woken and has not run. */
		if (i == ARRAY_SIZE(readers) - 1 && priority == NORMAL && place != PLACE_DEVICE)
			gets_it(writer);
		waits_to_read(readers[i], lock);
	}
	gets_it(writer);
	releases(writer, lock);
	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		gets_it(readers[i]);
}

TEST(lets_no_readers_starve_a_writer_of_their_priority)
{
	overlap_readers(20);
}

TEST(lets_no_normal_readers_starve_a_normal_writer)
{
	overlap_readers(NORMAL);
}

TEST(admits_the_readers_ahead_of_the_first_writer)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *owner = new_actor(5), *ahead[3], *writer, *behind[2];

	writes(owner, lock);
	behind[0] = new_waiter(10, RTM_IOC_RDLOCK, lock);
	ahead[0] = new_waiter(20, RTM_IOC_RDLOCK, lock);
	writer = new_waiter(20, RTM_IOC_LOCK, lock);
	behind[1] = new_waiter(20, RTM_IOC_RDLOCK, lock);
	ahead[1] = new_waiter(40, RTM_IOC_RDLOCK, lock);
	ahead[2] = new_waiter(30, RTM_IOC_RDLOCK, lock);
	runs_at(owner, 40);

	releases(owner, lock);
	for (int i = 0; i < 3; i++)
		gets_it(ahead[i]);
	state_is(lock, .readers = 3, .waiters = 3, .top_priority = 20);
	for (int i = 0; i < 3; i++) {
		set_priority(ahead[i], 5);
		runs_at(ahead[i], 20);
		releases(ahead[i], lock);
	}
	gets_it(writer);
	holds(writer, lock, 2);
	releases(writer, lock);
	gets_it(behind[0]);
	gets_it(behind[1]);
}

TEST(admits_a_run_of_readers_up_to_the_limit)
{
	struct lock *lock = new_rwlock(2);
	struct actor *owner = new_actor(5), *readers[4];

	writes(owner, lock);
	for (int i = 0; i < 4; i++)
		readers[i] = new_waiter(20, RTM_IOC_RDLOCK, lock);
	releases(owner, lock);
	gets_it(readers[0]);
	gets_it(readers[1]);
	state_is(lock, .readers = 2, .waiters = 2, .top_priority = 20);
	releases(readers[1], lock);
	gets_it(readers[2]);
	still_waits(readers[3]);
	releases(readers[0], lock);
	gets_it(readers[3]);
}

TEST(admits_the_readers_behind_a_writer_that_gives_up, PROCESSES | INTERRUPTS)
{
	enum { TIMEOUT, SIGNAL, KILL, WAYS };

	for (int way = 0; way < WAYS; way++) {
		struct lock *lock = new_rwlock(UNLIMITED);
		struct actor *holder = new_reader(5, lock), *writer = new_process(30), *readers[2];
		struct actor *last;

		waits_timed(writer, lock);
		readers[0] = new_waiter(30, RTM_IOC_RDLOCK, lock);
		readers[1] = new_waiter(20, RTM_IOC_RDLOCK, lock);
		new_waiter(15, RTM_IOC_LOCK, lock);
		last = new_waiter(10, RTM_IOC_RDLOCK, lock);
		if (way == TIMEOUT)
			times_out(writer);
		else if (way == SIGNAL)
			is_interrupted(writer);
		else
			is_killed(writer);
		gets_it(readers[0]);
		gets_it(readers[1]);
		still_waits(last);
		state_is(lock, .readers = 3, .waiters = 2, .top_priority = 15);
		runs_at(holder, 15);
	}
}

TEST(admits_a_reader_that_a_priority_change_puts_first)
{
	enum { READER_RAISED, WRITER_LOWERED, OUR_WALK, KERNELS_WALK, WAYS };

	for (int way = 0; way < WAYS; way++) {
		struct lock *outer = way == KERNELS_WALK ? new_futex() : new_mutex();
		struct lock *lock = new_rwlock(UNLIMITED);
		struct actor *holder = new_reader(5, lock), *reader = new_actor(20);
		struct actor *writer = new_waiter(30, RTM_IOC_LOCK, lock);

		takes(reader, outer);
		waits_to_read(reader, lock);
		if (way == READER_RAISED)
			set_priority(reader, 40);
		else if (way == WRITER_LOWERED)
			set_priority(writer, 10);
		else
			waits(new_actor(40), outer);
		gets_it(reader);
		still_waits(writer);
		runs_at(holder, way == WRITER_LOWERED ? 10 : 30);
	}
}

TEST(keeps_itself_for_a_pending_reader)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *owner = new_actor(20), *pending, *hog;

	writes(owner, lock);
	pending = new_waiter(20, RTM_IOC_RDLOCK, lock);
	hog = stall(pending);
	releases(owner, lock);
	does(owner, RTM_IOC_TRYLOCK, lock, -EBUSY);
	set_priority(owner, 21);
	does(owner, RTM_IOC_TRYLOCK, lock, 0);
	stop_hog(hog);
	still_waits(pending);
	releases(owner, lock);
	gets_it(pending);
}

TEST(refuses_a_change_of_mode)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *readers[] = { new_actor(10), new_actor(10) };

	writes(readers[0], lock);
	does(readers[0], RTM_IOC_RDLOCK, lock, -EDEADLK);
	does(readers[0], RTM_IOC_TIMEDRDLOCK, lock, -EDEADLK);
	does(readers[0], RTM_IOC_TRYRDLOCK, lock, -EBUSY);
	releases(readers[0], lock);
	for (int count = 1; count <= 2; count++) {
		reads(readers[count - 1], lock);
		for (int i = 0; i < count; i++) {
			does(readers[i], RTM_IOC_LOCK, lock, -EDEADLK);
			does(readers[i], RTM_IOC_TIMEDLOCK, lock, -EDEADLK);
			does(readers[i], RTM_IOC_TRYLOCK, lock, -EBUSY);
		}
		state_is(lock, .readers = count);
	}
}

TEST(downgrade_lets_no_writer_in_between)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *owner = new_actor(10), *writer, *reader;

	writes(owner, lock);
	writer = new_waiter(30, RTM_IOC_LOCK, lock);
	reader = new_waiter(20, RTM_IOC_RDLOCK, lock);
	does(owner, RTM_IOC_DOWNGRADE, lock, 0);
	state_is(lock, .readers = 1, .waiters = 2, .top_priority = 30);
	runs_at(owner, 30);
	releases(owner, lock);
	runs_at(owner, 10);
	gets_it(writer);
	still_waits(reader);
}

TEST(downgrade_admits_the_first_readers_up_to_the_limit)
{
	struct lock *lock = new_rwlock(3);
	struct actor *owner = new_actor(10), *readers[3];

	writes(owner, lock);
	for (int i = 0; i < 3; i++)
		readers[i] = new_waiter(40 - 10 * i, RTM_IOC_RDLOCK, lock);
	does(owner, RTM_IOC_DOWNGRADE, lock, 0);
	gets_it(readers[0]);
	gets_it(readers[1]);
	state_is(lock, .readers = 3, .waiters = 1, .top_priority = 20);
	runs_at(owner, 20);
	releases(owner, lock);
	gets_it(readers[2]);
}

TEST(downgrade_is_for_the_writer_alone)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *owner = new_actor(10), *other = new_actor(10);

	does(owner, RTM_IOC_DOWNGRADE, lock, -EPERM);
	writes(owner, lock);
	does(other, RTM_IOC_DOWNGRADE, lock, -EPERM);
	does(owner, RTM_IOC_DOWNGRADE, lock, 0);
	does(owner, RTM_IOC_DOWNGRADE, lock, -EPERM);
	reads(other, lock);
	reads(owner, lock);
	state_is(lock, .readers = 2);
	releases(owner, lock);
	releases(owner, lock);
	does(owner, RTM_IOC_UNLOCK, lock, -EPERM);
}
