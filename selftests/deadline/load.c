// SPDX-License-Identifier: GPL-2.0
/* What the holders and the donors do. */
#include <pthread.h>

#include "../common/lock.h"
#include "../common/random.h"
#include "load.h"

#define NS_PER_US		1000
#define STEPS_PER_HOLD		20
#define WAITS_PER_LIFE		5

struct load load;

static const struct form *form;
/* Holder n holds lock n and asks for lock n + 1. The donors ask for lock 0. */
static struct {
	int fd;
	uint32_t futex;
} locks[HOLDERS];

static int take_futex(uint32_t *word, uint64_t ns)
{
	struct timespec deadline = { ns / NS_PER_S, ns % NS_PER_S };

	return syscall(SYS_futex, word, FUTEX_LOCK_PI2_PRIVATE, 0, &deadline) ? -errno : 0;
}

/* False on a timeout. The locks are taken in order, so any other error is fatal. */
static bool take(int lock, unsigned int command, uint64_t timeout_ns)
{
	uint64_t deadline = now_ns(CLOCK_MONOTONIC) + timeout_ns;
	int result = form->kind == FUTEX ?
			     take_futex(&locks[lock].futex, deadline) :
			     rtm_timed(locks[lock].fd, command, CLOCK_MONOTONIC, deadline);

	if (result && result != -ETIMEDOUT)
		error(2, -result, "cannot take lock %d", lock);
	return !result;
}

static void release(int lock)
{
	int result = form->kind == FUTEX ? pi_futex(&locks[lock].futex, FUTEX_UNLOCK_PI) :
					   rtm_ioctl(locks[lock].fd, RTM_IOC_UNLOCK, NULL);

	if (result)
		error(2, -result, "cannot release lock %d", lock);
}

/* About as long as a walk takes, so that the end of one wait meets the walk of another. */
static uint64_t short_timeout(uint64_t *random, uint32_t spread_us)
{
	return 20 * NS_PER_US + random_below(random, spread_us * NS_PER_US);
}

static void compute(uint64_t ns)
{
	for (uint64_t end = now_ns(CLOCK_MONOTONIC) + ns; now_ns(CLOCK_MONOTONIC) < end;)
		;
}

static void hold_once(int lock, uint64_t *random)
{
	unsigned int command = form->kind == RWLOCK ? RTM_IOC_TIMEDRDLOCK : RTM_IOC_TIMEDLOCK;

	if (!take(lock, command, 50 * NS_PER_MS))
		return;
	for (int step = 0; step < STEPS_PER_HOLD; step++) {
		if (lock + 1 == HOLDERS)
			compute(100 * NS_PER_US);
		else if (take(lock + 1, RTM_IOC_TIMEDLOCK, short_timeout(random, 200)))
			release(lock + 1);
	}
	release(lock);
	load.player[lock].rounds++;
}

__attribute__((noreturn)) static void *holder(void *argument)
{
	struct player *self = argument;
	uint64_t random = self->tid = thread_id();

	while (!load.stop) {
		hold_once(self - load.player, &random);
		usleep(50);
	}
	self->stopped = true;
	for (;;)
		pause();
}

static void *donor(void *argument)
{
	struct player *self = argument;
	uint64_t random = self->tid = thread_id();
	int result = thread_set_deadline(0, 3 * NS_PER_MS, 10 * NS_PER_MS);

	/* Threads that have just exited may still have the bandwidth. */
	if (result == -EBUSY) {
		usleep(5000);
		return NULL;
	}
	if (result)
		error(2, -result, "cannot set SCHED_DEADLINE");

	for (int waits = 0; !load.stop && !(form->donors_exit && waits == WAITS_PER_LIFE); waits++) {
		if (take(0, RTM_IOC_TIMEDLOCK, short_timeout(&random, 300))) {
			load.served++;
			release(0);
			usleep(100);
		} else {
			load.given_up++;
		}
		self->rounds++;
	}
	load.exits += !load.stop;
	return NULL;
}

static pthread_t start_thread(void *(*function)(void *), struct player *player)
{
	pthread_t thread;

	errno = pthread_create(&thread, NULL, function, player);
	must(errno ? -1 : 0, "cannot start a thread");
	return thread;
}

static void *keep_a_donor(void *argument)
{
	struct player *place = argument;

	while (!load.stop)
		pthread_join(start_thread(donor, place), NULL);
	place->stopped = true;
	return NULL;
}

void start_load(const struct form *chosen)
{
	uint32_t kind = chosen->kind == RWLOCK ? RTM_KIND_RWLOCK : RTM_KIND_MUTEX;

	form = chosen;
	for (int lock = 0; lock < HOLDERS && form->kind != FUTEX; lock++)
		locks[lock].fd = must(rtm_create(kind, 0, "link"), RTM_DEVICE);
	for (int index = 0; index < PLAYERS; index++)
		start_thread(index < HOLDERS ? holder : keep_a_donor, &load.player[index]);
}
