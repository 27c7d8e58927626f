// SPDX-License-Identifier: GPL-2.0
/* The locks of a round: where each one lives, and how it is called. */
#include "torture.h"

#define PI_FUTEX	(-2)

/* Each lock's reader limit, 0 for a mutex. The futexes have our locks on both sides. */
static const int64_t lock_kinds[LOCKS] = {
	0, 2, 0, RTM_READERS_UNLIMITED,
	RTM_READERS_UNLIMITED, 0, PI_FUTEX, 2, PI_FUTEX, 0, 3,
};

/* Dealt out from a new start in each round. Any start puts a mutex and an rwlock in each home. */
static const enum home homes[] = { DEVICE, SHARED_MEMORY, SHARED_MEMORY, DEVICE, PRIVATE_MEMORY };

/* The controller sets these up and never takes them, so each process starts with free ones. */
static struct memory_lock private_memory[LOCKS];

static void create_futex(pthread_mutex_t *futex)
{
	pthread_mutexattr_t attributes;

	pthread_mutexattr_init(&attributes);
	pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
	pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
	errno = pthread_mutex_init(futex, &attributes);
	must(errno ? -1 : 0, "cannot make a PI futex");
}

static void create_lock(int index, enum home home, bool readers_pass)
{
	struct lock *lock = &arena->lock[index];
	char name[RTM_NAME_LEN];

	*lock = (struct lock){ .home = lock_kinds[index] == PI_FUTEX ? FUTEX : home };
	if (lock->home == FUTEX) {
		create_futex(&lock->futex);
		return;
	}
	lock->max_readers = lock_kinds[index];
	/* Or else a broken limit might be noticed first. */
	if (arena->fault == NO_EXCLUSION && lock->max_readers)
		lock->max_readers = RTM_READERS_UNLIMITED;
	if (home == DEVICE) {
		snprintf(name, sizeof(name), "lock%d", index);
		lock->fd = must(rtm_create(lock->max_readers ? RTM_KIND_RWLOCK : RTM_KIND_MUTEX,
					   lock->max_readers, name), RTM_DEVICE);
	} else {
		lock->memory = home == SHARED_MEMORY ? &lock->shared_memory : &private_memory[index];
		must(memory_lock_init(lock->memory, lock->max_readers), "a new lock");
		lock->is_passable = readers_pass && lock->max_readers == RTM_READERS_UNLIMITED;
		lock->memory->words.flags = lock->is_passable ? RTM_RWLOCK_READERS_PASS : 0;
	}
	/* The checks now expect a limit that the lock does not keep. */
	if (arena->fault == NO_READER_LIMIT && lock->max_readers)
		lock->max_readers = 1;
}

void create_locks(unsigned int round)
{
	for (int index = 0; index < LOCKS; index++)
		create_lock(index, homes[(index + round) % (sizeof(homes) / sizeof(homes[0]))],
			    round % 3 != 2);
}

void renew_private_locks(int process)
{
	for (int index = 0; index < LOCKS; index++)
		if (arena->lock[index].home == PRIVATE_MEMORY)
			arena->private_lock[process][index] = arena->lock[index];
}

void close_locks(void)
{
	for (struct lock *lock = arena->lock; lock < arena->lock + LOCKS; lock++)
		if (lock->home == DEVICE)
			close(lock->fd);
}

struct lock *lock_in(int process, int index)
{
	if (arena->lock[index].home == PRIVATE_MEMORY)
		return &arena->private_lock[process][index];
	return &arena->lock[index];
}

int lock_call(struct lock *lock, unsigned int command, const void *argument)
{
	if (lock->home == DEVICE)
		return rtm_ioctl(lock->fd, command, argument);
	return memory_lock_call(lock->memory, command, argument);
}
