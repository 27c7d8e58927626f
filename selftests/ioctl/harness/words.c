// SPDX-License-Identifier: GPL-2.0
#include "calls.h"
#include "system.h"
#include "words.h"

static int tell_handle(struct actor *self __attribute__((unused)))
{
	return own_handle();
}

uint32_t handle_of(struct actor *actor)
{
	return run_job(actor, tell_handle, NULL);
}

uint32_t *holders_word(struct lock *lock)
{
	return lock->take == RTM_IOC_LOCK ? &lock->words->word : lock->words->slots;
}

bool is_clear(struct lock *lock)
{
	uint32_t bits = lock->words->word;

	for (int i = 0; lock->is_rwlock && i < RTM_SLOTS; i++)
		bits |= lock->words->slots[i];
	return !bits;
}

static int take_without_a_call(struct actor *self)
{
	struct lock *lock = self->lock;
	long long calls;

	if (!is_clear(lock))
		fail("the lock is not clear; its word is %#x", lock->words->word);
	attach();
	calls = counter("call");
	check_equal("taking it", lock_call(lock, lock->take), 0);
	check_equal("releasing it", lock_call(lock, RTM_IOC_UNLOCK), 0);
	return counter("call") - calls;
}

void is_as_new(struct actor *actor, struct lock *lock)
{
	check_equal("the number of calls", run_job(actor, take_without_a_call, lock), 0);
}

int unmap_the_lock(struct actor *self)
{
	uintptr_t page = (uintptr_t)self->lock->words & -(uintptr_t)getpagesize();

	return munmap((void *)page, getpagesize()) ? -errno : 0;
}
