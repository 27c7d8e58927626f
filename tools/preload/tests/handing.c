// SPDX-License-Identifier: GPL-2.0
/* A hold may outlive its thread, and be ended by another. */
#include "case.h"

#define MOST_READERS 12

/* The writer enters at the last of these unlocks, and no sooner. */
static void unlock_for_others(pthread_rwlock_t *lock, int holds, struct actor *writer)
{
	while (holds--) {
		TRUE(is_blocked(writer));
		EQ(pthread_rwlock_trywrlock(lock), EBUSY);
		OK(pthread_rwlock_unlock(lock));
	}
	OK(finish(writer));
	OK(RUN(writer, pthread_rwlock_unlock, lock));
}

CASE(ALL, read_holds_outlive_their_threads)
{
	struct actor *writer = actor("writer", 30), *readers[MOST_READERS];

	for (int round = 0; round < 8; round++) {
		int count = round & 1 ? MOST_READERS : 1, is_awaited = round & 2;
		pthread_rwlock_t *lock = new_rwlock(0, round & 4);

		for (int i = 0; i < count; i++)
			OK(RUN(readers[i] = actor("reader", 0), pthread_rwlock_rdlock, lock));
		if (is_awaited)
			BLOCK(writer, pthread_rwlock_wrlock, lock);
		for (int i = 0; i < count; i++)
			end(readers[i]);
		if (!is_awaited)
			BLOCK(writer, pthread_rwlock_wrlock, lock);
		unlock_for_others(lock, count, writer);
	}
}

CASE(ALL, a_read_hold_outlives_its_process)
{
	pthread_rwlock_t *lock = new_rwlock(0, true);
	struct actor *writer = actor("writer", 0);

	OK(reap(FORKED(OK(pthread_rwlock_rdlock(lock)))));
	OK(reap(FORKED(OK(pthread_rwlock_rdlock(lock)), execl("/bin/true", "true", NULL), _exit(1))));
	BLOCK(writer, pthread_rwlock_wrlock, lock);
	unlock_for_others(lock, 2, writer);
}

CASE(ALL, an_unlock_for_one_reader_leaves_the_others_hold)
{
	struct actor *writer = actor("writer", 30), *keeper = actor("keeper", 0);

	for (int round = 0; round < 8; round++) {
		pthread_rwlock_t *lock = new_rwlock(0, false);
		struct actor *giver = actor("giver", 0);

		OK(RUN(round & 1 ? giver : keeper, pthread_rwlock_rdlock, lock));
		OK(RUN(round & 1 ? keeper : giver, pthread_rwlock_rdlock, lock));
		if (round & 2)
			BLOCK(writer, pthread_rwlock_wrlock, lock);
		OK(pthread_rwlock_unlock(lock));
		if (!(round & 2))
			BLOCK(writer, pthread_rwlock_wrlock, lock);
		EQ(thread_effective_priority(giver->tid), 0);
		end(giver);
		/* The keeper reads, so it gets in again. */
		OK(RUN(keeper, pthread_rwlock_tryrdlock, lock));
		for (int holds = 2; holds; holds--) {
			TRUE(is_blocked(writer));
			OK(RUN(keeper, pthread_rwlock_unlock, lock));
		}
		unlock_for_others(lock, 0, writer);
	}
}

CASE(OURS, readers_inherit_again_once_the_handed_holds_have_ended)
{
	struct actor *readers[] = { actor("a", 0), actor("b", 0) };
	pthread_rwlock_t *lock = new_rwlock(0, false);

	for (int i = 0; i < 2; i++)
		OK(RUN(readers[i], pthread_rwlock_rdlock, lock));
	OK(pthread_rwlock_unlock(lock) || pthread_rwlock_unlock(lock));
	OK(RUN(readers[0], pthread_rwlock_rdlock, lock));
	BLOCK(actor("writer", 30), pthread_rwlock_wrlock, lock);
	RUNS_AT(readers[0], 30);
}

static void wait_out_inherited_reads(pthread_rwlock_t *lock)
{
	struct actor *writer = actor("writer", 0);

	BLOCK(writer, pthread_rwlock_wrlock, lock);
	unlock_for_others(lock, MOST_READERS + 1, writer);
}

CASE(ALL, a_child_inherits_every_read_hold)
{
	pthread_rwlock_t *lock = new_rwlock(0, false);

	OK(RUN(actor("reader", 0), pthread_rwlock_rdlock, lock));
	for (int i = 0; i < MOST_READERS; i++)
		OK(pthread_rwlock_rdlock(lock));
	OK(reap(FORKED(wait_out_inherited_reads(lock))));
}

CASE(ALL, a_mutex_that_another_thread_has_unlocked_boosts_nobody)
{
	struct actor *taker = actor("taker", 0), *waiter = actor("waiter", 30);

	for (int is_awaited = 0; is_awaited < 2; is_awaited++) {
		pthread_mutex_t *mutex = new_mutex(0);

		for (int round = 0; round < 3; round++) {
			OK(RUN(taker, pthread_mutex_lock, mutex));
			if (round || is_awaited)
				BLOCK(waiter, pthread_mutex_lock, mutex);
			if (round)
				EQ(thread_effective_priority(taker->tid), 0);
			OK(pthread_mutex_unlock(mutex));
			if (round || is_awaited)
				OK(finish(waiter) || RUN(waiter, pthread_mutex_unlock, mutex));
		}
	}
}

static void check_inheritance_after_unlock(pthread_mutex_t *mutex)
{
	OK(pthread_mutex_unlock(mutex) || pthread_mutex_lock(mutex));
	BLOCK(actor("waiter", 30), pthread_mutex_lock, mutex);
	UNTIL(thread_effective_priority(getpid()) == 30);
}

CASE(OURS, a_mutex_that_a_child_has_unlocked_for_its_parent_still_inherits)
{
	pthread_mutex_t *mutex = new_mutex(0);

	OK(pthread_mutex_lock(mutex));
	OK(reap(FORKED(check_inheritance_after_unlock(mutex))));
}
