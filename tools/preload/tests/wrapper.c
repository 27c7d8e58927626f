// SPDX-License-Identifier: GPL-2.0
/*
 * Like a tracer, this library passes calls on to the next definition, which is looked up late.
 * The library has no symbol versions, so a lookup of any version finds its functions.
 */
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>

#define NEXT(name) ((typeof(name) *)dlsym(RTLD_NEXT, #name))

int pthread_mutex_unlock(pthread_mutex_t *mutex)
{
	return NEXT(pthread_mutex_unlock)(mutex);
}

void *dlmopen(Lmid_t namespace, const char *file, int flags)
{
	puts("# the wrapper saw dlmopen");
	return NEXT(dlmopen)(namespace, file, flags);
}
