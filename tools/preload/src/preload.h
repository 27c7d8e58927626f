/* SPDX-License-Identifier: GPL-2.0-only OR MIT */
/* Our pthread functions, by the names that they have inside the library. */
#ifndef RTM_PRELOAD_H
#define RTM_PRELOAD_H

#include <pthread.h>

#define OURS(name) extern typeof(name) preload_##name

OURS(pthread_mutex_init);
OURS(pthread_mutex_destroy);
OURS(pthread_mutex_lock);
OURS(pthread_mutex_trylock);
OURS(pthread_mutex_timedlock);
OURS(pthread_mutex_unlock);
OURS(pthread_cond_init);
OURS(pthread_cond_destroy);
OURS(pthread_cond_signal);
OURS(pthread_cond_broadcast);
OURS(pthread_cond_wait);
OURS(pthread_cond_timedwait);
OURS(pthread_cond_clockwait);

#endif /* RTM_PRELOAD_H */
