// SPDX-License-Identifier: GPL-2.0
/* Mutexes of every kind do what glibc's do. */
#include <signal.h>

#include "case.h"

#define NORMAL		PTHREAD_MUTEX_NORMAL
#define RECURSIVE	PTHREAD_MUTEX_RECURSIVE
#define ERRORCHECK	PTHREAD_MUTEX_ERRORCHECK
#define ADAPTIVE	PTHREAD_MUTEX_ADAPTIVE_NP

/* Each type, with each set of the options in the mask. */
#define FOR_KINDS(kind, mask) for (int kind = 0; kind < 2 * PSHARED; kind++) if (!(kind & ~(3 | (mask))))

static void check_relock(pthread_mutex_t *mutex, int kind)
{
	OK(pthread_mutex_lock(mutex));
	if (kind % ROBUST == RECURSIVE) {
		OK(pthread_mutex_lock(mutex));
		OK(pthread_mutex_trylock(mutex));
		OK(lock_briefly(mutex));
		for (int i = 0; i < 3; i++)
			OK(pthread_mutex_unlock(mutex));
	} else if (kind % ROBUST == ERRORCHECK) {
		EQ(pthread_mutex_lock(mutex), EDEADLK);
		EQ(pthread_mutex_trylock(mutex), kind & (ROBUST | INHERIT) ? EDEADLK : EBUSY);
		EQ(lock_briefly(mutex), EDEADLK);
	} else {
		EQ(pthread_mutex_trylock(mutex), EBUSY);
		EQ(lock_briefly(mutex), ETIMEDOUT);
	}
	OK(pthread_mutex_unlock(mutex));
	OK(pthread_mutex_destroy(mutex));
}

static void check_static_initialisers(void)
{
	check_relock(&(pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER, NORMAL);
	check_relock(&(pthread_mutex_t)PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP, RECURSIVE);
	check_relock(&(pthread_mutex_t)PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP, ERRORCHECK);
	check_relock(&(pthread_mutex_t)PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP, ADAPTIVE);
}

CASE(ALL, static_initialisers_keep_their_meaning)
{
	check_static_initialisers();
	/* With a second thread the fast paths are others. */
	actor("other", 0);
	check_static_initialisers();
}

CASE(ALL, each_kind_answers_a_relock_in_its_way)
{
	FOR_KINDS(kind, ROBUST | INHERIT | PSHARED)
		check_relock(new_mutex(kind), kind);
}

CASE(ALL, each_kind_keeps_others_out)
{
	struct actor *other = actor("other", 0);

	FOR_KINDS(kind, ROBUST | INHERIT | PSHARED) {
		pthread_mutex_t *mutex = new_mutex(kind);

		OK(pthread_mutex_lock(mutex));
		EQ(RUN(other, pthread_mutex_trylock, mutex), EBUSY);
		EQ(RUN(other, lock_briefly, mutex), ETIMEDOUT);
		BLOCK(other, pthread_mutex_lock, mutex);
		OK(pthread_mutex_unlock(mutex));
		OK(finish(other));
		EQ(pthread_mutex_trylock(mutex), EBUSY);
		OK(RUN(other, pthread_mutex_unlock, mutex));
	}
}

CASE(ALL, only_a_plain_mutex_may_be_unlocked_by_another_thread)
{
	struct actor *other = actor("other", 0);

	FOR_KINDS(kind, ROBUST | INHERIT | PSHARED) {
		pthread_mutex_t *mutex = new_mutex(kind);
		bool is_plain = (kind & ~PSHARED) == NORMAL || (kind & ~PSHARED) == ADAPTIVE;

		OK(pthread_mutex_lock(mutex));
		EQ(RUN(other, pthread_mutex_unlock, mutex), is_plain ? 0 : EPERM);
		EQ(RUN(other, pthread_mutex_trylock, mutex), is_plain ? 0 : EBUSY);
		OK(pthread_mutex_unlock(mutex));
		EQ(pthread_mutex_unlock(mutex), is_plain ? 0 : EPERM);
	}
}

CASE(ALL, a_recursive_mutex_is_held_until_the_last_unlock)
{
	pthread_mutex_t *mutex = new_mutex(RECURSIVE);
	struct actor *other = actor("other", 0);

	OK(pthread_mutex_lock(mutex));
	BLOCK(other, pthread_mutex_lock, mutex);
	OK(pthread_mutex_lock(mutex));
	EQ(RUN(actor("third", 0), pthread_mutex_unlock, mutex), EPERM);
	OK(pthread_mutex_unlock(mutex));
	TRUE(is_blocked(other));
	OK(pthread_mutex_unlock(mutex));
	OK(finish(other));
}

CASE(ALL, another_threads_unlock_lets_a_waiter_in)
{
	pthread_mutex_t *mutex = new_mutex(NORMAL);
	struct actor *holder = actor("holder", 0), *waiter = actor("waiter", 0);

	OK(RUN(holder, pthread_mutex_lock, mutex));
	BLOCK(waiter, pthread_mutex_lock, mutex);
	OK(pthread_mutex_unlock(mutex));
	OK(finish(waiter));
	EQ(RUN(holder, pthread_mutex_trylock, mutex), EBUSY);
}

#define ROUNDS 300

static int answer(pthread_mutex_t **semaphores)
{
	for (int i = 0; i < ROUNDS; i++) {
		OK(pthread_mutex_lock(semaphores[0]));
		OK(pthread_mutex_unlock(semaphores[1]));
	}
	return 0;
}

CASE(ALL, a_mutex_serves_as_a_semaphore)
{
	pthread_mutex_t *semaphores[] = { new_mutex(NORMAL), new_mutex(NORMAL) };
	struct actor *other = actor("other", 0);

	OK(RUN(other, pthread_mutex_lock, semaphores[0]));
	OK(pthread_mutex_lock(semaphores[1]));
	BLOCK(other, answer, semaphores);
	for (int i = 0; i < ROUNDS; i++) {
		OK(pthread_mutex_unlock(semaphores[0]));
		OK(pthread_mutex_lock(semaphores[1]));
	}
	OK(finish(other));
}

static pthread_mutex_t *abandoned(int kind)
{
	pthread_mutex_t *mutex = new_mutex(kind);
	struct actor *holder = actor("holder", 0);

	OK(RUN(holder, pthread_mutex_lock, mutex));
	end(holder);
	return mutex;
}

CASE(ALL, a_mutex_stays_locked_when_its_holder_ends)
{
	FOR_KINDS(kind, INHERIT) {
		pthread_mutex_t *mutex = abandoned(kind);

		for (int i = 0; i < 2; i++) {
			EQ(pthread_mutex_trylock(mutex), EBUSY);
			EQ(lock_briefly(mutex), ETIMEDOUT);
		}
		if (kind != NORMAL && kind != ADAPTIVE) {
			EQ(pthread_mutex_unlock(mutex), EPERM);
			continue;
		}
		OK(pthread_mutex_unlock(mutex));
		OK(pthread_mutex_trylock(mutex));
	}
}

static int lock_and_unlock(pthread_mutex_t *mutex)
{
	return pthread_mutex_lock(mutex) ?: pthread_mutex_unlock(mutex);
}

/* The unlock comes at any point of the holder's exit, and of what the waiters do about it. */
CASE(ALL, an_unlock_frees_the_waiters_of_a_holder_that_ends)
{
	struct actor *waiters[] = { actor("first", 0), actor("second", 0) };
	pthread_mutex_t *mutex = new_mutex(NORMAL);

	for (int round = 0; round < 60; round++) {
		struct actor *holder = actor("holder", 0);

		OK(RUN(holder, pthread_mutex_lock, mutex));
		for (int i = 0; i < 2; i++)
			BLOCK(waiters[i], lock_and_unlock, mutex);
		BEGIN(holder, NULL, NULL);
		if (round % 3)
			OK(pthread_join(holder->thread, NULL));
		if (round % 3 == 2)
			TRUE(is_blocked(waiters[0]) && is_blocked(waiters[1]));
		OK(pthread_mutex_unlock(mutex));
		for (int i = 0; i < 2; i++)
			OK(finish(waiters[i]));
	}
}

CASE(ALL, a_robust_mutex_tells_of_a_death_once)
{
	struct actor *other = actor("other", 0);

	FOR_KINDS(kind, INHERIT | PSHARED) {
		pthread_mutex_t *mutex = abandoned(kind | ROBUST);

		EQ(kind & 1 ? pthread_mutex_trylock(mutex) : pthread_mutex_lock(mutex), EOWNERDEAD);
		EQ(RUN(other, pthread_mutex_trylock, mutex), EBUSY);
		OK(pthread_mutex_consistent(mutex));
		EQ(pthread_mutex_consistent(mutex), EINVAL);
		OK(pthread_mutex_unlock(mutex));
		OK(RUN(other, lock_and_unlock, mutex));
	}
	EQ(pthread_mutex_consistent(new_mutex(NORMAL)), EINVAL);
}

CASE(ALL, a_robust_mutex_forgets_the_dead_holders_depth_and_tells_of_each_death)
{
	pthread_mutex_t *mutex = abandoned(RECURSIVE | ROBUST);
	struct actor *heir = actor("heir", 0);

	EQ(RUN(heir, pthread_mutex_lock, mutex), EOWNERDEAD);
	OK(RUN(heir, pthread_mutex_lock, mutex));
	end(heir);
	EQ(pthread_mutex_lock(mutex), EOWNERDEAD);
	OK(pthread_mutex_consistent(mutex));
	OK(pthread_mutex_unlock(mutex));
	OK(RUN(actor("other", 0), pthread_mutex_trylock, mutex));
}

CASE(ALL, a_robust_mutex_unlocked_unrepaired_is_not_recoverable)
{
	struct actor *waiter = actor("waiter", 0);

	FOR_KINDS(kind, INHERIT | PSHARED) {
		pthread_mutex_t *mutex = abandoned(kind | ROBUST);

		EQ(pthread_mutex_lock(mutex), EOWNERDEAD);
		BLOCK(waiter, pthread_mutex_lock, mutex);
		OK(pthread_mutex_unlock(mutex));
		EQ(finish(waiter), ENOTRECOVERABLE);
		EQ(pthread_mutex_lock(mutex), ENOTRECOVERABLE);
		EQ(lock_briefly(mutex), ENOTRECOVERABLE);
		EQ(pthread_mutex_consistent(mutex), EINVAL);
		EQ(pthread_mutex_trylock(mutex), ENOTRECOVERABLE);
		OK(pthread_mutex_destroy(mutex));
	}
}

CASE(ALL, a_ceiling_raises_the_holder_and_can_be_changed)
{
	pthread_mutex_t *mutex = new_mutex(CEILING);
	struct actor *low = actor("low", 10), *high = actor("high", 30);
	int ceiling;

	OK(RUN(low, pthread_mutex_lock, mutex));
	EQ(thread_effective_priority(low->tid), CEILING_PRIORITY);
	OK(RUN(low, pthread_mutex_unlock, mutex));
	EQ(thread_effective_priority(low->tid), 10);
	EQ(RUN(high, pthread_mutex_lock, mutex), EINVAL);
	OK(pthread_mutex_setprioceiling(mutex, 40, &ceiling));
	EQ(ceiling, CEILING_PRIORITY);
	OK(RUN(high, pthread_mutex_trylock, mutex));
	EQ(thread_effective_priority(high->tid), 40);
	FOR_KINDS(kind, ROBUST | INHERIT | PSHARED) {
		EQ(pthread_mutex_getprioceiling(new_mutex(kind), &ceiling), EINVAL);
		EQ(pthread_mutex_setprioceiling(new_mutex(kind), 1, &ceiling), EINVAL);
	}
}

CASE(ALL, a_timed_lock_goes_by_its_clock_and_minds_a_bad_time_only_if_it_waits)
{
	const struct timespec bad = { 0, NS_PER_S }, negative = { -1, 0 }, *time;
	pthread_mutex_t *mutex = new_mutex(NORMAL);

	EQ(pthread_mutex_clocklock(mutex, CLOCK_BOOTTIME, &negative), EINVAL);
	OK(pthread_mutex_timedlock(mutex, &bad));
	/* First against this thread's own hold, then against another's. */
	for (int i = 0; i < 2; i++) {
		EQ(pthread_mutex_timedlock(mutex, &bad), EINVAL);
		EQ(pthread_mutex_timedlock(mutex, &negative), ETIMEDOUT);
		for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
			EQ(pthread_mutex_clocklock(mutex, clock, time = in_ms(clock, 20)), ETIMEDOUT);
			TRUE(has_passed(clock, time));
		}
		OK(pthread_mutex_unlock(mutex));
		OK(RUN(actor("holder", 0), pthread_mutex_lock, mutex));
	}
}

CASE(ALL, a_locked_mutex_is_not_destroyed)
{
	pthread_mutex_t *mutex = new_mutex(NORMAL);

	OK(pthread_mutex_lock(mutex));
	EQ(pthread_mutex_destroy(mutex), EBUSY);
	OK(pthread_mutex_unlock(mutex));
	OK(pthread_mutex_destroy(mutex));
}

static int lock_cancellably(pthread_mutex_t *mutex)
{
	pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL);
	return pthread_mutex_lock(mutex);
}

CASE(ALL, a_lock_is_no_cancellation_point_unless_cancellation_is_asynchronous)
{
	struct actor *deferred = actor("deferred", 0), *prompt = actor("prompt", 0);
	pthread_mutex_t *mutex = new_mutex(NORMAL);

	OK(pthread_mutex_lock(mutex));
	BLOCK(deferred, lock_and_unlock, mutex);
	BLOCK(prompt, lock_cancellably, mutex);
	cancel(prompt);
	OK(pthread_cancel(deferred->thread));
	TRUE(is_blocked(deferred));
	OK(pthread_mutex_unlock(mutex));
	OK(finish(deferred));
}

struct counter {
	pthread_mutex_t *mutex;
	volatile int count;
};

static int count_up(struct counter *counter)
{
	for (int i = 0; i < ROUNDS; i++) {
		int seen;

		OK(pthread_mutex_lock(counter->mutex));
		seen = counter->count;
		if (i % 8 == 0)
			sched_yield();
		counter->count = seen + 1;
		OK(pthread_mutex_unlock(counter->mutex));
	}
	return 0;
}

CASE(ALL, contending_threads_lose_no_update)
{
	struct actor *actors[] = { actor("a", 0), actor("b", 0), actor("c", 0) };

	FOR_KINDS(kind, ROBUST) {
		struct counter counter = { new_mutex(kind), 0 };

		for (int i = 0; i < 3; i++)
			BEGIN(actors[i], count_up, &counter);
		for (int i = 0; i < 3; i++)
			finish(actors[i]);
		EQ(counter.count, 3 * ROUNDS);
	}
}

CASE(ALL, contending_processes_lose_no_update)
{
	struct counter *counter = new_memory(sizeof(*counter), true);
	pid_t child;

	counter->mutex = new_mutex(PSHARED);
	child = FORKED(count_up(counter));
	count_up(counter);
	OK(reap(child));
	EQ(counter->count, 2 * ROUNDS);
}

CASE(ALL, a_robust_mutex_tells_of_a_killed_process)
{
	pthread_mutex_t *mutex = new_mutex(ROBUST | PSHARED);
	volatile bool *is_held = new_memory(1, true);
	pid_t child = FORKED(OK(pthread_mutex_lock(mutex)), *is_held = true, pause());
	struct actor *waiter = actor("waiter", 0);

	UNTIL(*is_held);
	BLOCK(waiter, pthread_mutex_lock, mutex);
	kill(child, SIGKILL);
	EQ(finish(waiter), EOWNERDEAD);
}

struct post {
	pthread_mutex_t *mutex;
	int arrived;
};

static int post_with_the_other(struct post *post)
{
	__atomic_add_fetch(&post->arrived, 1, __ATOMIC_SEQ_CST);
	while (__atomic_load_n(&post->arrived, __ATOMIC_SEQ_CST) < 2)
		sched_yield();
	return pthread_mutex_unlock(post->mutex);
}

CASE(ALL, two_threads_may_post_a_dead_holders_mutex_at_once)
{
	struct actor *first = actor("first", 0), *second = actor("second", 0), *waiter = actor("waiter", 0);

	for (int round = 0; round < 40; round++) {
		struct post post = { abandoned(NORMAL), 0 };

		BLOCK(waiter, pthread_mutex_lock, post.mutex);
		BEGIN(first, post_with_the_other, &post);
		OK(RUN(second, post_with_the_other, &post));
		OK(finish(first));
		OK(finish(waiter));
	}
}
