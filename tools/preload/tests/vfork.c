// SPDX-License-Identifier: GPL-2.0
/* The child of a vfork runs on its parent's thread-local data, and must leave that as good as it was. */
#include "case.h"

#define VFORKED(...) ({ pid_t child_ = vfork(); if (!child_) { __VA_ARGS__; _exit(0); } child_; })

static int check_holding(pthread_mutex_t *robust)
{
	struct actor *other = actor("other", 0);

	OK(pthread_mutex_lock(robust));
	BLOCK(other, pthread_mutex_lock, robust);
	OK(pthread_mutex_unlock(robust));
	OK(finish(other));
	return RUN(other, pthread_mutex_unlock, robust);
}

static int let_a_child_lock_first(pthread_mutex_t *robust)
{
	static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

	OK(reap(VFORKED(OK(pthread_mutex_lock(&mutex)), OK(pthread_mutex_unlock(&mutex)),
			execl("/bin/true", "true", NULL), _exit(1))));
	return check_holding(robust);
}

CASE(ALL, a_vfork_child_may_take_a_threads_first_lock)
{
	OK(RUN(actor("parent", 0), let_a_child_lock_first, new_mutex(ROBUST)));
}

CASE(ALL, a_vfork_child_may_contend_while_its_parent_holds_locks)
{
	static pthread_mutex_t *busy, *held;

	busy = new_mutex(0);
	held = new_mutex(PTHREAD_MUTEX_RECURSIVE);
	OK(RUN(actor("holder", 0), pthread_mutex_lock, busy));
	OK(pthread_mutex_lock(held));
	OK(reap(VFORKED(EQ(lock_briefly(busy), ETIMEDOUT), OK(lock_briefly(held)),
			OK(pthread_mutex_unlock(held)))));
	OK(lock_briefly(held));
	OK(reap(VFORKED(EQ(lock_briefly(busy), ETIMEDOUT))));
	OK(pthread_mutex_unlock(held));
	OK(pthread_mutex_unlock(held));
	EQ(pthread_mutex_unlock(held), EPERM);
	OK(check_holding(new_mutex(ROBUST)));
}

/* The child's /proc/self does not have the waiter, so a thread of the parent watches that. */
CASE(ALL, a_vfork_child_hands_over_what_it_has_locked)
{
	static pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
	static struct actor *other, *watcher;
	static pthread_mutex_t *mutex;

	other = actor("other", 0);
	watcher = actor("watcher", 0);
	mutex = new_mutex(PTHREAD_MUTEX_ERRORCHECK);
	OK(reap(VFORKED(OK(pthread_mutex_lock(mutex)),
			TRUE(RUN(watcher, is_blocked, BEGIN(other, pthread_mutex_lock, mutex))),
			OK(pthread_mutex_unlock(mutex)))));
	OK(finish(other));
	OK(pthread_rwlock_rdlock(&lock) || pthread_rwlock_unlock(&lock));
	OK(reap(VFORKED(OK(pthread_rwlock_wrlock(&lock)),
			TRUE(RUN(watcher, is_blocked, BEGIN(other, pthread_rwlock_wrlock, &lock))),
			OK(pthread_rwlock_unlock(&lock)))));
	OK(finish(other));
}

static int unlock_what_a_child_has_left(pthread_mutex_t *mutex)
{
	struct actor *other = actor("other", 0);

	OK(reap(VFORKED(OK(pthread_mutex_lock(mutex)))));
	BLOCK(other, pthread_mutex_lock, mutex);
	EQ(pthread_mutex_lock(mutex), EDEADLK);
	OK(pthread_mutex_unlock(mutex));
	return finish(other);
}

CASE(ALL, what_a_vfork_child_leaves_locked_is_its_parents)
{
	OK(RUN(actor("parent", 0), unlock_what_a_child_has_left, new_mutex(PTHREAD_MUTEX_ERRORCHECK)));
}
