// SPDX-License-Identifier: GPL-2.0
/* Memory that held a lock, and is zeroed with no destroy, is a new lock. */
#include "selftest.h"

/* The former holder is alive, or null. */
static void serves_as_a_new_lock(void *address, struct actor *former)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_lock_at(memset(address, 0, sizeof(struct rtm_rwlock_words)));

	is_as_new(owner, lock);
	takes(owner, lock);
	waits(waiter, lock);
	runs_at(owner, 30);
	if (former) {
		runs_at(former, 10);
		does(former, RTM_IOC_UNLOCK, lock, -EPERM);
		exits(former);
	}
	holds(owner, lock, 1);
	releases(owner, lock);
	gets_it(waiter);
	releases(waiter, lock);
	is_as_new(owner, lock);
}

TEST_EACH_LOCK(of_a_lock_that_was_held_after_a_wait, MEMORY_ONLY)
{
	struct actor *first = new_actor(10), *second = new_actor(10);
	struct lock *lock = new_lock();

	takes(first, lock);
	waits(second, lock);
	releases(first, lock);
	gets_it(second);
	serves_as_a_new_lock(lock->words, second);
}

TEST_EACH_LOCK(of_a_lock_whose_owner_died, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *heir = new_actor(10);
	struct lock *lock = new_lock();

	does(owner, RTM_IOC_LOCK, lock, 0);
	waits(heir, lock);
	exits(owner);
	returns(heir, -EOWNERDEAD);
	releases(heir, lock);
	serves_as_a_new_lock(lock->words, heir);
}

/* The module has a lock of its own for these holds, and nothing tells it that they are over. */
static struct actor *read_past_the_slots(struct lock *lock, bool by_one_thread)
{
	struct actor *reader = NULL;

	for (int i = 0; i < RTM_SLOTS + 2; i++) {
		if (!reader || !by_one_thread)
			reader = new_actor(10);
		reads(reader, lock);
	}
	expect(lock->words->word & RTM_WORD_KERNEL);
	return reader;
}

TEST_EACH_LOCK(of_a_lock_with_more_read_holds_than_slots, MEMORY_ONLY)
{
	for (int by_one_thread = 0; by_one_thread < 2; by_one_thread++) {
		struct lock *lock = new_rwlock(UNLIMITED);

		serves_as_a_new_lock(lock->words, read_past_the_slots(lock, by_one_thread));
	}
}

TEST_EACH_LOCK(of_the_address_of_such_a_lock, MEMORY_ONLY)
{
	struct lock *lock = lock_like(new_rwlock(UNLIMITED), memory_in_place(getpagesize()));
	struct actor *reader = read_past_the_slots(lock, true);

	map_page(lock->words, -1, 0, READ_WRITE,
		 MAP_ANONYMOUS | (place == PLACE_SHARED ? MAP_SHARED : MAP_PRIVATE));
	serves_as_a_new_lock(lock->words, reader);
}

TEST(by_the_same_reader_counts_only_its_new_holds, MEMORY_ONLY)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *reader = read_past_the_slots(lock, true);

	memset(lock->words, 0, size_of(lock));
	for (int i = 0; i < RTM_SLOTS + 1; i++)
		reads(reader, lock);
	for (int i = 0; i < RTM_SLOTS + 1; i++)
		releases(reader, lock);
	is_as_new(reader, lock);
}

TEST(is_not_written_to_when_the_former_readers_exit, MEMORY_ONLY)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *reader = read_past_the_slots(lock, true);
	long long threads = counter("threads");
	/* The new data happens to look just as the lock did. */
	struct rtm_rwlock_words data = *lock->words;

	exits(reader);
	eventually(counter("threads") < threads);
	expect(!memcmp(lock->words, &data, sizeof(data)));
}
