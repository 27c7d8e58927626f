// SPDX-License-Identifier: GPL-2.0
/*
 * The task that stands in a lock for a holder whom we may not boost, or do not
 * know. The kernel's walk needs a real task_struct there. This one is parked
 * from load to unload, so it never runs, blocks or exits.
 */

#include <linux/kthread.h>

#include "shim.h"

struct task_struct *rtm_anonymous;

int rtm_never_runs(void *unused)
{
	return 0;
}

int rtm_anonymous_create(void)
{
	struct task_struct *task = kthread_create(rtm_never_runs, NULL, "rtm-anonymous");

	if (IS_ERR(task))
		return PTR_ERR(task);
	kthread_park(task);
	rtm_anonymous = task;
	return 0;
}

void rtm_anonymous_destroy(void)
{
	kthread_stop(rtm_anonymous);
}
