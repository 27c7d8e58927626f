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
	for (struct monitor *monitor = arena->monitor; monitor < arena->monitor + ALL_MONITORS; monitor++)
		if (monitor->visitors)
			printf("# monitor %d: visitors %#x, sleepers %#x, patient %#x, %u signalled\n",
			       (int)(monitor - arena->monitor), monitor->visitors, monitor->sleepers,
			       monitor->patient, monitor->owed);
	if (!arena->fault) {
		print_file("/sys/kernel/debug/rust_rtmutex/graph");
		print_file("/sys/kernel/debug/rust_rtmutex/counters");
	}
}

/* There is no point in waiting long for what a planted fault has ruled out. */
static int patience(enum violation violation)
{
	bool planted = (arena->fault == NO_RELEASE && violation == STALL) ||
		       (arena->fault == NO_DEBOOST && violation == PRIORITY) ||
		       (arena->fault == NO_DETACH && violation == LEAK);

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
	for (int index = 0; index < ALL_MONITORS; index++)
		if (arena->monitor[index].visitors)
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
	struct rtm_state state = {};

	must(lock_call(lock, RTM_IOC_STATE, &state), "cannot read a lock's state");
	return !(state.flags & RTM_STATE_EXCLUSIVE) && !state.readers && !state.waiters;
}

/* A thread that has passed its number on may still be dying, hence the wait. */
static void check_free(struct lock *lock, int index)
{
	char what[64];
	int result;

	snprintf(what, sizeof(what), "lock %d is free", index);
	if (!await(is_free, lock, STALL, what))
		return;
	result = lock_call(lock, RTM_IOC_TRYLOCK, NULL);
	if ((result && result != -EOWNERDEAD) || lock_call(lock, RTM_IOC_UNLOCK, NULL))
		report(OTHER_VIOLATION, "lock %d looks free, but trylock gave %d", index, result);
}

/* A mark that stayed would do no harm but to send every call to the module. */
static void check_words_clear(const struct memory_lock *lock, int index)
{
	uint32_t left = lock->words.word & ~RTM_WORD_OWNER_DIED;

	for (int slot = 0; slot < memory_lock_slots(lock); slot++)
		left |= lock->words.slots[slot];
	if (left)
		report(OTHER_VIOLATION, "lock %d is free, but has %#x in its words", index, left);
}

static void check_monitor_at_rest(struct monitor *monitor, int index)
{
	struct lock mutex = { .home = SHARED_MEMORY, .memory = monitor->mutex };
	struct rtm_state state = {};

	check_free(&mutex, LOCKS + index);
	check_words_clear(monitor->mutex, LOCKS + index);
	must(rtm_prctl(RTM_CALL_STATE | RTM_CALL_ON_COND, monitor->cond, &state), "RTM_CALL_STATE");
	/* A waiter that was killed may have left the word set, until the next signal. */
	if (monitor->deaths)
		must(-rtm_cond_signal(monitor->cond), "cannot signal");
	if (state.waiters || monitor->cond->word)
		report(OTHER_VIOLATION, "nobody is in monitor %d, but it has %u waiters and the word %#x",
		       index, state.waiters, monitor->cond->word);
}

void check_memory_at_rest(int process)
{
	for (int index = 0; index < MONITORS; index++)
		check_monitor_at_rest(monitor_in(process, index), index);
	for (int index = 0; index < LOCKS; index++) {
		struct lock *lock = lock_in(process, index);

		if (lock->memory) {
			check_free(lock, index);
			check_words_clear(lock->memory, index);
		}
	}
	arena->checked = true;
}

static bool has_checked(void *unused)
{
	return atomic_exchange(&arena->checked, false);
}

static bool only_spares_exist(void *unused)
{
	unsigned long threads = read_gauge("threads");

	return read_gauge("turnstiles") == threads && read_gauge("conditions") == threads;
}

bool check_at_rest(const pid_t processes[PROCESSES])
{
	char what[64];

	arena->rest++;
	await(all_rest, NULL, STALL, "every worker has released its locks");
	for (int index = 0; index < LOCKS; index++)
		if (arena->lock[index].home == DEVICE)
			check_free(&arena->lock[index], index);
	for (int process = 0; process < PROCESSES && !arena->violation; process++) {
		must(kill(processes[process], SIGCHECK), "kill");
		await(has_checked, NULL, STALL, "a process has checked its locks in memory");
	}
	await(only_spares_exist, NULL, LEAK, "each thread has just one turnstile and one condition");
	for (int index = 0; index < WORKERS; index++) {
		snprintf(what, sizeof(what), "worker %d is back at its own priority", index);
		await(runs_at_base, &arena->worker[index], PRIORITY, what);
	}
	arena->count[RESTS]++;
	arena->rest++;
	syscall(SYS_futex, &arena->rest, FUTEX_WAKE, INT_MAX);
	return !arena->violation;
}

static bool gauges_are_zero(void *unused)
{
	return !read_gauge("threads") && !read_gauge("turnstiles") && !read_gauge("conditions");
}

bool check_nothing_leaked(void)
{
	return await(gauges_are_zero, NULL, LEAK, "the module has no thread, turnstile or condition");
}
