// SPDX-License-Identifier: GPL-2.0-only OR MIT
/* Compares the constants of layout.rs, which come as macros, with glibc's headers. */
#include <assert.h>
#include <dlfcn.h>
#include <pthread.h>
#include <stddef.h>
#include <threads.h>

#include <rust_rtmutex.h>

#define IS_WORD_AT(type, field, offset) \
	(offsetof(type, __data.field) == (offset) && sizeof(((type *)0)->__data.field) == 4)

static_assert(IS_WORD_AT(pthread_mutex_t, __owner, MUTEX_OWNER_AT));
static_assert(MUTEX_OWNER_AT == offsetof(struct rtm_mutex_words, library));
static_assert(IS_WORD_AT(pthread_mutex_t, __kind, MUTEX_KIND_AT));
static_assert((PTHREAD_MUTEX_RECURSIVE | PTHREAD_MUTEX_ERRORCHECK | PTHREAD_MUTEX_ADAPTIVE_NP) == 3);

static_assert(IS_WORD_AT(pthread_rwlock_t, __flags, RWLOCK_KIND_AT));
static_assert(IS_WORD_AT(pthread_rwlock_t, __shared, RWLOCK_SHARED_AT));
static_assert(RWLOCK_SHARED_AT >= offsetof(struct rtm_rwlock_words, slots));
static_assert(PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP == 2);

static_assert(offsetof(pthread_cond_t, __data.__wrefs) >= COND_REST_AT);

static_assert(sizeof(mtx_t) == sizeof(pthread_mutex_t) && sizeof(cnd_t) == sizeof(pthread_cond_t));

static_assert(sizeof(struct dl_find_object) == FOUND_OBJECT_SIZE);
static_assert(offsetof(struct dl_find_object, dlfo_link_map) == FOUND_LINK_MAP_AT);
