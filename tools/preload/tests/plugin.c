// SPDX-License-Identifier: GPL-2.0
/* A plugin, whose calls go wherever the way that it was opened has bound them. */
#include <dlfcn.h>
#include <pthread.h>
#include <threads.h>

#define PASS_ON(name) int plugin_##name(void *lock) { return name(lock); }
#define PASS_ON_WAIT(name) int plugin_##name(void *cond, void *mutex) { return name(cond, mutex); }

PASS_ON(pthread_mutex_lock)
PASS_ON(pthread_mutex_unlock)
PASS_ON(pthread_rwlock_rdlock)
PASS_ON(pthread_rwlock_unlock)
PASS_ON(pthread_cond_signal)
PASS_ON_WAIT(pthread_cond_wait)
PASS_ON(mtx_lock)
PASS_ON(mtx_unlock)
PASS_ON(cnd_signal)
PASS_ON_WAIT(cnd_wait)

/* After a tail call, the dynamic linker would take the program for its caller. */
#define FROM_HERE(call) ({ void *volatile result = (call); result; })

void *plugin_next(const char *name)
{
	return FROM_HERE(dlsym(RTLD_NEXT, name));
}

void *plugin_dlmopen(Lmid_t namespace, const char *file, int flags)
{
	return FROM_HERE(dlmopen(namespace, file, flags));
}
