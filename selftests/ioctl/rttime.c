// SPDX-License-Identifier: GPL-2.0
/* A boost ends before RLIMIT_RTTIME kills a holder that is not real-time itself. */
#include <sys/resource.h>

#include "selftest.h"

#define LIMIT_US	100000
#define HOUR_US		3600000000UL

/* The soft limit's SIGXCPU would end the test too. */
static void limit_real_time(rlim_t soft, rlim_t hard)
{
	must(setrlimit(RLIMIT_RTTIME, &(struct rlimit){ soft, hard }));
}

static uint64_t cpu_time_us(struct actor *actor)
{
	clockid_t clock;

	expect_eq(pthread_getcpuclockid(actor->thread, &clock), 0);
	return now_ns(clock) / 1000;
}

/* It computes until it has lost its boost, and for twice the limit after that. */
static void outlasts_its_boost(struct actor *holder)
{
	uint64_t start;

	computes(holder);
	runs_at(holder, NORMAL);
	start = cpu_time_us(holder);
	eventually(cpu_time_us(holder) > start + 2 * LIMIT_US);
	runs_at(holder, NORMAL);
	stop_hog(holder);
}

TEST_EACH_LOCK(ends_the_boost_and_not_the_holder)
{
	struct actor *owner = new_actor(NORMAL), *waiter = new_actor(30);
	struct lock *lock = new_lock();

	limit_real_time(LIMIT_US, LIMIT_US);
	for (int round = 0; round < 2; round++) {
		takes(owner, lock);
		waits(waiter, lock);
		runs_at(owner, 30);
		outlasts_its_boost(owner);
		still_waits(waiter);
		releases(owner, lock);
		gets_it(waiter);
		releases(waiter, lock);
	}
}

TEST(counts_if_it_is_soft_or_set_during_the_boost)
{
	struct chain chain = new_chain(2, NORMAL, NULL);

	waits(new_actor(30), chain.tail);
	all_run_at(chain.actors, chain.length, 30);
	limit_real_time(LIMIT_US, RLIM_INFINITY);
	outlasts_its_boost(chain.actors[0]);
}

TEST(ends_the_boost_of_each_reader)
{
	struct actor *readers[] = { new_actor(NORMAL), new_actor(NORMAL) };
	struct lock *lock = new_rwlock(UNLIMITED);

	limit_real_time(LIMIT_US, LIMIT_US);
	reads(readers[0], lock);
	reads(readers[1], lock);
	waits_to_write(new_actor(30), lock);
	for (int i = 0; i < 2; i++) {
		runs_at(readers[i], 30);
		outlasts_its_boost(readers[i]);
	}
}

/* The end of the futex's boost has Linux look at all of the holder's donors again. */
TEST(ends_a_boost_again_that_linux_brings_back)
{
	struct actor *owner = new_actor(NORMAL), *other = new_actor(40);
	struct lock *lock = new_mutex(), *futex = new_futex();

	limit_real_time(LIMIT_US, RLIM_INFINITY);
	takes(owner, lock);
	takes(owner, futex);
	waits(new_actor(30), lock);
	outlasts_its_boost(owner);
	waits(other, futex);
	releases(owner, futex);
	gets_it(other);
	/* With this limit, only the memory of the first boost can end the second. */
	limit_real_time(HOUR_US, RLIM_INFINITY);
	computes(owner);
	runs_at(owner, NORMAL);
	stop_hog(owner);
}

TEST(still_kills_a_holder_that_is_real_time, PROCESSES)
{
	struct lock *lock = new_mutex();
	struct actor *owner, *waiter = new_actor(30);

	owner = new_process(10);
	must(prlimit(owner->pid, RLIMIT_RTTIME, &(struct rlimit){ LIMIT_US, LIMIT_US }, NULL));
	takes(owner, lock);
	waits(waiter, lock);
	computes(owner);
	returns(waiter, -EOWNERDEAD);
}

TEST(lets_a_later_writer_boost_every_reader_afresh)
{
	struct actor *readers[] = { new_actor(NORMAL), new_actor(NORMAL) };
	struct lock *lock = new_rwlock(UNLIMITED);

	limit_real_time(LIMIT_US, LIMIT_US);
	reads(readers[0], lock);
	reads(readers[1], lock);
	waits_to_write(new_actor(20), lock);
	outlasts_its_boost(readers[0]);
	outlasts_its_boost(readers[1]);
	waits_to_write(new_actor(30), lock);
	all_run_at(readers, 2, 30);
}
