// SPDX-License-Identifier: GPL-2.0
/* Locks go on working whatever the program does to its process. */
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "case.h"

/* A new thread waits for each kind of object. */
static void contend(void)
{
	struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(0) };
	pthread_rwlock_t *lock = new_rwlock(0, false);
	struct actor *other = actor("other", 0);

	OK(pthread_rwlock_wrlock(lock));
	BLOCK(other, pthread_rwlock_rdlock, lock);
	OK(pthread_rwlock_unlock(lock));
	OK(finish(other));
	BLOCK(other, lock_and_wait, &pair);
	OK(pthread_cond_signal(pair.cond));
	OK(finish(other));
	EQ(lock_briefly(pair.mutex), ETIMEDOUT);
}

CASE(ALL, the_program_may_close_its_descriptors_and_drop_root)
{
	OK(close_range(3, ~0U, 0));
	OK(setgid(65534));
	OK(setuid(65534));
	OK(prctl(PR_SET_DUMPABLE, 1));
	contend();
	OK(reap(FORKED(contend())));
	EQ(dup(0), 3);
}

static pthread_mutex_t forking = PTHREAD_MUTEX_INITIALIZER;

static void lock_for_fork(void)
{
	OK(pthread_mutex_lock(&forking));
}

static void unlock_after_fork(void)
{
	OK(pthread_mutex_unlock(&forking));
}

CASE(ALL, fork_handlers_carry_a_mutex_into_the_child)
{
	OK(pthread_atfork(lock_for_fork, unlock_after_fork, unlock_after_fork));
	OK(reap(FORKED(OK(pthread_mutex_trylock(&forking)), unlock_after_fork(),
		       OK(reap(FORKED(contend()))))));
	OK(pthread_mutex_trylock(&forking));
}

static void hand_over(pthread_mutex_t *mutex)
{
	struct actor *waiter = actor("waiter", 0);

	EQ(pthread_mutex_trylock(mutex), EBUSY);
	BLOCK(waiter, pthread_mutex_lock, mutex);
	OK(pthread_mutex_unlock(mutex));
	OK(finish(waiter));
}

CASE(ALL, a_child_finds_mutexes_locked_and_can_unlock_them)
{
	pthread_mutex_t *mine = new_mutex(0), *wanted = new_mutex(0), *others = new_mutex(0);
	pthread_mutex_t *checked = new_mutex(PTHREAD_MUTEX_ERRORCHECK);
	struct actor *other = actor("other", 0);

	OK(pthread_mutex_lock(mine));
	OK(pthread_mutex_lock(wanted));
	OK(pthread_mutex_lock(checked));
	OK(RUN(other, pthread_mutex_lock, others));
	BLOCK(other, pthread_mutex_lock, wanted);
	OK(reap(FORKED(hand_over(mine), hand_over(wanted), hand_over(others),
		       EQ(pthread_mutex_unlock(checked), EPERM))));
	OK(reap(FORKED(OK(pthread_mutex_unlock(wanted)), OK(pthread_mutex_trylock(wanted)))));
	TRUE(is_blocked(other));
}

CASE(ALL, a_child_that_ran_no_fork_handlers_can_lock)
{
	pthread_mutex_t *mutex = new_mutex(0);
	pid_t child;

	OK(pthread_mutex_lock(mutex));
	child = _Fork();
	if (!child) {
		hand_over(mutex);
		contend();
		_exit(0);
	}
	OK(reap(child));
}

/* From now on, this thread and its new ones get `action` for each prctl of ours. */
static int filter_our_calls(unsigned int action)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_prctl, 0, 3),
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[0])),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, RTM_PRCTL, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, action),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	struct sock_fprog program = { sizeof(code) / sizeof(*code), code };

	return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program);
}

CASE(OURS, nothing_uncontended_calls_the_module)
{
	pthread_cond_t *cond = new_cond(CLOCK_REALTIME, false);
	pthread_rwlock_t *lock = new_rwlock(0, false);

	actor("other", 0);
	OK(filter_our_calls(SECCOMP_RET_KILL_PROCESS));
	for (int kind = 0; kind < CEILING; kind += kind % 4 < 3 ? 1 : ROBUST - 3) {
		pthread_mutex_t *mutex = new_mutex(kind);

		OK(lock_briefly(mutex));
		OK(pthread_cond_signal(cond) || pthread_cond_broadcast(cond));
		OK(pthread_mutex_unlock(mutex) || pthread_mutex_destroy(mutex));
	}
	OK(pthread_rwlock_rdlock(lock) || pthread_rwlock_unlock(lock));
	OK(pthread_rwlock_wrlock(lock) || pthread_rwlock_unlock(lock));
}

static int fail_calls_with(void *error)
{
	return filter_our_calls(SECCOMP_RET_ERRNO | (uintptr_t)error);
}

static void contend_with_failing_calls(uintptr_t error)
{
	struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(PTHREAD_MUTEX_ERRORCHECK) };
	struct actor *other = actor("other", 0);

	OK(RUN(other, pthread_mutex_lock, pair.mutex));
	OK(RUN(other, pthread_mutex_unlock, pair.mutex));
	OK(RUN(other, fail_calls_with, (void *)error));
	OK(pthread_mutex_lock(pair.mutex));
	EQ(RUN(other, lock_briefly, pair.mutex), ETIMEDOUT);
	BLOCK(other, lock_and_wait, &pair);
	OK(pthread_mutex_unlock(pair.mutex));
	/* The wait wakes spuriously, as POSIX allows. */
	OK(finish(other));
	OK(RUN(other, pthread_mutex_unlock, pair.mutex));
}

CASE(LIBRARY, the_modules_failures_do_not_reach_the_program)
{
	contend_with_failing_calls(ENOMEM);
	TRUE(!*said(0));
	contend_with_failing_calls(EAGAIN);
	contend_with_failing_calls(EPERM);
	TRUE(!strcmp(said(1), "rtm: a call to rust_rtmutex failed with errno 11; "
			      "such waits poll, and lend no priority\n"));
}

CASE(LIBRARY, a_thread_that_cannot_attach_stops_the_program_and_says_why)
{
	int status = reap(FORKED(setrlimit(RLIMIT_CORE, &(struct rlimit){}),
				 OK(fail_calls_with((void *)EPERM)),
				 RUN(actor("other", 0), pthread_mutex_lock, new_mutex(0))));

	EQ(WTERMSIG(status), SIGABRT);
	TRUE(strstr(said(1), "a sandbox must allow"));
}

static void release_with_failing_calls(int what, uintptr_t error)
{
	struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(0) };
	pthread_rwlock_t *lock = new_rwlock(0, false);

	setrlimit(RLIMIT_CORE, &(struct rlimit){});
	BLOCK(actor("waiter", 0), lock_and_wait, &pair);
	OK(pthread_mutex_lock(pair.mutex) || pthread_rwlock_wrlock(lock));
	BLOCK(actor("locker", 0), pthread_mutex_lock, pair.mutex);
	BLOCK(actor("reader", 0), pthread_rwlock_rdlock, lock);
	OK(fail_calls_with((void *)error));
	OK(what == 0 ? pthread_mutex_unlock(pair.mutex) :
	   what == 1 ? pthread_rwlock_unlock(lock) : pthread_cond_signal(pair.cond));
}

CASE(LIBRARY, an_unlock_or_a_signal_that_fails_stops_the_program_and_says_why)
{
	static const int errors[] = { EPERM, ENOSYS, EFAULT };

	for (int i = 0; i < 9; i++) {
		EQ(WTERMSIG(reap(FORKED(release_with_failing_calls(i % 3, errors[i / 3])))), SIGABRT);
		TRUE(strstr(said(1), "cannot unlock or signal"));
	}
}

CASE(ALL, a_child_finds_another_threads_robust_mutex_locked_or_abandoned)
{
	pthread_mutex_t *mutex = new_mutex(ROBUST);

	OK(RUN(actor("holder", 0), pthread_mutex_lock, mutex));
	OK(reap(FORKED(EQ(lock_briefly(mutex), mode & OURS ? EOWNERDEAD : ETIMEDOUT))));
	EQ(lock_briefly(mutex), ETIMEDOUT);
}

CASE(LIBRARY, nothing_is_said_to_a_file_that_has_taken_the_place_of_stderr)
{
	OK(close(STDERR_FILENO));
	EQ(memfd_create("data", 0), STDERR_FILENO);
	contend_with_failing_calls(EAGAIN);
	EQ(lseek(STDERR_FILENO, 0, SEEK_END), 0);
}

struct shared {
	pthread_mutex_t mutex;
	pthread_rwlock_t lock;
	pthread_cond_t cond;
};

static struct shared *map_shared(void)
{
	void *memory = mmap(NULL, sizeof(struct shared), PROT_READ | PROT_WRITE, MAP_SHARED,
			    STDIN_FILENO, 0);

	TRUE(memory != MAP_FAILED);
	return memory;
}

int use_shared(const char *object)
{
	pthread_mutex_t own = PTHREAD_MUTEX_INITIALIZER;

	if (!strcmp(object, "mutex"))
		return pthread_mutex_trylock(&map_shared()->mutex);
	if (!strcmp(object, "rwlock"))
		return pthread_rwlock_trywrlock(&map_shared()->lock);
	OK(pthread_mutex_lock(&own));
	if (!strcmp(object, "cond"))
		EQ(pthread_cond_timedwait(&map_shared()->cond, &own, &(struct timespec){}), ETIMEDOUT);
	return 0;
}

static void exec_without_permission(const char *object)
{
	setrlimit(RLIMIT_CORE, &(struct rlimit){});
	OK(setgid(65534) || setuid(65534));
	OK(execlp("conformance", "conformance", "use", object, NULL));
}

CASE(LIBRARY, a_message_to_a_broken_pipe_raises_no_signal)
{
	int ends[2];

	TRUE(signal(SIGPIPE, SIG_DFL) != SIG_ERR);
	OK(pipe(ends) || close(ends[0]));
	OK(reap(FORKED(dup2(ends[1], STDERR_FILENO), exec_without_permission("nothing"))));
}

CASE(OURS, a_process_without_the_module_stops_at_a_shared_object_of_ours)
{
	static const char *const objects[] = { "mutex", "rwlock", "cond", "nothing" };

	EQ(dup2(memfd_create("shared", 0), STDIN_FILENO), STDIN_FILENO);
	OK(ftruncate(STDIN_FILENO, sizeof(struct shared)));
	*map_shared() = (struct shared){ *new_mutex(PSHARED), *new_rwlock(0, true),
					 *new_cond(CLOCK_REALTIME, true) };
	for (int i = 0; i < 4; i++) {
		bool is_ours = mode == SHARED && i < 3;

		EQ(reap(FORKED(exec_without_permission(objects[i]))), is_ours ? SIGABRT : 0);
		EQ(!!strstr(said(1), "glibc would corrupt"), is_ours);
	}
}
