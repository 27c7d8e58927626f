// SPDX-License-Identifier: GPL-2.0
/* The other names for the same things: C11's, and glibc's old versions. */
#include <dlfcn.h>
#include <threads.h>

#include "case.h"

struct c11_pair {
	cnd_t cond;
	mtx_t mutex;
};

static int c11_wait(struct c11_pair *pair)
{
	EQ(mtx_lock(&pair->mutex), thrd_success);
	EQ(cnd_wait(&pair->cond, &pair->mutex), thrd_success);
	return mtx_unlock(&pair->mutex);
}

CASE(ALL, c11_locks_and_waits)
{
	struct actor *other = actor("other", 0);
	struct c11_pair pair;

	for (int type = mtx_plain; type <= (mtx_timed | mtx_recursive); type++) {
		EQ(mtx_init(&pair.mutex, type), thrd_success);
		EQ(cnd_init(&pair.cond), thrd_success);
		BLOCK(other, c11_wait, &pair);
		EQ(type & mtx_timed ? cnd_signal(&pair.cond) : cnd_broadcast(&pair.cond), thrd_success);
		EQ(finish(other), thrd_success);

		EQ(mtx_timedlock(&pair.mutex, in_ms(CLOCK_REALTIME, 5)), thrd_success);
		EQ(cnd_timedwait(&pair.cond, &pair.mutex, in_ms(CLOCK_REALTIME, 5)), thrd_timedout);
		EQ(RUN(other, mtx_trylock, &pair.mutex), thrd_busy);
		if (type & mtx_recursive) {
			EQ(mtx_trylock(&pair.mutex), thrd_success);
			EQ(RUN(other, mtx_unlock, &pair.mutex), thrd_error);
			EQ(mtx_unlock(&pair.mutex), thrd_success);
		} else {
			EQ(mtx_timedlock(&pair.mutex, in_ms(CLOCK_REALTIME, 5)), thrd_timedout);
		}
		EQ(mtx_unlock(&pair.mutex), thrd_success);
		cnd_destroy(&pair.cond);
		mtx_destroy(&pair.mutex);
	}
}

#ifdef __x86_64__
#define FIRST_VERSION "GLIBC_2.2.5"
#else
#define FIRST_VERSION "GLIBC_2.17"
#endif
#define OLD(name) ((typeof(name) *)dlvsym(RTLD_DEFAULT, #name, FIRST_VERSION))

/* glibc's port to arm64 is younger than this condition variable. */
#ifdef __x86_64__
static typeof(pthread_cond_wait) *old_wait;

static int wait_in_the_old_way(struct pair *pair)
{
	OK(pthread_mutex_lock(pair->mutex));
	return old_wait(pair->cond, pair->mutex) ?: pthread_mutex_unlock(pair->mutex);
}

CASE(ALL, an_old_condition_variable_is_one_pointer)
{
	unsigned char *bytes = memset(new_memory(sizeof(pthread_cond_t), false), 0xa5,
				      sizeof(pthread_cond_t));
	struct pair pair = { (pthread_cond_t *)bytes, new_mutex(PTHREAD_MUTEX_ERRORCHECK) };
	struct actor *waiter = actor("waiter", 0);
	const struct timespec *time;
	pthread_condattr_t with;

	pthread_condattr_init(&with);
	pthread_condattr_setclock(&with, CLOCK_MONOTONIC);
	EQ(OLD(pthread_cond_init)(pair.cond, &with), EINVAL);
	OK(OLD(pthread_cond_init)(pair.cond, NULL));
	old_wait = OLD(pthread_cond_wait);
	OK(pthread_mutex_lock(pair.mutex));
	time = in_ms(CLOCK_REALTIME, 10);
	EQ(OLD(pthread_cond_timedwait)(pair.cond, pair.mutex, time), ETIMEDOUT);
	TRUE(has_passed(CLOCK_REALTIME, time));
	OK(pthread_mutex_unlock(pair.mutex));
	for (int i = 0; i < 2; i++) {
		BLOCK(waiter, wait_in_the_old_way, &pair);
		OK((i ? OLD(pthread_cond_signal) : OLD(pthread_cond_broadcast))(pair.cond));
		OK(finish(waiter));
	}
	OK(OLD(pthread_cond_destroy)(pair.cond));
	for (size_t i = sizeof(void *); i < sizeof(pthread_cond_t); i++)
		EQ(bytes[i], 0xa5);
}
#endif

CASE(ALL, the_old_names_work_on_the_same_locks)
{
	typeof(pthread_mutex_lock) *lock = dlvsym(RTLD_DEFAULT, "__pthread_mutex_lock", FIRST_VERSION);
	pthread_mutex_t *mutex = new_mutex(PTHREAD_MUTEX_ERRORCHECK);

	OK(lock(mutex));
	EQ(OLD(pthread_mutex_timedlock)(mutex, in_ms(CLOCK_REALTIME, 5)), EDEADLK);
	OK(pthread_mutex_unlock(mutex));
	OK(OLD(pthread_mutex_trylock)(mutex));
	OK(pthread_mutex_unlock(mutex));
}
