// SPDX-License-Identifier: GPL-2.0
/*
 * Unprivileged threads of several processes make random calls on a few locks and condition variables,
 * while they scribble on them, change their mappings, fork, exit and exec. Nothing can be said of who
 * gets a lock. But each call must end with a documented result, boost no outsider, and leave nothing
 * behind.
 */
#include <setjmp.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "random.h"
#include "selftest.h"

#define ROUNDS		3
#define PROCESS_COUNT	3
#define THREADS_EACH	3
#define WORKERS		(PROCESS_COUNT * THREADS_EACH)
#define STEPS		250
#define TOP_PRIORITY	20
/* Two shared pages and two private ones, far from where the kernel would put anything else. */
#define ARENA		((char *)(1UL << 36))
#define PAGES		4
#define MOST_MEMORY	(16 << 20)

/* This many of the commands suit a mutex. */
#define MUTEX_COMMANDS	7

static const unsigned int commands[] = {
	RTM_IOC_LOCK, RTM_IOC_TRYLOCK, RTM_IOC_TIMEDLOCK, RTM_IOC_TIMEDLOCK,
	RTM_IOC_UNLOCK, RTM_IOC_CONSISTENT, RTM_IOC_STATE,
	RTM_IOC_RDLOCK, RTM_IOC_TRYRDLOCK, RTM_IOC_TIMEDRDLOCK, RTM_IOC_TIMEDRDLOCK,
	RTM_IOC_DOWNGRADE,
};

/* A run must see each of these, and no other. */
static const int outcomes[] = {
	0, EBUSY, ETIMEDOUT, EINTR, EDEADLK, EOWNERDEAD, EPERM, EINVAL, EFAULT,
};

/* Likewise for a wait on a condition variable that does not fail. */
static const int endings[] = {
	0, RTM_WAIT_UNLOCKED, RTM_WAIT_UNLOCKED | RTM_WAIT_TIMED_OUT, RTM_WAIT_UNLOCKED | RTM_WAIT_PAUSED,
};

static struct {
	/* Of the workers, alive or dead, and last of the outsider. */
	uint32_t handles[WORKERS + 1];
	atomic_uint steps_taken[WORKERS];
	atomic_uint seen[ARRAY_SIZE(outcomes)], ended[ARRAY_SIZE(endings)];
	atomic_uint anonymous_holds_seen;
} *board;

static int file;
static uint64_t round_seed;
static __thread uint64_t generator;
static __thread atomic_uint *steps_taken;
static __thread sigjmp_buf next_step;

static uint32_t below(uint32_t bound)
{
	return random_below(&generator, bound);
}

static bool one_in(uint32_t count)
{
	return !below(count);
}

/* From microseconds to 30 ms, to race with hand-overs on real and on emulated CPUs. */
static uint32_t a_while_ns(void)
{
	return 1 + below(30 * NS_PER_MS >> (one_in(2) ? 0 : below(12)));
}

/* Mostly the same four, so that threads meet. Of the others, some overlap and some span pages. */
static struct lock random_lock(void)
{
	char *edge = ARENA + getpagesize() * (one_in(8) ? 1 + below(PAGES) : 1 + 2 * below(2));
	int offset = one_in(6) ? -4 * (int)below(32) : -64 - 64 * (int)below(2);

	return (struct lock){
		.words = (void *)(edge + offset), .is_rwlock = (offset != -64) != one_in(16),
	};
}

/* Mostly the same two, beside the locks. Or else it lies on one. */
static struct lock random_cond(void)
{
	char *edge = ARENA + getpagesize() * (1 + 2 * below(2));

	return (struct lock){
		.words = one_in(8) ? random_lock().words : (void *)(edge - 144), .is_cond = true,
	};
}

static void tally(unsigned int command, int result)
{
	for (int i = 0; i < ARRAY_SIZE(outcomes); i++) {
		if (result == -outcomes[i]) {
			board->seen[i]++;
			return;
		}
	}
	AT(fail("seed %llu: command %#x gave %d", (unsigned long long)random_seed, command, result));
}

/* The holder may never let go, so a signal ends the wait. */
static int wait_for_a_while(struct lock *lock, unsigned int call, struct lock *mutex,
			    const struct rtm_timeout *timeout)
{
	struct sigevent event = { .sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGNAL_INTERRUPT };
	struct itimerspec soon = { { .tv_nsec = 20 * NS_PER_MS }, { .tv_nsec = a_while_ns() } };
	timer_t timer;
	int result;

	event._sigev_un._tid = thread_id();
	must(timer_create(CLOCK_MONOTONIC, &event, &timer));
	must(timer_settime(timer, 0, &soon, NULL));
	result = module_call(lock, call, timeout, mutex);
	must(timer_delete(timer));
	return result;
}

static struct rtm_timeout in_a_while(void)
{
	clockid_t clock = one_in(2) ? CLOCK_MONOTONIC : CLOCK_REALTIME;

	return (struct rtm_timeout){ now_ns(clock) + a_while_ns(), clock };
}

/* Now and then the option is one that belongs to another command. */
static unsigned int with_options(unsigned int call)
{
	if (one_in(call == RTM_CALL_UNLOCK_OTHER ? 3 : 128))
		call |= RTM_CALL_KEEP_WRITER;
	if (one_in(call == RTM_CALL_TRYRDLOCK ? 2 : 128))
		call |= RTM_CALL_PASS_WAITERS;
	return one_in(8) ? call | RTM_CALL_OR_PRIVATE : call;
}

static int call(struct lock *lock, unsigned int command)
{
	struct rtm_timeout timeout = in_a_while();
	const struct rtm_timeout *argument = _IOC_SIZE(command) ? &timeout : NULL;
	struct rtm_state state = {};
	int result;

	if (command == RTM_IOC_STATE)
		result = raw_call(lock, command, one_in(16) ? (void *)random_lock().words : &state);
	else if (command == RTM_IOC_LOCK || command == RTM_IOC_RDLOCK)
		result = wait_for_a_while(lock, with_options(call_for(lock, command)), NULL, NULL);
	else if (command == RTM_IOC_TRYRDLOCK && one_in(3))
		result = module_call(lock, with_options(RTM_CALL_TRYRDLOCK), NULL, NULL);
	else if (one_in(2))
		result = raw_call(lock, command, argument);
	else
		result = library_call(lock, command, argument);
	if (result == RTM_TAKEN_OWNER_DIED)
		result = -EOWNERDEAD;
	tally(command, result);
	board->anonymous_holds_seen += state.flags & RTM_STATE_EXCLUSIVE && !state.owner;
	return result;
}

static void call_plainly(struct lock lock, unsigned int call)
{
	struct rtm_state state;

	tally(call, module_call(&lock, with_options(call), call == RTM_CALL_STATE ? &state : NULL, NULL));
}

static void use_a_condition(void)
{
	static const unsigned int calls[] = {
		RTM_CALL_SIGNAL, RTM_CALL_SIGNAL, RTM_CALL_BROADCAST, RTM_CALL_BROADCAST,
		RTM_CALL_WAIT_PAUSED, RTM_CALL_WAIT_CANCEL, RTM_CALL_STATE,
	};

	call_plainly(random_cond(), calls[below(ARRAY_SIZE(calls))]);
}

static void tally_a_wait(unsigned int call, int result)
{
	for (int i = 0; i < ARRAY_SIZE(endings); i++) {
		if ((result == RTM_TAKEN_OWNER_DIED ? 0 : result) == endings[i]) {
			board->ended[i]++;
			return;
		}
	}
	tally(call, result);
}

static void wait_on_a_condition(struct lock *mutex)
{
	unsigned int call = one_in(16) ? RTM_CALL_WAIT_RESUME : RTM_CALL_WAIT;
	struct lock cond = random_cond();
	int result;

	do {
		struct rtm_timeout timeout = in_a_while();

		result = wait_for_a_while(&cond, with_options(call), mutex, one_in(2) ? &timeout : NULL);
		tally_a_wait(call, result);
		call = RTM_CALL_WAIT_RESUME;
	} while (result == (RTM_WAIT_UNLOCKED | RTM_WAIT_PAUSED) && one_in(2));
	if (result == -EINVAL && one_in(2))
		memset(cond.words, 0, size_of(&cond));
}

static void use_a_lock(void)
{
	struct lock lock = random_lock();
	int choices = lock.is_rwlock || one_in(16) ? ARRAY_SIZE(commands) : MUTEX_COMMANDS;
	int result = call(&lock, commands[below(choices)]);

	/* Or else a lock that has been scribbled on would refuse most calls. */
	if (result == -EINVAL && one_in(2))
		memset(lock.words, 0, size_of(&lock));
	if ((result && result != -EOWNERDEAD) || one_in(16))
		return;
	if (one_in(lock.is_rwlock ? 32 : 2))
		wait_on_a_condition(&lock);
	else if (one_in(6))
		use_a_condition();
	else if (lock.is_rwlock && one_in(8))
		for (int i = 0; i < 2 * RTM_SLOTS; i++)
			call(&lock, i < RTM_SLOTS ? RTM_IOC_TRYRDLOCK : RTM_IOC_UNLOCK);
	else if (one_in(3))
		use_a_lock();
	else
		usleep(below(1000));
	if (result)
		call(&lock, RTM_IOC_CONSISTENT);
	if (lock.is_rwlock && one_in(4))
		call(&lock, RTM_IOC_DOWNGRADE);
	call(&lock, RTM_IOC_UNLOCK);
}

/* Flags that the module accepts, or else most of them would only be met as EINVAL. */
static uint32_t random_flags(bool is_rwlock)
{
	uint32_t flags = (one_in(2) ? RTM_LOCK_STALLED : 0) | (one_in(4) ? RTM_LOCK_SHARED : 0);
	uint32_t one_read = RTM_RWLOCK_OVERFLOW & -RTM_RWLOCK_OVERFLOW;

	if (!is_rwlock)
		return flags | (one_in(3) ? RTM_MUTEX_SEMAPHORE : 0);
	if (flags & RTM_LOCK_STALLED && one_in(4))
		flags |= one_in(4) ? RTM_RWLOCK_OVERFLOW - below(2) * one_read : (1 + below(3)) * one_read;
	return flags | (one_in(2) ? RTM_RWLOCK_READERS_PASS : 0);
}

/* The lock may be held and waited for meanwhile. */
static void change_flags(void)
{
	struct lock lock = one_in(8) ? random_cond() : random_lock();

	((struct rtm_mutex_words *)lock.words)->flags =
		lock.is_cond ? below(2) * RTM_LOCK_SHARED : random_flags(lock.is_rwlock);
}

static void unlock_for_another(void)
{
	struct lock lock = random_lock();

	if (!lock.is_rwlock && one_in(3))
		((struct rtm_mutex_words *)lock.words)->flags |= RTM_MUTEX_SEMAPHORE;
	call_plainly(lock, RTM_CALL_UNLOCK_OTHER);
}

static uint32_t random_handle(void)
{
	return one_in(6) ? RTM_HANDLE_ANONYMOUS : board->handles[below(ARRAY_SIZE(board->handles))];
}

static void scribble(void)
{
	uint32_t *words = (uint32_t *)(one_in(8) ? random_cond() : random_lock()).words;
	uint32_t *target = one_in(2) ? words : words + below(sizeof(struct rtm_rwlock_words) / 4);
	uint32_t flags = random_next(&generator) & ~RTM_WORD_HANDLE & ~RTM_WORD_RESERVED;

	switch (below(8)) {
	case 0:
		*target = random_next(&generator);
		break;
	case 1:
		*target ^= 1U << below(32);
		break;
	case 2 ... 4:
		*target = random_handle() | (one_in(2) ? flags : 0);
		break;
	default:
		memset(words, 0, sizeof(struct rtm_rwlock_words));
		/* The usual read/write locks are at multiples of 128. */
		if ((uintptr_t)words % 64 == 0)
			((struct rtm_mutex_words *)words)->flags = random_flags((uintptr_t)words % 128 == 0);
	}
}

static void restore_page(int page)
{
	map_page(ARENA + page * getpagesize(), file, page, READ_WRITE,
		 page < PAGES / 2 ? MAP_SHARED : MAP_PRIVATE);
}

/* Any of these may fail, since other threads are at the same page. */
static void upset_a_page(void)
{
	int page = below(PAGES), size = getpagesize();
	char *address = ARENA + page * size;

	switch (below(7)) {
	case 0:
		munmap(address, size);
		break;
	case 1:
		mprotect(address, size, one_in(2) ? PROT_READ : PROT_NONE);
		usleep(below(1000));
		mprotect(address, size, READ_WRITE);
		return;
	case 2:
		madvise(address, size, one_in(2) ? MADV_DONTNEED : MADV_REMOVE);
		return;
	case 3:
		mremap(ARENA + below(PAGES) * size, 0, size, MREMAP_MAYMOVE | MREMAP_FIXED, address);
		break;
	case 4:
		map_page(address, -1, 0, READ_WRITE, MAP_ANONYMOUS | (one_in(2) ? MAP_SHARED : MAP_PRIVATE));
		break;
	case 5:
		must(ftruncate(file, page * size));
		usleep(below(1000));
		must(ftruncate(file, PAGES * size));
		return;
	default:
		map_page(address, file, below(PAGES), READ_WRITE, MAP_SHARED);
	}
	usleep(below(1000));
	restore_page(page);
}

static void take_steps(int count);

static void fork_a_helper(void)
{
	pid_t child = new_child();

	if (!child) {
		take_steps(10);
		_exit(EXIT_SUCCESS);
	}
	while (waitpid(child, NULL, 0) < 0 && errno == EINTR)
		;
}

static void take_a_step(bool may_fork)
{
	if (one_in(8 * STEPS))
		syscall(SYS_exit, EXIT_SUCCESS);
	else if (one_in(16 * STEPS))
		execl("/bin/true", "true", NULL);
	else if (may_fork && one_in(STEPS))
		fork_a_helper();
	else if (one_in(30))
		expect_eq(thread_set_priority(0, one_in(2) ? NORMAL : 1 + below(TOP_PRIORITY)), 0);
	else if (one_in(25))
		upset_a_page();
	else if (one_in(6))
		scribble();
	else if (one_in(20))
		change_flags();
	else if (one_in(12))
		unlock_for_another();
	else if (one_in(5))
		use_a_condition();
	else
		use_a_lock();
}

static void take_steps(int count)
{
	for (volatile int step = 0; step < count; step++, ++*steps_taken)
		if (!sigsetjmp(next_step, false))
			take_a_step(count == STEPS);
}

/* A fast path or a scribble has met a broken page. */
static void skip_the_step(int signal, siginfo_t *info, void *context __attribute__((unused)))
{
	if ((size_t)((char *)info->si_addr - ARENA) <= (size_t)PAGES * getpagesize() + 64)
		siglongjmp(next_step, 1);
	AT(fail("SIG%s at %p", sigabbrev_np(signal), info->si_addr));
}

static int become_nobody(struct actor *self __attribute__((unused)))
{
	struct sigaction action = { .sa_sigaction = skip_the_step, .sa_flags = SA_SIGINFO | SA_NODEFER };

	must(sigaction(SIGSEGV, &action, NULL));
	must(sigaction(SIGBUS, &action, NULL));
	must(setrlimit(RLIMIT_RTPRIO, &(struct rlimit){ TOP_PRIORITY, TOP_PRIORITY }));
	drop_privileges();
	return 0;
}

static int run_wild(struct actor *self)
{
	int index = (uintptr_t)self->argument;

	generator = round_seed + index;
	steps_taken = &board->steps_taken[index];
	take_steps(STEPS);
	return 0;
}

static bool has_died(struct actor *actor)
{
	struct thread_stat stat;

	return thread_stat(actor->tid, &stat) || stat.state == 'Z';
}

/* The limit of one wait is for a few steps, not for all. */
static void await_the_end_of(struct actor *worker, atomic_uint *steps)
{
	while (!is_done(worker) && !has_died(worker)) {
		unsigned int before = *steps;

		eventually(*steps > before + STEPS / 10 || is_done(worker) || has_died(worker));
	}
}

static bool is_at_its_own_priority(struct actor *actor)
{
	struct sched_param own;

	return !sched_getparam(actor->tid, &own) &&
	       thread_effective_priority(actor->tid) == own.sched_priority;
}

static void play_a_round(void)
{
	struct actor *workers[WORKERS];

	file = new_file(PAGES);
	for (int page = 0; page < PAGES; page++)
		restore_page(page);
	for (int i = 0; i < WORKERS; i++) {
		if (i % THREADS_EACH) {
			workers[i] = new_thread_of(workers[i - 1], NORMAL);
		} else {
			workers[i] = new_process(NORMAL);
			run_job(workers[i], become_nobody, NULL);
		}
		workers[i]->argument = (void *)(uintptr_t)i;
		board->handles[i] = handle_of(workers[i]);
	}
	for (int i = 0; i < WORKERS; i++)
		start_job(workers[i], run_wild, NULL);
	for (int i = 0; i < WORKERS; i++)
		await_the_end_of(workers[i], &board->steps_taken[i]);

	/* An exec may have orphaned a helper, which ends by itself. */
	eventually(!strstr(read_file(GRAPH), "waiter "));
	for (int i = 0; i < WORKERS; i++)
		eventually(has_died(workers[i]) || is_at_its_own_priority(workers[i]));
	for (int i = 0; i < WORKERS; i += THREADS_EACH) {
		int status;

		must(kill(workers[i]->pid, SIGKILL));
		must(waitpid(workers[i]->pid, &status, 0));
		expect(!status || (WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL));
	}
	while (wait(NULL) > 0)
		;
}

static long long slab_memory_in_use(void)
{
	drop_advance_charges();
	return slab_charged();
}

TEST(from_nobody_ends_each_call_and_leaks_nothing, SHARED_ONLY)
{
	long long references = module_references(), threads = counter("threads");
	long long turnstiles = counter("turnstiles"), boosts = counter("boost");
	long long handovers = counter("handover"), conditions = counter("conditions");
	struct actor *outsider = new_process(NORMAL);
	uint64_t seeds = random_seed;

	board = shared_memory(sizeof(*board));
	board->handles[WORKERS] = handle_of(outsider);
	start_tracing("rust_rtmutex:rtm_boost");
	write_file(SCRATCH_TRACE "/events/rust_rtmutex/rtm_boost/filter", text("pid == %d", outsider->tid));
	make_memory_cgroup();
	must(mkdir(INNER_CGROUP, 0755));

	for (uint64_t round = 0; round < ROUNDS * random_scale; round++) {
		pid_t child;

		round_seed = random_next(&seeds);
		child = new_child();
		if (!child) {
			must(prctl(PR_SET_CHILD_SUBREAPER, 1));
			join_cgroup(INNER_CGROUP, getpid());
			play_a_round();
			_exit(EXIT_SUCCESS);
		}
		expect_eq(exit_code(child), 0);
	}

	for (int i = 0; i < ARRAY_SIZE(outcomes); i++)
		if (!board->seen[i])
			AT(fail("no call gave %d", -outcomes[i]));
	for (int i = 0; i < ARRAY_SIZE(endings); i++)
		if (!board->ended[i])
			AT(fail("no wait gave %#x", endings[i]));
	expect(board->anonymous_holds_seen);
	expect(counter("boost") > boosts && counter("handover") > handovers);
	expect(!strstr(read_file(SCRATCH_TRACE "/trace"), "rtm_boost:"));

	exits(outsider);
	eventually(counter("threads") == threads && counter("turnstiles") == turnstiles);
	eventually(counter("conditions") == conditions && module_references() == references);
	expect(read_number(SCRATCH_CGROUP "/memory.peak") < MOST_MEMORY);
	/* A cgroup keeps the rest of a page that it has been charged for until it goes. */
	eventually(!rmdir(INNER_CGROUP));
	eventually(!slab_memory_in_use() && charged() < CHARGE_SLACK);
	eventually(!dying_cgroups());
}
