// SPDX-License-Identifier: GPL-2.0
/* A thermostat whose limit is read often and changed seldom, and which counts its alarms. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/module.h>
#include <linux/rust_rtmutex.h>
#include <linux/time64.h>

static struct rust_rtrwlock *limit_lock;
static int limit = 90;

static struct rust_rtmutex *alarms_lock;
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
		}
	}
	rust_rtrwlock_read_unlock(limit_lock);
	return error;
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
	rust_rtmutex_destroy(alarms_lock);
	rust_rtrwlock_destroy(limit_lock);
}

static int __init sample_init(void)
{
	int error;

	limit_lock = rust_rtrwlock_create("limit_lock", RUST_RTRWLOCK_READERS_CPUS);
	alarms_lock = rust_rtmutex_create("alarms_lock");
	error = PTR_ERR_OR_ZERO(limit_lock) ?: PTR_ERR_OR_ZERO(alarms_lock) ?: set_limit(70);
	for (int degrees = 65; !error && degrees <= 85; degrees += 10)
		error = measure(degrees);
	if (error) {
		destroy_locks();
		return error;
	}
	pr_info("%lu alarms\n", alarms);
	return 0;
}

module_init(sample_init);
module_exit(destroy_locks);
MODULE_DESCRIPTION("Sample use of rust_rtmutex from C");
MODULE_LICENSE("GPL");
