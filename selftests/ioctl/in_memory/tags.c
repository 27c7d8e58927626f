// SPDX-License-Identifier: GPL-2.0
/* arm64 ignores the top byte of an address, and a process may ask that system calls do so too. */
#ifdef __aarch64__
#include <sys/prctl.h>

#include "selftest.h"

static struct lock *tagged(struct lock *lock, uintptr_t tag)
{
	return lock_like(lock, (void *)((uintptr_t)lock->words | tag << 56));
}

TEST_EACH_LOCK(do_not_tell_a_lock_from_itself, MEMORY_ONLY)
{
	struct lock *lock, *owners, *waiters;
	struct actor *owner, *waiter;

	must(prctl(PR_SET_TAGGED_ADDR_CTRL, PR_TAGGED_ADDR_ENABLE, 0, 0, 0));
	lock = new_lock();
	owners = tagged(lock, 0x12);
	waiters = tagged(lock, 0xfe);
	owner = new_actor(10);
	waiter = new_actor(30);

	expect_eq(state_of(owners).id, state_of(lock).id);
	takes(owner, owners);
	does(owner, RTM_IOC_LOCK, waiters, -EDEADLK);
	waits(waiter, waiters);
	runs_at(owner, 30);
	releases(owner, lock);
	gets_it(waiter);
	runs_at(owner, 10);
	releases(waiter, owners);
	is_as_new(owner, waiters);
}

/* As by a futex. */
TEST(are_refused_unless_the_process_has_asked, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *other = new_actor(30);
	struct lock *lock = new_mutex();

	takes(owner, lock);
	does(other, RTM_IOC_LOCK, tagged(lock, 0x12), -EFAULT);
	releases(owner, lock);
	is_as_new(other, lock);
}
#endif
