// SPDX-License-Identifier: GPL-2.0
/* Calls glibc's own functions for a case, which cannot reach them in a process with the library. */
#include <errno.h>

#include "glibc_peer.h"

static int initialise(struct meeting *at)
{
	pthread_rwlockattr_t for_rwlock = {};
	pthread_mutexattr_t for_mutex = {};
	pthread_condattr_t for_cond = {};

	pthread_rwlockattr_setpshared(&for_rwlock, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setpshared(&for_mutex, PTHREAD_PROCESS_SHARED);
	pthread_condattr_setpshared(&for_cond, PTHREAD_PROCESS_SHARED);
	return pthread_rwlock_init(&at->lock, &for_rwlock) ?:
	       pthread_mutex_init(&at->mutex, &for_mutex) ?: pthread_cond_init(&at->cond, &for_cond);
}

static int obey(struct meeting *at)
{
	switch (at->order) {
	case INITIALISE:
		return initialise(at);
	case WRITE_LOCK:
		return pthread_rwlock_wrlock(&at->lock);
	case WRITE_UNLOCK:
		return pthread_rwlock_unlock(&at->lock);
	case LOCK:
		return pthread_mutex_lock(&at->mutex);
	case UNLOCK:
		return pthread_mutex_unlock(&at->mutex);
	case SIGNAL:
		return pthread_cond_signal(&at->cond);
	}
	return EINVAL;
}

int main(void)
{
	struct meeting *at = map_meeting();

	while (at != MAP_FAILED && !sem_wait(&at->told)) {
		at->result = obey(at);
		sem_post(&at->done);
	}
	return 1;
}
