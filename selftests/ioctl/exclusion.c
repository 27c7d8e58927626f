// SPDX-License-Identifier: GPL-2.0
/* Threads that run freely never meet inside a lock. */
#include "selftest.h"

#define ROUNDS	200
/* What a writer adds to the count of those inside. A reader adds 1. */
#define WRITER	1000

static atomic_int inside;
static int passes_by_writers;

static int pass_through(struct actor *self)
{
	int weight = self->command == RTM_IOC_LOCK ? WRITER : 1;

	for (int round = 0; round < ROUNDS; round++) {
		int others, seen;

		/* Try, then wait, so that both forms meet every state. */
		if (round % 2 || lock_call(self->lock, try_form(self->command)))
			expect_eq(lock_call(self->lock, self->command), 0);
		others = atomic_fetch_add(&inside, weight);
		expect(others < (weight == WRITER ? 1 : 2));
		seen = passes_by_writers;
		sched_yield();
		expect_eq(passes_by_writers, seen);
		if (weight == WRITER)
			passes_by_writers = seen + 1;
		inside -= weight;
		expect_eq(lock_call(self->lock, RTM_IOC_UNLOCK), 0);
	}
	return 0;
}

static void contend(struct lock *lock, int writers, int readers)
{
	struct actor *actors[writers + readers];

	/* All are queued before any passes. */
	expect_eq(lock_call(lock, RTM_IOC_LOCK), 0);
	for (int i = 0; i < writers + readers; i++) {
		actors[i] = new_actor(10);
		actors[i]->command = i < writers ? RTM_IOC_LOCK : RTM_IOC_RDLOCK;
		start_job(actors[i], pass_through, lock);
		still_waits(actors[i]);
	}
	expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
	for (int i = 0; i < writers + readers; i++)
		returns(actors[i], 0);
	expect_eq(passes_by_writers, writers * ROUNDS);
	is_free(lock);
}

TEST(of_a_mutex)
{
	contend(new_mutex(), 3, 0);
}

TEST(of_an_rwlock_with_a_limit_of_two, SLOW)
{
	contend(new_rwlock(2), 2, 3);
}
