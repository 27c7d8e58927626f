// SPDX-License-Identifier: GPL-2.0
/*
 * The timer of a timed wait. A normal task's is soft, as elsewhere on PREEMPT_RT,
 * so that no user can pile up work for one interrupt.
 */

#include <linux/time_namespace.h>

#include "shim.h"

s64 rtm_time_to_host(int clock, s64 ns)
{
	return timens_ktime_to_host(clock, ns);
}

/* Each of the two timers does all of it, since the soft one can be preempted half-way. */
static enum hrtimer_restart expire(struct rtm_timer *timer)
{
	WRITE_ONCE(timer->sleeper.task, NULL);
	rtm_on_wait_news(timer->task);
	wake_up_process(timer->task);
	return HRTIMER_NORESTART;
}

static enum hrtimer_restart on_sleeper(struct hrtimer *hrtimer)
{
	return expire(container_of(hrtimer, struct rtm_timer, sleeper.timer));
}

static enum hrtimer_restart on_understudy(struct hrtimer *hrtimer)
{
	return expire(container_of(hrtimer, struct rtm_timer, understudy));
}

void rtm_timer_start(struct rtm_timer *timer, int clock, s64 ns, bool hard)
{
	enum hrtimer_mode mode = hard ? HRTIMER_MODE_ABS_HARD : HRTIMER_MODE_ABS;

	timer->has_understudy = false;
	timer->clock = clock;
	timer->task = current;
	hrtimer_setup_sleeper_on_stack(&timer->sleeper, clock, mode);
	hrtimer_update_function(&timer->sleeper.timer, on_sleeper);
	hrtimer_set_expires(&timer->sleeper.timer, ns);
	hrtimer_sleeper_start_expires(&timer->sleeper, mode);
}

void rtm_timer_make_hard(struct rtm_timer *timer)
{
	if (timer->sleeper.timer.is_hard || timer->has_understudy)
		return;
	timer->has_understudy = true;
	/* The stack is another task's, so to the debugging of objects it is none. */
	if (timer->task == current)
		hrtimer_setup_on_stack(&timer->understudy, on_understudy, timer->clock,
				       HRTIMER_MODE_ABS_HARD);
	else
		hrtimer_setup(&timer->understudy, on_understudy, timer->clock, HRTIMER_MODE_ABS_HARD);
	hrtimer_start(&timer->understudy, hrtimer_get_expires(&timer->sleeper.timer),
		      HRTIMER_MODE_ABS_HARD);
}

void rtm_timer_cancel(struct rtm_timer *timer)
{
	if (timer->has_understudy) {
		hrtimer_cancel(&timer->understudy);
		destroy_hrtimer_on_stack(&timer->understudy);
	}
	hrtimer_cancel(&timer->sleeper.timer);
	destroy_hrtimer_on_stack(&timer->sleeper.timer);
}
