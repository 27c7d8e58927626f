// SPDX-License-Identifier: GPL-2.0
/* Tracepoints, read from a tracefs instance of the test's own. */
#include <sys/stat.h>

#include "selftest.h"

static void start_tracing(const char *events)
{
	if (!exists(TRACEFS "/instances"))
		skip("tracefs is not mounted at " TRACEFS);
	must(mkdir(SCRATCH_TRACE, 0700));
	write_file(SCRATCH_TRACE "/set_event", events);
}

/* Counts the lines that have both strings. The second ends at a space or the end of the line. */
static int count_events(const char *prefix, const char *event)
{
	char *rest = read_file(SCRATCH_TRACE "/trace"), *line;
	int count = 0;

	while ((line = strsep(&rest, "\n"))) {
		char *found = strstr(line, event);

		count += found && strchr(" ", found[strlen(event)]) && strstr(line, prefix);
	}
	return count;
}

static void check_events(int count, const char *prefix, const char *event)
{
	char *rest, *line;

	if (count_events(prefix, event) == count)
		return;
	rest = read_file(SCRATCH_TRACE "/trace");
	for (int shown = 0; shown < 60 && (line = strsep(&rest, "\n")); shown++)
		printf("#   %s\n", line);
	fail("the trace should have '%s' %d times", event, count);
}

#define traced_once(...)	AT(check_events(1, "", text(__VA_ARGS__)))

TEST(events_carry_lock_thread_and_priority)
{
	start_tracing("rust_rtmutex:*");
	/* One test for all kinds, because making and removing an instance is slow. */
	for (variant = 0; variant < VARIANTS; variant++) {
		struct actor *owner = new_actor(NORMAL), *waiter = new_actor(30), *heir = new_actor(20);
		struct lock *lock = new_lock(), *other = new_lock();
		unsigned long long id = state_of(lock).id, other_id = state_of(other).id;
		pid_t waiter_tid = waiter->tid;

		takes(owner, lock);
		takes(waiter, other);
		AT(check_events(0, "", text("lock=%llu", id)));

		waits(waiter, lock);
		traced_once("rtm_block: lock=%llu pid=%d prio=30", id, waiter->tid);
		traced_once("rtm_boost: pid=%d old_prio=0 new_prio=30", owner->tid);
		is_refused(owner, other);
		traced_once("rtm_deadlock: lock=%llu pid=%d prio=30", other_id, owner->tid);
		releases(owner, lock);
		gets_it(waiter);
		traced_once("rtm_boost: pid=%d old_prio=30 new_prio=0", owner->tid);
		traced_once("rtm_handover: lock=%llu pid=%d prio=30", id, waiter->tid);

		waits(heir, other);
		exits(waiter);
		returns(heir, other->take == RTM_IOC_LOCK ? -EOWNERDEAD : 0);
		traced_once("rtm_owner_death: lock=%llu pid=%d prio=30", other_id, waiter_tid);
		traced_once("rtm_handover: lock=%llu pid=%d prio=20", other_id, heir->tid);
	}
}

/* Sleeping spinlocks fire these events too, so only a wait's own result identifies it. */
TEST(waits_fire_the_kernels_contention_events)
{
	start_tracing("lock:contention_begin lock:contention_end");
	for (variant = 0; variant < VARIANTS; variant++) {
		struct actor *owner = new_actor(10), *waiter = new_actor(30);
		const char *thread = text("-%d ", waiter->tid);
		struct lock *lock = new_lock();
		char *end, address[32];

		takes(owner, lock);
		waits_timed(waiter, lock);
		times_out(waiter);
		AT(check_events(1, thread, text("(ret=%d)", -ETIMEDOUT)));

		end = strstr(read_file(SCRATCH_TRACE "/trace"), text(" (ret=%d)", -ETIMEDOUT));
		*end = '\0';
		snprintf(address, sizeof(address), "%s", strrchr(end - 24, ' ') + 1);
		AT(check_events(1, thread, text("contention_begin: %s", address)));

		waits(waiter, lock);
		releases(owner, lock);
		gets_it(waiter);
		AT(check_events(2, thread, text("contention_begin: %s", address)));
		AT(check_events(1, thread, text("contention_end: %s (ret=0)", address)));
		close(open(SCRATCH_TRACE "/trace", O_WRONLY | O_TRUNC));
	}
}
