// SPDX-License-Identifier: GPL-2.0
/*
 * Objects that release 8cbc4aa left in a file under --shared. The bytes are from that release, and
 * each handle is of a process that was then killed.
 */
#include "case.h"

#define MARKED_READS	0x890c9892, 0x890c9892, 0x890c9892, 0x890c9892
#define RWLOCK_MARK	[13] = 0x72746d53

#define LEFT(type, ...) ({						\
	const uint32_t words_[sizeof(type) / 4] = { __VA_ARGS__ };	\
	(type *)memcpy(new_memory(sizeof(type), true), words_, sizeof(type)); })

static void mutex_works(pthread_mutex_t *mutex)
{
	check_inheritance(pthread_mutex_lock, pthread_mutex_lock, pthread_mutex_unlock, mutex);
}

static void rwlock_works(pthread_rwlock_t *lock)
{
	check_inheritance(pthread_rwlock_rdlock, pthread_rwlock_wrlock, pthread_rwlock_unlock, lock);
}

CASE(OURS, free_objects_of_an_older_release_work)
{
	struct pair pair = { LEFT(pthread_cond_t, 0, 0, CLOCK_MONOTONIC, 0x72746d53),
			     LEFT(pthread_mutex_t, [4] = 0x40001) };
	struct actor *waiter = actor("waiter", 0);

	mutex_works(LEFT(pthread_mutex_t, [4] = 0x40000));
	rwlock_works(LEFT(pthread_rwlock_t, RWLOCK_MARK));
	BLOCK(waiter, lock_and_wait, &pair);
	OK(reap(FORKED(OK(pthread_cond_signal(pair.cond)))));
	OK(finish(waiter) || RUN(waiter, pthread_mutex_trylock, pair.mutex));
}

/* In the second of each, a waiter had come upon the death. */
CASE(OURS, a_dead_writer_of_an_older_release_holds_until_an_unlock)
{
	pthread_mutex_t *mutexes[] = { LEFT(pthread_mutex_t, 0x90c988c, [4] = 0x40000),
				       LEFT(pthread_mutex_t, 0x40000000, [4] = 0x40000) };
	pthread_rwlock_t *locks[] = { LEFT(pthread_rwlock_t, 0x90c9893, RWLOCK_MARK),
				      LEFT(pthread_rwlock_t, 0x40000000, 1, RWLOCK_MARK) };
	struct actor *waiter = actor("waiter", 30);

	for (int i = 0; i < 2; i++) {
		EQ(pthread_mutex_trylock(mutexes[i]), EBUSY);
		BLOCK(waiter, pthread_mutex_lock, mutexes[i]);
		OK(pthread_mutex_unlock(mutexes[i]) || finish(waiter));
		EQ(pthread_mutex_trylock(mutexes[i]), EBUSY);

		EQ(pthread_rwlock_tryrdlock(locks[i]), EBUSY);
		BLOCK(waiter, pthread_rwlock_wrlock, locks[i]);
		OK(pthread_rwlock_unlock(locks[i]) || finish(waiter));
		OK(RUN(waiter, pthread_rwlock_unlock, locks[i]));
		rwlock_works(locks[i]);
	}
}

/* The first was locked three times, and the second's holder had been told of a death. */
CASE(OURS, a_robust_mutex_of_an_older_release_keeps_its_health)
{
	pthread_mutex_t *mutexes[] = { LEFT(pthread_mutex_t, 0x90c988e, 0, 2, 0, 0x50001),
				       LEFT(pthread_mutex_t, 0x490c988f, 0, 0, 1, 0x50001) };

	for (int i = 0; i < 2; i++) {
		EQ(pthread_mutex_lock(mutexes[i]), EOWNERDEAD);
		OK(pthread_mutex_consistent(mutexes[i]) || pthread_mutex_unlock(mutexes[i]));
		mutex_works(mutexes[i]);
	}
	EQ(pthread_mutex_lock(LEFT(pthread_mutex_t, 0x40000000, 0, 0, 2, 0x50001)), ENOTRECOVERABLE);
}

/* To that release they had ended. The second lock was read ten times. */
CASE(OURS, dead_readers_of_an_older_release_keep_nobody_out_and_new_ones_do)
{
	pthread_rwlock_t *locks[] = {
		LEFT(pthread_rwlock_t, [4] = 0x90c9891, 0x90c9891, RWLOCK_MARK),
		LEFT(pthread_rwlock_t, 0x80000000, 1, 0, 0, MARKED_READS, MARKED_READS, RWLOCK_MARK),
	};

	for (int i = 0; i < 2; i++) {
		OK(reap(FORKED(OK(pthread_rwlock_rdlock(locks[i])))));
		EQ(pthread_rwlock_trywrlock(locks[i]), EBUSY);
		OK(pthread_rwlock_unlock(locks[i]));
		rwlock_works(locks[i]);
	}
}
