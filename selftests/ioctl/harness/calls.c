// SPDX-License-Identifier: GPL-2.0
#include "calls.h"

uint64_t module_pass;

uint32_t own_handle(void)
{
	int handle;

	attach();
	handle = rtm_prctl(RTM_CALL_ATTACH, &(struct rtm_attach){ .pass = module_pass }, NULL);
	if (handle <= 0)
		fail("RTM_CALL_ATTACH gave %d", handle);
	return handle;
}

static unsigned int kind_of(struct lock *lock)
{
	return lock->is_cond ? RTM_CALL_ON_COND : lock->is_rwlock ? RTM_CALL_ON_RWLOCK : 0;
}

unsigned int call_for(struct lock *lock, unsigned int command)
{
	static const unsigned int calls[] = {
		[_IOC_NR(RTM_IOC_LOCK)] = RTM_CALL_LOCK,
		[_IOC_NR(RTM_IOC_TRYLOCK)] = RTM_CALL_TRYLOCK,
		[_IOC_NR(RTM_IOC_TIMEDLOCK)] = RTM_CALL_LOCK,
		[_IOC_NR(RTM_IOC_RDLOCK)] = RTM_CALL_RDLOCK,
		[_IOC_NR(RTM_IOC_TRYRDLOCK)] = RTM_CALL_TRYRDLOCK,
		[_IOC_NR(RTM_IOC_TIMEDRDLOCK)] = RTM_CALL_RDLOCK,
		[_IOC_NR(RTM_IOC_UNLOCK)] = RTM_CALL_UNLOCK,
		[_IOC_NR(RTM_IOC_DOWNGRADE)] = RTM_CALL_DOWNGRADE,
		[_IOC_NR(RTM_IOC_CONSISTENT)] = RTM_CALL_CONSISTENT,
		[_IOC_NR(RTM_IOC_STATE)] = RTM_CALL_STATE,
	};

	return calls[_IOC_NR(command)] | kind_of(lock);
}

int module_call(struct lock *lock, unsigned int call, const void *argument, struct lock *mutex)
{
	int result;

	attach();
	result = rtm_prctl_with(call | kind_of(lock), lock->words, argument, mutex ? mutex->words : NULL);
	return result < 0 ? result : result & ~RTM_TAKEN_MAY_SPIN;
}

int raw_call(struct lock *lock, unsigned int command, const void *argument)
{
	int result = module_call(lock, call_for(lock, command), argument, NULL);

	if (result < 0)
		return result;
	return result & RTM_TAKEN_OWNER_DIED ? -EOWNERDEAD : 0;
}
