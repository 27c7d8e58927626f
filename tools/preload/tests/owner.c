// SPDX-License-Identifier: GPL-2.0
/* Programs and debuggers read a mutex's __owner, and some write it. */
#include "case.h"

#define OWNER(mutex) (mutex)->__data.__owner

CASE(ALL, the_owner_field_has_the_holders_thread_id)
{
	struct actor *other = actor("other", 0);

	for (int kind = 0; kind < CEILING; kind += kind % 4 < 3 ? 1 : ROBUST - 3) {
		struct pair pair = { new_cond(CLOCK_REALTIME, false), new_mutex(kind) };

		BLOCK(other, lock_and_wait, &pair);
		EQ(OWNER(pair.mutex), 0);
		OK(pthread_mutex_trylock(pair.mutex));
		EQ(OWNER(pair.mutex), gettid());
		OK(pthread_cond_signal(pair.cond) || pthread_mutex_unlock(pair.mutex));
		OK(finish(other));
		EQ(OWNER(pair.mutex), other->tid);
		if (kind % ROBUST == PTHREAD_MUTEX_ERRORCHECK)
			EQ(pthread_mutex_unlock(pair.mutex), EPERM);
		EQ(OWNER(pair.mutex), other->tid);
		OK(RUN(other, pthread_mutex_unlock, pair.mutex));
		EQ(OWNER(pair.mutex), 0);
	}
}

CASE(ALL, a_child_may_make_a_recursive_mutex_its_own_by_the_owner_field)
{
	pthread_mutex_t *mutex = new_mutex(PTHREAD_MUTEX_RECURSIVE);

	OK(pthread_mutex_lock(mutex) || pthread_mutex_lock(mutex));
	OK(reap(FORKED(EQ(pthread_mutex_trylock(mutex), EBUSY), OWNER(mutex) = gettid(),
		       OK(pthread_mutex_trylock(mutex)), OK(pthread_mutex_unlock(mutex)),
		       OK(pthread_mutex_unlock(mutex)), OK(pthread_mutex_unlock(mutex)),
		       OK(RUN(actor("other", 0), pthread_mutex_trylock, mutex)))));
}
