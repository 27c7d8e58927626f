// SPDX-License-Identifier: GPL-2.0
/*
 * Ends each form of wait on a condition variable in each way, and frees one as early as is allowed,
 * for KASAN to judge. Loading fails if any call gives the wrong answer.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/rust_rtmutex.h>
#include <linux/sched/signal.h>

#define ROUNDS	10

enum form { PLAIN, KILLABLE, INTERRUPTIBLE, LONG_TIMEOUT, FORMS };

static const int signals[] = { 0, SIGINT, SIGKILL };

/* What each form gives with each of those signals pending. For 0, it has to be signalled. */
static const int results[FORMS][ARRAY_SIZE(signals)] = {
	[PLAIN]		= { 0,	0,	0 },
	[KILLABLE]	= { 0,	0,	-EINTR },
	[INTERRUPTIBLE]	= { 0,	-EINTR,	-EINTR },
	[LONG_TIMEOUT]	= { 0,	-EINTR,	-EINTR },
};

struct waiter {
	enum form form;
	int signal;
	struct rust_rtcondvar *cond;
	/* The first to return frees the condition variable. */
	bool frees;
	struct task_struct *task;
	bool has_begun;
};

static struct rust_rtmutex *mutex;
static bool is_freed;
static unsigned int checks, failures;

#define check(found, wanted)	check_at(__LINE__, found, wanted)

static void check_at(int line, int found, int wanted)
{
	checks++;
	if (found == wanted)
		return;
	pr_err("line %d: %d, not %d\n", line, found, wanted);
	failures++;
}

static int wait_as(enum form form, struct rust_rtcondvar *cond)
{
	if (form == PLAIN)
		return rust_rtcondvar_wait(cond, mutex);
	if (form == KILLABLE)
		return rust_rtcondvar_wait_killable(cond, mutex);
	if (form == INTERRUPTIBLE)
		return rust_rtcondvar_wait_interruptible(cond, mutex);
	return rust_rtcondvar_wait_timeout(cond, mutex, S64_MAX);
}

/* The unlock warns if a wait has not brought the mutex back. */
static int wait_once(void *data)
{
	struct waiter *waiter = data;
	int result;

	if (waiter->signal) {
		allow_signal(waiter->signal);
		send_sig(waiter->signal, current, 1);
	}
	result = rust_rtmutex_lock(mutex);
	WRITE_ONCE(waiter->has_begun, true);
	if (result)
		return result;
	result = wait_as(waiter->form, waiter->cond);
	if (waiter->frees && !is_freed) {
		is_freed = true;
		rust_rtcondvar_destroy(waiter->cond);
	}
	rust_rtmutex_unlock(mutex);
	return result;
}

/* Returns once the task has given up the mutex. */
static int start(struct waiter *waiter, bool is_real_time)
{
	int error;

	waiter->task = kthread_create(wait_once, waiter, KBUILD_MODNAME);
	if (IS_ERR(waiter->task))
		return PTR_ERR(waiter->task);
	get_task_struct(waiter->task);
	if (is_real_time)
		sched_set_fifo(waiter->task);
	wake_up_process(waiter->task);
	while (!READ_ONCE(waiter->has_begun))
		fsleep(1000);
	error = rust_rtmutex_lock(mutex);
	if (!error)
		rust_rtmutex_unlock(mutex);
	return error;
}

static int result_of(struct waiter *waiter)
{
	/* Stopping a kthread would interrupt its wait. */
	while (!READ_ONCE(waiter->task->exit_state))
		fsleep(1000);
	return kthread_stop_put(waiter->task);
}

static int check_forms(struct rust_rtcondvar *cond)
{
	for (enum form form = 0; form < FORMS; form++) {
		for (int i = 0; i < ARRAY_SIZE(signals); i++) {
			struct waiter waiter = { form, signals[i], cond };
			int error = start(&waiter, false);

			if (error)
				return error;
			if (!results[form][i])
				rust_rtcondvar_signal(cond);
			check(result_of(&waiter), results[form][i]);
		}
	}
	return 0;
}

static int check_timeouts(struct rust_rtcondvar *cond)
{
	int error = rust_rtmutex_lock(mutex);

	if (error)
		return error;
	/* Neither is kept for a later waiter. */
	rust_rtcondvar_signal(cond);
	rust_rtcondvar_broadcast(cond);
	check(rust_rtcondvar_wait_timeout(cond, mutex, NSEC_PER_MSEC), -ETIMEDOUT);
	check(rust_rtcondvar_wait_timeout(cond, mutex, S64_MIN), -ETIMEDOUT);
	rust_rtmutex_unlock(mutex);
	return 0;
}

static int check_one_for_each_signal(struct rust_rtcondvar *cond)
{
	struct waiter normal = { LONG_TIMEOUT, 0, cond }, real_time = { PLAIN, 0, cond };
	int error = start(&normal, false);

	if (error)
		return error;
	error = start(&real_time, true);
	if (!error) {
		rust_rtcondvar_signal(cond);
		check(result_of(&real_time), 0);
	}
	check(kthread_stop_put(normal.task), -EINTR);
	return error;
}

enum freer { BROADCASTER_UNDER_THE_MUTEX, BROADCASTER, FIRST_WAITER, FREERS };

static int check_freeing(enum freer freer, bool is_real_time)
{
	struct rust_rtcondvar *cond = rust_rtcondvar_create();
	struct waiter waiters[FORMS];
	int error = PTR_ERR_OR_ZERO(cond), count = 0;
	bool is_held;

	if (error)
		return error;
	is_freed = false;
	while (!error && count < FORMS) {
		waiters[count] = (struct waiter){ count, 0, cond, freer == FIRST_WAITER };
		error = start(&waiters[count], is_real_time);
		count += !error;
	}
	is_held = freer == BROADCASTER_UNDER_THE_MUTEX && !rust_rtmutex_lock(mutex);
	rust_rtcondvar_broadcast(cond);
	if (freer != FIRST_WAITER || !count)
		rust_rtcondvar_destroy(cond);
	if (is_held)
		rust_rtmutex_unlock(mutex);
	while (count--)
		check(result_of(&waiters[count]), 0);
	return error;
}

static int __init condvar_init(void)
{
	struct rust_rtcondvar *cond = rust_rtcondvar_create();
	int error;

	mutex = rust_rtmutex_create("c_condvar_mutex");
	error = PTR_ERR_OR_ZERO(cond) ?: PTR_ERR_OR_ZERO(mutex) ?:
		check_forms(cond) ?: check_timeouts(cond) ?: check_one_for_each_signal(cond);
	for (int round = 0; !error && round < ROUNDS * FREERS; round++)
		error = check_freeing(round % FREERS, round % 2);

	rust_rtcondvar_destroy(cond);
	rust_rtcondvar_destroy(NULL);
	rust_rtcondvar_destroy(ERR_PTR(-ENOMEM));
	rust_rtmutex_destroy(mutex);
	pr_info("%u checks, %u failed\n", checks, failures);
	return error ?: failures ? -EINVAL : 0;
}

static void __exit condvar_exit(void)
{
}

module_init(condvar_init);
module_exit(condvar_exit);
MODULE_DESCRIPTION("Test of the condition variable in the C API of rust_rtmutex");
MODULE_LICENSE("GPL");
