// SPDX-License-Identifier: GPL-2.0-only OR MIT
/*
 * The waits on a condition variable. wait.rs decides each step. The calls that block are made
 * here, because cancellation unwinds the stack, and Rust allows that through none of its frames.
 */
#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <rust_rtmutex.h>

#include "preload.h"

enum form { UNTIMED, TIMED, CLOCKED };

struct request {
	pthread_cond_t *cond;
	pthread_mutex_t *mutex;
	const struct timespec *time;
	clockid_t clock;
	enum form form;
	bool is_old;
	struct rtm_mutex_words spare;
};

struct next {
	enum { RETURN, CALL_MODULE, CALL_GLIBC } what;
	union {
		int result;
		unsigned long arguments[5];
		struct {
			union {
				typeof(pthread_cond_wait) *untimed;
				typeof(pthread_cond_timedwait) *timed;
				typeof(pthread_cond_clockwait) *clocked;
			};
			pthread_mutex_t *mutex;
		} glibc;
	};
};

struct wait {
	struct request *request;
	unsigned long room[WAIT_ROOM / sizeof(long)];
};

struct next preload_wait_begin(struct request *request, void *room);
struct next preload_wait_advance(struct request *request, void *room, long result);
void preload_wait_abandon(struct request *request, void *room);

/* Returns a negative errno for a failure. */
static long call_module(const unsigned long *arguments)
{
	int type, saved_errno = errno;
	long result;

	/* glibc has no other way to make a system call of ours a cancellation point. */
	pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, &type);
	result = syscall(SYS_prctl, arguments[0], arguments[1], arguments[2], arguments[3],
			 arguments[4]);
	pthread_setcanceltype(type, NULL);
	if (result < 0)
		result = -errno;
	errno = saved_errno;
	return result;
}

static long call(const struct request *request, const struct next *next)
{
	if (next->what == CALL_MODULE)
		return call_module(next->arguments);
	if (request->form == UNTIMED)
		return next->glibc.untimed(request->cond, next->glibc.mutex);
	if (request->form == TIMED)
		return next->glibc.timed(request->cond, next->glibc.mutex, request->time);
	return next->glibc.clocked(request->cond, next->glibc.mutex, request->clock, request->time);
}

static void abandon(void *argument)
{
	struct wait *wait = argument;

	preload_wait_abandon(wait->request, wait->room);
}

static int wait_for(struct request *request)
{
	struct wait wait;
	struct next next;

	pthread_testcancel();
	wait.request = request;
	next = preload_wait_begin(request, wait.room);
	pthread_cleanup_push(abandon, &wait);
	while (next.what != RETURN)
		next = preload_wait_advance(request, wait.room, call(request, &next));
	pthread_cleanup_pop(false);
	return next.result;
}

#define WAIT_FOR(...) wait_for(&(struct request){ .cond = cond, .mutex = mutex, __VA_ARGS__ })

int preload_pthread_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex)
{
	return WAIT_FOR(.form = UNTIMED);
}

int preload_pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex,
				   const struct timespec *time)
{
	return WAIT_FOR(.form = TIMED, .clock = CLOCK_REALTIME, .time = time);
}

int preload_pthread_cond_clockwait(pthread_cond_t *cond, pthread_mutex_t *mutex, clockid_t clock,
				   const struct timespec *time)
{
	return WAIT_FOR(.form = CLOCKED, .clock = clock, .time = time);
}

int preload_old_pthread_cond_wait(pthread_cond_t *cond, pthread_mutex_t *mutex)
{
	return WAIT_FOR(.form = UNTIMED, .is_old = true);
}

int preload_old_pthread_cond_timedwait(pthread_cond_t *cond, pthread_mutex_t *mutex,
				       const struct timespec *time)
{
	return WAIT_FOR(.form = TIMED, .clock = CLOCK_REALTIME, .time = time, .is_old = true);
}
