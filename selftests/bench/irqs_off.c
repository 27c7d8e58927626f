// SPDX-License-Identifier: GPL-2.0
/* The longest stretch with interrupts off, seen from outside: how late a fast timer can be. */
#include <linux/hrtimer.h>
#include <linux/jiffies.h>
#include <linux/prandom.h>

#include "bench.h"

/* The gap varies from one to two of these, so that the timer cannot fall into step with a loop. */
#define GAP_NS 4096
#define WATCH_NS (30 * NSEC_PER_MSEC)
#define SETTLE_NS (2 * NSEC_PER_SEC)

struct watch {
	struct hrtimer timer;
	struct rnd_state random;
	unsigned long armed_in;
	s64 worst;
};

static enum hrtimer_restart on_timer(struct hrtimer *timer)
{
	struct watch *watch = container_of(timer, struct watch, timer);
	ktime_t now = ktime_get();

	/* The scheduler's tick is longer than anything here, and would be all that was seen. */
	if (watch->armed_in == jiffies)
		watch->worst = max(watch->worst, now - hrtimer_get_expires(timer));
	watch->armed_in = jiffies;
	hrtimer_set_expires(timer, now + GAP_NS + prandom_u32_state(&watch->random) % GAP_NS);
	return HRTIMER_RESTART;
}

static s64 worst_lateness(struct cast *cast, s64 (*operation)(struct cast *cast))
{
	struct watch watch = { .armed_in = jiffies - 1 };
	u64 end = ktime_get_ns() + WATCH_NS;
	s64 result;

	prandom_seed_state(&watch.random, 1);
	hrtimer_setup_on_stack(&watch.timer, on_timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL_PINNED_HARD);
	hrtimer_start(&watch.timer, GAP_NS, HRTIMER_MODE_REL_PINNED_HARD);
	do {
		result = operation(cast);
	} while (result >= 0 && ktime_get_ns() < end);
	hrtimer_cancel(&watch.timer);
	destroy_hrtimer_on_stack(&watch.timer);
	return result < 0 ? result : watch.worst;
}

static void spin_for(u64 ns)
{
	u64 end = ktime_get_ns() + ns;

	while (ktime_get_ns() < end)
		;
}

static s64 shut_out_interrupts(struct cast *cast)
{
	u64 ns = (cast->size - 1) * NSEC_PER_USEC;

	if (ns) {
		guard(irq)();
		spin_for(ns);
	}
	spin_for(10 * GAP_NS);
	return 0;
}

/* A stretch of size - 1 microseconds: the baseline, and proof that a long one is seen. */
s64 irqs_off_known(struct cast *cast)
{
	return worst_lateness(cast, shut_out_interrupts);
}

s64 irqs_off_waiting(struct cast *cast)
{
	return worst_lateness(cast, wait_and_withdraw);
}

static int move_waiter(struct cast *cast, int priority)
{
	u64 end = ktime_get_ns() + SETTLE_NS;
	int error = set_priority(cast->waiter, priority);

	while (!error && !holders_run_at(cast, priority))
		if (ktime_get_ns() > end)
			error = -ENODATA;
	return error;
}

static s64 lower_and_raise(struct cast *cast)
{
	return move_waiter(cast, PRIO_MIDDLE) ?: move_waiter(cast, PRIO_HIGH);
}

s64 irqs_off_setattr(struct cast *cast)
{
	cue(cast->waiter);
	return worst_lateness(cast, lower_and_raise);
}
