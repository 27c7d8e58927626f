// SPDX-License-Identifier: GPL-2.0
/* Process-shared objects exclude, whatever their users do to their mappings, and whoever they are. */
#include <linux/aio_abi.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "case.h"

struct objects {
	pthread_mutex_t mutex;
	pthread_rwlock_t lock;
	pthread_cond_t cond;
};

static struct objects *map_objects(void *address)
{
	address = mmap(address, sizeof(struct objects), PROT_READ | PROT_WRITE,
		       MAP_SHARED | (address ? MAP_FIXED : 0), STDIN_FILENO, 0);
	TRUE(address != MAP_FAILED);
	return address;
}

/* Their file is standard input. */
static struct objects *new_objects(int kind)
{
	struct objects *objects;

	EQ(dup2(memfd_create("objects", 0), STDIN_FILENO), STDIN_FILENO);
	OK(ftruncate(STDIN_FILENO, sizeof(*objects)));
	objects = map_objects(NULL);
	*objects = (struct objects){ *new_mutex(kind | PSHARED), *new_rwlock(0, true),
				     *new_cond(CLOCK_REALTIME, true) };
	return objects;
}

static void hold_across_a_gap(struct objects *objects, volatile int *stage)
{
	OK(pthread_mutex_lock(&objects->mutex) || pthread_rwlock_rdlock(&objects->lock));
	OK(munmap(objects, sizeof(*objects)));
	*stage = 1;
	UNTIL(*stage == 2);
	map_objects(objects);
	OK(pthread_mutex_unlock(&objects->mutex) || pthread_rwlock_unlock(&objects->lock));
}

CASE(ALL, a_process_keeps_its_holds_while_it_has_them_unmapped)
{
	struct actor *locker = actor("locker", 30), *writer = actor("writer", 30);

	for (int kind = 0; kind < INHERIT; kind += kind % 4 < 3 ? 1 : ROBUST - 3) {
		struct objects *objects = new_objects(kind);
		volatile int *stage = new_memory(sizeof(*stage), true);
		pid_t child = FORKED(hold_across_a_gap(objects, stage));

		UNTIL(*stage == 1);
		EQ(lock_briefly(&objects->mutex), ETIMEDOUT);
		BLOCK(locker, pthread_mutex_lock, &objects->mutex);
		BLOCK(writer, pthread_rwlock_wrlock, &objects->lock);
		*stage = 2;
		OK(reap(child) || finish(locker) || finish(writer));
	}
}

static void read_beside_the_parent(struct objects *objects)
{
	struct actor *locker;

	OK(pthread_rwlock_rdlock(&objects->lock) || pthread_mutex_lock(&objects->mutex));
	locker = actor("locker", 0);
	BLOCK(locker, pthread_mutex_lock, &objects->mutex);
	OK(pthread_mutex_unlock(&objects->mutex) || finish(locker));
	OK(pthread_rwlock_unlock(&objects->lock));
	EQ(RUN(locker, pthread_rwlock_trywrlock, &objects->lock), EBUSY);
}

CASE(ALL, a_child_that_ran_no_fork_handlers_holds_in_its_own_name)
{
	struct objects *objects = new_objects(PTHREAD_MUTEX_ERRORCHECK);
	pid_t child;

	OK(pthread_rwlock_rdlock(&objects->lock));
	child = _Fork();
	if (!child) {
		read_beside_the_parent(objects);
		_exit(0);
	}
	OK(reap(child));
	EQ(pthread_rwlock_trywrlock(&objects->lock), EBUSY);
}

static void await_sleep(pid_t process)
{
	struct thread_stat stat;

	UNTIL(!thread_stat(process, &stat) && stat.state == 'S');
}

/* The child cannot run between the signal and the unlock. */
static void signal_a_waiter_and_unlock(int kind, int signal, bool is_on_the_condition)
{
	struct objects *objects = new_objects(kind);
	struct pair pair = { &objects->cond, &objects->mutex };
	pid_t child;

	if (!is_on_the_condition)
		OK(pthread_mutex_lock(pair.mutex));
	child = FORKED(OK(sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){})),
		       lock_and_wait(&pair));
	await_sleep(child);
	if (is_on_the_condition)
		OK(pthread_mutex_lock(pair.mutex));
	OK(kill(child, signal) || pthread_cond_signal(pair.cond) || pthread_mutex_unlock(pair.mutex));
	EQ(waitpid(child, NULL, WUNTRACED), child);
	OK(pthread_mutex_trylock(pair.mutex));
}

CASE(ALL, a_waiter_that_was_killed_or_stopped_does_not_take_the_mutex)
{
	OK(thread_pin(0, 0) || sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ 10 }));
	for (int is_on_the_condition = 0; is_on_the_condition < 2; is_on_the_condition++) {
		signal_a_waiter_and_unlock(0, SIGKILL, is_on_the_condition);
		signal_a_waiter_and_unlock(ROBUST, SIGKILL, is_on_the_condition);
		signal_a_waiter_and_unlock(0, SIGSTOP, is_on_the_condition);
	}
}

static void try_to_read_for_ever(pthread_rwlock_t *lock, volatile int *tries)
{
	for (;; ++*tries)
		EQ(pthread_rwlock_tryrdlock(lock), EBUSY);
}

CASE(ALL, a_process_that_is_killed_as_it_tries_in_vain_leaves_no_read)
{
	pthread_rwlock_t *lock = new_rwlock(0, true);

	for (int round = 0; round < 20; round++) {
		volatile int *tries = new_memory(sizeof(*tries), true);
		pid_t child;

		OK(pthread_rwlock_trywrlock(lock));
		child = FORKED(try_to_read_for_ever(lock, tries));
		UNTIL(*tries > 1000);
		OK(kill(child, SIGKILL));
		EQ(WTERMSIG(reap(child)), SIGKILL);
		OK(pthread_rwlock_unlock(lock));
	}
}

CASE(GLIBC | OURS, a_checked_mutex_stays_its_holders_across_exec)
{
	pthread_mutex_t *mutex = &new_objects(PTHREAD_MUTEX_ERRORCHECK)->mutex;

	OK(reap(FORKED(OK(pthread_mutex_lock(mutex)),
		       execlp("conformance", "conformance", "objects", "unlock", NULL), _exit(1))));
	OK(pthread_mutex_trylock(mutex));
}

int use_objects(const char *use)
{
	struct objects *objects = map_objects(NULL);
	struct timespec past = {};

	if (!strcmp(use, "unlock"))
		return pthread_mutex_unlock(&objects->mutex);
	if (!strcmp(use, "write"))
		return pthread_rwlock_wrlock(&objects->lock) || pthread_rwlock_unlock(&objects->lock);
	if (!strcmp(use, "read"))
		return pthread_rwlock_rdlock(&objects->lock);
	if (!strcmp(use, "wait"))
		return pthread_cond_wait(&objects->cond, &(pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER);
	EQ(pthread_mutex_lock(&objects->mutex), EINVAL);
	EQ(pthread_mutex_trylock(&objects->mutex), EINVAL);
	EQ(pthread_mutex_timedlock(&objects->mutex, &past), EINVAL);
	EQ(pthread_mutex_unlock(&objects->mutex), EINVAL);
	return 0;
}

static pid_t start_without_library(const char *use)
{
	return FORKED(unsetenv("LD_PRELOAD"), execlp("conformance", "conformance", "objects", use, NULL),
		      _exit(1));
}

CASE(SHARED, a_process_without_the_library_is_refused_a_mutex)
{
	for (int kind = 0; kind < CEILING; kind += kind % 4 < 3 ? 1 : ROBUST - 3) {
		pthread_mutex_t *mutex = &new_objects(kind)->mutex;

		OK(pthread_mutex_lock(mutex));
		OK(reap(start_without_library("lock")));
		OK(pthread_mutex_unlock(mutex));
	}
}

static void meet_a_process_without_the_library(const char *use)
{
	struct objects *objects = new_objects(0);

	OK(reap(start_without_library(use)));
	pthread_rwlock_trywrlock(&objects->lock);
	OK(pthread_cond_signal(&objects->cond));
	TRUE(strstr(said(1), "a process without the library has used"));
}

CASE(SHARED, a_process_without_the_library_is_reported_at_a_rwlock_or_a_condition)
{
	OK(reap(FORKED(meet_a_process_without_the_library("write"))));
	OK(reap(FORKED(meet_a_process_without_the_library("read"))));
	OK(reap(FORKED(meet_a_process_without_the_library("wait"))));
}

/* The unused part of an AIO ring, which is a shared mapping of an anonymous inode. */
static struct objects *in_an_odd_mapping(void)
{
	aio_context_t ring = 0;

	OK(syscall(SYS_io_setup, 1, &ring));
	return (struct objects *)(ring + 1024);
}

CASE(SHARED, an_object_that_the_module_cannot_share_is_left_to_glibc_aloud)
{
	pthread_mutex_t *mutex = &in_an_odd_mapping()->mutex;
	pthread_mutexattr_t with = {};

	OK(pthread_mutexattr_setpshared(&with, PTHREAD_PROCESS_SHARED));
	OK(pthread_mutex_init(mutex, &with));
	TRUE(strstr(said(1), "it stays glibc's"));
	OK(pthread_mutex_lock(mutex));
	EQ(mutex->__data.__lock, 1);
}

CASE(SHARED, an_object_that_is_copied_there_is_never_taken_for_private)
{
	pthread_mutex_t *mutex = &in_an_odd_mapping()->mutex;
	struct actor *waiter = actor("waiter", 0);

	*mutex = *new_mutex(ROBUST | PSHARED);
	OK(pthread_mutex_lock(mutex));
	BLOCK(waiter, pthread_mutex_lock, mutex);
	TRUE(strstr(said(1), "such waits poll"));
	OK(pthread_mutex_unlock(mutex) || finish(waiter));
}

CASE(SHARED, a_wait_with_a_condition_of_glibcs_polls_and_says_so)
{
	pthread_cond_t *cond = &in_an_odd_mapping()->cond;
	pthread_mutex_t *mutex = new_mutex(PSHARED);
	pthread_condattr_t with = {};

	OK(pthread_condattr_setpshared(&with, PTHREAD_PROCESS_SHARED) || pthread_cond_init(cond, &with));
	OK(pthread_mutex_lock(mutex) || pthread_cond_wait(cond, mutex));
	TRUE(strstr(said(2), "such waits poll"));
	EQ(pthread_cond_clockwait(cond, mutex, CLOCK_MONOTONIC, &(struct timespec){}), ETIMEDOUT);
}
