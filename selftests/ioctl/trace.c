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

static const char *mode_of(unsigned int command)
{
	return command == RTM_IOC_RDLOCK ? "read" : "write";
}

static void rename_actor(struct actor *actor, const char *name)
{
	write_file(text("/proc/self/task/%d/comm", actor->tid), name);
}

/* A hold may be named more than once. */
#define traced_hold(id, actor, base, mode)						\
	expect(count_events(text("mode=%s comm=", mode),				\
			    text("rtm_hold: lock=%llu pid=%d tgid=%d base_prio=%d", id,	\
				 (actor)->tid, getpid(), base)))

TEST(events_name_waiter_holder_and_lock)
{
	start_tracing("rust_rtmutex:*");
	for (variant = 0; variant < VARIANTS; variant++) {
		struct actor *owner = new_actor(10), *waiter = new_actor(30), *last = new_actor(20);
		struct lock *lock = new_lock();
		struct rtm_state state = state_of(lock);
		unsigned long long id = state.id;

		clear_trace();
		rename_actor(waiter, "a b\\=\xff");
		takes(owner, lock);
		waits_timed(waiter, lock);
		traced_once("rtm_name: lock=%llu kind=%s name=%s", id,
			    lock->is_rwlock ? "rwlock" : "mutex", state.name);
		traced_once("rtm_wait: lock=%llu pid=%d tgid=%d base_prio=30 prio=30 mode=%s comm=%s",
			    id, waiter->tid, getpid(), mode_of(lock->wait), "a\\x20b\\x5c=\\xff");
		traced_hold(id, owner, 10, mode_of(lock->take));
		times_out(waiter);
		traced_once("rtm_leave: lock=%llu pid=%d prio=30", id, waiter->tid);
		traced_once("rtm_timeout: lock=%llu pid=%d prio=30", id, waiter->tid);
		traced_once("rtm_wait_end: lock=%llu pid=%d status=%d", id, waiter->tid, -ETIMEDOUT);

		waits(waiter, lock);
		waits_to_write(last, lock);
		releases(owner, lock);
		gets_it(waiter);
		traced_once("rtm_release: lock=%llu pid=%d", id, owner->tid);
		traced_once("rtm_wait_end: lock=%llu pid=%d status=0", id, waiter->tid);
		traced_hold(id, waiter, 30, mode_of(lock->wait));

		/* Nobody waits for the last holder. */
		releases(waiter, lock);
		gets_it(last);
		releases(last, lock);
		traced_once("rtm_release: lock=%llu pid=%d", id, waiter->tid);
		traced_by("", 0, "rtm_hold: lock=%llu pid=%d", id, last->tid);
		traced_by("", 0, "rtm_release: lock=%llu pid=%d", id, last->tid);
		traced_by("", 1, "rtm_timeout: lock=%llu", id);
	}
}

TEST(events_name_every_reader)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	unsigned long long id = state_of(lock).id;
	struct actor *readers[3], *writer = new_actor(30);

	start_tracing("rust_rtmutex:rtm_hold rust_rtmutex:rtm_release");
	for (int i = 0; i < 3; i++) {
		readers[i] = new_actor(10 + i);
		reads(readers[i], lock);
	}
	waits(writer, lock);
	for (int i = 0; i < 3; i++) {
		traced_hold(id, readers[i], 10 + i, "read");
		releases(readers[i], lock);
		traced_once("rtm_release: lock=%llu pid=%d", id, readers[i]->tid);
	}
	gets_it(writer);
}

TEST(events_tell_when_a_waiter_that_cannot_run_has_left)
{
	struct lock *lock = new_mutex();
	unsigned long long id = state_of(lock).id;
	struct actor *owner, *waiter;

	start_tracing("rust_rtmutex:rtm_leave");
	use_one_cpu();
	owner = new_actor(10);
	waiter = new_actor(30);
	takes(owner, lock);
	computes(owner);
	waits_timed(waiter, lock);
	times_out(waiter);
	traced_once("rtm_leave: lock=%llu pid=%d prio=30", id, waiter->tid);
	stop_hog(owner);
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
