/* SPDX-License-Identifier: GPL-2.0 */
/* What a case of the conformance program is written with. */
#ifndef RTM_PRELOAD_CASE_H
#define RTM_PRELOAD_CASE_H

#include <pthread.h>
#include <semaphore.h>
#include <stdbool.h>

#include "thread.h"

#ifdef __cplusplus
extern "C" {
#endif

enum mode {
	GLIBC = 1,	/* without the library, which shows that what is expected is glibc's way */
	LIBRARY = 2,
	SHARED = 4,	/* with RTM_SHARED=1 */
	STANDBY = 8,	/* with the library, but without the module */
	OURS = LIBRARY | SHARED,
	ALL = GLIBC | OURS | STANDBY,
};

extern enum mode mode;

void add_case(const char *name, void (*run)(void), int modes);

/* Each runs in a process of its own, and must leave nothing unread on standard error. */
#define CASE(modes, name)						\
	static void name(void);						\
	__attribute__((constructor)) static void add_##name(void)	\
	{								\
		add_case(#name, name, modes);				\
	}								\
	static void name(void)

void expect(long got, long wanted, const char *what, const char *file, int line);

#define EQ(got, wanted)	expect((long)(got), (long)(wanted), #got, __FILE__, __LINE__)
#define OK(call)	EQ(call, 0)
#define TRUE(fact)	EQ(!!(fact), true)
#define UNTIL(fact)	do { while (!(fact)) usleep(200); } while (0)

/* Waits for this many lines on standard error, and takes all that is there. */
const char *said(int lines);

/* A thread that makes one call at a time, when told to. */
struct actor {
	pthread_t thread;
	pid_t tid;
	sem_t told, done;
	int (*call)(void *);
	void *argument;
	int result;
	bool is_calling;
};

struct actor *actor(const char *name, int priority);
struct actor *begin_call(struct actor *actor, void *call, void *argument);
/* Waits until it sleeps in its call. False if the call has returned. */
bool is_blocked(struct actor *actor);
int finish(struct actor *actor);
/* Its thread ends, with whatever it holds. */
void end(struct actor *actor);
/* Cancels it, and waits for that. */
void cancel(struct actor *actor);

#define BEGIN(actor, call, argument)	begin_call(actor, (void *)(call), argument)
#define RUN(actor, call, argument)	finish(BEGIN(actor, call, argument))
#define BLOCK(actor, call, argument)	TRUE(is_blocked(BEGIN(actor, call, argument)))
#define RUNS_AT(actor, priority)	UNTIL(thread_effective_priority((actor)->tid) == (priority))

/* Runs the statements in a forked child. */
#define FORKED(...) ({ pid_t child_ = fork(); if (!child_) { __VA_ARGS__; _exit(0); } child_; })
/* Its wait status. */
int reap(pid_t child);

/* It lasts until this thread's next call. */
const struct timespec *in_ms(clockid_t clock, int milliseconds);
bool has_passed(clockid_t clock, const struct timespec *time);

/* A mutex's type, and these. */
enum { ROBUST = 0x10, INHERIT = 0x20, CEILING = 0x40, PSHARED = 0x80 };
#define CEILING_PRIORITY 20

/* Each has a mapping of its own, which children share if the object is process-shared. */
void *new_memory(size_t size, bool is_shared);
pthread_mutex_t *new_mutex(int kind);
pthread_rwlock_t *new_rwlock(int kind, bool is_shared);
pthread_cond_t *new_cond(clockid_t clock, bool is_shared);

/* The main function of a program that is given shared objects as its standard input. */
int use_shared(const char *object);
int use_objects(const char *use);

int lock_briefly(pthread_mutex_t *mutex);

/* One thread holds the free lock, and inherits from another that wants it. Both release it. */
void check_inheritance(void *hold, void *want, void *release, void *lock);

struct pair {
	pthread_cond_t *cond;
	pthread_mutex_t *mutex;
};

/* Locks, waits once, and keeps the mutex. Cancelled, it checks that it has that, and unlocks. */
int lock_and_wait(struct pair *pair);

#ifdef __cplusplus
}
#endif

#endif /* RTM_PRELOAD_CASE_H */
