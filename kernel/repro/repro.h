/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Threads that take and release PI futexes on command. Each command returns once it has had its
 * whole effect. A program exits with 0 if the kernel is right, 1 if it is wrong, and 2 if the
 * scene could not be set.
 */
#ifndef REPRO_H
#define REPRO_H

#include <errno.h>
#include <error.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define US	1000LL
#define MS	1000000LL
#define SECOND	1000000000LL

/* What priority() says of a deadline task, own or boosted. */
#define DEADLINE 100

typedef _Atomic uint32_t futex_t;

struct actor {
	_Atomic pid_t tid;
	sem_t go;
	int (*job)(futex_t *futex);
	futex_t *futex;
	_Atomic enum { IDLE, TOLD, BUSY } phase;
	int result;
};

#define require(condition) \
	((condition) ? (void)0 : error(2, errno, "line %d: %s", __LINE__, #condition))

#define await(condition) \
	for (int64_t limit = now(CLOCK_MONOTONIC) + 60 * SECOND; !(condition); usleep(1000)) \
		if (now(CLOCK_MONOTONIC) > limit) \
			error(2, 0, "line %d: never saw %s", __LINE__, #condition)

static inline int64_t now(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec * SECOND + time.tv_nsec;
}

static inline int futex_lock_until(futex_t *futex, const struct timespec *limit)
{
	return syscall(SYS_futex, futex, FUTEX_LOCK_PI2_PRIVATE, 0, limit) ? errno : 0;
}

static inline int futex_lock(futex_t *futex)
{
	return futex_lock_until(futex, NULL);
}

static inline int futex_unlock(futex_t *futex)
{
	return syscall(SYS_futex, futex, FUTEX_UNLOCK_PI_PRIVATE) ? errno : 0;
}

static inline void set_policy(struct actor *actor, int policy, int priority, int64_t runtime,
			      int64_t period)
{
	/* struct sched_attr, which only recent C libraries declare. */
	struct {
		uint32_t size, policy;
		uint64_t flags;
		uint32_t nice, priority;
		uint64_t runtime, deadline, period;
	} attr = { sizeof(attr), policy, 0, 0, priority, runtime, period, period };

	require(!syscall(SYS_sched_setattr, actor->tid, &attr, 0));
}

/* SCHED_FIFO, or SCHED_OTHER for 0. */
static inline void set_priority(struct actor *actor, int priority)
{
	set_policy(actor, priority ? SCHED_FIFO : SCHED_OTHER, priority, 0, 0);
}

static inline void set_deadline(struct actor *actor, int64_t runtime, int64_t period)
{
	set_policy(actor, SCHED_DEADLINE, 0, runtime, period);
}

static inline void read_stat(struct actor *actor, char *state, int *priority)
{
	char path[64];
	FILE *file;

	snprintf(path, sizeof(path), "/proc/self/task/%d/stat", actor->tid);
	require(file = fopen(path, "r"));
	require(fscanf(file, "%*s %*s %c %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %*s %d",
		       state, priority) == 2);
	fclose(file);
}

/* Boost included. */
static inline int priority(struct actor *actor)
{
	char state;
	int value;

	read_stat(actor, &state, &value);
	return value < 0 ? -1 - value : 0;
}

/* The phase is read on both sides, because an idle actor sleeps too. */
static inline bool is_blocked(struct actor *actor)
{
	char state;
	int value;

	if (actor->phase != BUSY)
		return false;
	read_stat(actor, &state, &value);
	return state == 'S' && actor->phase == BUSY;
}

static __thread sigjmp_buf abandon;

/* The kernel restarts FUTEX_LOCK_PI if the handler returns. */
static inline void on_signal(int number)
{
	siglongjmp(abandon, number);
}

static inline void *act(void *argument)
{
	struct actor *actor = argument;

	actor->tid = gettid();
	for (;;) {
		while (sem_wait(&actor->go))
			;
		if (sigsetjmp(abandon, true)) {
			actor->result = EINTR;
		} else {
			actor->phase = BUSY;
			actor->result = actor->job(actor->futex);
		}
		actor->phase = IDLE;
	}
	return NULL;
}

static inline struct actor *start(int priority)
{
	struct actor *actor = calloc(1, sizeof(*actor));
	pthread_t thread;

	signal(SIGUSR1, on_signal);
	require(actor && !sem_init(&actor->go, 0, 0) && !pthread_create(&thread, NULL, act, actor));
	await(actor->tid);
	set_priority(actor, priority);
	return actor;
}

static inline void tell(struct actor *actor, int (*job)(futex_t *), futex_t *futex)
{
	actor->job = job;
	actor->futex = futex;
	actor->phase = TOLD;
	sem_post(&actor->go);
}

static inline int finish(struct actor *actor)
{
	await(actor->phase == IDLE);
	return actor->result;
}

static inline void take(struct actor *actor, futex_t *futex)
{
	tell(actor, futex_lock, futex);
	require(!finish(actor));
}

static inline void release(struct actor *actor, futex_t *futex)
{
	tell(actor, futex_unlock, futex);
	require(!finish(actor));
}

static inline void wait_on(struct actor *actor, futex_t *futex)
{
	tell(actor, futex_lock, futex);
	await(is_blocked(actor));
}

static inline void give_up(struct actor *actor)
{
	require(!tgkill(getpid(), actor->tid, SIGUSR1));
	require(finish(actor) == EINTR);
}

static inline int verdict(const char *name, struct actor *actor, int due)
{
	int found = priority(actor);

	printf("%s runs at %d; the rule says %d\n", name, found, due);
	return found != due;
}

#endif /* REPRO_H */
