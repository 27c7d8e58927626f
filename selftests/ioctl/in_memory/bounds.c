// SPDX-License-Identifier: GPL-2.0
/* The kernel memory that a thread can tie up is bounded, and is charged to it. */
#include "selftest.h"

#define MOST_HOLDS		16384
/* Less than any turnstile can take. */
#define LEAST_TURNSTILE_SIZE	128

static struct rtm_rwlock_words *all;

/* With a limit of one reader there is one slot, so the module has to record a second hold. */
static int read_twice(struct lock *lock)
{
	return lock_call(lock, RTM_IOC_RDLOCK) ?: lock_call(lock, RTM_IOC_RDLOCK);
}

static int fill_the_record(struct actor *self)
{
	struct lock lock = *self->lock;
	int error = 0;

	for (lock.words = all; lock.words < all + MOST_HOLDS && !error; lock.words++)
		error = read_twice(&lock);
	return error;
}

TEST(are_16384_recorded_holds_for_each_thread, MEMORY_ONLY | SLOW)
{
	struct lock *extra = new_rwlock(1), *mutex = new_mutex(), *first;
	struct actor *hoarder, *other;
	long long at_start;

	all = memory_in_place(MOST_HOLDS * sizeof(*all));
	for (int i = 0; i < MOST_HOLDS; i++)
		all[i].max_readers = 1;
	first = lock_like(extra, all);
	make_memory_cgroup();
	use_one_cpu();
	join_cgroup(SCRATCH_CGROUP, getpid());
	hoarder = new_actor(10);
	other = new_actor(30);

	at_start = charged();
	expect_eq(run_job(hoarder, fill_the_record, extra), 0);
	expect(charged() - at_start > MOST_HOLDS * LEAST_TURNSTILE_SIZE);
	reads(hoarder, extra);
	does(hoarder, RTM_IOC_RDLOCK, extra, -EAGAIN);
	takes(hoarder, mutex);
	does(other, RTM_IOC_LOCK, mutex, -EAGAIN);

	/* It can still let go of what it holds, and that makes room. */
	releases(hoarder, extra);
	releases(hoarder, first);
	passes_with_a_boost(hoarder, other, mutex);
	reads(hoarder, extra);
	reads(hoarder, extra);

	exits(hoarder);
	eventually(charged() < at_start + CHARGE_SLACK);
	writes(other, extra);
}
