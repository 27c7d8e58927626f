// SPDX-License-Identifier: GPL-2.0-only OR MIT
/*
 * <threads.h>. glibc's functions call its pthread ones directly, and so would pass us by.
 * They are in C because the waits are cancellation points.
 */
#include <errno.h>
#include <threads.h>

#include "preload.h"

#define MUTEX(mutex)	((pthread_mutex_t *)(mutex))
#define COND(cond)	((pthread_cond_t *)(cond))

static int outcome(int error)
{
	if (!error)
		return thrd_success;
	return error == EBUSY ? thrd_busy : error == ETIMEDOUT ? thrd_timedout : thrd_error;
}

int preload_mtx_init(mtx_t *mutex, int type)
{
	pthread_mutexattr_t attributes;

	pthread_mutexattr_init(&attributes);
	if ((type & ~mtx_timed) == mtx_recursive)
		pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_RECURSIVE);
	return outcome(preload_pthread_mutex_init(MUTEX(mutex), &attributes));
}

void preload_mtx_destroy(mtx_t *mutex)
{
	preload_pthread_mutex_destroy(MUTEX(mutex));
}

int preload_mtx_lock(mtx_t *mutex)
{
	return outcome(preload_pthread_mutex_lock(MUTEX(mutex)));
}

int preload_mtx_trylock(mtx_t *mutex)
{
	return outcome(preload_pthread_mutex_trylock(MUTEX(mutex)));
}

int preload_mtx_timedlock(mtx_t *mutex, const struct timespec *time)
{
	return outcome(preload_pthread_mutex_timedlock(MUTEX(mutex), time));
}

int preload_mtx_unlock(mtx_t *mutex)
{
	return outcome(preload_pthread_mutex_unlock(MUTEX(mutex)));
}

int preload_cnd_init(cnd_t *cond)
{
	return outcome(preload_pthread_cond_init(COND(cond), NULL));
}

void preload_cnd_destroy(cnd_t *cond)
{
	preload_pthread_cond_destroy(COND(cond));
}

int preload_cnd_signal(cnd_t *cond)
{
	return outcome(preload_pthread_cond_signal(COND(cond)));
}

int preload_cnd_broadcast(cnd_t *cond)
{
	return outcome(preload_pthread_cond_broadcast(COND(cond)));
}

int preload_cnd_wait(cnd_t *cond, mtx_t *mutex)
{
	return outcome(preload_pthread_cond_wait(COND(cond), MUTEX(mutex)));
}

int preload_cnd_timedwait(cnd_t *cond, mtx_t *mutex, const struct timespec *time)
{
	return outcome(preload_pthread_cond_timedwait(COND(cond), MUTEX(mutex), time));
}
