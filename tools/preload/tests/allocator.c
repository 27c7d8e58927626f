// SPDX-License-Identifier: GPL-2.0
/*
 * A library with a malloc that takes a pthread mutex, as real ones do. Its constructor and its
 * fork handlers would come before a preloaded library's.
 */
#include <pthread.h>
#include <stdlib.h>

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *memory, size_t size);
void __libc_free(void *memory);

/* A call from inside a lock function is told by `is_inside`. */
pthread_mutex_t heap = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_mutex_t forking = PTHREAD_MUTEX_INITIALIZER;
static __thread __attribute__((tls_model("initial-exec"))) volatile int is_inside;
unsigned long heap_calls;

static void enter(void)
{
	if (is_inside++ || pthread_mutex_lock(&heap))
		abort();
	heap_calls++;
}

static void *leave(void *result)
{
	if (pthread_mutex_unlock(&heap))
		abort();
	is_inside--;
	return result;
}

void *malloc(size_t size)
{
	enter();
	return leave(__libc_malloc(size));
}

void *calloc(size_t count, size_t size)
{
	enter();
	return leave(__libc_calloc(count, size));
}

void *realloc(void *memory, size_t size)
{
	enter();
	return leave(__libc_realloc(memory, size));
}

void free(void *memory)
{
	enter();
	__libc_free(memory);
	leave(NULL);
}

static void before_fork(void)
{
	pthread_mutex_lock(&forking);
	pthread_mutex_lock(&heap);
}

static void in_parent(void)
{
	pthread_mutex_unlock(&heap);
	pthread_mutex_unlock(&forking);
}

/* The lock that it takes here is released in the child's own code. */
static void in_child(void)
{
	heap = (pthread_mutex_t)PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
	pthread_mutex_unlock(&forking);
	if (pthread_mutex_lock(&heap))
		abort();
}

__attribute__((constructor)) static void start(void)
{
	void *volatile memory = malloc(1);

	free(memory);
	pthread_atfork(before_fork, in_parent, in_child);
}
