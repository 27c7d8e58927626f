// SPDX-License-Identifier: GPL-2.0
/* A hold whose thread is in doubt excludes as before, and boosts nobody. */
#include "selftest.h"

#define KEEP_WRITER	(RTM_CALL_UNLOCK_OTHER | RTM_CALL_KEEP_WRITER)
#define PASS_WAITERS	(RTM_CALL_TRYRDLOCK | RTM_CALL_PASS_WAITERS)

static int file;

static struct lock *in_a_file(struct lock *model)
{
	struct lock *lock;

	file = new_file(1);
	lock = lock_like(model, map_page(NULL, file, 0, READ_WRITE, MAP_SHARED));
	memcpy(lock->words, model->words, size_of(model));
	return lock;
}

static int map_the_lock(struct actor *self)
{
	map_page(self->lock->words, file, 0, READ_WRITE, MAP_SHARED);
	return 0;
}

static struct lock *stalled(struct lock *lock)
{
	lock->words->flags |= RTM_LOCK_STALLED;
	return lock;
}

static unsigned int overflow_of(struct lock *lock)
{
	return (lock->words->flags & RTM_RWLOCK_OVERFLOW) >> __builtin_ctz(RTM_RWLOCK_OVERFLOW);
}

/* Only the last of these unlocks lets the waiter in. */
static void needs_unlocks(struct actor *waiter, struct lock *lock, int unlocks)
{
	struct actor *other = new_actor(5);

	while (unlocks--) {
		still_waits(waiter);
		makes_call(other, KEEP_WRITER, lock, 0);
	}
	wakes(waiter, lock);
	is_as_new(other, lock);
}

TEST_EACH_LOCK(hold_of_an_unmapped_lock_lasts_until_its_unlock, SHARED_ONLY)
{
	struct lock *lock = in_a_file(new_lock());
	struct actor *owner = new_process(10), *waiter = new_actor(30);

	for (int gives_up = 0; gives_up < 2; gives_up++) {
		takes(owner, lock);
		expect_eq(run_job(owner, unmap_the_lock, lock), 0);
		does(waiter, try_form(lock->wait), lock, -EBUSY);
		waits_timed(waiter, lock);
		runs_at(owner, 10);
		if (gives_up)
			times_out(waiter);
		expect_eq(run_job(owner, map_the_lock, lock), 0);
		releases(owner, lock);
		if (!gives_up)
			wakes(waiter, lock);
		is_as_new(owner, lock);
	}
}

TEST(hold_is_named_again_by_its_threads_next_call, SHARED_ONLY)
{
	struct lock *lock = in_a_file(new_rwlock(UNLIMITED));
	struct actor *owner = new_process(10), *waiter = new_actor(30);

	writes(owner, lock);
	expect_eq(run_job(owner, unmap_the_lock, lock), 0);
	waits_to_write(waiter, lock);
	state_is(lock, .flags = RTM_STATE_EXCLUSIVE, .waiters = 1, .top_priority = 30);
	expect(strstr(read_file(GRAPH), "comm=rtm-anonymous"));
	expect_eq(run_job(owner, map_the_lock, lock), 0);
	does(owner, RTM_IOC_LOCK, lock, -EDEADLK);
	runs_at(owner, 30);
	does(owner, RTM_IOC_DOWNGRADE, lock, 0);
	releases(owner, lock);
	gets_it(waiter);
}

/* Each needs a record of its own again, while the anonymous reader still has one. */
TEST(reads_of_every_slot_are_named_again, SHARED_ONLY)
{
	struct lock *lock = in_a_file(new_rwlock(UNLIMITED));
	struct actor *unmapped[RTM_SLOTS], *late[4], *writer = new_actor(30);

	for (int i = 0; i < RTM_SLOTS; i++) {
		reads(unmapped[i] = new_process(10), lock);
		expect_eq(run_job(unmapped[i], unmap_the_lock, lock), 0);
	}
	for (int i = 0; i < ARRAY_SIZE(late); i++)
		reads(late[i] = new_actor(10), lock);
	waits_to_write(writer, lock);
	all_run_at(late, ARRAY_SIZE(late), 30);
	all_run_at(unmapped, RTM_SLOTS, 10);
	for (int i = 0; i < RTM_SLOTS; i++) {
		expect_eq(run_job(unmapped[i], map_the_lock, lock), 0);
		reads(unmapped[i], lock);
	}
	all_run_at(unmapped, RTM_SLOTS, 30);
	state_is(lock, .readers = RTM_SLOTS + ARRAY_SIZE(late), .waiters = 1, .top_priority = 30);
}

TEST(reads_count_against_the_limit, SHARED_ONLY)
{
	struct lock *lock = in_a_file(new_rwlock(2));

	for (int i = 0; i < 2; i++) {
		struct actor *reader = new_process(10);

		reads(reader, lock);
		expect_eq(run_job(reader, unmap_the_lock, lock), 0);
	}
	does(new_actor(30), RTM_IOC_TRYRDLOCK, lock, -EBUSY);
}

TEST_EACH_LOCK(hold_of_a_stalled_lock_outlives_its_thread, MEMORY_ONLY)
{
	for (int is_awaited = 0; is_awaited < 2; is_awaited++) {
		struct actor *owner = new_actor(10), *waiter = new_actor(30);
		struct lock *lock = stalled(new_lock());

		takes(owner, lock);
		if (is_awaited)
			waits(waiter, lock);
		exits(owner);
		if (!is_awaited)
			waits(waiter, lock);
		needs_unlocks(waiter, lock, 1);
	}
}

TEST(reads_past_the_slots_need_no_turnstile, MEMORY_ONLY)
{
	struct actor *writer = new_actor(30), *reader = new_actor(10);
	struct lock *lock = stalled(new_rwlock(UNLIMITED));
	long long turnstiles;

	handle_of(writer);
	turnstiles = counter("turnstiles");
	for (int i = 0; i < RTM_SLOTS + 3; i++)
		reads(reader, lock);
	expect_eq(overflow_of(lock), 3);
	exits(reader);
	eventually(counter("turnstiles") == turnstiles);
	waits_to_write(writer, lock);
	needs_unlocks(writer, lock, RTM_SLOTS + 3);
	expect_eq(lock->words->flags, RTM_LOCK_STALLED);
}

TEST(reads_past_the_slots_are_inherited_by_a_child, PRIVATE_ONLY)
{
	struct lock *lock = stalled(new_rwlock(UNLIMITED));
	struct actor *parent = new_actor(10), *child, *writer;

	for (int i = 0; i < RTM_SLOTS + 2; i++)
		reads(parent, lock);
	child = new_child_of(parent, 10);
	writer = new_thread_of(child, 30);
	waits_to_write(writer, lock);
	runs_at(child, 30);
	for (int i = 0; i < RTM_SLOTS; i++)
		releases(child, lock);
	makes_call(child, KEEP_WRITER, lock, 0);
	still_waits(writer);
	makes_call(child, KEEP_WRITER, lock, 0);
	gets_it(writer);
}

/* An unlock may adopt a reader past the limit on recorded holds, so it must not leave one behind. */
TEST(forged_count_keeps_no_turnstile, MEMORY_ONLY)
{
	struct lock *lock = stalled(new_rwlock(UNLIMITED));
	struct actor *reader = new_actor(10);
	long long turnstiles;

	reads(reader, lock);
	reads(reader, lock);
	turnstiles = counter("turnstiles");
	lock->words->flags |= RTM_RWLOCK_OVERFLOW;
	does_raw(reader, RTM_IOC_UNLOCK, lock, 0);
	expect_eq(counter("turnstiles"), turnstiles);
	expect_eq(lock->words->flags, RTM_LOCK_STALLED | RTM_RWLOCK_OVERFLOW);
}

TEST(reads_are_what_an_unlock_for_one_of_several_leaves, MEMORY_ONLY)
{
	struct actor *readers[RTM_SLOTS + 2], *writer = new_actor(30);
	struct lock *lock = stalled(new_rwlock(UNLIMITED));

	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		reads(readers[i] = new_actor(10), lock);
	waits_to_write(writer, lock);
	all_run_at(readers, ARRAY_SIZE(readers), 30);
	makes_call(new_actor(5), KEEP_WRITER, lock, 0);
	all_run_at(readers, ARRAY_SIZE(readers), 10);
	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		exits(readers[i]);
	needs_unlocks(writer, lock, ARRAY_SIZE(readers) - 1);
}

TEST(writer_is_the_only_one_that_a_careful_unlock_ends, MEMORY_ONLY)
{
	struct actor *writer = new_actor(10), *other = new_actor(20);
	struct lock *lock = stalled(new_rwlock(UNLIMITED));

	writes(writer, lock);
	makes_call(other, KEEP_WRITER, lock, -EPERM);
	exits(writer);
	makes_call(other, KEEP_WRITER, lock, 0);
	is_as_new(other, lock);
}

TEST(reader_may_be_any_newcomer_so_that_passes_a_real_time_writer, MEMORY_ONLY)
{
	struct actor *first = new_actor(10), *second = new_actor(10);
	struct lock *lock = stalled(new_rwlock(UNLIMITED));

	lock->words->flags |= RTM_RWLOCK_READERS_PASS;
	reads(first, lock);
	waits_to_write(new_actor(30), lock);
	does(second, RTM_IOC_TRYRDLOCK, lock, -EBUSY);
	exits(first);
	does(second, RTM_IOC_TRYRDLOCK, lock, 0);
	runs_at(second, 30);
}

TEST(reader_need_not_be_there_for_one_that_insists_to_pass, MEMORY_ONLY)
{
	for (int flags = 0; flags <= RTM_RWLOCK_READERS_PASS; flags++) {
		struct actor *first = new_actor(10), *second = new_actor(10);
		struct lock *lock = new_rwlock(UNLIMITED);

		lock->words->flags = flags;
		writes(first, lock);
		makes_call(second, PASS_WAITERS, lock, -EBUSY);
		does(first, RTM_IOC_DOWNGRADE, lock, 0);
		waits_to_write(new_actor(30), lock);
		makes_call(second, PASS_WAITERS, lock, flags ? 0 : -EBUSY);
		runs_at(second, flags ? 30 : 10);
	}
}

TEST(is_every_hold_of_a_semaphore, MEMORY_ONLY)
{
	struct actor *first = new_actor(10), *second = new_actor(20), *high = new_actor(30);
	struct lock *lock = stalled(new_mutex());

	takes(first, lock);
	waits(second, lock);
	lock->words->flags |= RTM_MUTEX_SEMAPHORE;
	makes_call(high, RTM_CALL_UNLOCK_OTHER, lock, 0);
	gets_it(second);
	waits(high, lock);
	waits(first, lock);
	runs_at(second, 20);
	releases(second, lock);
	gets_it(high);
	set_priority(first, 40);
	is_refused(high, lock);
	runs_at(high, 30);
	releases(high, lock);
	wakes(first, lock);
	is_as_new(first, lock);
}

/* Linux's own walk boosts the parked task, and must find a real one there. */
TEST(hold_ends_a_chain_through_a_futex_and_a_budget, EITHER_MAPPING)
{
	struct actor *dead = new_actor(10), *middle = new_actor(10), *top = new_deadline_actor(1000);
	struct lock *lock = stalled(new_mutex()), *futex = new_futex();

	takes(dead, lock);
	exits(dead);
	takes(middle, futex);
	waits(middle, lock);
	waits(top, futex);
	runs_at(middle, DEADLINE);
	makes_call(new_actor(5), RTM_CALL_UNLOCK_OTHER, lock, 0);
	gets_it(middle);
	releases(middle, futex);
	gets_it(top);
	expect(!strstr(read_file(GRAPH), "rtm-anonymous"));
}

/* A library repeats the unlock once a garbage collector has made the page writable again. */
TEST(or_named_a_stalled_hold_outlasts_an_unlock_that_faults, PRIVATE_ONLY)
{
	struct lock *lock = stalled(lock_like(new_rwlock(UNLIMITED), private_memory(getpagesize())));
	struct actor *reader = new_actor(10), *writer = new_actor(30);

	reads(reader, lock);
	reads(reader, lock);
	waits_to_write(writer, lock);
	must(mprotect(lock->words, getpagesize(), PROT_READ));
	does_raw(reader, RTM_IOC_UNLOCK, lock, -EFAULT);
	must(mprotect(lock->words, getpagesize(), READ_WRITE));
	releases(reader, lock);
	still_waits(writer);
	releases(reader, lock);
	gets_it(writer);
}
