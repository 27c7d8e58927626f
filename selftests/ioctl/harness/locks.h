/* SPDX-License-Identifier: GPL-2.0 */
/* The locks that actors use: the device's, and PI futexes behind the same commands. */
#ifndef RTM_LOCKS_H
#define RTM_LOCKS_H

#include "lock.h"
#include "runner.h"

#define UNLIMITED	RTM_READERS_UNLIMITED

struct lock {
	int fd;			/* -1 for a futex */
	uint32_t futex;
	unsigned int take;	/* the command behind takes() */
	unsigned int wait;	/* the command behind waits() */
};

/* Comes first in each test, so that a process sees the locks that are made after it. */
void prepare_locks(void);

/* The kind that the test's variant names. */
struct lock *new_lock(void);
struct lock *new_mutex(void);
/* takes() reads it and waits() writes it. */
struct lock *new_rwlock(uint32_t max_readers);
struct lock *new_futex(void);
/* Wraps the result of rtm_open() or rtm_create(). */
struct lock *lock_from(int fd);

/* Runs a command in the calling thread. A timed one gets a deadline that has passed. */
int lock_call(struct lock *lock, unsigned int command);

struct rtm_state state_of(struct lock *lock);
/* Waits until flags, owner, readers, waiters and top_priority are as given. */
void await_state(struct lock *lock, struct rtm_state wanted);

#endif /* RTM_LOCKS_H */
