// SPDX-License-Identifier: GPL-2.0
/* The device's commands, done by librtm. */
#include <rtm.h>

#include "calls.h"

void attach(void)
{
	check_equal("rtm_thread_init", -rtm_thread_init(), 0);
}

static struct timespec deadline_of(const struct rtm_timeout *timeout)
{
	return (struct timespec){ timeout->deadline_ns / NS_PER_S, timeout->deadline_ns % NS_PER_S };
}

static int mutex_call(struct lock *lock, unsigned int command, const struct rtm_timeout *timeout)
{
	rtm_mutex_t *mutex = (rtm_mutex_t *)lock->words;
	struct timespec deadline;

	switch (command) {
	case RTM_IOC_LOCK:
		return -rtm_mutex_lock(mutex);
	case RTM_IOC_TRYLOCK:
		return -rtm_mutex_trylock(mutex);
	case RTM_IOC_TIMEDLOCK:
		deadline = deadline_of(timeout);
		if (timeout->clockid == CLOCK_REALTIME)
			return -rtm_mutex_timedlock(mutex, &deadline);
		return -rtm_mutex_clocklock(mutex, timeout->clockid, &deadline);
	case RTM_IOC_UNLOCK:
		return -rtm_mutex_unlock(mutex);
	case RTM_IOC_CONSISTENT:
		return -rtm_mutex_consistent(mutex);
	default:
		/* The library has no way to ask a mutex for it. */
		return raw_call(lock, command, timeout);
	}
}

static int rwlock_call(struct lock *lock, unsigned int command, const struct rtm_timeout *timeout)
{
	rtm_rwlock_t *rwlock = (rtm_rwlock_t *)lock->words;
	struct timespec deadline;

	switch (command) {
	case RTM_IOC_LOCK:
		return -rtm_rwlock_wrlock(rwlock);
	case RTM_IOC_TRYLOCK:
		return -rtm_rwlock_trywrlock(rwlock);
	case RTM_IOC_TIMEDLOCK:
		deadline = deadline_of(timeout);
		if (timeout->clockid == CLOCK_REALTIME)
			return -rtm_rwlock_timedwrlock(rwlock, &deadline);
		return -rtm_rwlock_clockwrlock(rwlock, timeout->clockid, &deadline);
	case RTM_IOC_RDLOCK:
		return -rtm_rwlock_rdlock(rwlock);
	case RTM_IOC_TRYRDLOCK:
		return -rtm_rwlock_tryrdlock(rwlock);
	case RTM_IOC_TIMEDRDLOCK:
		deadline = deadline_of(timeout);
		if (timeout->clockid == CLOCK_REALTIME)
			return -rtm_rwlock_timedrdlock(rwlock, &deadline);
		return -rtm_rwlock_clockrdlock(rwlock, timeout->clockid, &deadline);
	case RTM_IOC_UNLOCK:
		return -rtm_rwlock_unlock(rwlock);
	case RTM_IOC_DOWNGRADE:
		return -rtm_rwlock_downgrade(rwlock);
	case RTM_IOC_CONSISTENT:
		return -rtm_rwlock_consistent(rwlock);
	default:
		fail("the library has no command %#x", command);
	}
}

int library_call(struct lock *lock, unsigned int command, const struct rtm_timeout *timeout)
{
	return (lock->is_rwlock ? rwlock_call : mutex_call)(lock, command, timeout);
}

int library_wait(struct lock *cond, struct lock *mutex, const struct rtm_timeout *timeout)
{
	rtm_mutex_t *its_mutex = (rtm_mutex_t *)mutex->words;
	rtm_cond_t *its_cond = (rtm_cond_t *)cond->words;
	struct timespec deadline;

	if (!timeout)
		return -rtm_cond_wait(its_cond, its_mutex);
	deadline = deadline_of(timeout);
	if (timeout->clockid == CLOCK_REALTIME)
		return -rtm_cond_timedwait(its_cond, its_mutex, &deadline);
	return -rtm_cond_clockwait(its_cond, its_mutex, timeout->clockid, &deadline);
}

int library_notify(struct lock *cond, unsigned int call)
{
	rtm_cond_t *its_cond = (rtm_cond_t *)cond->words;

	return -(call == RTM_CALL_SIGNAL ? rtm_cond_signal(its_cond) : rtm_cond_broadcast(its_cond));
}
