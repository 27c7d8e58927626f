// SPDX-License-Identifier: GPL-2.0
/* What the library is for: priority is inherited, and decides who is woken. */
#include <threads.h>

#include "case.h"

void check_inheritance(void *hold, void *want, void *release, void *lock)
{
	struct actor *low = actor("low", 0), *high = actor("high", 30);

	OK(RUN(low, hold, lock));
	BLOCK(high, want, lock);
	RUNS_AT(low, 30);
	OK(RUN(low, release, lock));
	OK(finish(high));
	EQ(thread_effective_priority(low->tid), 0);
	OK(RUN(high, release, lock));
}

static int lock_by_the_clock(pthread_mutex_t *mutex)
{
	return pthread_mutex_clocklock(mutex, CLOCK_MONOTONIC, in_ms(CLOCK_MONOTONIC, 100000));
}

CASE(OURS, every_kind_of_mutex_inherits)
{
	mtx_t c11;

	for (int kind = 0; kind < CEILING; kind += kind % 4 < 3 ? 1 : ROBUST - 3)
		check_inheritance(pthread_mutex_lock, kind & 1 ? lock_by_the_clock : pthread_mutex_lock,
				  pthread_mutex_unlock, new_mutex(kind));
	mtx_init(&c11, mtx_plain);
	check_inheritance(mtx_lock, mtx_lock, mtx_unlock, &c11);
}

CASE(OURS, every_reader_inherits_and_so_does_a_writer)
{
	struct actor *readers[] = { actor("a", 0), actor("b", 10) };
	pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;

	check_inheritance(pthread_rwlock_wrlock, pthread_rwlock_rdlock, pthread_rwlock_unlock, &lock);
	for (int i = 0; i < 2; i++)
		OK(RUN(readers[i], pthread_rwlock_rdlock, &lock));
	BLOCK(actor("writer", 30), pthread_rwlock_wrlock, &lock);
	for (int i = 0; i < 2; i++)
		RUNS_AT(readers[i], 30);
}

CASE(OURS, a_real_time_writer_keeps_out_readers_that_do_not_outrank_it)
{
	pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;

	OK(pthread_rwlock_rdlock(&lock));
	BLOCK(actor("writer", 20), pthread_rwlock_wrlock, &lock);
	EQ(RUN(actor("equal", 20), pthread_rwlock_tryrdlock, &lock), EBUSY);
	OK(RUN(actor("higher", 30), pthread_rwlock_tryrdlock, &lock));
}

CASE(OURS, a_signal_goes_to_the_best_waiter_which_then_boosts_the_holder)
{
	struct pair pair = { &(pthread_cond_t)PTHREAD_COND_INITIALIZER, new_mutex(0) };
	struct actor *low = actor("low", 10), *high = actor("high", 30), *holder = actor("holder", 0);

	BLOCK(low, lock_and_wait, &pair);
	BLOCK(high, lock_and_wait, &pair);
	OK(RUN(holder, pthread_mutex_lock, pair.mutex));
	EQ(thread_effective_priority(holder->tid), 0);
	OK(RUN(holder, pthread_cond_signal, pair.cond));
	RUNS_AT(holder, 30);
	OK(RUN(holder, pthread_mutex_unlock, pair.mutex));
	OK(finish(high));
	OK(RUN(high, pthread_mutex_unlock, pair.mutex));
	TRUE(is_blocked(low));
}

CASE(OURS, another_process_inherits_only_if_that_is_asked_for)
{
	pthread_mutex_t *mutex = new_mutex(PSHARED);
	pthread_rwlock_t *lock = new_rwlock(0, true);
	volatile bool *is_held = new_memory(1, true);
	pid_t child = FORKED(OK(pthread_mutex_lock(mutex)), OK(pthread_rwlock_rdlock(lock)),
			     *is_held = true, pause());

	UNTIL(*is_held);
	BLOCK(actor("middle", 20), pthread_mutex_lock, mutex);
	EQ(thread_effective_priority(child), mode == SHARED ? 20 : 0);
	BLOCK(actor("high", 30), pthread_rwlock_wrlock, lock);
	EQ(thread_effective_priority(child), mode == SHARED ? 30 : 0);
}
