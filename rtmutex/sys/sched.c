// SPDX-License-Identifier: GPL-2.0
/*
 * The five scheduler functions that a PI lock needs. A kernel with
 * kernel/export-pi-functions.patch exports them; on any other they are looked
 * up as the module loads.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/sched/rt.h>

#include "lookup.h"
#include "shim.h"

#ifdef RTM_KERNEL_EXPORTS_PI

#define sched_call(function) function

int rtm_sched_bind(void)
{
	pr_info("using the kernel's exported scheduler functions\n");
	return 0;
}

#else

#define sched_call(function) static_call(rtm_call_##function)

DEFINE_STATIC_CALL_NULL(rtm_call_rt_mutex_setprio, rt_mutex_setprio);
DEFINE_STATIC_CALL_NULL(rtm_call_wake_up_state, wake_up_state);
DEFINE_STATIC_CALL_NULL(rtm_call_rt_mutex_pre_schedule, rt_mutex_pre_schedule);
DEFINE_STATIC_CALL_NULL(rtm_call_rt_mutex_schedule, rt_mutex_schedule);
DEFINE_STATIC_CALL_NULL(rtm_call_rt_mutex_post_schedule, rt_mutex_post_schedule);

#define bind(function) rtm_bind(function, "build the kernel with export-pi-functions.patch")

int rtm_sched_bind(void)
{
	if (!(bind(rt_mutex_setprio) && bind(wake_up_state) && bind(rt_mutex_pre_schedule) &&
	      bind(rt_mutex_schedule) && bind(rt_mutex_post_schedule)))
		return -ENOENT;

	pr_info("found the scheduler functions with kprobes\n");
	return 0;
}

#endif /* RTM_KERNEL_EXPORTS_PI */

/* Lets the sched_pi_setprio hook tell our changes from the kernel's. Interrupts are off. */
DEFINE_PER_CPU(bool, rtm_in_own_setprio);

void rtm_setprio(struct task_struct *task, struct task_struct *donor)
{
	__this_cpu_write(rtm_in_own_setprio, true);
	sched_call(rt_mutex_setprio)(task, donor);
	__this_cpu_write(rtm_in_own_setprio, false);
}

void rtm_wake(struct task_struct *task, unsigned int state)
{
	sched_call(wake_up_state)(task, state);
}

void rtm_pre_schedule(void)
{
	sched_call(rt_mutex_pre_schedule)();
}

void rtm_schedule(void)
{
	sched_call(rt_mutex_schedule)();
}

void rtm_post_schedule(void)
{
	sched_call(rt_mutex_post_schedule)();
}
