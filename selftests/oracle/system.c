// SPDX-License-Identifier: GPL-2.0
/*
 * The real threads and locks. Between steps every worker sleeps, in a call or until its next one.
 * The controller is SCHED_IDLE, so on one CPU it seldom runs before the workers have finished.
 */
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>
#include <sys/prctl.h>

#include "../common/harness.h"
#include "../common/lock.h"
#include "memory.h"
#include "system.h"

#define NS_PER_HOUR	(3600 * NS_PER_S)
#define NO_RESULT	(-1)
#define LONGER_THAN_REPAIR_PAUSE_US 40
#define RELEASE_LOOKS	20000
#define SIGPAUSE	SIGRTMIN

static struct worker {
	pthread_t thread;
	atomic_int tid;
	atomic_uint has_call;
	atomic_int result;
	atomic_bool must_release;
	struct step call;
	struct thread_policy policy;
	int stat_fd;
	int syscall_fd;
} workers[MAX_THREADS];

static __thread struct worker *this_worker;
static struct cast cast;
static int lock_fds[MAX_LOCKS];
static struct futex {
	struct robust_list link;
	uint32_t word;
} futexes[MAX_LOCKS];
/* One list of all futexes serves every worker: the kernel skips those that others hold. */
static struct robust_list_head robust_list = { .futex_offset = offsetof(struct futex, word) };
static atomic_uint calls_ended;
static cpu_set_t all_cpus;
static bool several_cpus;
static uint64_t boot_time_ns;

static struct timespec timespec_of(uint64_t ns)
{
	return (struct timespec){ ns / NS_PER_S, ns % NS_PER_S };
}

/*
 * A TIMEDLOCK or TIMEDWAIT has a deadline hours ahead on the wall clock. Its EXPIRE step turns that
 * forward and back. So it is a real timeout, at a step of the generator's choice.
 */
static uint64_t hours_ahead(int hours)
{
	return boot_time_ns + now_ns(CLOCK_MONOTONIC) + hours * NS_PER_HOUR;
}

static void set_wall_clock(int hours)
{
	struct timespec time = timespec_of(hours_ahead(hours));

	must(clock_settime(CLOCK_REALTIME, &time), "cannot set the clock");
}

static uint64_t deadline_of(const struct step *call, clockid_t clock)
{
	/* Half an hour early, for the time that passes until the EXPIRE step. */
	if (has_far_deadline(call))
		return hours_ahead(call->value) - NS_PER_HOUR / 2;
	return now_ns(clock) + call->value * 1000ULL;
}

static struct rtm_timeout timeout_of(const struct step *call)
{
	clockid_t clock = has_far_deadline(call) ? CLOCK_REALTIME : CLOCK_MONOTONIC;

	return (struct rtm_timeout){ deadline_of(call, clock), clock };
}

static int call_futex(const struct step *call)
{
	uint32_t *word = &futexes[call->lock].word;
	struct timespec deadline;
	int result;

	switch (call->action) {
	case LOCK:
		return pi_futex(word, FUTEX_LOCK_PI);
	case TRYLOCK:
		result = pi_futex(word, FUTEX_TRYLOCK_PI);
		return result == -EAGAIN || result == -EDEADLK ? -EBUSY : result;
	case UNLOCK:
		return pi_futex(word, FUTEX_UNLOCK_PI);
	default:
		deadline = timespec_of(deadline_of(call, CLOCK_REALTIME));
		return syscall(SYS_futex, word, FUTEX_LOCK_PI_PRIVATE, 0, &deadline) ? -errno : 0;
	}
}

static int send_command(const struct step *call, unsigned int command, const void *argument)
{
	if (is_in_memory(&cast, call->lock))
		return memory_call(call, command, argument);
	return rtm_ioctl(lock_fds[call->lock], command, argument);
}

static int call_ours(const struct step *call)
{
	struct rtm_timeout timeout;

	switch (call->action) {
	case LOCK:
		return send_command(call, call->read ? RTM_IOC_RDLOCK : RTM_IOC_LOCK, NULL);
	case TRYLOCK:
		return send_command(call, call->read ? RTM_IOC_TRYRDLOCK : RTM_IOC_TRYLOCK, NULL);
	case UNLOCK:
		return send_command(call, RTM_IOC_UNLOCK, NULL);
	case DOWNGRADE:
		return send_command(call, RTM_IOC_DOWNGRADE, NULL);
	case CONSISTENT:
		return send_command(call, RTM_IOC_CONSISTENT, NULL);
	default:
		timeout = timeout_of(call);
		return send_command(call, call->read ? RTM_IOC_TIMEDRDLOCK : RTM_IOC_TIMEDLOCK, &timeout);
	}
}

static int make_call(const struct step *call)
{
	if (call->action >= UNLOCK_OTHER) {
		struct rtm_timeout timeout = timeout_of(call);

		return memory_own_call(call, &timeout);
	}
	return is_futex(&cast, call->lock) ? call_futex(call) : call_ours(call);
}

static void release_all(int thread)
{
	for (int lock = 0; lock < cast.locks; lock++)
		while (!make_call(&(struct step){ UNLOCK, thread, lock }))
			;
}

static void await_call(struct worker *self)
{
	while (!self->has_call)
		syscall(SYS_futex, &self->has_call, FUTEX_WAIT_PRIVATE, 0, NULL);
}

static void *work(void *argument)
{
	struct worker *self = this_worker = argument;

	must(syscall(SYS_set_robust_list, &robust_list, sizeof(robust_list)), "set_robust_list");
	self->tid = thread_id();
	for (;;) {
		await_call(self);
		self->has_call = 0;
		if (self->must_release) {
			release_all(self - workers);
			self->must_release = false;
		} else if (self->call.action == EXIT) {
			return NULL;
		} else {
			/* A pause takes a call of its own in the midst of this one. */
			struct step call = self->call;

			self->result = -make_call(&call);
			calls_ended++;
		}
	}
}

static void wake(struct worker *worker)
{
	worker->has_call = 1;
	syscall(SYS_futex, &worker->has_call, FUTEX_WAKE_PRIVATE, 1);
}

static void send_call(struct worker *worker, const struct step *call)
{
	worker->call = *call;
	wake(worker);
}

static int open_proc(pid_t tid, const char *name)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/self/task/%d/%s", tid, name);
	return must(open(path, O_RDONLY), path);
}

static void set_policy(struct worker *worker, struct thread_policy policy)
{
	worker->policy = policy;
	must(thread_set_policy(worker->tid, policy), "cannot set a policy");
}

static void start_worker(struct worker *worker)
{
	worker->tid = 0;
	worker->result = NO_RESULT;
	errno = pthread_create(&worker->thread, NULL, work, worker);
	must(errno ? -1 : 0, "cannot start a thread");
	while (!worker->tid)
		sched_yield();
	must(sched_setaffinity(worker->tid, sizeof(all_cpus), &all_cpus), "sched_setaffinity");
	worker->stat_fd = open_proc(worker->tid, "stat");
	if (several_cpus)
		worker->syscall_fd = open_proc(worker->tid, "syscall");
}

static void replace_worker(struct worker *worker, const struct step *exit)
{
	send_call(worker, exit);
	pthread_join(worker->thread, NULL);
	memory_forget(exit->thread);
	close(worker->stat_fd);
	if (several_cpus)
		close(worker->syscall_fd);
	start_worker(worker);
	set_policy(worker, worker->policy);
}

static void on_signal(int number)
{
}

/* The only way for one thread of a process to die in a wait. */
static void on_pause(int number)
{
	struct worker *self = this_worker;
	int saved_errno = errno;

	await_call(self);
	if (!self->must_release) {
		self->has_call = 0;
		if (self->call.action == EXIT)
			syscall(SYS_exit, 0);
	}
	errno = saved_errno;
}

static void link_futexes(void)
{
	struct robust_list *last = &robust_list.list;

	for (struct futex *futex = futexes; futex < futexes + MAX_LOCKS; futex++) {
		/* The low bit says that the next one is a PI futex. */
		last->next = (void *)((uintptr_t)&futex->link | 1);
		last = &futex->link;
	}
	last->next = &robust_list.list;
}

static void set_up(void)
{
	link_futexes();
	sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = on_signal }, NULL);
	sigaction(SIGUSR2, &(struct sigaction){ .sa_handler = on_signal, .sa_flags = SA_RESTART },
		  NULL);
	sigaction(SIGPAUSE, &(struct sigaction){ .sa_handler = on_pause }, NULL);
	several_cpus = sysconf(_SC_NPROCESSORS_ONLN) > 1;
	boot_time_ns = now_ns(CLOCK_REALTIME) - now_ns(CLOCK_MONOTONIC);
	must(sched_getaffinity(0, sizeof(all_cpus), &all_cpus), "sched_getaffinity");
	must(thread_pin(0, sched_getcpu()), "cannot pin the controller");
	prctl(PR_SET_TIMERSLACK, 1);
	must(thread_set_policy(0, (struct thread_policy){ .policy = SCHED_IDLE }), "SCHED_IDLE");
}

static bool has_descriptor(int lock)
{
	return !is_futex(&cast, lock) && !is_in_memory(&cast, lock);
}

void system_open(const struct cast *new_cast)
{
	if (!cast.threads)
		set_up();
	cast = *new_cast;
	for (struct worker *worker = workers; worker < workers + cast.threads; worker++) {
		if (!worker->tid)
			start_worker(worker);
		set_policy(worker, (struct thread_policy){ .policy = SCHED_OTHER });
	}
	for (int lock = 0; lock < cast.locks; lock++) {
		uint32_t limit = cast.max_readers[lock];
		uint32_t kind = limit ? RTM_KIND_RWLOCK : RTM_KIND_MUTEX;

		if (has_descriptor(lock))
			lock_fds[lock] = must(rtm_create(kind, limit, "oracle"), RTM_DEVICE);
	}
	memory_open(&cast);
}

void system_release_all(void)
{
	for (int cond = 0; cond < cast.conds; cond++)
		must(make_call(&(struct step){ BROADCAST, .cond = cond }), "cannot broadcast");
	for (struct worker *worker = workers; worker < workers + cast.threads; worker++) {
		worker->must_release = true;
		wake(worker);
	}
	for (struct worker *worker = workers; worker < workers + cast.threads; worker++) {
		for (int look = 0; worker->must_release; look++) {
			if (look == RELEASE_LOOKS)
				error(2, 0, "T%d is stuck", (int)(worker - workers));
			memory_end_anonymous_holds();
			usleep(500);
		}
		worker->result = NO_RESULT;
	}
	memory_end_anonymous_holds();
}

void system_close(void)
{
	for (int lock = 0; lock < cast.locks; lock++)
		if (has_descriptor(lock))
			close(lock_fds[lock]);
}

void system_begin_step(const struct step *step)
{
	struct worker *worker = &workers[step->thread];

	switch (step->action) {
	case EXIT:
		replace_worker(worker, step);
		break;
	case EXPIRE:
		set_wall_clock(step->value);
		break;
	case INTERRUPT:
	case RESTART:
		must(tgkill(getpid(), worker->tid, step->action == RESTART ? SIGUSR2 : SIGUSR1),
		     "cannot send a signal");
		break;
	case PAUSE:
		must(tgkill(getpid(), worker->tid, SIGPAUSE), "cannot send a signal");
		break;
	case SET_POLICY:
		set_policy(worker, (struct thread_policy){
			.policy = step->policy,
			.nice = step->policy == SCHED_OTHER ? step->value : 0,
			.priority = step->policy == SCHED_OTHER ? 0 : step->value,
		});
		break;
	default:
		send_call(worker, step);
	}
}

static unsigned long repair_steps(void)
{
	static const char path[] = "/sys/kernel/debug/rust_rtmutex/counters";
	static int fd = NONE;
	char text[512], *line;

	if (fd == NONE)
		fd = must(open(path, O_RDONLY), path);
	text[must(pread(fd, text, sizeof(text) - 1, 0), path)] = '\0';
	line = strstr(text, "repair ");
	if (!line)
		error(2, 0, "%s has no repair counter", path);
	return strtoul(line + strlen("repair "), NULL, 10);
}

static void outwait_repair_timer(void)
{
	if (!several_cpus) {
		usleep(LONGER_THAN_REPAIR_PAUSE_US);
		return;
	}
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (CPU_ISSET(cpu, &all_cpus)) {
			must(thread_pin(0, cpu), "cannot move the controller");
			usleep(LONGER_THAN_REPAIR_PAUSE_US);
		}
	}
}

/*
 * The repair runs from a timer. So it has ended once a longer timer has come and gone on each CPU
 * with no step counted.
 */
void system_await_repair(void)
{
	unsigned long before, after = repair_steps();

	do {
		before = after;
		outwait_repair_timer();
		after = repair_steps();
	} while (after != before);
}

void system_end_step(const struct step *step)
{
	if (step->action == EXPIRE)
		set_wall_clock(0);
	for (int thread = 0; thread < cast.threads; thread++)
		workers[thread].result = NO_RESULT;
}

/*
 * Returns whether the worker sleeps. This is most of a step's cost, hence the open descriptor
 * and no scanf(). It also keeps the inherited nice value that thread_stat() drops.
 */
static bool observe_thread(struct worker *worker, struct thread_outcome *seen)
{
	int result = worker->result, priority;
	char line[512], *state, *field;

	line[must(pread(worker->stat_fd, line, sizeof(line) - 1, 0), "cannot read stat")] = '\0';
	field = state = strrchr(line, ')') + 2;
	for (int number = 3; number < 18; field++)
		number += *field == ' ';
	priority = atoi(field);

	*seen = (struct thread_outcome){
		.returned = result != NO_RESULT,
		.error = result != NO_RESULT ? result : 0,
		.priority = priority < 0 ? -1 - priority : 0,
		.nice = priority < 0 ? 0 : priority - 20,
	};
	return *state == 'S';
}

/* A task shows as sleeping while it still walks the chain; its syscall file does not. */
static bool is_off_cpu(const struct worker *worker)
{
	char first = 'r';

	must(pread(worker->syscall_fd, &first, 1, 0), "cannot read syscall");
	return first != 'r';
}

int system_worker_with(pid_t tid)
{
	for (int thread = 0; thread < cast.threads; thread++)
		if (workers[thread].tid == tid)
			return thread;
	return tid ? STRANGER : NONE;
}

static uint8_t saturate(uint32_t value)
{
	return value > UINT8_MAX ? UINT8_MAX : value;
}

static struct lock_outcome observe_lock(int lock)
{
	struct rtm_state state = {};

	if (is_futex(&cast, lock))
		return (struct lock_outcome){
			system_worker_with(__atomic_load_n(&futexes[lock].word, __ATOMIC_SEQ_CST) &
					   FUTEX_TID_MASK)
		};
	if (is_in_memory(&cast, lock))
		must(memory_ask_state(lock, &state), "RTM_CALL_STATE");
	else
		must(rtm_ioctl(lock_fds[lock], RTM_IOC_STATE, &state), "RTM_IOC_STATE");
	return (struct lock_outcome){ system_worker_with(state.owner), saturate(state.flags),
				      saturate(state.readers), saturate(state.waiters),
				      saturate(state.top_priority) };
}

/* The graph gives the holders of every lock before any waiter. */
static void observe_queued(struct outcome *seen)
{
	static const char path[] = "/sys/kernel/debug/rust_rtmutex/graph";
	unsigned long long lock, anonymous[MAX_LOCKS];
	FILE *graph = fopen(path, "r");
	int anonymous_count = 0;
	char line[256];
	pid_t tid;

	must(graph ? 0 : -1, path);
	while (fgets(line, sizeof(line), graph)) {
		if (sscanf(line, "holder lock=%llu", &lock) == 1 && strstr(line, " comm=rtm-anonymous") &&
		    anonymous_count < MAX_LOCKS)
			anonymous[anonymous_count++] = lock;
		if (sscanf(line, "waiter lock=%llu %*s tid=%d", &lock, &tid) != 2 ||
		    system_worker_with(tid) == STRANGER)
			continue;
		seen->queued |= ONLY(system_worker_with(tid));
		for (int index = 0; index < anonymous_count; index++)
			if (anonymous[index] == lock)
				seen->behind_anonymous |= ONLY(system_worker_with(tid));
	}
	fclose(graph);
}

bool system_observe(const struct step *step, struct outcome *seen)
{
	unsigned int calls_before = calls_ended;
	bool still = !several_cpus || is_off_cpu(&workers[step->thread]);

	memset(seen, 0, sizeof(*seen));
	for (int thread = 0; thread < cast.threads; thread++)
		still &= observe_thread(&workers[thread], &seen->thread[thread]);
	for_each_in(lock, cast.in_memory)
		seen->words[lock] = memory_observe_words(lock);
	for (int lock = 0; lock < cast.locks; lock++)
		if (shows_state(&cast, step, lock))
			seen->lock[lock] = observe_lock(lock);
	for (int cond = 0; cond < cast.conds; cond++)
		seen->cond[cond] = memory_observe_cond(cond, step->asks_state);
	if (shows_queued(&cast, step))
		observe_queued(seen);
	return still && calls_ended == calls_before;
}
