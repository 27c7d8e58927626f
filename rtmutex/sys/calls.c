// SPDX-License-Identifier: GPL-2.0
/*
 * The way in for locks in user memory: prctl(RTM_PRCTL, ...). An unlock must not
 * depend on a descriptor, which a program can close and then lose the right to
 * open again.
 *
 * The kernel has a tracepoint for the options that it does not know. A probe
 * cannot sleep, so ours has the call served as task work, which runs before the
 * system call returns, and replaces its EINVAL.
 */

#include <linux/module.h>
#include <linux/random.h>
#include <linux/sched/task_stack.h>
#include <linux/task_work.h>
#include <asm/syscall.h>

#include "compat.h"
#include "shim.h"

static u64 pass;
static atomic_t serial;
static bool has_been_called;

/*
 * A probe cannot allocate either, so this borrows the head that frees the task
 * once it is dead. Only a system call or an exit gets here, and what they leave
 * has run before there can be another.
 */
static void run_later(task_work_func_t work)
{
	init_task_work(&current->rcu, work);
	WARN_ON_ONCE(task_work_add(current, &current->rcu, TWA_NONE));
	/* TWA_RESUME would also kick the task, and so run into our own kprobe. */
	set_thread_flag(TIF_NOTIFY_RESUME);
}

static void serve(struct callback_head *work)
{
	struct pt_regs *regs = task_pt_regs(current);
	unsigned long args[6];
	long result;

	/* Other work must not be stuck behind our wait: the holder may be waiting for that. */
	if (work->next)
		return run_later(serve);
	syscall_get_arguments(current, regs, args);
	this_cpu_inc(rtm_counts[RTM_COUNT_CALL]);
	result = rtm_on_call(args[1], args[2], args[3], args[4]);
	syscall_set_return_value(current, regs, min(result, 0), result);
	module_put(THIS_MODULE);
}

void rtm_calls_notice(void)
{
	/* A load that fails does not wait for references. */
	if (READ_ONCE(THIS_MODULE->state) != MODULE_STATE_LIVE || !try_module_get(THIS_MODULE))
		return;
	if (unlikely(!READ_ONCE(has_been_called)))
		WRITE_ONCE(has_been_called, true);
	run_later(serve);
}

static void finish_ending(struct callback_head *work)
{
	rtm_on_thread_end(current);
	/* The attachment's. Nothing that can sleep may follow. */
	module_put(THIS_MODULE);
}

void rtm_calls_finish_ending_later(void)
{
	run_later(finish_ending);
}

void rtm_calls_init(void)
{
	pass = get_random_u64();
	atomic_set(&serial, get_random_u32());
}

/* The task that dropped the last reference may not have returned from our code yet. */
void rtm_calls_wait(void)
{
	if (READ_ONCE(has_been_called))
		synchronize_rcu_tasks();
}

u64 rtm_pass(void)
{
	return pass;
}

u32 rtm_next_serial(void)
{
	return atomic_inc_return(&serial);
}

void rtm_module_get(void)
{
	__module_get(THIS_MODULE);
}
