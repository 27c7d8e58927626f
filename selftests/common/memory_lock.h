/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A lock in user memory behind the device's commands, for programs that treat both alike. They link
 * librtm.a. Every call returns a negative errno on failure.
 */
#ifndef RTM_TEST_MEMORY_LOCK_H
#define RTM_TEST_MEMORY_LOCK_H

#include <stdbool.h>

#include <rtm.h>

#include "lock.h"

struct memory_lock {
	union {
		rtm_mutex_t mutex;
		rtm_rwlock_t rwlock;
		/* A mutex has only the first word of these. */
		volatile struct rtm_rwlock_words words;
	};
	bool is_rwlock;
};

/* The limit is 0 for a mutex, and may be RTM_READERS_UNLIMITED. The caller does not attach. */
static inline int memory_lock_init(struct memory_lock *lock, uint32_t max_readers)
{
	lock->is_rwlock = max_readers;
	if (!lock->is_rwlock)
		return -rtm_mutex_init(&lock->mutex);
	return -rtm_rwlock_init(&lock->rwlock, max_readers == RTM_READERS_UNLIMITED ? 0 : max_readers);
}

static inline int memory_lock_slots(const struct memory_lock *lock)
{
	return lock->is_rwlock ? RTM_SLOTS : 0;
}

/* Makes an RTM_CALL_* past the library. */
static inline int memory_lock_prctl(struct memory_lock *lock, unsigned long command,
				    const void *argument)
{
	int result = rtm_thread_init();

	if (result)
		return -result;
	command += lock->is_rwlock ? RTM_CALL_ON_RWLOCK : 0;
	result = rtm_prctl(command, lock, argument);
	if (result < 0)
		return result;
	return result & RTM_TAKEN_OWNER_DIED ? -EOWNERDEAD : 0;
}

static inline int memory_lock_timed(struct memory_lock *lock, bool read,
				    const struct rtm_timeout *timeout)
{
	struct timespec deadline = { timeout->deadline_ns / NS_PER_S, timeout->deadline_ns % NS_PER_S };

	if (read)
		return -rtm_rwlock_clockrdlock(&lock->rwlock, timeout->clockid, &deadline);
	if (lock->is_rwlock)
		return -rtm_rwlock_clockwrlock(&lock->rwlock, timeout->clockid, &deadline);
	return -rtm_mutex_clocklock(&lock->mutex, timeout->clockid, &deadline);
}

/* Has the library do what the RTM_IOC_* does. Only a read/write lock may be read or downgraded. */
static inline int memory_lock_call(struct memory_lock *lock, unsigned int command,
				   const void *argument)
{
	rtm_rwlock_t *rwlock = lock->is_rwlock ? &lock->rwlock : NULL;
	rtm_mutex_t *mutex = &lock->mutex;

	switch (command) {
	case RTM_IOC_LOCK:
		return -(rwlock ? rtm_rwlock_wrlock(rwlock) : rtm_mutex_lock(mutex));
	case RTM_IOC_TRYLOCK:
		return -(rwlock ? rtm_rwlock_trywrlock(rwlock) : rtm_mutex_trylock(mutex));
	case RTM_IOC_UNLOCK:
		return -(rwlock ? rtm_rwlock_unlock(rwlock) : rtm_mutex_unlock(mutex));
	case RTM_IOC_CONSISTENT:
		return -(rwlock ? rtm_rwlock_consistent(rwlock) : rtm_mutex_consistent(mutex));
	case RTM_IOC_RDLOCK:
		return -rtm_rwlock_rdlock(&lock->rwlock);
	case RTM_IOC_TRYRDLOCK:
		return -rtm_rwlock_tryrdlock(&lock->rwlock);
	case RTM_IOC_DOWNGRADE:
		return -rtm_rwlock_downgrade(&lock->rwlock);
	case RTM_IOC_TIMEDLOCK:
	case RTM_IOC_TIMEDRDLOCK:
		return memory_lock_timed(lock, command == RTM_IOC_TIMEDRDLOCK, argument);
	case RTM_IOC_STATE:
		return memory_lock_prctl(lock, RTM_CALL_STATE, argument);
	default:
		return -ENOTTY;
	}
}

#endif /* RTM_TEST_MEMORY_LOCK_H */
