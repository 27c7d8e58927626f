// SPDX-License-Identifier: GPL-2.0-only OR MIT
/*
 * What the C library adds to the locks. Usage: api module|futex|ERRNO
 *
 * With a number, every lock must fail with that errno.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <rtm.h>

#include "check.h"

#define NOBODY 65534
/* Both backends set the word's top bit before a thread sleeps. */
#define HAS_WAITER(lock) (__atomic_load_n(&(lock)->word, __ATOMIC_RELAXED) >> 31)

static rtm_mutex_t mutex = RTM_MUTEX_INITIALIZER;
static rtm_rwlock_t rwlock = RTM_RWLOCK_INITIALIZER;
static rtm_cond_t cond = RTM_COND_INITIALIZER;

static pthread_t start(void *(*body)(void *))
{
	pthread_t thread;

	OK(pthread_create(&thread, NULL, body, NULL));
	return thread;
}

static void finish(pthread_t thread)
{
	OK(pthread_join(thread, NULL));
}

static void reap(pid_t child)
{
	int status;

	EXPECT(waitpid(child, &status, 0), child);
	OK(status);
}

static rtm_mutex_t *shared_mutex(void)
{
	void *page = mmap(NULL, sizeof(rtm_mutex_t), PROT_READ | PROT_WRITE,
			  MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	OK(page == MAP_FAILED);
	return page;
}

static void *use_mutex(void *unused)
{
	OK(rtm_mutex_lock(&mutex));
	OK(rtm_mutex_unlock(&mutex));
	return unused;
}

static void misuse_is_refused_and_errno_is_kept(void)
{
	errno = EXDEV;
	EXPECT(rtm_mutex_unlock(&mutex), EPERM);
	EXPECT(rtm_mutex_consistent(&mutex), EPERM);
	EXPECT(rtm_cond_wait(&cond, &mutex), EPERM);
	OK(rtm_mutex_lock(&mutex));
	EXPECT(rtm_mutex_lock(&mutex), EDEADLK);
	EXPECT(rtm_mutex_trylock(&mutex), EBUSY);
	EXPECT(rtm_mutex_destroy(&mutex), EBUSY);
	OK(rtm_mutex_unlock(&mutex));
	OK(rtm_mutex_destroy(&mutex));

	EXPECT(rtm_rwlock_unlock(&rwlock), EPERM);
	OK(rtm_rwlock_wrlock(&rwlock));
	EXPECT(rtm_rwlock_rdlock(&rwlock), EDEADLK);
	EXPECT(rtm_rwlock_tryrdlock(&rwlock), EBUSY);
	EXPECT(rtm_rwlock_destroy(&rwlock), EBUSY);
	OK(rtm_rwlock_downgrade(&rwlock));
	EXPECT(rtm_rwlock_downgrade(&rwlock), EPERM);
	EXPECT(rtm_rwlock_consistent(&rwlock), EPERM);
	EXPECT(rtm_rwlock_wrlock(&rwlock), EDEADLK);
	EXPECT(rtm_rwlock_trywrlock(&rwlock), EBUSY);
	EXPECT(rtm_rwlock_destroy(&rwlock), EBUSY);
	OK(rtm_rwlock_unlock(&rwlock));
	OK(rtm_rwlock_destroy(&rwlock));
	EXPECT(errno, EXDEV);
}

static void *find_no_room(void *unused)
{
	EXPECT(rtm_rwlock_tryrdlock(&rwlock), EBUSY);
	return unused;
}

static void init_clears_and_sets_the_limit(void)
{
	memset(&mutex, 0xff, sizeof(mutex));
	memset(&rwlock, 0xff, sizeof(rwlock));
	OK(rtm_mutex_init(&mutex));
	OK(rtm_rwlock_init(&rwlock, 1));
	use_mutex(NULL);
	OK(rtm_rwlock_rdlock(&rwlock));
	finish(start(find_no_room));
}

static const struct timespec past = { -5, 0 }, too_big = { 0, 1000000000 }, negative = { 0, -1 };

static int mutex_until(clockid_t clock, const struct timespec *time)
{
	return rtm_mutex_clocklock(&mutex, clock, time);
}

static int read_until(clockid_t clock, const struct timespec *time)
{
	return rtm_rwlock_clockrdlock(&rwlock, clock, time);
}

static int write_until(clockid_t clock, const struct timespec *time)
{
	return rtm_rwlock_clockwrlock(&rwlock, clock, time);
}

static long long now_ns(clockid_t clock)
{
	struct timespec now;

	OK(clock_gettime(clock, &now));
	return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static void time_out(int (*take)(clockid_t, const struct timespec *), clockid_t clock)
{
	long long end = now_ns(clock) + 5000000;
	struct timespec deadline = { end / 1000000000, end % 1000000000 };

	EXPECT(take(clock, &deadline), ETIMEDOUT);
	OK(now_ns(clock) < end);
	EXPECT(take(clock, &past), ETIMEDOUT);
	EXPECT(take(clock, &too_big), EINVAL);
	EXPECT(take(clock, &negative), EINVAL);
	EXPECT(take(clock, NULL), EINVAL);
	EXPECT(take(CLOCK_BOOTTIME, &deadline), EINVAL);
}

static void *time_out_on_each(void *unused)
{
	/* Long past on the wall clock, and years away on the other. */
	const struct timespec in_2001 = { 1000000000, 0 };

	for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
		time_out(mutex_until, clock);
		time_out(read_until, clock);
		time_out(write_until, clock);
	}
	EXPECT(rtm_mutex_timedlock(&mutex, &in_2001), ETIMEDOUT);
	EXPECT(rtm_rwlock_timedrdlock(&rwlock, &in_2001), ETIMEDOUT);
	EXPECT(rtm_rwlock_timedwrlock(&rwlock, &in_2001), ETIMEDOUT);
	return unused;
}

static void deadlines_are_checked_as_pthread_does(void)
{
	EXPECT(mutex_until(CLOCK_BOOTTIME, &past), EINVAL);
	EXPECT(read_until(CLOCK_MONOTONIC, &too_big), EINVAL);
	EXPECT(write_until(CLOCK_MONOTONIC, &too_big), EINVAL);
	OK(mutex_until(CLOCK_MONOTONIC, &too_big));
	OK(write_until(CLOCK_MONOTONIC, &past));
	finish(start(time_out_on_each));
}

static int cond_until(clockid_t clock, const struct timespec *time)
{
	int status = rtm_cond_clockwait(&cond, &mutex, clock, time);

	EXPECT(rtm_mutex_lock(&mutex), EDEADLK);
	return status;
}

static void a_timed_wait_keeps_the_mutex(void)
{
	const struct timespec in_2001 = { 1000000000, 0 };

	memset(&cond, 0xff, sizeof(cond));
	OK(rtm_cond_init(&cond));
	OK(rtm_mutex_lock(&mutex));
	errno = EXDEV;
	time_out(cond_until, CLOCK_REALTIME);
	time_out(cond_until, CLOCK_MONOTONIC);
	EXPECT(rtm_cond_timedwait(&cond, &mutex, &in_2001), ETIMEDOUT);
	EXPECT(errno, EXDEV);
	OK(rtm_cond_destroy(&cond));
}

static atomic_int signals;

static void count_signal(int number)
{
	signals += number == SIGUSR1;
}

static void *wait_almost_for_ever(void *unused)
{
	const struct timespec distant = { LONG_MAX, 999999999 };

	OK(rtm_mutex_timedlock(&mutex, &distant));
	OK(rtm_mutex_unlock(&mutex));
	return unused;
}

static void signals_do_not_end_a_wait(void)
{
	struct sigaction action = { .sa_handler = count_signal };
	pthread_t waiter;

	OK(sigaction(SIGUSR1, &action, NULL));
	OK(rtm_mutex_lock(&mutex));
	waiter = start(wait_almost_for_ever);
	for (int sent = 1; sent <= 5; sent++) {
		do
			usleep(1000);
		while (!HAS_WAITER(&mutex));
		OK(pthread_kill(waiter, SIGUSR1));
		while (signals < sent)
			usleep(1000);
	}
	OK(rtm_mutex_unlock(&mutex));
	finish(waiter);
}

static rtm_cond_t *awaited = &cond;
/* Threads that are in wait_once(), under the mutex. */
static int waiting;

static void *wait_once(void *unused)
{
	OK(rtm_mutex_lock(&mutex));
	waiting++;
	OK(rtm_cond_wait(awaited, &mutex));
	waiting--;
	OK(rtm_mutex_unlock(&mutex));
	return unused;
}

static void lock_when_waiting(int threads)
{
	OK(rtm_mutex_lock(&mutex));
	while (waiting != threads) {
		OK(rtm_mutex_unlock(&mutex));
		usleep(1000);
		OK(rtm_mutex_lock(&mutex));
	}
}

static void signals_do_not_end_a_wait_on_a_condition(void)
{
	struct sigaction action = { .sa_handler = count_signal };
	pthread_t waiter;

	OK(sigaction(SIGUSR1, &action, NULL));
	waiter = start(wait_once);
	lock_when_waiting(1);
	OK(rtm_mutex_unlock(&mutex));
	for (int sent = 1; sent <= 5; sent++) {
		OK(pthread_kill(waiter, SIGUSR1));
		while (signals < sent)
			usleep(1000);
	}
	OK(rtm_mutex_lock(&mutex));
	EXPECT(waiting, 1);
	OK(rtm_cond_signal(&cond));
	OK(rtm_mutex_unlock(&mutex));
	finish(waiter);
}

static atomic_int is_in_handler;

static void stay_in_handler(int number)
{
	is_in_handler = number;
	while (is_in_handler)
		usleep(1000);
}

/* One of the waiters is in a signal handler meanwhile, and so has yet to look at the condition. */
static void broadcast_and_then(void (*dispose)(void))
{
	struct sigaction action = { .sa_handler = stay_in_handler };
	pthread_t waiters[3];

	OK(sigaction(SIGUSR1, &action, NULL));
	for (int i = 0; i < 3; i++)
		waiters[i] = start(wait_once);
	lock_when_waiting(3);
	OK(pthread_kill(waiters[1], SIGUSR1));
	while (!is_in_handler)
		usleep(1000);
	OK(rtm_cond_broadcast(awaited));
	OK(rtm_cond_destroy(awaited));
	dispose();
	OK(rtm_mutex_unlock(&mutex));
	is_in_handler = 0;
	for (int i = 0; i < 3; i++)
		finish(waiters[i]);
}

static void overwrite(void)
{
	memset(awaited, 0xa5, sizeof(*awaited));
}

static void wait_on_a_new_one(void)
{
	OK(rtm_cond_init(awaited));
	EXPECT(rtm_cond_timedwait(awaited, &mutex, &past), ETIMEDOUT);
}

static void make_inaccessible(void)
{
	OK(mprotect(awaited, sizeof(*awaited), PROT_NONE));
}

static void a_condition_may_be_freed_after_a_broadcast(void)
{
	awaited = mmap(NULL, sizeof(*awaited), PROT_READ | PROT_WRITE,
		       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	OK(awaited == MAP_FAILED);
	broadcast_and_then(overwrite);
	for (size_t i = 0; i < sizeof(*awaited); i++)
		EXPECT(((unsigned char *)awaited)[i], 0xa5);
	OK(rtm_cond_init(awaited));
	broadcast_and_then(wait_on_a_new_one);
	broadcast_and_then(make_inaccessible);
}

/* From here on, any system call but the exit kills the process. */
static void forbid_system_calls(void)
{
	struct sock_filter filter[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
	};
	struct sock_fprog program = { sizeof(filter) / sizeof(*filter), filter };

	OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
	OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program, 0, 0));
}

static void uncontended_calls_make_no_system_call(void)
{
	pthread_t waiter;

	/* Contention must leave nothing behind that slows the next call. */
	OK(rtm_mutex_lock(&mutex));
	waiter = start(use_mutex);
	while (!HAS_WAITER(&mutex))
		usleep(1000);
	OK(rtm_mutex_unlock(&mutex));
	finish(waiter);

	forbid_system_calls();
	use_mutex(NULL);
	OK(rtm_mutex_trylock(&mutex));
	OK(rtm_mutex_unlock(&mutex));
	OK(rtm_mutex_timedlock(&mutex, &past));
	OK(rtm_mutex_unlock(&mutex));
	OK(rtm_rwlock_wrlock(&rwlock));
	OK(rtm_rwlock_unlock(&rwlock));
	OK(rtm_rwlock_trywrlock(&rwlock));
	OK(rtm_rwlock_downgrade(&rwlock));
	for (int holds = 1; holds < 8; holds++)
		OK(rtm_rwlock_rdlock(&rwlock));
	for (int holds = 8; holds > 0; holds--)
		OK(rtm_rwlock_unlock(&rwlock));
	OK(rtm_rwlock_destroy(&rwlock));
}

static void signalling_nobody_makes_no_system_call(void)
{
	pthread_t waiter = start(wait_once);

	lock_when_waiting(1);
	OK(rtm_cond_signal(&cond));
	OK(rtm_mutex_unlock(&mutex));
	finish(waiter);

	forbid_system_calls();
	OK(rtm_cond_signal(&cond));
	OK(rtm_cond_broadcast(&cond));
	OK(rtm_cond_destroy(&cond));
}

static rtm_mutex_t *parents;
static int handlers_run;

static void in_child(void)
{
	if (!parents)
		return;
	EXPECT(rtm_mutex_unlock(parents), EPERM);
	OK(rtm_mutex_unlock(&mutex));
	handlers_run++;
}

/* As early as a program can. */
__attribute__((constructor(101))) static void add_fork_handler(void)
{
	OK(pthread_atfork(NULL, NULL, in_child));
}

static void fork_handlers_run_as_the_child(void)
{
	pid_t child;

	parents = shared_mutex();
	OK(rtm_mutex_lock(parents));
	OK(rtm_mutex_lock(&mutex));
	child = fork();
	if (child == 0) {
		EXPECT(handlers_run, 1);
		finish(start(use_mutex));
		_exit(0);
	}
	reap(child);
	OK(rtm_mutex_unlock(parents));
	OK(rtm_mutex_unlock(&mutex));
}

static void thread_init_mends_a_raw_fork(void)
{
	rtm_mutex_t *shared = shared_mutex();
	pid_t child;

	OK(rtm_mutex_lock(shared));
	OK(rtm_mutex_lock(&mutex));
	child = _Fork();
	if (child == 0) {
		/* More often than it remembers handles: only the first may count. */
		for (int calls = 0; calls < 10; calls++)
			OK(rtm_thread_init());
		EXPECT(rtm_mutex_unlock(shared), EPERM);
		OK(rtm_mutex_unlock(&mutex));
		_exit(0);
	}
	reap(child);
}

static void use_mutex_at_exit(void *count)
{
	use_mutex(NULL);
	++*(int *)count;
}

static pthread_key_t key;
static int destructors_run;

static void *set_key(void *unused)
{
	OK(pthread_setspecific(key, &destructors_run));
	return unused;
}

static void a_first_lock_works_in_a_destructor(void)
{
	OK(pthread_key_create(&key, use_mutex_at_exit));
	finish(start(set_key));
	EXPECT(destructors_run, 1);
}

static void no_descriptor_is_kept(void)
{
	use_mutex(NULL);
	OK(system("! ls -l /proc/$PPID/fd/ | grep /dev/rust_rtmutex"));
}

static void *die_holding(void *unused)
{
	OK(rtm_mutex_lock(&mutex));
	OK(rtm_rwlock_wrlock(&rwlock));
	return unused;
}

static void a_dead_owner_is_reported(void)
{
	finish(start(die_holding));
	EXPECT(rtm_mutex_lock(&mutex), EOWNERDEAD);
	OK(rtm_mutex_consistent(&mutex));
	OK(rtm_mutex_unlock(&mutex));
	use_mutex(NULL);
	EXPECT(rtm_rwlock_rdlock(&rwlock), EOWNERDEAD);
	OK(rtm_rwlock_unlock(&rwlock));
	EXPECT(rtm_rwlock_wrlock(&rwlock), EOWNERDEAD);
	OK(rtm_rwlock_consistent(&rwlock));
	OK(rtm_rwlock_unlock(&rwlock));
	OK(rtm_rwlock_rdlock(&rwlock));
}

static void *signal_and_die(void *unused)
{
	OK(rtm_mutex_lock(&mutex));
	OK(rtm_cond_signal(&cond));
	return unused;
}

static void a_wait_reports_a_dead_owner_before_a_timeout(void)
{
	pthread_t dying;

	OK(rtm_mutex_lock(&mutex));
	dying = start(signal_and_die);
	EXPECT(rtm_cond_wait(&cond, &mutex), EOWNERDEAD);
	finish(dying);
	EXPECT(rtm_cond_timedwait(&cond, &mutex, &past), EOWNERDEAD);
	OK(rtm_mutex_consistent(&mutex));
	EXPECT(rtm_cond_timedwait(&cond, &mutex, &past), ETIMEDOUT);
}

static void a_raw_fork_attaches_at_its_first_wait(void)
{
	pid_t child;

	OK(rtm_mutex_lock(&mutex));
	child = _Fork();
	if (child == 0) {
		EXPECT(cond_until(CLOCK_MONOTONIC, &past), ETIMEDOUT);
		_exit(0);
	}
	reap(child);
}

static void a_raw_fork_attaches_at_its_first_call(void)
{
	pid_t child;

	OK(rtm_mutex_lock(&mutex));
	child = _Fork();
	if (child == 0) {
		EXPECT(rtm_mutex_lock(&mutex), EDEADLK);
		OK(rtm_mutex_unlock(&mutex));
		_exit(0);
	}
	reap(child);
}

static void root_may_be_dropped_before_the_first_lock(void)
{
	OK(setuid(NOBODY));
	EXPECT(open("/dev/rust_rtmutex", O_RDWR), -1);
	EXPECT(rtm_backend(), RTM_BACKEND_NONE);
	use_mutex(NULL);
	EXPECT(rtm_backend(), RTM_BACKEND_MODULE);
}

static void the_fallback_is_not_taken_needlessly(void)
{
	OK(rtm_allow_fallback());
	EXPECT(rtm_backend(), RTM_BACKEND_MODULE);
}

static void the_module_may_be_reloaded_before_the_first_lock(void)
{
	/* A thread that has just ended may still hold it. */
	OK(system("until rmmod rust_rtmutex 2>/dev/null; do usleep 10000; done"));
	EXPECT(rtm_thread_init(), ENODEV);
	OK(system("insmod /lib/modules/rust_rtmutex.ko"));
	use_mutex(NULL);
}

static void every_lock_fails(int error)
{
	errno = EXDEV;
	EXPECT(rtm_thread_init(), error);
	EXPECT(rtm_mutex_lock(&mutex), error);
	EXPECT(rtm_mutex_trylock(&mutex), error);
	EXPECT(rtm_mutex_unlock(&mutex), error);
	EXPECT(rtm_rwlock_rdlock(&rwlock), error);
	EXPECT(rtm_rwlock_wrlock(&rwlock), error);
	EXPECT(rtm_cond_wait(&cond, &mutex), error);
	EXPECT(errno, EXDEV);
	EXPECT(rtm_backend(), RTM_BACKEND_NONE);
	OK(rtm_allow_fallback());
	EXPECT(rtm_backend(), RTM_BACKEND_FUTEX);
	use_mutex(NULL);
}

/* Each test has a process of its own, in which no lock has been used. */
static void run(void (*test)(void), const char *name)
{
	pid_t child;

	fprintf(stderr, "%s\n", name);
	child = fork();
	if (child == 0) {
		alarm(60);
		test();
		_exit(0);
	}
	reap(child);
}

#define RUN(test) run(test, #test)

int main(int argc, char **argv)
{
	int has_module;

	EXPECT(argc, 2);
	if (atoi(argv[1])) {
		every_lock_fails(atoi(argv[1]));
		return 0;
	}
	has_module = !strcmp(argv[1], "module");
	if (!has_module) {
		OK(rtm_allow_fallback());
		EXPECT(rtm_backend(), RTM_BACKEND_FUTEX);
	}
	RUN(misuse_is_refused_and_errno_is_kept);
	RUN(init_clears_and_sets_the_limit);
	RUN(deadlines_are_checked_as_pthread_does);
	RUN(signals_do_not_end_a_wait);
	RUN(uncontended_calls_make_no_system_call);
	RUN(a_timed_wait_keeps_the_mutex);
	RUN(signals_do_not_end_a_wait_on_a_condition);
	RUN(a_condition_may_be_freed_after_a_broadcast);
	RUN(signalling_nobody_makes_no_system_call);
	RUN(fork_handlers_run_as_the_child);
	RUN(thread_init_mends_a_raw_fork);
	RUN(a_first_lock_works_in_a_destructor);
	if (has_module) {
		RUN(no_descriptor_is_kept);
		RUN(a_dead_owner_is_reported);
		RUN(a_wait_reports_a_dead_owner_before_a_timeout);
		RUN(a_raw_fork_attaches_at_its_first_call);
		RUN(a_raw_fork_attaches_at_its_first_wait);
		RUN(root_may_be_dropped_before_the_first_lock);
		RUN(the_fallback_is_not_taken_needlessly);
		RUN(the_module_may_be_reloaded_before_the_first_lock);
	}
	return 0;
}
