// SPDX-License-Identifier: GPL-2.0
/* Like the overlays and tracers that wrap dlsym, it takes a lock there. */
#include <dlfcn.h>
#include <pthread.h>

void *dlsym(void *handle, const char *name)
{
	static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
	typeof(dlsym) *next;

	pthread_mutex_lock(&mutex);
	next = dlvsym(RTLD_NEXT, "dlsym", "GLIBC_2.34");
	pthread_mutex_unlock(&mutex);
	return next(handle, name);
}
