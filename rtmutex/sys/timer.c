// SPDX-License-Identifier: GPL-2.0
/*
 * The timer of a timed wait. It is hard for a normal task too, which may be
 * boosted later. A soft one fires in a thread that a hog can starve, and
 * cancelling it can block on a spinlock, where the kernel's own
 * rt_mutex_setprio() may lend an empty budget.
 */

#include <linux/sched/clock.h>
#include <linux/sched/rt.h>
#include <linux/time_namespace.h>

#include "compat.h"
#include "shim.h"

s64 rtm_time_to_host(int clock, s64 ns)
{
	return timens_ktime_to_host(clock, ns);
}

/* Any user can have many timers expire at once. The repair wakes the rest, a few at a time. */
static bool may_wake_a_normal_task(void)
{
	static DEFINE_PER_CPU(u64, last_wake);
	u64 now = local_clock();

	if (now - __this_cpu_read(last_wake) < RTM_REPAIR_PAUSE_NS)
		return false;
	__this_cpu_write(last_wake, now);
	return true;
}

static enum hrtimer_restart expire(struct hrtimer *timer)
{
	struct hrtimer_sleeper *sleeper = container_of(timer, struct hrtimer_sleeper, timer);
	struct task_struct *task = sleeper->task;

	WRITE_ONCE(sleeper->task, NULL);
	rtm_on_timeout(task);
	if (rt_or_dl_task(task) || may_wake_a_normal_task())
		wake_up_process(task);
	return HRTIMER_NORESTART;
}

void rtm_timer_start(struct hrtimer_sleeper *sleeper, int clock, s64 ns)
{
	hrtimer_setup_sleeper_on_stack(sleeper, clock, HRTIMER_MODE_ABS_HARD);
	hrtimer_update_function(&sleeper->timer, expire);
	hrtimer_set_expires(&sleeper->timer, ns);
	hrtimer_sleeper_start_expires(sleeper, HRTIMER_MODE_ABS_HARD);
}

void rtm_timer_cancel(struct hrtimer_sleeper *sleeper)
{
	hrtimer_cancel(&sleeper->timer);
	destroy_hrtimer_on_stack(&sleeper->timer);
}
