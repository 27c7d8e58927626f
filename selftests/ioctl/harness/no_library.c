// SPDX-License-Identifier: GPL-2.0
/* The 32-bit companion has no librtm, so the module does all the work. */
#include "calls.h"

void attach(void)
{
	if (rtm_prctl(RTM_CALL_ATTACH, &(struct rtm_attach){ .pass = module_pass }, NULL) < 0)
		fail("RTM_CALL_ATTACH: %m");
}

int library_call(struct lock *lock, unsigned int command, const struct rtm_timeout *timeout)
{
	return raw_call(lock, command, timeout);
}

int library_wait(struct lock *cond, struct lock *mutex, const struct rtm_timeout *timeout)
{
	int result = module_call(cond, RTM_CALL_WAIT, timeout, mutex);

	while (result > 0 && result & RTM_WAIT_PAUSED)
		result = module_call(cond, RTM_CALL_WAIT_RESUME, timeout, mutex);
	if (result > 0 && result & RTM_WAIT_UNLOCKED)
		return raw_call(mutex, RTM_IOC_LOCK, NULL) ?: result & RTM_WAIT_TIMED_OUT ? -ETIMEDOUT : 0;
	return result == RTM_TAKEN_OWNER_DIED ? -EOWNERDEAD : result;
}

int library_notify(struct lock *cond, unsigned int call)
{
	return module_call(cond, call, NULL, NULL);
}
