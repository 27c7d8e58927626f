// SPDX-License-Identifier: GPL-2.0
/* With RTM_CALL_OR_PRIVATE, a shared mapping that will not do for sharing counts as private. */
#include <linux/aio_abi.h>

#include "selftest.h"

#define OR_PRIVATE	RTM_CALL_OR_PRIVATE

/* The unused part of an AIO ring, which is a writable shared mapping of an anonymous inode. */
static char *memory_that_will_not_do(void)
{
	aio_context_t ring = 0;

	if (syscall(SYS_io_setup, 1, &ring) && errno == ENOSYS)
		skip("the kernel has no AIO, whose ring is the mapping");
	expect(ring);
	return (char *)ring + 1024;
}

static unsigned int or_private(struct lock *lock, unsigned int command)
{
	return call_for(lock, command) | OR_PRIVATE;
}

TEST_EACH_LOCK(makes_a_lock_work_where_it_would_fault, PRIVATE_ONLY)
{
	struct lock *lock = new_lock_at(memory_that_will_not_do());
	struct actor *owner = new_actor(10), *waiter = new_actor(30);

	does_raw(owner, lock->take, lock, -EFAULT);
	expect(is_clear(lock));
	makes_call(owner, or_private(lock, lock->take), lock, 0);
	does_raw(waiter, lock->wait, lock, -EFAULT);
	starts_call(waiter, or_private(lock, lock->wait), lock, NULL, NULL);
	runs_at(owner, 30);
	does_raw(owner, RTM_IOC_UNLOCK, lock, -EFAULT);
	still_waits(waiter);
	makes_call(owner, RTM_CALL_UNLOCK | OR_PRIVATE, lock, 0);
	gets_it(waiter);
	runs_at(owner, 10);
	makes_call(owner, RTM_CALL_UNLOCK_OTHER | OR_PRIVATE, lock, 0);
	expect(is_clear(lock));
}

TEST(covers_a_condition_and_its_mutex, PRIVATE_ONLY)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	char *memory = memory_that_will_not_do();

	for (int which = 1; which < 4; which++) {
		struct lock *cond = which & 1 ? lock_like(new_cond(), memory) : new_cond();
		struct lock *mutex = which & 2 ? new_lock_at(memory + 64) : new_mutex();

		takes(waiter, mutex);
		starts_call(waiter, RTM_CALL_WAIT, cond, mutex, NULL);
		returns(waiter, -EFAULT);
		starts_call(waiter, RTM_CALL_WAIT | OR_PRIVATE, cond, mutex, NULL);
		still_waits(waiter);
		takes(owner, mutex);
		if (which & 1)
			makes_call(owner, RTM_CALL_SIGNAL, cond, -EFAULT);
		makes_call(owner, RTM_CALL_SIGNAL | OR_PRIVATE, cond, 0);
		runs_at(owner, 30);
		makes_call(owner, RTM_CALL_UNLOCK | OR_PRIVATE, mutex, 0);
		wakes(waiter, mutex);
		expect(is_clear(cond) && is_clear(mutex));
	}
}

TEST(leaves_a_mapping_that_will_do_shared, SHARED_ONLY)
{
	struct actor *owner = new_process(10), *waiter = new_actor(30);
	struct lock *lock = new_mutex();

	takes(owner, lock);
	starts_call(waiter, RTM_CALL_LOCK | OR_PRIVATE, lock, NULL, NULL);
	runs_at(owner, 30);
	releases(owner, lock);
	gets_it(waiter);
}

TEST(gives_no_say_in_a_lock_that_cannot_be_written, SHARED_ONLY)
{
	int file = new_file(1), read_only = open(text("/proc/self/fd/%d", file), O_RDONLY);
	struct lock *lock = new_lock_at(map_page(NULL, file, 0, READ_WRITE, MAP_SHARED));
	struct lock *view = lock_like(lock, map_page(NULL, read_only, 0, PROT_READ, MAP_SHARED));
	struct actor *onlooker = new_process(30), *owner = new_actor(10), *waiter = new_actor(20);

	takes(owner, lock);
	waits(waiter, lock);
	makes_call(onlooker, RTM_CALL_LOCK | OR_PRIVATE, view, -EFAULT);
	makes_call(onlooker, RTM_CALL_UNLOCK_OTHER | OR_PRIVATE, view, -EFAULT);
	makes_call(onlooker, RTM_CALL_UNLOCK_OTHER, view, -EFAULT);
	runs_at(owner, 20);
	holds(owner, lock, 1);
}

TEST_EACH_LOCK(does_not_apply_to_a_lock_that_is_for_sharing, PRIVATE_ONLY)
{
	char *memory = memory_that_will_not_do();
	struct lock *lock = new_lock_at(memory), *cond = lock_like(new_cond(), memory + 64);
	struct actor *actor = new_actor(10);

	lock->words->flags = cond->words->flags = RTM_LOCK_SHARED;
	makes_call(actor, or_private(lock, lock->take), lock, -EFAULT);
	makes_call(actor, RTM_CALL_SIGNAL | OR_PRIVATE, cond, -EFAULT);
	expect(is_clear(lock));
}
