// SPDX-License-Identifier: GPL-2.0
/* The controller's checks: that the workers can all stop, and that they leave nothing behind. */
#include <limits.h>
#include <stdarg.h>

#include "torture.h"

/* Looks are counted, not timed, so that a stalled host does not use up the patience. */
#define LOOK_US		5000
#define LOOKS		12000
#define PLANTED_LOOKS	200

void report(enum violation violation, const char *format, ...)
{
	int none = NO_VIOLATION;
	char text[256];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	/* The first one explains the rest. */
	if (atomic_compare_exchange_strong(&arena->violation, &none, violation))
		dprintf(STDOUT_FILENO, "# violation: %s\n", text);
}

static void print_file(const char *path)
{
	FILE *file = fopen(path, "r");
	char line[256];

	if (!file)
		return;
	while (fgets(line, sizeof(line), file))
		printf("#   %s", line);
	fclose(file);
}

static void print_who_waits(void)
{
	for (int index = 0; index < WORKERS; index++) {
		struct worker *worker = &arena->worker[index];
		struct thread_stat stat = { '?' };
		char path[64];

		thread_stat(worker->tid, &stat);
		printf("# worker %d: tid %d, state %c, priority %d", index, worker->tid, stat.state,
		       stat.effective);
		for (struct hold *hold = worker->hold; hold < worker->hold + worker->holds; hold++)
			printf(", %s lock %d", hold->read ? "reads" : "holds", hold->lock);
		if (worker->wants != NO_LOCK)
			printf(", waits for lock %d", worker->wants);
		printf("\n");
		snprintf(path, sizeof(path), "/proc/%d/stack", worker->tid);
		if (!arena->fault && worker->rested != arena->rest)
			print_file(path);
	}
	if (!arena->fault)
		print_file("/sys/kernel/debug/rust_rtmutex/graph");
}

/* There is no point in waiting long for what a planted fault has ruled out. */
static int patience(enum violation violation)
{
	bool planted = (arena->fault == NO_RELEASE && violation == STALL) ||
		       (arena->fault == NO_DEBOOST && violation == PRIORITY);

	return planted ? PLANTED_LOOKS : LOOKS;
}

bool await(bool (*reached)(void *), void *argument, enum violation violation, const char *what)
{
	for (int look = 0; !arena->violation && !reached(argument); look++) {
		if (look == patience(violation)) {
			report(violation, "gave up waiting until %s", what);
			print_who_waits();
		}
		usleep(LOOK_US);
	}
	return !arena->violation;
}

static bool all_rest(void *unused)
{
	for (int index = 0; index < WORKERS; index++)
		if (arena->worker[index].rested != arena->rest)
			return false;
	return true;
}

static bool runs_at_base(void *argument)
{
	struct worker *worker = argument;
	struct thread_policy base;
	struct thread_stat stat;

	must(syscall(SYS_sched_getattr, worker->tid, &base, sizeof(base), 0), "sched_getattr");
	must(thread_stat(worker->tid, &stat), "cannot read stat");
	return stat.effective ==
	       (base.policy == SCHED_DEADLINE ? RTM_PRIORITY_DEADLINE : (int)base.priority);
}

static bool is_free(void *argument)
{
	struct lock *lock = argument;
	struct rtm_state state;

	must(rtm_ioctl(lock->fd, RTM_IOC_STATE, &state), "RTM_IOC_STATE");
	return !(state.flags & RTM_STATE_EXCLUSIVE) && !state.readers && !state.waiters;
}

/* A thread that has passed its number on may still be dying, hence the wait. */
static void check_free(int index)
{
	struct lock *lock = &arena->lock[index];
	char what[64];
	int result;

	snprintf(what, sizeof(what), "lock %d is free", index);
	if (lock->fd < 0 || !await(is_free, lock, STALL, what))
		return;
	result = rtm_ioctl(lock->fd, RTM_IOC_TRYLOCK, NULL);
	if ((result && result != -EOWNERDEAD) || rtm_ioctl(lock->fd, RTM_IOC_UNLOCK, NULL))
		report(OTHER_VIOLATION, "lock %d looks free, but trylock gave %d", index, result);
}

bool check_at_rest(void)
{
	char what[64];

	arena->rest++;
	await(all_rest, NULL, STALL, "every worker has released its locks");
	for (int index = 0; index < LOCKS; index++)
		check_free(index);
	for (int index = 0; index < WORKERS; index++) {
		snprintf(what, sizeof(what), "worker %d is back at its own priority", index);
		await(runs_at_base, &arena->worker[index], PRIORITY, what);
	}
	arena->count[RESTS]++;
	arena->rest++;
	syscall(SYS_futex, &arena->rest, FUTEX_WAKE, INT_MAX);
	return !arena->violation;
}
