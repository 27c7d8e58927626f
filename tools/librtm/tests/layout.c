// SPDX-License-Identifier: GPL-2.0-only OR MIT
/* Only compiled: the types are the module's, and fit inside glibc's. */
#define _GNU_SOURCE
#include <pthread.h>
#include <stddef.h>

#include <rtm.h>
#include <rust_rtmutex.h>

#define SAME(ours, uapi, member) \
	_Static_assert(offsetof(ours, member) == offsetof(struct uapi, member), #member)

_Static_assert(sizeof(rtm_mutex_t) == sizeof(struct rtm_mutex_words), "size");
SAME(rtm_mutex_t, rtm_mutex_words, word);
SAME(rtm_mutex_t, rtm_mutex_words, flags);
SAME(rtm_mutex_t, rtm_mutex_words, library);

_Static_assert(sizeof(rtm_rwlock_t) == sizeof(struct rtm_rwlock_words), "size");
SAME(rtm_rwlock_t, rtm_rwlock_words, word);
SAME(rtm_rwlock_t, rtm_rwlock_words, flags);
SAME(rtm_rwlock_t, rtm_rwlock_words, library);
SAME(rtm_rwlock_t, rtm_rwlock_words, max_readers);
SAME(rtm_rwlock_t, rtm_rwlock_words, slots);

_Static_assert(sizeof(rtm_cond_t) == sizeof(struct rtm_cond_words), "size");
SAME(rtm_cond_t, rtm_cond_words, word);
SAME(rtm_cond_t, rtm_cond_words, flags);
SAME(rtm_cond_t, rtm_cond_words, library);

/* glibc's static initialisers set only these two fields. */
_Static_assert(sizeof(rtm_mutex_t) <= offsetof(pthread_mutex_t, __data.__kind), "fit");
_Static_assert(sizeof(rtm_rwlock_t) <= offsetof(pthread_rwlock_t, __data.__flags), "fit");
_Static_assert(_Alignof(rtm_mutex_t) <= _Alignof(pthread_mutex_t), "alignment");
_Static_assert(_Alignof(rtm_rwlock_t) <= _Alignof(pthread_rwlock_t), "alignment");
_Static_assert(sizeof(rtm_cond_t) <= sizeof(pthread_cond_t), "fit");
_Static_assert(_Alignof(rtm_cond_t) <= _Alignof(pthread_cond_t), "alignment");
