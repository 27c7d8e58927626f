// SPDX-License-Identifier: GPL-2.0-only OR MIT
/* A program with librtm.a that loads librtm.so too: the two copies agree on who holds a lock. */
#include <dlfcn.h>
#include <errno.h>
#include <sys/wait.h>

#include <rtm.h>

#include "check.h"

int main(void)
{
	void *other = dlopen("librtm.so.0", RTLD_NOW);
	rtm_mutex_t mutex = RTM_MUTEX_INITIALIZER;
	int (*lock)(rtm_mutex_t *), (*unlock)(rtm_mutex_t *), (*allow_fallback)(void);
	int status;

	OK(!other);
	lock = dlsym(other, "rtm_mutex_lock");
	unlock = dlsym(other, "rtm_mutex_unlock");
	allow_fallback = dlsym(other, "rtm_allow_fallback");
	OK(lock == rtm_mutex_lock);
	OK(rtm_allow_fallback());
	OK(allow_fallback());

	OK(rtm_mutex_lock(&mutex));
	EXPECT(lock(&mutex), EDEADLK);
	if (fork() == 0) {
		OK(unlock(&mutex));
		OK(lock(&mutex));
		OK(rtm_mutex_unlock(&mutex));
		return 0;
	}
	OK(wait(&status) < 0 || status);
	OK(unlock(&mutex));
	return 0;
}
