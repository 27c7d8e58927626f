// SPDX-License-Identifier: GPL-2.0
/*
 * The interrupts that run the repair. An urgent start is an irq_work, which comes
 * the moment interrupts are back on. The rest are timer ticks: an irq_work that
 * raised itself again would shut out every other interrupt until it was done.
 *
 * There is one backlog for all CPUs, so an isolated CPU passes its ticks on.
 */

#include <linux/irq_work.h>
#include <linux/sched/isolation.h>
#include <linux/smp.h>

#include "shim.h"

static struct hrtimer timer;
static call_single_data_t remote_tick;
static bool stopping;

static bool is_housekeeper(int cpu)
{
	return housekeeping_test_cpu(cpu, HK_TYPE_KERNEL_NOISE) &&
	       housekeeping_test_cpu(cpu, HK_TYPE_DOMAIN);
}

/* Interrupts are off, so no CPU goes offline meanwhile. */
static bool pass_tick_on(void)
{
	int cpu;

	if (is_housekeeper(smp_processor_id()))
		return false;
	for_each_online_cpu(cpu)
		if (is_housekeeper(cpu))
			return !smp_call_function_single_async(cpu, &remote_tick);
	return false;
}

static void tick_after_pause(void)
{
	hrtimer_start(&timer, RTM_REPAIR_PAUSE_NS, HRTIMER_MODE_REL_PINNED_HARD);
}

static void tick(void *unused)
{
	if (!READ_ONCE(stopping) && !pass_tick_on() && rtm_on_repair_tick())
		tick_after_pause();
}

static enum hrtimer_restart on_timer(struct hrtimer *unused)
{
	tick(NULL);
	return HRTIMER_NORESTART;
}

static void on_work(struct irq_work *unused)
{
	tick(NULL);
}

static struct irq_work work = IRQ_WORK_INIT_HARD(on_work);

void rtm_ticks_init(void)
{
	hrtimer_setup(&timer, on_timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
	INIT_CSD(&remote_tick, tick, NULL);
}

void rtm_start_repair(bool at_once)
{
	/* A kprobe that is a breakpoint counts as an NMI. */
	if (at_once || in_nmi())
		irq_work_queue(&work);
	else
		tick_after_pause();
}

bool rtm_call_off_repair(void)
{
	return hrtimer_try_to_cancel(&timer) == 1;
}

static void nothing(void *unused)
{
}

void rtm_ticks_stop(void)
{
	WRITE_ONCE(stopping, true);
	/* Every tick that missed the flag ends, and then every one that it passed on. */
	synchronize_rcu();
	on_each_cpu(nothing, NULL, true);
	irq_work_sync(&work);
	hrtimer_cancel(&timer);
	synchronize_rcu();
}
