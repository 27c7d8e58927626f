// SPDX-License-Identifier: GPL-2.0
/* A report of a deadlock that never ends costs no other report. */
#include <setjmp.h>
#include <signal.h>
#include <sys/resource.h>

#include "case.h"

/* More than the library has rooms for. */
#define CYCLES		12
#define REPORT_LINES	3

/* Each write to standard error, which is a file, runs `handler` in its thread. NULL ends that. */
static void interrupt_reports(void (*handler)(int))
{
	if (handler)
		TRUE(signal(SIGXFSZ, handler) != SIG_ERR);
	OK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){ handler ? 0 : RLIM_INFINITY, RLIM_INFINITY }));
}

/* Returns a mutex whose holder waits for one that `closer` holds. */
static pthread_mutex_t *open_cycle(struct actor *closer)
{
	pthread_mutex_t *first = new_mutex(0), *second = new_mutex(0);
	struct actor *other = actor("other", 0);

	OK(RUN(closer, pthread_mutex_lock, first));
	OK(RUN(other, pthread_mutex_lock, second));
	BLOCK(other, pthread_mutex_lock, first);
	return second;
}

static void expect_report_from(struct actor *closer)
{
	interrupt_reports(NULL);
	EQ(RUN(closer, lock_briefly, open_cycle(closer)), ETIMEDOUT);
	TRUE(strstr(said(0), "\"other\" waits for mutex"));
}

static sigjmp_buf outside;

static void jump_out(int signal)
{
	siglongjmp(outside, signal);
}

static int lock_until_jump(pthread_mutex_t *mutex)
{
	if (sigsetjmp(outside, true))
		return EINTR;
	return pthread_mutex_lock(mutex);
}

CASE(LIBRARY, a_thread_that_jumps_out_of_a_report_can_make_another)
{
	struct actor *closer = actor("closer", 0);

	interrupt_reports(jump_out);
	EQ(RUN(closer, lock_until_jump, open_cycle(closer)), EINTR);
	expect_report_from(closer);
}

static sem_t may_end;
static _Atomic int stuck;

static void stick_until_cancelled(int signal __attribute__((unused)))
{
	stuck++;
	while (sem_wait(&may_end))
		;
	pthread_cancel(pthread_self());
	pthread_testcancel();
}

static void stick_in_reports(void)
{
	OK(sem_init(&may_end, false, 0));
	interrupt_reports(stick_until_cancelled);
	for (int i = 0; i < CYCLES; i++) {
		struct actor *closer = actor("closer", 0);

		BLOCK(closer, pthread_mutex_lock, open_cycle(closer));
	}
}

CASE(LIBRARY, a_child_reports_though_its_parents_threads_were_reporting)
{
	stick_in_reports();
	OK(reap(FORKED(expect_report_from(actor("child", 0)))));
}

CASE(LIBRARY, reports_that_had_to_wait_follow_those_that_are_cancelled)
{
	int lines = 0;

	stick_in_reports();
	interrupt_reports(NULL);
	for (int i = 0; i < CYCLES; i++)
		OK(sem_post(&may_end));
	for (; lines != REPORT_LINES * (CYCLES - stuck); usleep(200))
		for (const char *end = said(0); (end = strchr(end, '\n')); end++)
			lines++;
	TRUE(lines && stuck);
}
