// SPDX-License-Identifier: GPL-2.0
/*
 * The torture's controller; scripts/torture runs it in the guest. A round has fresh locks and
 * processes, on a freshly loaded module. It is made of spells of harassment, each ended by a rest.
 */
#include <getopt.h>
#include <inttypes.h>
#include <sys/eventfd.h>
#include <sys/mman.h>

#include "torture.h"

#define ROUND_NS	(10 * NS_PER_S)
#define SPELL_NS	(700 * NS_PER_MS)
/* Far more than it takes to notice a planted fault. */
#define PLANTED_SPELLS	100

struct planted {
	const char *name;
	enum fault fault;
	enum violation violation;
};

static const struct planted planted[] = {
	{ "a lock that excludes nobody is caught", NO_EXCLUSION, EXCLUSION },
	{ "a lock that ignores its reader limit is caught", NO_READER_LIMIT, READER_LIMIT },
	{ "a lock that is never released is caught", NO_RELEASE, STALL },
	{ "a boost that never ends is caught", NO_DEBOOST, PRIORITY },
	{ "a handle that never ends is caught", NO_DETACH, LEAK },
	{ "a signal that is lost is caught", NO_SIGNAL, LOST_SIGNAL },
	{ "a wait that returns without its mutex is caught", NO_RELOCK, LOST_MUTEX },
};

static const char *const event_names[EVENTS] = {
	[WRITES] = "exclusive holds", [READS] = "read holds", [FUTEXES] = "futex holds",
	[SHARED_HOLDS] = "holds in shared memory", [PRIVATE_HOLDS] = "holds in private memory",
	[SLOT_OVERFLOWS] = "reads of a lock in memory more often than it has slots",
	[BUSY] = "failed trylocks", [TIMEOUTS] = "timeouts", [INTERRUPTIONS] = "interrupted waits",
	[DEADLOCKS] = "deadlocks refused", [DEAD_OWNERS] = "acquisitions with EOWNERDEAD",
	[DOWNGRADES] = "downgrades", [EXITS] = "exits while holding", [KILLS] = "processes killed",
	[PASSABLE_READS] = "read holds where readers pass",
	[UNLOCKS_FOR_OTHER] = "unlocks by another thread",
	[SIGNALS] = "signals to a condition with sleepers", [BROADCASTS] = "broadcasts to one",
	[LATE_NOTICES] = "signals and broadcasts after the unlock",
	[SHARED_WAKES] = "waits signalled on a shared condition",
	[DISTANT_WAKES] = "waits signalled on a shared condition with its mutex in another page",
	[PRIVATE_WAKES] = "waits signalled on a private condition",
	[WAIT_TIMEOUTS] = "waits on a condition that timed out",
	[WAIT_DEADLOCKS] = "waits on a condition that gave EDEADLK",
	[WAIT_DEAD_OWNERS] = "waits on a condition that gave EOWNERDEAD",
	[NESTED_WAITS] = "waits on a condition with other locks held",
	[DEADLINE_WAITS] = "waits on a condition by deadline tasks",
	[KILLED_WAITERS] = "waiters on a condition killed",
	[AUDITS] = "checks that signalled waiters had left the queue",
	[POLICY_CHANGES] = "policy changes", [DEADLINE_TASKS] = "deadline tasks",
	[DEADLINE_GIVE_UPS] = "waits given up by deadline tasks",
	[DEADLINE_EXITS] = "exits of deadline tasks",
	[CLOSES] = "closes under a waiter", [LISTINGS] = "reads of fdinfo and debugfs",
	[RESTS] = "checks at rest", [RELOADS] = "module reloads",
	[KTHREAD_OPERATIONS] = "operations in kthreads",
	[KTHREAD_DEADLINE_GIVE_UPS] = "waits given up by deadline kthreads",
	[KTHREAD_WAKES] = "waits signalled on the kthreads' condition",
};

struct arena *arena;

static pid_t processes[PROCESSES];
static uint64_t seconds = 60, seed = 1, random_state;
static const char *kthreads_file;

static unsigned int workers_of(int process)
{
	return ((1U << THREADS_PER_PROCESS) - 1) << process * THREADS_PER_PROCESS;
}

static void start_process(int process)
{
	uint64_t process_seed = random_next(&random_state);

	renew_private_locks(process);
	for (int thread = 0; thread < THREADS_PER_PROCESS; thread++)
		disown_all(process * THREADS_PER_PROCESS + thread);
	forget_visitors(bit_of_first_thread(process));
	renew_private_monitor(process);
	arena->revivals++;
	arena->doomed &= ~workers_of(process);
	processes[process] = must(fork(), "fork");
	if (!processes[process])
		run_process(process, process_seed);
}

static bool is_reaped(void *argument)
{
	pid_t *process = argument;
	int status;

	if (!must(waitpid(*process, &status, WNOHANG), "waitpid"))
		return false;
	if (!WIFSIGNALED(status) || WTERMSIG(status) != SIGKILL)
		report(OTHER_VIOLATION, "a worker process ended with status %#x", status);
	return true;
}

static bool kill_process(int process)
{
	arena->doomed |= workers_of(process);
	must(kill(processes[process], SIGKILL), "kill");
	arena->count[KILLS]++;
	return await(is_reaped, &processes[process], STALL, "a killed process is gone");
}

static void harass(void)
{
	int worker = random_below(&random_state, WORKERS), process = worker / THREADS_PER_PROCESS;
	int roll = random_below(&random_state, 100);
	pid_t tid = arena->worker[worker].tid;

	if (!tid)
		return;
	if (roll < 50)
		set_random_policy(&arena->worker[worker], &random_state);
	else if (roll < 98)
		tgkill(processes[process], tid, roll & 1 ? SIGUSR1 : SIGUSR2);
	else if (kill_process(process))
		start_process(process);
}

/* A signal would rescue a waiter whose wake-up was lost, so some spells are calm. */
static bool run_spell(void)
{
	uint64_t end = now_ns(CLOCK_MONOTONIC) + SPELL_NS;
	bool calm = arena->fault || one_in(&random_state, 4);

	while (!arena->violation && now_ns(CLOCK_MONOTONIC) < end) {
		usleep(500 + random_below(&random_state, 4000));
		if (!calm)
			harass();
	}
	return check_at_rest(processes);
}

static void start_round(void)
{
	create_locks(arena->count[RELOADS]);
	create_monitors();
	if (arena->fault == NO_RELEASE)
		must(rtm_ioctl(arena->lock[0].fd, RTM_IOC_LOCK, NULL), "RTM_IOC_LOCK");
	if (arena->fault == NO_DETACH)
		must(-rtm_thread_init(), "cannot attach");
	for (int process = 0; process < PROCESSES; process++)
		start_process(process);
}

/* The workers are running again, so the locks' last close comes from a killed process. */
static bool end_round(void)
{
	close_locks();
	for (int process = 0; process < PROCESSES; process++)
		if (!kill_process(process))
			return false;
	return check_nothing_leaked();
}

static void set_up(enum fault fault)
{
	arena = mmap(NULL, sizeof(*arena), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	must(arena == MAP_FAILED ? -1 : 0, "mmap");
	arena->fault = fault;
	arena->eventfd = must(eventfd(0, EFD_NONBLOCK), "eventfd");
	must(pipe2(arena->pipe, O_NONBLOCK), "pipe");
	random_state = seed;
	/* Above the workers, to be their watchdog. */
	must(sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &(struct sched_param){ 48 }),
	     "SCHED_FIFO");
}

static bool catches(const void *argument)
{
	const struct planted *test = argument;

	set_up(test->fault);
	start_round();
	if (test->fault == NO_DETACH)
		return !end_round() && arena->violation == (int)test->violation;
	for (int spell = 0; spell < PLANTED_SPELLS && run_spell(); spell++)
		;
	for (int process = 0; process < PROCESSES; process++) {
		kill(processes[process], SIGKILL);
		waitpid(processes[process], NULL, 0);
	}
	return arena->violation == (int)test->violation;
}

static bool happened(enum event event)
{
	if (!arena->count[event])
		printf("# the run had no %s\n", event_names[event]);
	return arena->count[event];
}

static bool torture(const void *unused)
{
	uint64_t start = now_ns(CLOCK_MONOTONIC), elapsed = 0, round_end;

	set_up(NO_FAULT);
	while (elapsed < seconds * NS_PER_S) {
		round_end = elapsed + ROUND_NS;
		if (kthreads_file)
			start_kthreads(kthreads_file);
		start_round();
		while (elapsed < round_end && elapsed < seconds * NS_PER_S && run_spell())
			elapsed = now_ns(CLOCK_MONOTONIC) - start;
		if (arena->violation || !end_round())
			break;
		if (kthreads_file)
			stop_kthreads();
		reload_module();
		printf("# %llu of %" PRIu64 " s: %lu holds, %lu kthread operations\n",
		       elapsed / NS_PER_S, seconds, arena->count[WRITES] + arena->count[READS],
		       arena->count[KTHREAD_OPERATIONS]);
	}

	printf("# seed %" PRIu64 "\n", seed);
	for (int event = 0; event < EVENTS; event++)
		printf("# %9lu %s\n", arena->count[event], event_names[event]);
	return !arena->violation && happened(WRITES) && happened(READS) &&
	       happened(SHARED_HOLDS) && happened(PRIVATE_HOLDS) && happened(SLOT_OVERFLOWS) &&
	       happened(DEADLINE_GIVE_UPS) && happened(DEADLINE_EXITS) &&
	       happened(PASSABLE_READS) && happened(UNLOCKS_FOR_OTHER) && happened(BROADCASTS) &&
	       happened(SHARED_WAKES) && happened(DISTANT_WAKES) && happened(PRIVATE_WAKES) &&
	       happened(WAIT_TIMEOUTS) && happened(NESTED_WAITS) && happened(DEADLINE_WAITS) &&
	       happened(AUDITS) &&
	       (!kthreads_file || (happened(KTHREAD_DEADLINE_GIVE_UPS) && happened(KTHREAD_WAKES)));
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "seconds", required_argument, NULL, 't' },
		{ "seed", required_argument, NULL, 's' },
		{ "kthreads", required_argument, NULL, 'k' },
		{}
	};
	const size_t faults = sizeof(planted) / sizeof(planted[0]);
	bool passed = true;
	int option;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1) {
		if (option == 't')
			seconds = parse_number("--seconds", optarg, 1, 1000000);
		else if (option == 's')
			seed = parse_number("--seed", optarg, 0, UINT64_MAX);
		else if (option == 'k')
			kthreads_file = optarg;
		else
			return 2;
	}
	if (optind < argc)
		error(2, 0, "unexpected argument '%s'", argv[optind]);
	must(access(RTM_DEVICE, R_OK | W_OK), RTM_DEVICE);

	setlinebuf(stdout);
	printf("KTAP version 1\n1..%zu\n", faults + 1);
	for (size_t index = 0; index < faults; index++)
		passed &= run_forked(planted[index].name, catches, &planted[index]);
	passed &= run_forked("the locks hold up under torture", torture, NULL);
	return !passed;
}
