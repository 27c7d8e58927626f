// SPDX-License-Identifier: GPL-2.0
/* Attaches the functions of rtmutex/hooks.rs to the kernel's events. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/kprobes.h>
#include <linux/kthread.h>
#include <linux/sched/signal.h>
#include <trace/events/sched.h>
#include <trace/events/task.h>
#include <trace/events/timer.h>

#include "compat.h"
#include "shim.h"

static void on_exit(void *data, struct task_struct *task, bool group_dead)
{
	rtm_on_exit(task);
}

static void on_exec(void *data, struct task_struct *task, struct linux_binprm *program)
{
	rtm_on_exec(task);
}

static void on_prctl(void *data, int option, unsigned long arg2, unsigned long arg3,
		     unsigned long arg4, unsigned long arg5)
{
	if (option == RTM_PRCTL)
		rtm_calls_notice();
}

static void on_setprio(void *data, struct task_struct *task, struct task_struct *donor)
{
	if (!__this_cpu_read(rtm_in_own_setprio))
		rtm_on_setprio(task, donor);
}

/*
 * A signal's wake-up shows which threads it is for. signal_generate does not,
 * and a group exit or the freezer has none. A task that wakes itself does not
 * hold its pi_lock, and needs no help.
 */
static void on_waking(void *data, struct task_struct *task)
{
	if (unlikely(signal_pending(task)) && task != current)
		rtm_on_signal_waking(task);
}

/*
 * The tick is one of these timers. It charges a boosted task as if that were
 * real-time, and sends SIGXCPU or SIGKILL at RLIMIT_RTTIME. The next tick must
 * stay below the limit too.
 */
static void on_timer(void *data, struct hrtimer *timer)
{
	unsigned long limit;

	if (!rt_prio(current->prio) || rt_or_dl_prio(current->normal_prio))
		return;
	limit = rlimit(RLIMIT_RTTIME);
	if (limit != RLIM_INFINITY)
		rtm_on_boosted_tick(current, current->rt.timeout + 2 >= limit / (USEC_PER_SEC / HZ));
}

/* These tracepoints are not exported, but can be found by name. */
#define EACH_HOOK(hook)				\
	hook(sched_process_exit, on_exit)	\
	hook(sched_prepare_exec, on_exec)	\
	hook(task_prctl_unknown, on_prctl)	\
	hook(sched_pi_setprio, on_setprio)	\
	hook(sched_waking, on_waking)		\
	hook(hrtimer_expire_exit, on_timer)

#define LIST_HOOK(event, probe)		{ #event, probe },
#define CHECK_HOOK(event, probe)	check_trace_callback_type_##event(probe);

static struct hook {
	const char *name;
	void *probe;
	struct tracepoint *attached;
} hooks[] = { EACH_HOOK(LIST_HOOK) };

static void attach_if_named(struct tracepoint *tracepoint, void *data)
{
	struct hook *hook = data;

	if (!strcmp(tracepoint->name, hook->name) &&
	    !tracepoint_probe_register(tracepoint, hook->probe, NULL))
		hook->attached = tracepoint;
}

static int attach_tracepoints(void)
{
	EACH_HOOK(CHECK_HOOK)
	for (int i = 0; i < ARRAY_SIZE(hooks); i++) {
		for_each_kernel_tracepoint(attach_if_named, &hooks[i]);
		if (!hooks[i].attached) {
			pr_err("cannot attach to the %s tracepoint\n", hooks[i].name);
			return -ENOENT;
		}
	}
	return 0;
}

static void detach_tracepoints(void)
{
	for (int i = 0; i < ARRAY_SIZE(hooks); i++)
		if (hooks[i].attached)
			tracepoint_probe_unregister(hooks[i].attached, hooks[i].probe, NULL);
	tracepoint_synchronize_unregister();
}

/* Set while the probe is on trial, until it fires for this task. */
static struct task_struct *unseen_task;

/* sched_setattr has no tracepoint, but always ends in rt_mutex_adjust_pi(task). */
static int on_setattr(struct kprobe *probe, struct pt_regs *regs)
{
	struct task_struct *task = (struct task_struct *)regs_get_kernel_argument(regs, 0);

	if (unlikely(task == READ_ONCE(unseen_task)))
		WRITE_ONCE(unseen_task, NULL);
	rtm_on_setattr(task);
	return 0;
}

/* A signal for a task that is awake has no wake-up, but ends in kick_process(task). */
static int on_kick(struct kprobe *probe, struct pt_regs *regs)
{
	struct task_struct *task = (struct task_struct *)regs_get_kernel_argument(regs, 0);

	if (READ_ONCE(task->pi_blocked_on) && signal_pending(task))
		rtm_on_kick(task);
	return 0;
}

static struct kprobe setattr_probe = { .symbol_name = "rt_mutex_adjust_pi", .pre_handler = on_setattr };
static struct kprobe kick_probe = { .symbol_name = "kick_process", .pre_handler = on_kick };
static struct kprobe *probes[] = { &setattr_probe, &kick_probe };

/* A probe registers even if kprobes are disarmed, or the compiler has inlined its target. */
static int try_setattr_probe(void)
{
	struct task_struct *task = kthread_create(rtm_never_runs, NULL, KBUILD_MODNAME);
	bool missed;

	if (IS_ERR(task))
		return PTR_ERR(task);
	WRITE_ONCE(unseen_task, task);
	sched_set_fifo_low(task);
	missed = xchg(&unseen_task, NULL);
	kthread_stop(task);
	if (!missed)
		return 0;
	pr_err("the kprobe on %s does not fire: kprobes are disabled, or the function was inlined\n",
	       setattr_probe.symbol_name);
	return -EOPNOTSUPP;
}

static int attach_probes(void)
{
	int error = register_kprobes(probes, ARRAY_SIZE(probes));

	if (error) {
		pr_err("cannot put a kprobe on %s or %s (error %d), and so could not follow sched_setattr and signals\n",
		       setattr_probe.symbol_name, kick_probe.symbol_name, error);
		return error;
	}
	error = try_setattr_probe();
	if (error)
		unregister_kprobes(probes, ARRAY_SIZE(probes));
	return error;
}

int rtm_hooks_attach(void)
{
	int error = rtm_sched_bind() ?: rtm_compat_bind() ?: rtm_anonymous_create();

	if (error)
		return error;
	if (hrtimer_resolution == LOW_RES_NSEC)
		pr_warn("high-resolution timers are off, so RLIMIT_RTTIME can kill a boosted task\n");
	rtm_ticks_init();
	rtm_tables_init();
	rtm_calls_init();
	error = attach_tracepoints() ?: attach_probes();
	if (error) {
		detach_tracepoints();
		rtm_ticks_stop();
		rtm_anonymous_destroy();
	}
	return error;
}

void rtm_hooks_detach(void)
{
	unregister_kprobes(probes, ARRAY_SIZE(probes));
	detach_tracepoints();
	rtm_calls_wait();
	rtm_ticks_stop();
	rtm_anonymous_destroy();
}
