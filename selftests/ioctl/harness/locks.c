// SPDX-License-Identifier: GPL-2.0
#include "locks.h"
#include "system.h"

#define MAX_LOCKS	16384

static struct lock *locks;

void prepare_locks(void)
{
	locks = shared_memory(MAX_LOCKS * sizeof(*locks));
}

static struct lock *allocate_lock(int fd)
{
	static int count;

	if (count == MAX_LOCKS)
		fail("more than %d locks", MAX_LOCKS);
	locks[count] = (struct lock){ .fd = fd, .take = RTM_IOC_LOCK, .wait = RTM_IOC_LOCK };
	return &locks[count++];
}

struct lock *lock_from(int fd)
{
	if (fd < 0)
		fail("cannot make a lock: %s", strerror(-fd));
	return allocate_lock(fd);
}

struct lock *new_mutex(void)
{
	return lock_from(rtm_create(RTM_KIND_MUTEX, 0, ""));
}

struct lock *new_rwlock(uint32_t max_readers)
{
	struct lock *lock = lock_from(rtm_create(RTM_KIND_RWLOCK, max_readers, ""));

	lock->take = RTM_IOC_RDLOCK;
	return lock;
}

struct lock *new_futex(void)
{
	return allocate_lock(-1);
}

struct lock *new_lock(void)
{
	struct lock *lock;

	if (variant == VARIANT_MUTEX)
		return new_mutex();
	lock = new_rwlock(variant == VARIANT_READ ? 1 : UNLIMITED);
	if (variant == VARIANT_WRITE)
		lock->take = RTM_IOC_LOCK;
	if (variant == VARIANT_READ)
		lock->wait = RTM_IOC_RDLOCK;
	return lock;
}

int lock_call(struct lock *lock, unsigned int command)
{
	if (command == RTM_IOC_TIMEDLOCK || command == RTM_IOC_TIMEDRDLOCK)
		return rtm_timed(lock->fd, command, CLOCK_MONOTONIC, 0);
	if (lock->fd >= 0)
		return rtm_ioctl(lock->fd, command, NULL);
	if (command == RTM_IOC_LOCK)
		return pi_futex(&lock->futex, FUTEX_LOCK_PI);
	if (command == RTM_IOC_UNLOCK)
		return pi_futex(&lock->futex, FUTEX_UNLOCK_PI);
	fail("a futex has no command %#x", command);
}

struct rtm_state state_of(struct lock *lock)
{
	struct rtm_state state;

	check_equal("RTM_IOC_STATE", rtm_ioctl(lock->fd, RTM_IOC_STATE, &state), 0);
	return state;
}

static char *describe_state(struct rtm_state state)
{
	return text("flags=%u owner=%d readers=%u waiters=%u top_priority=%u", state.flags,
		    state.owner, state.readers, state.waiters, state.top_priority);
}

void await_state(struct lock *lock, struct rtm_state wanted)
{
	struct patience patience = {};
	struct rtm_state found;

	do {
		found = state_of(lock);
		if (found.flags == wanted.flags && found.owner == wanted.owner &&
		    found.readers == wanted.readers && found.waiters == wanted.waiters &&
		    found.top_priority == wanted.top_priority)
			return;
	} while (keep_waiting(&patience));
	fail("the lock has %s, not %s", describe_state(found), describe_state(wanted));
}
