// SPDX-License-Identifier: GPL-2.0
/* A thermostat whose limit is read often and changed seldom, and which counts its alarms. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/module.h>
#include <linux/rust_rtmutex.h>
#include <linux/time64.h>

static struct rust_rtrwlock *limit_lock;
static int limit = 90;

static struct rust_rtmutex *alarms_lock;
static struct rust_rtcondvar *alarm_raised;
static unsigned long alarms;

/* For a real-time caller: it boosts a writer that is in its way, and gives up after 1 ms. */
static int measure(int degrees)
{
	int error = rust_rtrwlock_read_timeout(limit_lock, NSEC_PER_MSEC);

	if (error)
		return error;
	if (degrees > limit) {
		error = rust_rtmutex_lock(alarms_lock);
		if (!error) {
			alarms++;
			rust_rtmutex_unlock(alarms_lock);
			rust_rtcondvar_broadcast(alarm_raised);
		}
	}
	rust_rtrwlock_read_unlock(limit_lock);
	return error;
}

/* Waits up to 1 ms for another alarm, and gives the count. No wake-up is spurious. */
static int watch(unsigned long *count)
{
	int error = rust_rtmutex_lock(alarms_lock);

	if (error)
		return error;
	/* Only this error leaves us without the mutex. */
	if (rust_rtcondvar_wait_timeout(alarm_raised, alarms_lock, NSEC_PER_MSEC) == -EDEADLK)
		return -EDEADLK;
	*count = alarms;
	rust_rtmutex_unlock(alarms_lock);
	return 0;
}

static int set_limit(int degrees)
{
	int error = rust_rtrwlock_write_killable(limit_lock);

	if (error)
		return error;
	limit = degrees;
	/* Readers need not wait for the log, and the next writer's line comes after ours. */
	rust_rtrwlock_downgrade(limit_lock);
	pr_info("the limit is %d\n", limit);
	rust_rtrwlock_read_unlock(limit_lock);
	return 0;
}

static void destroy_locks(void)
{
	rust_rtcondvar_destroy(alarm_raised);
	rust_rtmutex_destroy(alarms_lock);
	rust_rtrwlock_destroy(limit_lock);
}

static int __init sample_init(void)
{
	unsigned long count;
	int error;

	limit_lock = rust_rtrwlock_create("limit_lock", RUST_RTRWLOCK_READERS_CPUS);
	alarms_lock = rust_rtmutex_create("alarms_lock");
	alarm_raised = rust_rtcondvar_create();
	error = PTR_ERR_OR_ZERO(limit_lock) ?: PTR_ERR_OR_ZERO(alarms_lock) ?:
		PTR_ERR_OR_ZERO(alarm_raised) ?: set_limit(70);
	for (int degrees = 65; !error && degrees <= 85; degrees += 10)
		error = measure(degrees);
	error = error ?: watch(&count);
	if (error) {
		destroy_locks();
		return error;
	}
	pr_info("%lu alarms\n", count);
	return 0;
}

module_init(sample_init);
module_exit(destroy_locks);
MODULE_DESCRIPTION("Sample use of rust_rtmutex from C");
MODULE_LICENSE("GPL");
