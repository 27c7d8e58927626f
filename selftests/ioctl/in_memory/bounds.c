// SPDX-License-Identifier: GPL-2.0
/* The kernel memory that a thread can tie up is bounded, and is charged to it. */
#include "selftest.h"

#define MOST_HOLDS		16384
#define BATCH			1024
/* Less than any turnstile can take. */
#define LEAST_TURNSTILE_SIZE	128

/* With a limit of one reader there is one slot, so the module has to record a second hold. */
static int read_twice(struct lock *lock)
{
	return lock_call(lock, RTM_IOC_RDLOCK) ?: lock_call(lock, RTM_IOC_RDLOCK);
}

static int record_a_batch(struct actor *self)
{
	struct lock lock = *self->lock;
	int error = 0;

	for (int i = 0; i < BATCH && !error; i++, lock.words++)
		error = read_twice(&lock);
	return error;
}

/* The hoarder is a normal task when it has much to do, or it would starve RCU on a slow kernel. */
TEST(are_16384_recorded_read_holds_for_each_thread, MEMORY_ONLY | SLOW)
{
	struct rtm_rwlock_words *all = memory_in_place(MOST_HOLDS * sizeof(*all));
	struct lock *extra = new_rwlock(1), *mutex = new_mutex(), *first = lock_like(extra, all);
	struct actor *hoarder, *other;
	long long at_start, turnstiles = counter("turnstiles");

	for (int i = 0; i < MOST_HOLDS; i++)
		all[i].max_readers = 1;
	make_memory_cgroup();
	use_one_cpu();
	join_cgroup(SCRATCH_CGROUP, getpid());
	hoarder = new_actor(NORMAL);
	other = new_actor(30);

	at_start = charged();
	for (int i = 0; i < MOST_HOLDS; i += BATCH)
		expect_eq(run_job(hoarder, record_a_batch, lock_like(extra, all + i)), 0);
	expect(charged() - at_start > MOST_HOLDS * LEAST_TURNSTILE_SIZE);
	reads(hoarder, extra);
	does(hoarder, RTM_IOC_RDLOCK, extra, -EAGAIN);
	does(other, RTM_IOC_LOCK, extra, -EAGAIN);

	/* An exclusive hold is on record only while somebody waits, so it does not count. */
	takes(hoarder, mutex);
	set_priority(hoarder, 10);
	passes_with_a_boost(hoarder, other, mutex);
	set_priority(hoarder, NORMAL);

	/* It can still let go of what it holds, and that makes room. */
	does_raw(hoarder, RTM_IOC_UNLOCK, extra, 0);
	releases(hoarder, first);
	reads(hoarder, extra);
	reads(hoarder, extra);

	/* From here on the cgroup is only repaid, and not charged for our looks at it. */
	join_cgroup(CGROUP_ROOT, getpid());
	drop_advance_charges();
	exits(hoarder);
	for (int left = MOST_HOLDS; left; left -= BATCH)
		eventually(counter("turnstiles") < turnstiles + left);
	eventually(slab_charged() < CHARGE_SLACK);
	writes(other, extra);
}
