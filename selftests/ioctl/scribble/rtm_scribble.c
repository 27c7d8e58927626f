// SPDX-License-Identifier: GPL-2.0
/*
 * As it loads, puts a value in the ww_ctx of a thread that waits for a PI futex. The test kernels
 * fill their stacks, so without this the tests would only ever see one value there.
 */
#include <linux/module.h>
#include <linux/pid.h>
#include <linux/sched.h>

#include <kernel/locking/rtmutex_common.h>

static int tid;
module_param(tid, int, 0);
static unsigned long value;
module_param(value, ulong, 0);

static int __init scribble(void)
{
	struct task_struct *task;

	guard(rcu)();
	task = pid_task(find_vpid(tid), PIDTYPE_PID);
	if (!task)
		return -ESRCH;

	guard(raw_spinlock_irq)(&task->pi_lock);
	if (!task->pi_blocked_on)
		return -EINVAL;
	task->pi_blocked_on->ww_ctx = (void *)value;
	return 0;
}
module_init(scribble);

/* A module without one cannot be unloaded. */
static void __exit leave(void)
{
}
module_exit(leave);

MODULE_DESCRIPTION("Leaves a chosen value in a futex waiter, for the selftests of rust_rtmutex");
MODULE_LICENSE("GPL");
