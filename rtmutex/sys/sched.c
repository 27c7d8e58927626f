// SPDX-License-Identifier: GPL-2.0
/*
 * The five scheduler functions that a PI lock needs. A kernel with
 * kernel/export-pi-functions.patch exports them; on any other they are looked
 * up as the module loads.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/kallsyms.h>
#include <linux/kprobes.h>
#include <linux/sched/rt.h>
#include <linux/static_call.h>

#include "shim.h"

#ifdef RTM_KERNEL_EXPORTS_PI

#define sched_call(function) function

int rtm_sched_bind(void)
{
	pr_info("using the kernel's exported scheduler functions\n");
	return 0;
}

#else

/*
 * With IBT a function that is not exported has no landing pad, and a call
 * through a pointer faults. A static call is patched into a direct one.
 */
#define sched_call(function) static_call(rtm_call_##function)

DEFINE_STATIC_CALL_NULL(rtm_call_rt_mutex_setprio, rt_mutex_setprio);
DEFINE_STATIC_CALL_NULL(rtm_call_wake_up_state, wake_up_state);
DEFINE_STATIC_CALL_NULL(rtm_call_rt_mutex_pre_schedule, rt_mutex_pre_schedule);
DEFINE_STATIC_CALL_NULL(rtm_call_rt_mutex_schedule, rt_mutex_schedule);
DEFINE_STATIC_CALL_NULL(rtm_call_rt_mutex_post_schedule, rt_mutex_post_schedule);

/*
 * With IBT a probe sits behind the function's first instruction. Call depth
 * tracking finds its thunk from the true start, and leaves out any other call.
 */
static void *start_of(const char *name, void *inside)
{
	char found[KSYM_SYMBOL_LEN];

	for (;; inside--) {
		sprint_symbol_no_offset(found, (unsigned long)inside - 1);
		if (strcmp(found, name))
			return inside;
	}
}

/* Registering a probe resolves its symbol. A disabled one changes no code. */
static void *look_up(const char *name)
{
	struct kprobe probe = { .symbol_name = name, .flags = KPROBE_FLAG_DISABLED };
	int error = register_kprobe(&probe);
	void *address = probe.addr;

	if (error) {
		pr_err("%s is not exported, and a kprobe cannot find it (error %d): build the kernel with export-pi-functions.patch\n",
		       name, error);
		return NULL;
	}
	unregister_kprobe(&probe);
	return start_of(name, address);
}

#define bind(function) ({						\
	typeof(function) *address = look_up(#function);			\
									\
	static_call_update(rtm_call_##function, address);		\
	address != NULL;						\
})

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
