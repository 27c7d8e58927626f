// SPDX-License-Identifier: GPL-2.0
/* Condition variables do what glibc's do, whether they or their mutexes are ours or glibc's. */
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>

#include "case.h"

#define ERRORCHECK PTHREAD_MUTEX_ERRORCHECK

/* Without RTM_SHARED, these are the four mixtures of our objects and glibc's. */
#define FOR_PAIRS(pair, kind)								\
	for (int n_ = 0; n_ < 4; n_++)							\
		for (struct pair pair = { new_cond(CLOCK_REALTIME, n_ & 1),		\
					  new_mutex((kind) | (n_ & 2 ? PSHARED : 0)) };	\
		     pair.cond; pair.cond = NULL)

static int wait_and_unlock(struct pair *pair)
{
	return lock_and_wait(pair) ?: pthread_mutex_unlock(pair->mutex);
}

CASE(ALL, a_signal_wakes_one_and_a_broadcast_the_rest)
{
	struct actor *waiters[] = { actor("a", 0), actor("b", 0), actor("c", 0) };

	FOR_PAIRS(pair, ERRORCHECK) {
		OK(pthread_cond_signal(pair.cond));
		OK(pthread_cond_broadcast(pair.cond));
		BLOCK(waiters[0], wait_and_unlock, &pair);
		OK(pthread_cond_signal(pair.cond));
		OK(finish(waiters[0]));
		for (int i = 0; i < 3; i++)
			BLOCK(waiters[i], wait_and_unlock, &pair);
		OK(pthread_mutex_lock(pair.mutex));
		OK(pthread_cond_broadcast(pair.cond));
		OK(pthread_mutex_unlock(pair.mutex));
		for (int i = 0; i < 3; i++)
			OK(finish(waiters[i]));
	}
}

static int turn;

static int take_turns(struct pair *pair, int parity)
{
	OK(pthread_mutex_lock(pair->mutex));
	for (int i = 0; i < 200; i++) {
		while (turn % 2 != parity)
			OK(pthread_cond_wait(pair->cond, pair->mutex));
		turn++;
		OK(pthread_cond_signal(pair->cond));
	}
	return pthread_mutex_unlock(pair->mutex);
}

static int take_odd_turns(struct pair *pair)
{
	return take_turns(pair, 1);
}

CASE(ALL, no_signal_is_lost_between_the_unlock_and_the_sleep)
{
	/* It outranks the other, so on one CPU it runs as soon as the mutex is released. */
	struct actor *other = actor("other", 10);

	OK(thread_pin(0, 0));
	OK(thread_pin(other->tid, 0));
	FOR_PAIRS(pair, 0) {
		BEGIN(other, take_odd_turns, &pair);
		OK(take_turns(&pair, 0));
		OK(finish(other));
	}
}

CASE(ALL, a_timed_wait_goes_by_its_clock_and_returns_with_the_mutex)
{
	const struct timespec bad = { 0, NS_PER_S }, negative = { -1, 0 }, *time;

	FOR_PAIRS(pair, ERRORCHECK) {
		pthread_cond_t *monotonic = new_cond(CLOCK_MONOTONIC, n_ & 1);
		pthread_mutex_t *mutex = pair.mutex;

		OK(pthread_mutex_lock(mutex));
		EQ(pthread_cond_timedwait(pair.cond, mutex, &bad), EINVAL);
		EQ(pthread_cond_clockwait(pair.cond, mutex, CLOCK_BOOTTIME, &negative), EINVAL);
		EQ(pthread_cond_timedwait(pair.cond, mutex, &negative), ETIMEDOUT);
		for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
			pthread_cond_t *own = clock == CLOCK_MONOTONIC ? monotonic : pair.cond;
			pthread_cond_t *other = clock == CLOCK_MONOTONIC ? pair.cond : monotonic;

			EQ(pthread_cond_timedwait(own, mutex, time = in_ms(clock, 10)), ETIMEDOUT);
			TRUE(has_passed(clock, time));
			time = in_ms(clock, 10);
			EQ(pthread_cond_clockwait(other, mutex, clock, time), ETIMEDOUT);
			TRUE(has_passed(clock, time));
		}
		OK(pthread_mutex_unlock(mutex));
	}
}

CASE(ALL, a_wait_without_a_checked_mutex_is_refused)
{
	FOR_PAIRS(pair, ERRORCHECK)
		EQ(pthread_cond_wait(pair.cond, pair.mutex), EPERM);
}

static int wait_only(struct pair *pair)
{
	return pthread_cond_wait(pair->cond, pair->mutex);
}

CASE(ALL, a_wait_releases_a_plain_mutex_that_another_thread_locked)
{
	struct actor *waiter = actor("waiter", 0);

	FOR_PAIRS(pair, 0) {
		OK(pthread_mutex_lock(pair.mutex));
		BLOCK(waiter, wait_only, &pair);
		OK(pthread_mutex_trylock(pair.mutex));
		OK(pthread_cond_signal(pair.cond));
		OK(pthread_mutex_unlock(pair.mutex));
		OK(finish(waiter));
		EQ(pthread_mutex_trylock(pair.mutex), EBUSY);
	}
}

CASE(ALL, a_wait_releases_one_hold_of_a_recursive_mutex)
{
	struct actor *waiter = actor("waiter", 0);

	FOR_PAIRS(pair, PTHREAD_MUTEX_RECURSIVE) {
		OK(RUN(waiter, pthread_mutex_lock, pair.mutex));
		BLOCK(waiter, wait_and_unlock, &pair);
		EQ(pthread_mutex_trylock(pair.mutex), EBUSY);
		OK(pthread_cond_signal(pair.cond));
		OK(finish(waiter));
		OK(RUN(waiter, pthread_mutex_unlock, pair.mutex));
		EQ(RUN(waiter, pthread_mutex_unlock, pair.mutex), EPERM);
	}
}

CASE(ALL, a_wait_with_a_ceiling_mutex_drops_the_ceiling_meanwhile)
{
	struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(CEILING) };
	struct actor *waiter = actor("waiter", 10);

	BLOCK(waiter, lock_and_wait, &pair);
	EQ(thread_effective_priority(waiter->tid), 10);
	OK(pthread_cond_signal(pair.cond));
	OK(finish(waiter));
	EQ(thread_effective_priority(waiter->tid), CEILING_PRIORITY);
}

CASE(ALL, a_wait_tells_of_the_death_of_a_robust_mutexs_holder)
{
	struct actor *waiter = actor("waiter", 0);

	FOR_PAIRS(pair, ROBUST) {
		struct actor *holder = actor("holder", 0);

		BLOCK(waiter, lock_and_wait, &pair);
		OK(RUN(holder, pthread_mutex_lock, pair.mutex));
		OK(pthread_cond_signal(pair.cond));
		end(holder);
		EQ(finish(waiter), EOWNERDEAD);
		/* This wait is an unlock without a repair. */
		BLOCK(waiter, wait_only, &pair);
		OK(pthread_cond_signal(pair.cond));
		EQ(finish(waiter), ENOTRECOVERABLE);
	}
}

CASE(ALL, a_cancelled_waiter_has_the_mutex_in_its_cleanup)
{
	FOR_PAIRS(pair, ERRORCHECK) {
		struct actor *waiter = actor("waiter", 0);

		BLOCK(waiter, lock_and_wait, &pair);
		cancel(waiter);
		OK(pthread_mutex_trylock(pair.mutex));
		OK(pthread_cond_destroy(pair.cond));
	}
}

static int wait_with_cancellation_pending(struct pair *pair)
{
	pthread_cancel(pthread_self());
	return lock_and_wait(pair);
}

static int wait_uncancellably(struct pair *pair)
{
	int result, type;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
	result = wait_and_unlock(pair);
	pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type);
	EQ(type, PTHREAD_CANCEL_DEFERRED);
	return result;
}

CASE(ALL, a_wait_acts_on_a_pending_cancellation_unless_that_is_disabled)
{
	FOR_PAIRS(pair, ERRORCHECK) {
		struct actor *waiter = actor("waiter", 0);
		void *result;

		BEGIN(waiter, wait_with_cancellation_pending, &pair);
		OK(pthread_join(waiter->thread, &result));
		TRUE(result == PTHREAD_CANCELED);

		waiter = actor("waiter", 0);
		BLOCK(waiter, wait_uncancellably, &pair);
		OK(pthread_cancel(waiter->thread));
		TRUE(is_blocked(waiter));
		OK(pthread_cond_signal(pair.cond));
		OK(finish(waiter));
	}
}

/* In each order, and with the mutex held or not. The first is the better waiter. */
CASE(ALL, a_waiter_cancelled_as_it_is_signalled_takes_the_signal_or_leaves_it)
{
	struct actor *second = actor("second", 0);

	FOR_PAIRS(pair, ERRORCHECK) {
		for (int round = 0; round < 16; round++) {
			struct actor *first = actor("first", round & 4 ? 10 : 0);

			BLOCK(first, wait_and_unlock, &pair);
			BLOCK(second, wait_and_unlock, &pair);
			if (round & 1)
				OK(pthread_mutex_lock(pair.mutex));
			OK(round & 2 ? pthread_cancel(first->thread) : pthread_cond_signal(pair.cond));
			OK(round & 2 ? pthread_cond_signal(pair.cond) : pthread_cancel(first->thread));
			if (round & 1)
				OK(pthread_mutex_unlock(pair.mutex));
			OK(pthread_join(first->thread, NULL));
			if (!sem_trywait(&first->done))
				OK(pthread_cond_signal(pair.cond));
			OK(finish(second));
		}
	}
}

static struct timespec deadline;

static int wait_until_the_deadline(struct pair *pair)
{
	int result;

	OK(pthread_mutex_lock(pair->mutex));
	result = pthread_cond_timedwait(pair->cond, pair->mutex, &deadline);
	OK(pthread_mutex_unlock(pair->mutex));
	return result;
}

CASE(ALL, a_waiter_that_times_out_as_it_is_signalled_takes_the_signal_or_leaves_it)
{
	struct actor *first = actor("first", 10), *second = actor("second", 0);
	struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(ERRORCHECK) };

	for (int round = 0; round < 40; round++) {
		BLOCK(second, wait_and_unlock, &pair);
		deadline = *in_ms(CLOCK_REALTIME, 3);
		BEGIN(first, wait_until_the_deadline, &pair);
		clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, round & 1 ? &deadline :
				in_ms(CLOCK_REALTIME, 2), NULL);
		OK(pthread_cond_signal(pair.cond));
		if (finish(first) != ETIMEDOUT) {
			OK(first->result);
			OK(pthread_cond_signal(pair.cond));
		}
		OK(finish(second));
	}
}

static volatile sig_atomic_t handled;

static void count_signal(int number)
{
	handled += number == SIGUSR1;
}

CASE(ALL, a_handler_ends_neither_a_wait_nor_a_lock)
{
	struct actor *waiter = actor("waiter", 0);

	OK(sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = count_signal }, NULL));
	FOR_PAIRS(pair, ERRORCHECK) {
		BLOCK(waiter, wait_and_unlock, &pair);
		OK(pthread_mutex_lock(pair.mutex));
		for (int i = 0; i < 2; i++) {
			handled = 0;
			OK(pthread_kill(waiter->thread, SIGUSR1));
			UNTIL(handled);
			TRUE(is_blocked(waiter));
			OK(pthread_cond_signal(pair.cond));
		}
		OK(pthread_mutex_unlock(pair.mutex));
		OK(finish(waiter));
	}
}

CASE(ALL, a_condition_may_be_unmapped_straight_after_a_broadcast)
{
	struct actor *waiters[] = { actor("a", 0), actor("b", 0) };

	FOR_PAIRS(pair, ERRORCHECK) {
		for (int i = 0; i < 2; i++)
			BLOCK(waiters[i], wait_and_unlock, &pair);
		OK(pthread_mutex_lock(pair.mutex));
		OK(pthread_cond_broadcast(pair.cond));
		OK(pthread_cond_destroy(pair.cond));
		OK(munmap(pair.cond, sizeof(*pair.cond)));
		OK(pthread_mutex_unlock(pair.mutex));
		for (int i = 0; i < 2; i++)
			OK(finish(waiters[i]));
	}
}

CASE(ALL, a_shared_condition_is_signalled_from_another_process)
{
	struct pair pair = { new_cond(CLOCK_REALTIME, true), new_mutex(PSHARED) };
	struct actor *waiter = actor("waiter", 0);

	BLOCK(waiter, wait_and_unlock, &pair);
	OK(reap(FORKED(OK(pthread_mutex_lock(pair.mutex)), OK(pthread_cond_signal(pair.cond)),
		       OK(pthread_mutex_unlock(pair.mutex)))));
	OK(finish(waiter));
}

/* As when a program's destructors run while its threads are still waiting. */
CASE(ALL, a_mutex_is_not_destroyed_under_a_waiter)
{
	struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(0) };
	struct actor *waiter = actor("waiter", 0);

	BLOCK(waiter, wait_and_unlock, &pair);
	EQ(pthread_mutex_destroy(pair.mutex), EBUSY);
	OK(pthread_cond_signal(pair.cond));
	OK(finish(waiter));
	BLOCK(waiter, wait_and_unlock, &pair);
	cancel(waiter);
	OK(pthread_mutex_destroy(pair.mutex));
}

CASE(OURS, a_condition_destroyed_under_a_waiter_is_reported)
{
	struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(0) };

	BLOCK(actor("waiter", 0), wait_and_unlock, &pair);
	OK(pthread_cond_destroy(pair.cond));
	TRUE(strstr(said(1), "destroyed while threads wait"));
}

static sigjmp_buf way_out;

static void jump_out(int number)
{
	siglongjmp(way_out, number);
}

static int wait_until_a_jump(struct pair *pair)
{
	int type;

	OK(pthread_mutex_lock(pair->mutex));
	if (!sigsetjmp(way_out, true))
		for (;;)
			OK(pthread_cond_wait(pair->cond, pair->mutex));
	errno = EDOM;
	pthread_setcanceltype(PTHREAD_CANCEL_DEFERRED, &type);
	EQ(type, PTHREAD_CANCEL_DEFERRED);
	return pthread_mutex_unlock(pair->mutex);
}

CASE(ALL, a_jump_out_of_a_wait_ends_it_with_the_mutex)
{
	OK(sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = jump_out }, NULL));
	FOR_PAIRS(pair, ERRORCHECK) {
		struct actor *waiter = actor("waiter", 0);

		BLOCK(waiter, wait_until_a_jump, &pair);
		OK(pthread_kill(waiter->thread, SIGUSR1));
		OK(finish(waiter));
		BLOCK(waiter, wait_and_unlock, &pair);
		OK(pthread_cond_signal(pair.cond));
		OK(finish(waiter));
		cancel(waiter);
	}
}

static void *protected;

static void unprotect(int number)
{
	handled += number == SIGSEGV;
	OK(mprotect(protected, 1, PROT_READ | PROT_WRITE));
}

/* As a garbage collector does, to learn which pages are written. */
CASE(ALL, a_condition_may_be_write_protected_until_a_fault)
{
	struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(ERRORCHECK) };
	struct actor *waiter = actor("waiter", 0);

	OK(sigaction(SIGSEGV, &(struct sigaction){ .sa_handler = unprotect }, NULL));
	BLOCK(waiter, wait_and_unlock, &pair);
	OK(mprotect(protected = pair.cond, 1, PROT_READ));
	OK(pthread_cond_signal(pair.cond));
	OK(finish(waiter));

	OK(mprotect(protected, 1, PROT_READ));
	handled = 0;
	BEGIN(waiter, wait_and_unlock, &pair);
	UNTIL(handled);
}
