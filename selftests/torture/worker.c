// SPDX-License-Identifier: GPL-2.0
/* What the workers do: take a nest of locks, make mischief while holding them, and let go. */
#include <sys/prctl.h>

#include "torture.h"

#define RESET_ON_FORK	1	/* without it, a deadline task cannot start a thread */
#define BURST_NS	(10 * NS_PER_MS)
/* Of a process's first thread, which must get to signal however busy the workers are. */
#define SERVING_PRIORITY	45
#define SERVING_PERIOD_NS	(60 * NS_PER_MS)

static void start_thread(void *(*function)(void *), void *argument, pthread_t *thread)
{
	errno = pthread_create(thread, NULL, function, argument);
	must(errno ? -1 : 0, "cannot start a thread");
}

static void become_deadline_task(uint64_t *random)
{
	struct thread_policy policy = { .policy = SCHED_DEADLINE, .flags = RESET_ON_FORK };
	int result;

	policy.deadline_ns = (10 + random_below(random, 30)) * NS_PER_MS;
	policy.runtime_ns = policy.deadline_ns / 5;
	/* Threads that have just exited may still have the bandwidth. */
	while ((result = thread_set_policy(0, policy)) == -EBUSY)
		usleep(1000);
	must(result, "cannot set SCHED_DEADLINE");
	arena->count[DEADLINE_TASKS]++;
}

void set_random_policy(const struct worker *worker, uint64_t *random)
{
	struct thread_policy policy = { .flags = RESET_ON_FORK };
	int kind = random_below(random, 10), result;
	pid_t tid = worker->tid;

	if (!tid || is_deadline_task(worker))
		return;
	if (kind < 3) {
		policy.policy = SCHED_OTHER;
		policy.nice = (int)random_below(random, 11) - 5;
	} else {
		policy.policy = kind < 5 ? SCHED_RR : SCHED_FIFO;
		policy.priority = 10 + 10 * random_below(random, 4);
	}

	/* EBUSY: the thread runs on a borrowed budget. */
	result = thread_set_policy(tid, policy);
	if (result == -ESRCH || result == -EBUSY)
		return;
	must(result, "cannot set a policy");
	arena->count[POLICY_CHANGES]++;
}

/* An eventfd has a spinlock and a pipe a mutex, and on PREEMPT_RT both are rt_mutexes. */
static void contend_in_kernel(void)
{
	uint64_t word = 1;

	for (int repeat = 0; repeat < 4; repeat++) {
		if ((write(arena->eventfd, &word, sizeof(word)) < 0 ||
		     write(arena->pipe[1], &word, 1) < 0 || read(arena->pipe[0], &word, 1) < 0) &&
		    errno != EAGAIN)
			must(-1, "pipe or eventfd");
		word = 1;
	}
}

static void read_listing(const char *path, const char *expected)
{
	int fd = must(open(path, O_RDONLY), path);
	char text[4096];

	text[must(read(fd, text, sizeof(text) - 1), path)] = '\0';
	if (!strstr(text, expected))
		report(OTHER_VIOLATION, "%s lacks '%s'", path, expected);
	while (must(read(fd, text, sizeof(text)), path))
		;
	close(fd);
	arena->count[LISTINGS]++;
}

static void inspect(struct worker *self)
{
	int index = random_below(&self->random, LOCKS);
	struct lock *lock = lock_of(self, index);
	struct rtm_state state = {};
	char path[64];

	if (lock->home == FUTEX) {
		read_listing("/sys/kernel/debug/rust_rtmutex/graph", "lock id=");
		read_listing("/sys/kernel/debug/rust_rtmutex/counters", "handover ");
		return;
	}
	if (lock->home == DEVICE) {
		snprintf(path, sizeof(path), "/proc/self/fdinfo/%d", lock->fd);
		read_listing(path, "rtm-waiters");
	}
	must(lock_call(lock, RTM_IOC_STATE, &state), "cannot read a lock's state");
	if (state.readers > state.max_readers || (state.readers && state.flags & RTM_STATE_EXCLUSIVE))
		report(OTHER_VIOLATION, "lock %d shows flags %#x with %u readers", index, state.flags,
		       state.readers);
}

struct stranded {
	int fd;
	uint64_t patience_ns;
	atomic_bool done;
};

static void *wait_in_vain(void *argument)
{
	struct stranded *waiter = argument;
	uint64_t deadline = now_ns(CLOCK_MONOTONIC) + waiter->patience_ns;
	int result;

	must(thread_set_priority(0, 45), "cannot set a priority");
	result = rtm_timed(waiter->fd, RTM_IOC_TIMEDLOCK, CLOCK_MONOTONIC, deadline);
	if (result != -ETIMEDOUT)
		report(OTHER_VIOLATION, "a wait for a held and closed lock gave %d", result);
	waiter->done = true;
	return NULL;
}

/* Holds a new lock and closes it, so that it is freed by a waiter that gives up. */
static void close_under_waiter(struct worker *self)
{
	bool read = one_in(&self->random, 2);
	struct stranded waiter = {
		must(rtm_create(read ? RTM_KIND_RWLOCK : RTM_KIND_MUTEX, 0, "closing"), RTM_DEVICE),
		random_below(&self->random, 40 * NS_PER_MS),
	};
	struct rtm_state state = {};
	pthread_t thread;

	must(rtm_ioctl(waiter.fd, read ? RTM_IOC_RDLOCK : RTM_IOC_LOCK, NULL), "a new lock");
	start_thread(wait_in_vain, &waiter, &thread);
	while (!state.waiters && !waiter.done) {
		usleep(500);
		must(rtm_ioctl(waiter.fd, RTM_IOC_STATE, &state), "RTM_IOC_STATE");
	}
	close(waiter.fd);
	arena->count[CLOSES] += state.waiters;
	pthread_join(thread, NULL);
}

/* Plants NO_DEBOOST: the thread holds a lock that the checks do not know, and it has a waiter. */
static void keep_a_boost(void)
{
	static struct stranded waiter = { .patience_ns = 3600 * NS_PER_S };
	pthread_t thread;

	waiter.fd = must(rtm_create(RTM_KIND_MUTEX, 0, "hidden"), RTM_DEVICE);
	must(rtm_ioctl(waiter.fd, RTM_IOC_LOCK, NULL), "a new lock");
	start_thread(wait_in_vain, &waiter, &thread);
}

__attribute__((noreturn)) static void *work(void *argument);

static void start_worker(struct worker *worker)
{
	pthread_t thread;

	start_thread(work, worker, &thread);
	pthread_detach(thread);
}

static void exit_thread(struct worker *self)
{
	arena->count[EXITS] += self->holds > 0;
	arena->count[DEADLINE_EXITS] += is_deadline_task(self);
	disown_all(self - arena->worker);
	start_worker(self);
	pthread_exit(NULL);
}

static void use_locks(struct worker *self)
{
	struct hold *hold = &self->hold[random_below(&self->random, self->holds)];
	int roll = random_below(&self->random, 1000);

	if (roll < 200) {
		for (volatile int spin = random_below(&self->random, 20000); spin; spin--)
			;
	} else if (roll < 280) {
		usleep(random_below(&self->random, 500));
	} else if (roll < 330) {
		sched_yield();
	} else if (roll < 430) {
		contend_in_kernel();
	} else if (roll < 530) {
		if (!hold->read && arena->lock[hold->lock].max_readers)
			downgrade(self, hold);
	} else if (roll < 560) {
		set_random_policy(self, &self->random);
	} else if (roll < 575) {
		inspect(self);
	} else if (roll < 579 && !arena->fault) {
		exit_thread(self);
	} else if (roll >= 900 && hold->read) {
		repeat_read(self, hold);
	}
}

static void take_and_use(struct worker *self, int lock)
{
	bool read = arena->lock[lock].max_readers && !one_in(&self->random, 3);

	if (acquire(self, lock, read) && is_deadline_task(self)) {
		arena->count[DEADLINE_GIVE_UPS]++;
		/* An exit empties the budget, which the chain must have given back by now. */
		if (one_in(&self->random, 3) && !arena->fault)
			exit_thread(self);
	}
	if (self->holds)
		use_locks(self);
}

/* A consumer waits with the locks that it has, and so is boosted on the condition. */
static void visit_monitor(struct worker *self)
{
	struct monitor *monitor = monitor_in(process_of(self), random_below(&self->random, MONITORS));
	int lock = random_below(&self->random, UNORDERED_LOCKS), roll = random_below(&self->random, 100);

	if (!enter_monitor(monitor, bit_of(self)))
		return;
	/* A signal then finds the holder blocked. The lock may be a waiter's, hence the deadline. */
	if (one_in(&self->random, 3))
		acquire_briefly(self, lock, arena->lock[lock].max_readers && one_in(&self->random, 2));

	if (roll < 2 && !arena->fault)
		exit_thread(self);
	else if (roll < (monitor->sleepers ? 55 : 10))
		produce(monitor, bit_of(self), &self->random);
	else
		consume(monitor, self);
}

struct errand {
	struct memory_lock *lock;
	unsigned int delay_us;
	int result;
};

static void *unlock_for_holder(void *argument)
{
	struct errand *errand = argument;

	must(thread_set_priority(0, SERVING_PRIORITY), "cannot set a priority");
	usleep(errand->delay_us);
	errand->result = memory_lock_prctl(errand->lock, RTM_CALL_UNLOCK_OTHER, NULL);
	return NULL;
}

/* Another thread ends the hold, while this one goes on to the next lock and may be blocked there. */
static void release_through_another(struct worker *self, struct hold *hold, int next)
{
	int index = hold->lock, holds;
	struct errand errand = { lock_of(self, index)->memory, random_below(&self->random, 2000) };
	pthread_t thread;

	end_hold(self, hold);
	holds = self->holds;
	start_thread(unlock_for_holder, &errand, &thread);
	if (next < LOCKS)
		acquire(self, next, false);
	if (self->holds > holds)
		release(self, &self->hold[holds]);
	pthread_join(thread, NULL);
	if (errand.result || lock_call(lock_of(self, index), RTM_IOC_UNLOCK, NULL) != -EPERM)
		report(OTHER_VIOLATION, "unlocking lock %d for its holder gave %d, or left it held", index,
		       errand.result);
	arena->count[UNLOCKS_FOR_OTHER]++;
}

static void nest(struct worker *self)
{
	struct hold *hold;
	int lock = UNORDERED_LOCKS - 1;

	for (int left = random_below(&self->random, 4); left; left--)
		take_and_use(self, random_below(&self->random, UNORDERED_LOCKS));
	if (one_in(&self->random, 3))
		visit_monitor(self);
	for (int left = random_below(&self->random, 5); left; left--) {
		lock += 1 + random_below(&self->random, 3);
		if (lock < LOCKS)
			take_and_use(self, lock);
	}
	/* Not a read hold: which reader would lose one is not specified. */
	hold = &self->hold[random_below(&self->random, self->holds)];
	if (self->holds && !hold->read && lock_of(self, hold->lock)->memory && one_in(&self->random, 12))
		release_through_another(self, hold, lock + 1);
	release_all(self);
}

/* Sleeps as long as the last burst ran, so that RCU and the kernel's watchdogs get a CPU. */
static void breathe(uint64_t *burst_start)
{
	uint64_t used = now_ns(CLOCK_THREAD_CPUTIME_ID) - *burst_start;

	if (used < BURST_NS)
		return;
	*burst_start += used;
	usleep((used < 20 * BURST_NS ? used : 20 * BURST_NS) / 1000);
}

static void *work(void *argument)
{
	struct worker *self = argument;
	uint64_t burst_start = 0;

	if (is_deadline_task(self))
		become_deadline_task(&self->random);
	self->tid = thread_id();
	set_random_policy(self, &self->random);
	if (arena->fault == NO_DEBOOST && self == arena->worker)
		keep_a_boost();

	for (;;) {
		unsigned int rest = arena->rest;

		if (rest & 1) {
			self->rested = rest;
			syscall(SYS_futex, &arena->rest, FUTEX_WAIT, rest, NULL);
			continue;
		}
		if (one_in(&self->random, 100))
			close_under_waiter(self);
		if (one_in(&self->random, 3))
			visit_monitor(self);
		release_all(self);
		nest(self);
		breathe(&burst_start);
	}
}

static void on_signal(int number)
{
}

/* Plants NO_EXCLUSION: this process's descriptors lead to locks that no other process has. */
static void use_private_locks(void)
{
	for (struct lock *lock = arena->lock; lock < arena->lock + LOCKS; lock++) {
		uint32_t kind = lock->max_readers ? RTM_KIND_RWLOCK : RTM_KIND_MUTEX;

		if (lock->home == DEVICE)
			must(dup2(must(rtm_create(kind, lock->max_readers, "private"), RTM_DEVICE),
				  lock->fd), "dup2");
	}
}

void run_process(int process, uint64_t seed)
{
	sigset_t check;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	sigemptyset(&check);
	sigaddset(&check, SIGCHECK);
	sigprocmask(SIG_BLOCK, &check, NULL);
	sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = on_signal }, NULL);
	sigaction(SIGUSR2, &(struct sigaction){ .sa_handler = on_signal, .sa_flags = SA_RESTART },
		  NULL);
	if (arena->fault == NO_EXCLUSION)
		use_private_locks();

	for (int thread = 0; thread < THREADS_PER_PROCESS; thread++) {
		struct worker *worker = &arena->worker[process * THREADS_PER_PROCESS + thread];

		worker->random = random_next(&seed);
		start_worker(worker);
	}
	must(thread_set_priority(0, SERVING_PRIORITY), "cannot set a priority");
	for (;;) {
		if (sigtimedwait(&check, NULL, &(struct timespec){ 0, SERVING_PERIOD_NS }) == SIGCHECK)
			check_memory_at_rest(process);
		else
			serve_patient_waiters(process, &seed);
	}
}
