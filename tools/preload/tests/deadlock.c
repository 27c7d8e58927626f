// SPDX-License-Identifier: GPL-2.0
/* A deadlock is reported once, and its calls go on waiting. */
#include <limits.h>
#include <stdarg.h>

#include "case.h"

#define HEADING "rtm: deadlock in process %d, which goes on waiting:\n"

static pthread_mutex_t accounts = PTHREAD_MUTEX_INITIALIZER;
static struct {
	long size;
	pthread_rwlock_t lock;
} table = { 1, PTHREAD_RWLOCK_INITIALIZER };

__attribute__((format(printf, 2, 3))) static void expect_report(int lines, const char *format, ...)
{
	const char *report = said(lines);
	char wanted[1024];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(wanted, sizeof(wanted), format, arguments);
	va_end(arguments);
	if (strcmp(report, wanted))
		printf("# got:\n%s# wanted:\n%s", report, wanted);
	OK(strcmp(report, wanted));
}

CASE(LIBRARY, a_cycle_is_reported_by_thread_and_symbol)
{
	struct actor *a = actor("teller", 0), *b = actor("a \"b\"\n\033", 0), *c = actor("audit", 0);
	pthread_mutex_t *nameless = new_mutex(PTHREAD_MUTEX_ERRORCHECK);

	OK(RUN(a, pthread_mutex_lock, &accounts));
	OK(RUN(actor("bystander", 0), pthread_rwlock_rdlock, &table.lock));
	OK(RUN(b, pthread_rwlock_rdlock, &table.lock));
	OK(RUN(c, pthread_mutex_lock, nameless));
	BLOCK(a, pthread_rwlock_wrlock, &table.lock);
	BLOCK(b, pthread_mutex_lock, nameless);
	BEGIN(c, pthread_mutex_lock, &accounts);
#define B "thread %d \"a \\x22b\\x22\\x0a\\x1b\""
	expect_report(4, HEADING
		      "rtm:   thread %d \"audit\" waits for mutex accounts at %p, held by thread %d \"teller\"\n"
		      "rtm:   thread %d \"teller\" waits to write rwlock table+0x8 at %p, held by " B "\n"
		      "rtm:   " B " waits for mutex at %p, held by thread %d \"audit\"\n",
		      getpid(), c->tid, &accounts, a->tid, a->tid, &table.lock, b->tid,
		      b->tid, nameless, c->tid);
	TRUE(is_blocked(a) && is_blocked(b) && is_blocked(c));
}

/* glibc would hang in silence, and the results are the same. */
CASE(ALL, a_timed_wait_breaks_a_cycle_which_is_reported_once)
{
	struct actor *a = actor("a", 0), *b = actor("b", 0);
	pthread_mutex_t *other = new_mutex(0);

	OK(RUN(a, pthread_mutex_lock, &accounts));
	OK(RUN(b, pthread_mutex_lock, other));
	BLOCK(a, pthread_mutex_lock, other);
	EQ(RUN(b, lock_briefly, &accounts), ETIMEDOUT);
	EQ(!!strstr(said(0), "deadlock"), !!(mode & OURS));
	EQ(RUN(b, lock_briefly, &accounts), ETIMEDOUT);
	OK(RUN(b, pthread_mutex_unlock, other));
	OK(finish(a));
}

CASE(ALL, a_refused_thread_gets_its_lock_when_the_cycle_is_broken)
{
	struct actor *a = actor("a", 0), *b = actor("b", 0);
	pthread_mutex_t *other = new_mutex(0);

	OK(RUN(a, pthread_mutex_lock, &accounts));
	OK(RUN(b, pthread_mutex_lock, other));
	BLOCK(a, pthread_mutex_lock, other);
	BLOCK(b, pthread_mutex_lock, &accounts);
	said(mode & OURS ? 3 : 0);
	OK(pthread_mutex_unlock(other));
	OK(finish(a));
	TRUE(is_blocked(b));
	OK(RUN(a, pthread_mutex_unlock, &accounts));
	OK(finish(b));
}

CASE(LIBRARY, a_cycle_through_a_signalled_waiter_is_reported)
{
	struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(0) };
	struct actor *waiter = actor("waiter", 0), *holder = actor("holder", 0);

	OK(RUN(waiter, pthread_mutex_lock, &accounts));
	BLOCK(waiter, lock_and_wait, &pair);
	OK(RUN(holder, pthread_mutex_lock, pair.mutex));
	OK(pthread_cond_signal(pair.cond));
	EQ(RUN(holder, lock_briefly, &accounts), ETIMEDOUT);
	TRUE(strstr(said(3), "\"waiter\" waits for mutex at"));
}

CASE(LIBRARY, a_thread_that_waits_for_itself_is_reported_if_that_lasts)
{
	struct actor *a = actor("a", 0);
	uint64_t start = now_ns(CLOCK_MONOTONIC);

	OK(RUN(a, pthread_mutex_lock, &accounts));
	BEGIN(a, pthread_mutex_lock, &accounts);
	expect_report(2, HEADING "rtm:   thread %d \"a\" waits for mutex accounts at %p, "
		      "which it holds itself\n", getpid(), a->tid, &accounts);
	TRUE(now_ns(CLOCK_MONOTONIC) - start >= NS_PER_S);
	OK(pthread_mutex_unlock(&accounts));
	OK(finish(a));
}

CASE(SHARED, a_cycle_through_another_process_is_reported_as_far_as_it_is_known)
{
	pthread_mutex_t *first = new_mutex(PSHARED), *second = new_mutex(PSHARED);
	volatile bool *is_held = new_memory(1, true);
	struct actor *a = actor("a", 0);
	struct thread_stat stat;
	pid_t child;

	OK(RUN(a, pthread_mutex_lock, first));
	child = FORKED(OK(pthread_mutex_lock(second)), *is_held = true, pthread_mutex_lock(first));
	UNTIL(*is_held && !thread_stat(child, &stat) && stat.state == 'S');
	BEGIN(a, pthread_mutex_lock, second);
	TRUE(strstr(said(2), "the rest of the cycle is not in this process's locks"));
}

static void *close_cycle(void *first)
{
	struct actor *other = actor("other", 0);

	OK(pthread_mutex_lock(first));
	OK(RUN(other, pthread_mutex_lock, &accounts));
	BLOCK(other, pthread_mutex_lock, first);
	return (void *)(long)lock_briefly(&accounts);
}

CASE(LIBRARY, a_report_fits_on_the_smallest_stack)
{
	pthread_attr_t with;
	pthread_t thread;
	void *result;

	pthread_attr_init(&with);
	OK(pthread_attr_setstacksize(&with, PTHREAD_STACK_MIN));
	OK(pthread_create(&thread, &with, close_cycle, new_mutex(0)));
	OK(pthread_join(thread, &result));
	EQ(result, ETIMEDOUT);
	TRUE(strstr(said(3), "mutex accounts at"));
}
