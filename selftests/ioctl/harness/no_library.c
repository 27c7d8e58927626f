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
