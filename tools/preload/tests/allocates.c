// SPDX-License-Identifier: GPL-2.0
/*
 * Uses allocator.c in a constructor, in new threads, in their destructors and in forked children.
 * Prints how many calls it had had before main, which the library must not add to.
 */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define THREADS 3

extern pthread_mutex_t heap;
extern unsigned long heap_calls;

static pthread_key_t key;

static void churn(void *unused)
{
	for (int i = 0; i < 2000; i++) {
		unused = malloc(i);
		__asm__ volatile("" : : "r"(unused));
		free(unused);
	}
}

static void *work(void *unused)
{
	churn(unused);
	pthread_setspecific(key, &key);
	return NULL;
}

__attribute__((constructor)) static void start(void)
{
	churn(NULL);
	pthread_key_create(&key, churn);
}

static void work_and_fork(int generations)
{
	pthread_t threads[THREADS];
	int status;

	for (int i = 0; i < THREADS; i++)
		if (pthread_create(&threads[i], NULL, work, NULL))
			abort();
	if (generations && !fork()) {
		if (pthread_mutex_unlock(&heap))
			abort();
		work_and_fork(generations - 1);
		exit(0);
	}
	if (generations && (wait(&status) < 0 || status))
		abort();
	for (int i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
}

int main(void)
{
	unsigned long calls = heap_calls;

	work_and_fork(2);
	printf("%lu\n", calls);
	return 0;
}
