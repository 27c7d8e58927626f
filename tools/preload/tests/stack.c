// SPDX-License-Identifier: GPL-2.0
/* A wait fits on a coroutine's stack, even one that is reported as a deadlock. */
#include <ucontext.h>

#include "case.h"

#define MOST_BYTES	1536
#define STACK_SIZE	(64 * 1024)
#define PAINT		0xa5
/* The most threads that a report follows. */
#define LONGEST_CYCLE	32

/* A pointer is bound before the call. Lazy binding would save the registers on the stack. */
static struct coroutine {
	int (*call)(void *first, void *second);
	void *first, *second;
	int result;
	unsigned char *stack;
} coroutine;

static void call_in_coroutine(void)
{
	coroutine.result = coroutine.call(coroutine.first, coroutine.second);
}

static int run_coroutine(void *unused __attribute__((unused)))
{
	ucontext_t outside, inside;

	OK(getcontext(&inside));
	inside.uc_stack = (stack_t){ .ss_sp = coroutine.stack, .ss_size = STACK_SIZE };
	inside.uc_link = &outside;
	makecontext(&inside, call_in_coroutine, 0);
	OK(swapcontext(&outside, &inside));
	return coroutine.result;
}

static void block_in_coroutine(struct actor *actor, void *call, void *first, void *second)
{
	coroutine = (struct coroutine){ call, first, second, -1, new_memory(STACK_SIZE, false) };
	memset(coroutine.stack, PAINT, STACK_SIZE);
	BLOCK(actor, run_coroutine, NULL);
}

static void finish_within_bound(struct actor *actor)
{
	int used = STACK_SIZE;

	OK(finish(actor));
	while (coroutine.stack[STACK_SIZE - used] == PAINT)
		used--;
	printf("# %d bytes of stack\n", used);
	TRUE(used <= MOST_BYTES);
}

/* Each is its thread's first call, too. */
CASE(ALL, a_contended_lock_needs_little_stack)
{
	struct actor *locker = actor("locker", 0), *reader = actor("reader", 0);
	pthread_rwlock_t *lock = new_rwlock(0, false);
	pthread_mutex_t *mutex = new_mutex(0);

	OK(pthread_mutex_lock(mutex) || pthread_rwlock_wrlock(lock));
	block_in_coroutine(locker, pthread_mutex_lock, mutex, NULL);
	OK(pthread_mutex_unlock(mutex));
	finish_within_bound(locker);
	block_in_coroutine(reader, pthread_rwlock_rdlock, lock, NULL);
	OK(pthread_rwlock_unlock(lock));
	finish_within_bound(reader);
}

CASE(ALL, a_condition_wait_needs_little_stack)
{
	struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(0) };
	struct actor *waiter = actor("waiter", 0);

	OK(RUN(waiter, pthread_mutex_lock, pair.mutex));
	block_in_coroutine(waiter, pthread_cond_wait, pair.cond, pair.mutex);
	OK(pthread_mutex_lock(pair.mutex) || pthread_cond_signal(pair.cond));
	TRUE(is_blocked(waiter));
	OK(pthread_mutex_unlock(pair.mutex));
	finish_within_bound(waiter);
}

CASE(ALL, a_wait_in_the_longest_reported_cycle_needs_little_stack)
{
	static pthread_mutex_t ring[LONGEST_CYCLE];
	struct actor *holders[LONGEST_CYCLE];
	int lines = mode & OURS ? LONGEST_CYCLE + 1 : 0;

	for (int i = 0; i < LONGEST_CYCLE; i++) {
		holders[i] = actor("h", 0);
		OK(RUN(holders[i], pthread_mutex_lock, &ring[i]));
	}
	for (int i = 1; i < LONGEST_CYCLE; i++)
		BLOCK(holders[i], pthread_mutex_lock, &ring[i - 1]);
	block_in_coroutine(holders[0], pthread_mutex_lock, &ring[LONGEST_CYCLE - 1], NULL);
	EQ(!!strstr(said(lines), "waits for mutex ring"), !!lines);
	OK(pthread_mutex_unlock(&ring[LONGEST_CYCLE - 1]));
	finish_within_bound(holders[0]);
}
