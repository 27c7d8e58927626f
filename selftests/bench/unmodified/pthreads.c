// SPDX-License-Identifier: GPL-2.0
/*
 * A program that knows only of pthreads, for rtm bench to run with and without rtm run.
 * It does the work of one of the memory-... rows, and prints its figure.
 */
#include <error.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* As in tools/rtm/src/bench. */
#define SAMPLES 31
#define PAIRS 200
#define RACERS 4
#define RACE_NS 50000000
#define WORK 50
#define READS_PER_WRITE 9

#define CACHE_LINE __attribute__((aligned(128)))

#define must(call)                                     \
	do {                                           \
		int status = (call);                   \
		if (status)                            \
			error(1, status, "%s", #call); \
	} while (0)

static pthread_mutex_t mutex CACHE_LINE = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock CACHE_LINE = PTHREAD_RWLOCK_INITIALIZER;
static volatile unsigned long guarded CACHE_LINE;
static atomic_bool stop CACHE_LINE;
static pthread_barrier_t start_line CACHE_LINE;

static long now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000000000L + time.tv_nsec;
}

static void mutex_pairs(void)
{
	for (int i = 0; i < PAIRS; i++) {
		must(pthread_mutex_lock(&mutex));
		must(pthread_mutex_unlock(&mutex));
	}
}

static void read_pairs(void)
{
	for (int i = 0; i < PAIRS; i++) {
		must(pthread_rwlock_rdlock(&rwlock));
		must(pthread_rwlock_unlock(&rwlock));
	}
}

static void write_pairs(void)
{
	for (int i = 0; i < PAIRS; i++) {
		must(pthread_rwlock_wrlock(&rwlock));
		must(pthread_rwlock_unlock(&rwlock));
	}
}

static int by_value(const void *a, const void *b)
{
	const long *x = a, *y = b;

	return (*x > *y) - (*x < *y);
}

/* Nanoseconds for a pair, in the median batch. */
static double time_pairs(void (*batch)(void))
{
	long samples[SAMPLES];

	for (int i = 0; i < SAMPLES; i++) {
		long start = now();

		batch();
		samples[i] = now() - start;
	}
	qsort(samples, SAMPLES, sizeof(*samples), by_value);
	return (double)samples[SAMPLES / 2] / PAIRS;
}

/* Not atomic, so that a breach of exclusion loses counts. */
static void update(volatile unsigned long *counter)
{
	for (int i = 0; i < WORK; i++)
		++*counter;
}

/* Takes the lock for a thread's nth time, and returns whether it updated the counter. */
typedef bool hold_fn(unsigned long nth);

static bool hold_mutex(unsigned long nth)
{
	must(pthread_mutex_lock(&mutex));
	update(&guarded);
	must(pthread_mutex_unlock(&mutex));
	return true;
}

static void check_at_rest(void)
{
	unsigned long first = guarded;

	for (int i = 0; i < WORK; i++)
		if (guarded != first || first % WORK)
			error(1, 0, "a reader saw a writer at work");
}

static bool hold_rwlock(unsigned long nth)
{
	bool writes = nth % (READS_PER_WRITE + 1) == 0;

	if (writes) {
		must(pthread_rwlock_wrlock(&rwlock));
		update(&guarded);
	} else {
		must(pthread_rwlock_rdlock(&rwlock));
		check_at_rest();
	}
	must(pthread_rwlock_unlock(&rwlock));
	return writes;
}

struct racer {
	pthread_t thread;
	hold_fn *hold;
	unsigned long holds, updates;
} CACHE_LINE;

static void *contend(void *argument)
{
	struct racer *racer = argument;
	volatile unsigned long own = 0;

	/* A thread's first lock may cost more, so it is not part of the race. */
	racer->updates = racer->hold(0);
	pthread_barrier_wait(&start_line);
	while (!atomic_load_explicit(&stop, memory_order_relaxed)) {
		racer->updates += racer->hold(++racer->holds);
		update(&own);
	}
	return NULL;
}

/* Holds in a second. */
static double race(hold_fn *hold)
{
	struct racer racers[RACERS] = {};
	unsigned long holds = 0, updates = 0;
	long start;

	must(pthread_barrier_init(&start_line, NULL, RACERS + 1));
	for (int i = 0; i < RACERS; i++) {
		racers[i].hold = hold;
		must(pthread_create(&racers[i].thread, NULL, contend, &racers[i]));
	}
	/* Above the racers, so as to start the clock and stop them on time. */
	must(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){ 1 }));
	pthread_barrier_wait(&start_line);
	start = now();
	must(clock_nanosleep(CLOCK_MONOTONIC, 0, &(struct timespec){ .tv_nsec = RACE_NS }, NULL));
	stop = true;
	double seconds = (now() - start) / 1e9;

	for (int i = 0; i < RACERS; i++) {
		must(pthread_join(racers[i].thread, NULL));
		holds += racers[i].holds;
		updates += racers[i].updates;
	}
	if (guarded != updates * WORK)
		error(1, 0, "the lock lost an update");
	return holds / seconds;
}

static double measure(const char *work)
{
	if (!strcmp(work, "mutex-pair"))
		return time_pairs(mutex_pairs);
	if (!strcmp(work, "read-pair"))
		return time_pairs(read_pairs);
	if (!strcmp(work, "write-pair"))
		return time_pairs(write_pairs);
	if (!strcmp(work, "mutex-race"))
		return race(hold_mutex);
	if (!strcmp(work, "rwlock-race"))
		return race(hold_rwlock);
	error(2, 0, "name one of: mutex-pair read-pair write-pair mutex-race rwlock-race");
	abort();
}

static void *print_figure(void *work)
{
	printf("%f\n", measure(work));
	return NULL;
}

int main(int argc, char **argv)
{
	pthread_t second;

	/* glibc leaves out its atomics in a process that has never had two threads. */
	must(pthread_create(&second, NULL, print_figure, argc == 2 ? argv[1] : ""));
	must(pthread_join(second, NULL));
	return 0;
}
