// SPDX-License-Identifier: GPL-2.0
/* Uses the C API wrongly, on purpose. Loading fails if the locks do not come through unharmed. */

#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/rust_rtmutex.h>

static bool wrong_order;
module_param(wrong_order, bool, 0);
MODULE_PARM_DESC(wrong_order, "Give lockdep a wrong order, in place of the calls that warn");

static struct rust_rtmutex *mutex;
static struct rust_rtrwlock *rwlock;
static struct rust_rtcondvar *cond;
static bool is_waiting;

static int take_in_both_orders(void)
{
	if (rust_rtmutex_lock(mutex) || rust_rtrwlock_write(rwlock))
		return -EINVAL;
	rust_rtrwlock_write_unlock(rwlock);
	rust_rtmutex_unlock(mutex);

	if (rust_rtrwlock_read(rwlock) || rust_rtmutex_lock(mutex))
		return -EINVAL;
	rust_rtmutex_unlock(mutex);
	rust_rtrwlock_read_unlock(rwlock);
	return 0;
}

/* Six warnings. */
static int make_bad_calls(void)
{
	rust_rtmutex_unlock(mutex);
	rust_rtrwlock_read_unlock(rwlock);
	rust_rtrwlock_write_unlock(rwlock);
	if (rust_rtmutex_lock(mutex) || rust_rtrwlock_read(rwlock))
		return -EINVAL;

	rust_rtrwlock_downgrade(rwlock);
	rust_rtmutex_destroy(mutex);
	rust_rtrwlock_destroy(rwlock);
	if (rust_rtmutex_lock(mutex) != -EDEADLK || rust_rtrwlock_write(rwlock) != -EDEADLK)
		return -EINVAL;

	rust_rtrwlock_read_unlock(rwlock);
	rust_rtmutex_unlock(mutex);
	return 0;
}

static int wait_once(void *unused)
{
	int error = rust_rtmutex_lock(mutex);

	if (error)
		return error;
	WRITE_ONCE(is_waiting, true);
	error = rust_rtcondvar_wait(cond, mutex);
	if (!error)
		rust_rtmutex_unlock(mutex);
	return error;
}

/* Five warnings. */
static int misuse_a_condition(void)
{
	struct task_struct *waiter = kthread_create(wait_once, NULL, KBUILD_MODNAME);
	bool were_refused;

	if (IS_ERR(waiter))
		return PTR_ERR(waiter);
	get_task_struct(waiter);
	wake_up_process(waiter);
	while (!READ_ONCE(is_waiting) || rust_rtmutex_lock_nowait(mutex))
		fsleep(1000);
	rust_rtmutex_unlock(mutex);

	were_refused = rust_rtcondvar_wait(cond, mutex) == -EPERM &&
		       rust_rtcondvar_wait_killable(cond, mutex) == -EPERM &&
		       rust_rtcondvar_wait_interruptible(cond, mutex) == -EPERM &&
		       rust_rtcondvar_wait_timeout(cond, mutex, S64_MAX) == -EPERM;
	rust_rtcondvar_destroy(cond);
	rust_rtcondvar_signal(cond);
	return kthread_stop_put(waiter) ?: were_refused ? 0 : -EINVAL;
}

static int __init misuse_init(void)
{
	int error;

	mutex = rust_rtmutex_create("c_mutex");
	rwlock = rust_rtrwlock_create("c_rwlock", RUST_RTRWLOCK_READERS_CPUS);
	cond = rust_rtcondvar_create();
	error = PTR_ERR_OR_ZERO(mutex) ?: PTR_ERR_OR_ZERO(rwlock) ?: PTR_ERR_OR_ZERO(cond) ?:
		wrong_order ? take_in_both_orders() : make_bad_calls() ?: misuse_a_condition();
	rust_rtcondvar_destroy(cond);
	rust_rtrwlock_destroy(rwlock);
	rust_rtmutex_destroy(mutex);
	return error;
}

module_init(misuse_init);
MODULE_DESCRIPTION("Deliberate misuse of the C API of rust_rtmutex");
MODULE_LICENSE("GPL");
