// SPDX-License-Identifier: GPL-2.0
/* Attaches the functions of hooks.rs to the scheduler's events and to the repair's timers. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/irq_work.h>
#include <linux/kprobes.h>
#include <linux/tracepoint.h>

#include "shim.h"

/*
 * The first tick of a repair is an irq_work, which runs the moment interrupts
 * come back on. The rest are timer ticks: an irq_work that raised itself again
 * would shut out every other interrupt until the repair was done.
 */
#define REPAIR_PAUSE_NS (20 * NSEC_PER_USEC)

static struct hrtimer repair_timer;

static void repair_tick(void)
{
	if (rtm_on_repair_tick())
		hrtimer_start(&repair_timer, REPAIR_PAUSE_NS, HRTIMER_MODE_REL_PINNED_HARD);
}

static enum hrtimer_restart on_repair_timer(struct hrtimer *timer)
{
	repair_tick();
	return HRTIMER_NORESTART;
}

static void on_repair_work(struct irq_work *work)
{
	repair_tick();
}

static struct irq_work repair_work = IRQ_WORK_INIT_HARD(on_repair_work);

void rtm_start_repair(void)
{
	irq_work_queue(&repair_work);
}

static void on_exit(void *data, struct task_struct *task, bool group_dead)
{
	rtm_on_exit(task);
}

static void on_setprio(void *data, struct task_struct *task, struct task_struct *donor)
{
	if (!__this_cpu_read(rtm_in_own_setprio))
		rtm_on_setprio(task);
}

/* sched_setattr has no tracepoint, but always ends in rt_mutex_adjust_pi(task). */
static int on_setattr(struct kprobe *probe, struct pt_regs *regs)
{
	rtm_on_setattr((struct task_struct *)regs_get_kernel_argument(regs, 0));
	return 0;
}

static struct kprobe setattr_probe = {
	.symbol_name = "rt_mutex_adjust_pi",
	.pre_handler = on_setattr,
};

/* These tracepoints are not exported, but can be found by name. */
static struct hook {
	const char *name;
	void *probe;
	struct tracepoint *attached;
} hooks[] = {
	{ "sched_process_exit", on_exit },
	{ "sched_pi_setprio", on_setprio },
};

static void attach_if_named(struct tracepoint *tracepoint, void *data)
{
	struct hook *hook = data;

	if (!strcmp(tracepoint->name, hook->name) &&
	    !tracepoint_probe_register(tracepoint, hook->probe, NULL))
		hook->attached = tracepoint;
}

static void detach_tracepoints(void)
{
	for (int i = 0; i < ARRAY_SIZE(hooks); i++)
		if (hooks[i].attached)
			tracepoint_probe_unregister(hooks[i].attached, hooks[i].probe, NULL);
	tracepoint_synchronize_unregister();
}

int rtm_hooks_attach(void)
{
	int error = rtm_sched_bind();

	if (error)
		return error;
	hrtimer_setup(&repair_timer, on_repair_timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);

	for (int i = 0; i < ARRAY_SIZE(hooks); i++) {
		for_each_kernel_tracepoint(attach_if_named, &hooks[i]);
		if (!hooks[i].attached) {
			pr_err("cannot attach to the %s tracepoint\n", hooks[i].name);
			detach_tracepoints();
			return -ENOENT;
		}
	}

	error = register_kprobe(&setattr_probe);
	if (error) {
		pr_err("cannot put a kprobe on %s (error %d), and so could not follow sched_setattr\n",
		       setattr_probe.symbol_name, error);
		detach_tracepoints();
	}
	return error;
}

void rtm_hooks_detach(void)
{
	unregister_kprobe(&setattr_probe);
	detach_tracepoints();
	irq_work_sync(&repair_work);
	hrtimer_cancel(&repair_timer);
}
