// SPDX-License-Identifier: GPL-2.0
#include <sys/mman.h>
#include <sys/wait.h>

#include "case.h"

void expect(long got, long wanted, const char *what, const char *file, int line)
{
	if (got == wanted)
		return;
	printf("# %s:%d: %s is %ld, not %ld\n", file, line, what, got, wanted);
	_exit(1);
}

static void *serve(void *argument)
{
	struct actor *self = argument;

	self->tid = thread_id();
	for (;;) {
		sem_post(&self->done);
		while (sem_wait(&self->told))
			;
		if (!self->call)
			return NULL;
		__atomic_store_n(&self->is_calling, true, __ATOMIC_SEQ_CST);
		errno = EDOM;
		self->result = self->call(self->argument);
		EQ(errno, EDOM);
		__atomic_store_n(&self->is_calling, false, __ATOMIC_SEQ_CST);
	}
}

struct actor *actor(const char *name, int priority)
{
	struct actor *self = new_memory(sizeof(*self), false);

	sem_init(&self->told, 0, 0);
	sem_init(&self->done, 0, 0);
	OK(pthread_create(&self->thread, NULL, serve, self));
	finish(self);
	OK(pthread_setname_np(self->thread, name));
	if (priority)
		OK(pthread_setschedparam(self->thread, SCHED_FIFO, &(struct sched_param){ priority }));
	return self;
}

struct actor *begin_call(struct actor *actor, void *call, void *argument)
{
	actor->call = call;
	actor->argument = argument;
	sem_post(&actor->told);
	return actor;
}

bool is_blocked(struct actor *actor)
{
	for (;; usleep(200)) {
		bool was_calling = __atomic_load_n(&actor->is_calling, __ATOMIC_SEQ_CST);
		struct thread_stat stat;
		int is_done;

		OK(thread_stat(actor->tid, &stat));
		sem_getvalue(&actor->done, &is_done);
		if (is_done)
			return false;
		if (was_calling && stat.state == 'S')
			return true;
	}
}

int finish(struct actor *actor)
{
	while (sem_wait(&actor->done))
		;
	return actor->result;
}

void end(struct actor *actor)
{
	struct thread_stat stat;

	begin_call(actor, NULL, NULL);
	OK(pthread_join(actor->thread, NULL));
	UNTIL(thread_stat(actor->tid, &stat));
}

void cancel(struct actor *actor)
{
	void *result;

	OK(pthread_cancel(actor->thread));
	OK(pthread_join(actor->thread, &result));
	TRUE(result == PTHREAD_CANCELED);
}

int reap(pid_t child)
{
	int status;

	EQ(waitpid(child, &status, 0), child);
	return status;
}

const struct timespec *in_ms(clockid_t clock, int milliseconds)
{
	static __thread struct timespec time;
	uint64_t ns = now_ns(clock) + milliseconds * NS_PER_MS;

	time = (struct timespec){ ns / NS_PER_S, ns % NS_PER_S };
	return &time;
}

bool has_passed(clockid_t clock, const struct timespec *time)
{
	return now_ns(clock) >= time->tv_sec * NS_PER_S + time->tv_nsec;
}

void *new_memory(size_t size, bool is_shared)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
			    MAP_ANONYMOUS | (is_shared ? MAP_SHARED : MAP_PRIVATE), -1, 0);

	TRUE(memory != MAP_FAILED);
	return memory;
}

/* An init call must not count on zeros. */
#define DIRTY(type, is_shared) memset(new_memory(sizeof(type), is_shared), 0xa5, sizeof(type))

pthread_mutex_t *new_mutex(int kind)
{
	pthread_mutex_t *mutex = DIRTY(pthread_mutex_t, kind & PSHARED);
	pthread_mutexattr_t with;

	pthread_mutexattr_init(&with);
	OK(pthread_mutexattr_settype(&with, kind % ROBUST));
	OK(pthread_mutexattr_setrobust(&with, !!(kind & ROBUST)));
	OK(pthread_mutexattr_setpshared(&with, !!(kind & PSHARED)));
	if (kind & INHERIT)
		OK(pthread_mutexattr_setprotocol(&with, PTHREAD_PRIO_INHERIT));
	if (kind & CEILING) {
		OK(pthread_mutexattr_setprotocol(&with, PTHREAD_PRIO_PROTECT));
		OK(pthread_mutexattr_setprioceiling(&with, CEILING_PRIORITY));
	}
	OK(pthread_mutex_init(mutex, &with));
	return mutex;
}

pthread_rwlock_t *new_rwlock(int kind, bool is_shared)
{
	pthread_rwlock_t *lock = DIRTY(pthread_rwlock_t, is_shared);
	pthread_rwlockattr_t with;

	pthread_rwlockattr_init(&with);
	OK(pthread_rwlockattr_setkind_np(&with, kind));
	OK(pthread_rwlockattr_setpshared(&with, is_shared));
	OK(pthread_rwlock_init(lock, &with));
	return lock;
}

pthread_cond_t *new_cond(clockid_t clock, bool is_shared)
{
	pthread_cond_t *cond = DIRTY(pthread_cond_t, is_shared);
	pthread_condattr_t with;

	pthread_condattr_init(&with);
	OK(pthread_condattr_setclock(&with, clock));
	OK(pthread_condattr_setpshared(&with, is_shared));
	OK(pthread_cond_init(cond, &with));
	return cond;
}

int lock_briefly(pthread_mutex_t *mutex)
{
	return pthread_mutex_timedlock(mutex, in_ms(CLOCK_REALTIME, 5));
}

static void unlock_held(void *mutex)
{
	TRUE(pthread_mutex_trylock(mutex));
	OK(pthread_mutex_unlock(mutex));
}

int lock_and_wait(struct pair *pair)
{
	pthread_mutex_t *mutex = pair->mutex;
	int result;

	OK(pthread_mutex_lock(mutex));
	pthread_cleanup_push(unlock_held, mutex);
	result = pthread_cond_wait(pair->cond, mutex);
	pthread_cleanup_pop(false);
	return result;
}
