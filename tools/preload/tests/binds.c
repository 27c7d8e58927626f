// SPDX-License-Identifier: GPL-2.0
/* Uses a lock. Exits with 0 if libc's handle gives the function that the program calls, else 1. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdlib.h>

int main(void)
{
	static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
	void *libc = dlopen("libc.so.6", RTLD_NOW);

	if (!libc || pthread_mutex_lock(&mutex) || pthread_mutex_unlock(&mutex))
		abort();
	return dlsym(libc, "pthread_mutex_lock") != dlsym(RTLD_DEFAULT, "pthread_mutex_lock");
}
