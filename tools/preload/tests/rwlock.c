// SPDX-License-Identifier: GPL-2.0
/* Read/write locks of every kind do what glibc's do. */
#include "case.h"

#define DEFAULT		PTHREAD_RWLOCK_PREFER_READER_NP
#define NONRECURSIVE	PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP

static int read_briefly(pthread_rwlock_t *lock)
{
	return pthread_rwlock_timedrdlock(lock, in_ms(CLOCK_REALTIME, 5));
}

static int write_briefly(pthread_rwlock_t *lock)
{
	return pthread_rwlock_timedwrlock(lock, in_ms(CLOCK_REALTIME, 5));
}

CASE(ALL, readers_share_and_a_writer_does_not)
{
	struct actor *other = actor("other", 0);

	for (int i = 0; i < 6; i++) {
		pthread_rwlock_t *lock = new_rwlock(i / 2, i % 2);

		OK(pthread_rwlock_rdlock(lock));
		OK(RUN(other, pthread_rwlock_tryrdlock, lock));
		OK(RUN(other, pthread_rwlock_unlock, lock));
		EQ(RUN(other, pthread_rwlock_trywrlock, lock), EBUSY);
		EQ(RUN(other, write_briefly, lock), ETIMEDOUT);
		BLOCK(other, pthread_rwlock_wrlock, lock);
		OK(pthread_rwlock_unlock(lock));
		OK(finish(other));
		EQ(pthread_rwlock_tryrdlock(lock), EBUSY);
		EQ(read_briefly(lock), ETIMEDOUT);
		OK(RUN(other, pthread_rwlock_unlock, lock));
		OK(pthread_rwlock_destroy(lock));
	}
}

static void check_passing(pthread_rwlock_t *lock, int expected)
{
	struct actor *writer = actor("writer", 0), *reader = actor("reader", 0);

	OK(pthread_rwlock_rdlock(lock));
	BLOCK(writer, pthread_rwlock_wrlock, lock);
	EQ(RUN(reader, pthread_rwlock_tryrdlock, lock), expected);
	EQ(RUN(reader, read_briefly, lock), expected ? ETIMEDOUT : 0);
	for (int i = 0; i < 2 && !expected; i++)
		OK(RUN(reader, pthread_rwlock_unlock, lock));
	OK(pthread_rwlock_unlock(lock));
	OK(finish(writer));
}

CASE(ALL, a_reader_passes_a_waiting_writer_unless_the_kind_says_not)
{
	check_passing(&(pthread_rwlock_t)PTHREAD_RWLOCK_INITIALIZER, 0);
	check_passing(new_rwlock(DEFAULT, false), 0);
	check_passing(new_rwlock(PTHREAD_RWLOCK_PREFER_WRITER_NP, false), 0);
	check_passing(new_rwlock(NONRECURSIVE, false), EBUSY);
	check_passing(&(pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP, EBUSY);
}

CASE(ALL, a_waiting_writer_puts_no_reader_in_a_deadlock)
{
	for (int priority = 0; priority <= 30; priority += 30) {
		struct actor *other = actor("other", 0), *writer = actor("writer", priority);
		pthread_rwlock_t *lock = new_rwlock(DEFAULT, false);
		pthread_mutex_t *mutex = new_mutex(0);

		OK(pthread_mutex_lock(mutex));
		OK(RUN(other, pthread_rwlock_rdlock, lock));
		BLOCK(other, pthread_mutex_lock, mutex);
		BLOCK(writer, pthread_rwlock_wrlock, lock);
		OK(pthread_rwlock_rdlock(lock));
		OK(pthread_rwlock_unlock(lock));
		OK(pthread_mutex_unlock(mutex));
		OK(finish(other));
		OK(RUN(other, pthread_rwlock_unlock, lock));
		OK(finish(writer));
	}
}

CASE(ALL, a_writer_is_refused_its_own_lock_and_a_reader_waits_for_its_own)
{
	pthread_rwlock_t *lock = new_rwlock(DEFAULT, false);

	OK(pthread_rwlock_wrlock(lock));
	EQ(pthread_rwlock_wrlock(lock), EDEADLK);
	EQ(pthread_rwlock_rdlock(lock), EDEADLK);
	EQ(write_briefly(lock), EDEADLK);
	EQ(read_briefly(lock), EDEADLK);
	EQ(pthread_rwlock_trywrlock(lock), EBUSY);
	EQ(pthread_rwlock_tryrdlock(lock), EBUSY);
	OK(pthread_rwlock_unlock(lock));
	OK(pthread_rwlock_rdlock(lock));
	EQ(pthread_rwlock_trywrlock(lock), EBUSY);
	EQ(write_briefly(lock), ETIMEDOUT);
}

CASE(ALL, a_read_hold_may_be_unlocked_by_another_thread)
{
	struct actor *reader = actor("reader", 0), *writer = actor("writer", 0);
	pthread_rwlock_t *lock = new_rwlock(DEFAULT, false);

	for (int i = 0; i < 3; i++)
		OK(RUN(reader, pthread_rwlock_rdlock, lock));
	OK(pthread_rwlock_unlock(lock));
	BLOCK(writer, pthread_rwlock_wrlock, lock);
	OK(pthread_rwlock_unlock(lock));
	TRUE(is_blocked(writer));
	OK(pthread_rwlock_unlock(lock));
	OK(finish(writer));
}

CASE(ALL, a_reader_that_would_write_enters_when_another_thread_unlocks_for_it)
{
	pthread_rwlock_t *lock = new_rwlock(DEFAULT, false);
	struct actor *other = actor("other", 0);

	OK(RUN(other, pthread_rwlock_rdlock, lock));
	BLOCK(other, pthread_rwlock_wrlock, lock);
	OK(pthread_rwlock_unlock(lock));
	OK(finish(other));
}

CASE(ALL, a_thread_may_read_one_lock_very_many_times)
{
	pthread_rwlock_t *lock = new_rwlock(DEFAULT, false);
	enum { HOLDS = 17000 };

	for (int i = 0; i < HOLDS; i++)
		OK(pthread_rwlock_rdlock(lock));
	for (int i = 1; i < HOLDS; i++)
		OK(pthread_rwlock_unlock(lock));
	EQ(pthread_rwlock_trywrlock(lock), EBUSY);
	OK(pthread_rwlock_unlock(lock));
	OK(pthread_rwlock_trywrlock(lock));
}

CASE(ALL, a_rwlock_stays_locked_when_its_writer_ends)
{
	pthread_rwlock_t *lock = new_rwlock(DEFAULT, false);
	struct actor *writer = actor("writer", 0);

	OK(RUN(writer, pthread_rwlock_wrlock, lock));
	end(writer);
	for (int i = 0; i < 2; i++) {
		EQ(pthread_rwlock_tryrdlock(lock), EBUSY);
		EQ(pthread_rwlock_trywrlock(lock), EBUSY);
		EQ(read_briefly(lock), ETIMEDOUT);
		EQ(write_briefly(lock), ETIMEDOUT);
	}
}

CASE(ALL, a_timed_rwlock_goes_by_its_clock_and_always_minds_a_bad_time)
{
	const struct timespec bad = { 0, -1 }, past = { 0, 0 }, *time;
	pthread_rwlock_t *lock = new_rwlock(DEFAULT, false);

	EQ(pthread_rwlock_timedrdlock(lock, &bad), EINVAL);
	EQ(pthread_rwlock_timedwrlock(lock, &bad), EINVAL);
	EQ(pthread_rwlock_clockrdlock(lock, CLOCK_BOOTTIME, &past), EINVAL);
	EQ(pthread_rwlock_clockwrlock(lock, CLOCK_BOOTTIME, &past), EINVAL);
	OK(pthread_rwlock_timedwrlock(lock, &past));
	OK(pthread_rwlock_unlock(lock));
	OK(RUN(actor("writer", 0), pthread_rwlock_wrlock, lock));
	for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
		EQ(pthread_rwlock_clockrdlock(lock, clock, time = in_ms(clock, 20)), ETIMEDOUT);
		TRUE(has_passed(clock, time));
		EQ(pthread_rwlock_clockwrlock(lock, clock, time = in_ms(clock, 20)), ETIMEDOUT);
		TRUE(has_passed(clock, time));
	}
}

CASE(ALL, a_shared_rwlock_keeps_another_process_out)
{
	pthread_rwlock_t *lock = new_rwlock(DEFAULT, true);

	OK(pthread_rwlock_rdlock(lock));
	OK(reap(FORKED(EQ(write_briefly(lock), ETIMEDOUT), OK(read_briefly(lock)),
		       OK(pthread_rwlock_unlock(lock)))));
	OK(pthread_rwlock_unlock(lock));
	OK(reap(FORKED(OK(write_briefly(lock)))));
}

CASE(OURS, unlike_glibcs_a_rwlock_lets_anybody_end_a_dead_write)
{
	pthread_rwlock_t *lock = new_rwlock(DEFAULT, false);
	struct actor *writer = actor("writer", 0);

	OK(RUN(writer, pthread_rwlock_wrlock, lock));
	OK(reap(FORKED(EQ(write_briefly(lock), ETIMEDOUT), OK(pthread_rwlock_unlock(lock)),
		       OK(pthread_rwlock_trywrlock(lock)))));
	end(writer);
	OK(pthread_rwlock_unlock(lock));
	OK(pthread_rwlock_trywrlock(lock));
}

CASE(OURS, a_stray_unlock_leaves_a_writer_alone_and_is_reported)
{
	struct actor *writer = actor("writer", 0), *next = actor("next", 0);
	pthread_rwlock_t *lock = new_rwlock(DEFAULT, false);

	OK(RUN(writer, pthread_rwlock_wrlock, lock));
	OK(pthread_rwlock_unlock(lock));
	BLOCK(next, pthread_rwlock_wrlock, lock);
	OK(pthread_rwlock_unlock(lock));
	TRUE(strstr(said(1), "the unlock was ignored"));
	EQ(RUN(writer, pthread_rwlock_wrlock, lock), EDEADLK);
	OK(RUN(writer, pthread_rwlock_unlock, lock));
	OK(finish(next));
}

/* Its holder could be joining the reader, so nothing else would end the wait. */
CASE(ALL, a_real_time_writer_does_not_keep_a_reader_out_for_ever)
{
	pthread_rwlock_t *lock = new_rwlock(DEFAULT, false);

	OK(pthread_rwlock_rdlock(lock));
	BLOCK(actor("writer", 30), pthread_rwlock_wrlock, lock);
	OK(RUN(actor("reader", 0), pthread_rwlock_rdlock, lock));
	if (mode & OURS)
		TRUE(strstr(said(1), "has kept a reader out"));
}
