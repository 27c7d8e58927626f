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

#define UNCHANGED -1

struct wait {
	struct request *request;
	/* The program's own, while we have changed it. */
	int cancel_type;
	unsigned long room[WAIT_ROOM / sizeof(long)];
};

struct next preload_wait_begin(struct request *request, void *room);
struct next preload_wait_advance(struct request *request, void *room, long result);
void preload_wait_abandon(struct request *request, void *room);

/* Unlike those of pthread_cleanup_push, these handlers are run by longjmp too, as glibc's own is. */
void _pthread_cleanup_push(struct _pthread_cleanup_buffer *buffer, void (*handler)(void *),
			   void *argument);
void _pthread_cleanup_pop(struct _pthread_cleanup_buffer *buffer, int execute);

/* Returns a negative errno for a failure. */
static long call_module(const unsigned long *arguments, int *cancel_type)
{
	int saved_errno = errno;
	long result;

	/* glibc has no other way to make a system call of ours a cancellation point. */
	pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, cancel_type);
	result = syscall(SYS_prctl, arguments[0], arguments[1], arguments[2], arguments[3],
			 arguments[4]);
	pthread_setcanceltype(*cancel_type, NULL);
	if (result < 0)
		result = -errno;
	errno = saved_errno;
	return result;
}

static long call(struct wait *wait, const struct next *next)
{
	const struct request *request = wait->request;

	if (next->what == CALL_MODULE)
		return call_module(next->arguments, &wait->cancel_type);
	if (request->form == UNTIMED)
		return next->glibc.untimed(request->cond, next->glibc.mutex);
	if (request->form == TIMED)
		return next->glibc.timed(request->cond, next->glibc.mutex, request->time);
	return next->glibc.clocked(request->cond, next->glibc.mutex, request->clock, request->time);
}

static void abandon(void *argument)
{
	struct wait *wait = argument;

	if (wait->cancel_type != UNCHANGED)
		pthread_setcanceltype(wait->cancel_type, NULL);
	preload_wait_abandon(wait->request, wait->room);
}

static int wait_for(struct request *request)
{
	struct wait wait;
	struct next next;

	pthread_testcancel();
	wait.request = request;
	wait.cancel_type = UNCHANGED;
	next = preload_wait_begin(request, wait.room);
	while (next.what != RETURN) {
		struct _pthread_cleanup_buffer cleanup;
		long result;

		_pthread_cleanup_push(&cleanup, abandon, &wait);
		result = call(&wait, &next);
		_pthread_cleanup_pop(&cleanup, false);
		next = preload_wait_advance(request, wait.room, result);
	}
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
