/* SPDX-License-Identifier: GPL-2.0 */
/* The locks that actors use: the device's, and behind its commands those in memory and PI futexes. */
#ifndef RTM_LOCKS_H
#define RTM_LOCKS_H

#include "lock.h"
#include "runner.h"

#define UNLIMITED	RTM_READERS_UNLIMITED

struct lock {
	int number;		/* from 1, in the order of making */
	int fd;			/* -1 unless it is the device's */
	/* Null unless it is in memory. Only a read/write lock has more than the first two fields. */
	struct rtm_rwlock_words *words;
	bool is_rwlock, is_cond;
	uint32_t futex;
	unsigned int take;	/* the command behind takes() */
	unsigned int wait;	/* the command behind waits() */
};

/* Comes first in each test, so that a process sees the locks that are made after it. */
void prepare_locks(void);

/* The kind that the test's variant names. These three are in the test's place. */
struct lock *new_lock(void);
struct lock *new_mutex(void);
/* takes() reads it and waits() writes it. */
struct lock *new_rwlock(uint32_t max_readers);
struct lock *new_futex(void);
/* As new_lock(), whatever the test's place. */
struct lock *new_lock_in_place(enum place its_place);
/* A condition variable, which conditions.h has the steps for. The test's place must be in memory. */
struct lock *new_cond(void);
/* Wraps the result of rtm_open() or rtm_create(). */
struct lock *lock_from(int fd);
/* A lock like the given one, which is in memory, at another address. Nothing is written there. */
struct lock *lock_like(struct lock *model, void *address);
/* As new_lock(), in zeroed memory of the test's choice. */
struct lock *new_lock_at(void *address);
size_t size_of(struct lock *lock);

/* Runs a command in the calling thread. A timed one gets a deadline that has passed. */
int lock_call(struct lock *lock, unsigned int command);
/* The timeout is null unless the command is timed. */
int lock_call_until(struct lock *lock, unsigned int command, const struct rtm_timeout *timeout);

/* This claims a lock in memory for a moment, which can hide a fault in the next claim. */
struct rtm_state state_of(struct lock *lock);
/* Waits until flags, owner, readers, waiters and top_priority are as given. */
void await_state(struct lock *lock, struct rtm_state wanted);

#endif /* RTM_LOCKS_H */
