// SPDX-License-Identifier: GPL-2.0
/* Tracepoints, read from a tracefs instance of the test's own. */
#include "selftest.h"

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

#define traced_by(thread, count, ...)	AT(check_events(count, thread, text(__VA_ARGS__)))
#define traced_once(...)		traced_by("", 1, __VA_ARGS__)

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
		traced_by("", 0, "lock=%llu", id);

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
		returns(heir, news_of_death(other));
		traced_once("rtm_owner_death: lock=%llu pid=%d prio=30", other_id, waiter_tid);
		traced_once("rtm_handover: lock=%llu pid=%d prio=20", other_id, heir->tid);
	}
}

/* Sleeping spinlocks fire these events too, but never time out. */
static const char *address_of_the_wait_that_timed_out(void)
{
	char *trace = read_file(SCRATCH_TRACE "/trace");
	char *end = strstr(trace, text(" (ret=%d)", -ETIMEDOUT));

	expect(end);
	*end = '\0';
	return strrchr(trace, ' ') + 1;
}

TEST(waits_fire_the_kernels_contention_events)
{
	static const char *const flags[VARIANTS] = { "RT", "WRITE|RT", "READ|RT", "WRITE|RT" };

	start_tracing("lock:contention_begin lock:contention_end");
	/* Early in a boot, all hashed addresses look alike. */
	write_file(SCRATCH_TRACE "/options/hash-ptr", "0");
	for (variant = 0; variant < VARIANTS; variant++) {
		struct actor *owner = new_actor(10), *waiter = new_actor(30);
		const char *thread = text("-%d ", waiter->tid), *address;
		struct lock *lock = new_lock();

		clear_trace();
		takes(owner, lock);
		waits_timed(waiter, lock);
		times_out(waiter);
		waits(waiter, lock);
		releases(owner, lock);
		gets_it(waiter);

		address = address_of_the_wait_that_timed_out();
		traced_by(thread, 2, "contention_begin: %s (flags=%s)", address, flags[variant]);
		traced_by(thread, 1, "contention_end: %s (ret=%d)", address, -ETIMEDOUT);
		traced_by(thread, 1, "contention_end: %s (ret=0)", address);
	}
}
