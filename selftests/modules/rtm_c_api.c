// SPDX-License-Identifier: GPL-2.0
/*
 * Calls every function of the C API, on locks that are free and that another task holds, with and
 * without a signal pending. Loading fails if any call gives the wrong answer.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/rust_rtmutex.h>
#include <linux/sched/signal.h>

enum mode { MUTEX, WRITER, READER };
enum form { PLAIN, KILLABLE, INTERRUPTIBLE, LONG_TIMEOUT, SHORT_TIMEOUT, NOWAIT, FORMS };

/* In place of a call's result: it went to sleep, and got the lock once that was released. */
#define WAITS 1

static const int signals[] = { 0, SIGINT, SIGKILL };

/* What each form gives on a lock that is not to be had, for each of those signals. */
static const int when_held[FORMS][ARRAY_SIZE(signals)] = {
	[PLAIN]		= { WAITS,	WAITS,	WAITS },
	[KILLABLE]	= { WAITS,	WAITS,	-EINTR },
	[INTERRUPTIBLE]	= { WAITS,	-EINTR,	-EINTR },
	[LONG_TIMEOUT]	= { WAITS,	-EINTR,	-EINTR },
	[SHORT_TIMEOUT]	= { -ETIMEDOUT },
	[NOWAIT]	= { -EBUSY,	-EBUSY,	-EBUSY },
};

static struct rust_rtmutex *mutex;
static struct rust_rtrwlock *rwlock;
static unsigned int checks, failures;

#define call_form(function, lock, form) (					\
	(form) == PLAIN		? function(lock) :				\
	(form) == KILLABLE	? function##_killable(lock) :			\
	(form) == INTERRUPTIBLE	? function##_interruptible(lock) :		\
	(form) == LONG_TIMEOUT	? function##_timeout(lock, S64_MAX) :		\
	(form) == SHORT_TIMEOUT	? function##_timeout(lock, NSEC_PER_MSEC) :	\
				  function##_nowait(lock))

static int take(enum mode mode, enum form form)
{
	if (mode == MUTEX)
		return call_form(rust_rtmutex_lock, mutex, form);
	if (mode == WRITER)
		return call_form(rust_rtrwlock_write, rwlock, form);
	return call_form(rust_rtrwlock_read, rwlock, form);
}

static void release(enum mode mode)
{
	if (mode == MUTEX)
		rust_rtmutex_unlock(mutex);
	else if (mode == WRITER)
		rust_rtrwlock_write_unlock(rwlock);
	else
		rust_rtrwlock_read_unlock(rwlock);
}

struct attempt {
	enum mode mode;
	enum form form;
	int signal;
	int result;
	struct completion done;
};

static int make_attempt(void *data)
{
	struct attempt *attempt = data;

	if (attempt->signal) {
		allow_signal(attempt->signal);
		send_sig(attempt->signal, current, 1);
	}
	attempt->result = take(attempt->mode, attempt->form);
	if (!attempt->result)
		release(attempt->mode);
	complete(&attempt->done);
	return 0;
}

static bool sleeps_on_lock(struct task_struct *task)
{
	/* A wait for a spinlock has another state. */
	return READ_ONCE(task->pi_blocked_on) && (READ_ONCE(task->__state) & TASK_NORMAL) &&
	       !READ_ONCE(task->on_cpu);
}

/* Has another task make @attempt, and releases our hold, which is in mode @held. */
static int attempt_against(enum mode held, struct attempt *attempt)
{
	struct task_struct *task = kthread_create(make_attempt, attempt, KBUILD_MODNAME);
	bool waits = false;

	if (IS_ERR(task)) {
		release(held);
		return PTR_ERR(task);
	}
	get_task_struct(task);
	init_completion(&attempt->done);
	wake_up_process(task);
	while (!waits && !completion_done(&attempt->done)) {
		fsleep(1000);
		waits = attempt->form != SHORT_TIMEOUT && sleeps_on_lock(task);
	}
	release(held);
	wait_for_completion(&attempt->done);
	kthread_stop_put(task);
	return attempt->result ?: waits ? WAITS : 0;
}

/* Each form takes the free lock in mode @held, and another task then tries it in mode @wanted. */
static void check_forms(enum mode held, bool downgrade, enum mode wanted, bool is_let_in)
{
	for (enum form form = 0; form < FORMS; form++) {
		/* A short timeout and a signal race, and either answer is right. */
		for (int i = 0; i < (form == SHORT_TIMEOUT ? 1 : ARRAY_SIZE(signals)); i++) {
			struct attempt attempt = { wanted, form, signals[i] };
			int expected = is_let_in ? 0 : when_held[form][i];
			int result = take(held, form);

			checks++;
			if (result) {
				pr_err("mode %d, form %d: %d on a free lock\n", held, form, result);
				failures++;
				continue;
			}
			if (downgrade)
				rust_rtrwlock_downgrade(rwlock);
			result = attempt_against(downgrade ? READER : held, &attempt);
			if (result != expected) {
				pr_err("mode %d against %d, form %d, signal %d: %d, not %d\n",
				       wanted, held, form, signals[i], result, expected);
				failures++;
			}
		}
	}
}

/* Lockdep must find nothing wrong with these. */
static void check_nested_reads(void)
{
	int holds = 0;

	for (enum form form = 0; form < FORMS; form++)
		holds += !take(READER, form);
	checks++;
	if (holds != FORMS) {
		pr_err("only %d nested reads\n", holds);
		failures++;
	}
	while (holds--)
		release(READER);
}

static int check_mutex(void)
{
	mutex = rust_rtmutex_create("c_api_mutex");
	if (IS_ERR(mutex))
		return PTR_ERR(mutex);
	check_forms(MUTEX, false, MUTEX, false);
	rust_rtmutex_destroy(mutex);
	return 0;
}

static int check_rwlock(u32 max_readers, bool has_room_for_two)
{
	rwlock = rust_rtrwlock_create("c_api_rwlock", max_readers);
	if (IS_ERR(rwlock))
		return PTR_ERR(rwlock);
	check_forms(READER, false, READER, has_room_for_two);
	check_nested_reads();
	if (max_readers == RUST_RTRWLOCK_READERS_UNLIMITED) {
		check_forms(READER, false, WRITER, false);
		check_forms(WRITER, false, READER, false);
		check_forms(WRITER, true, READER, true);
		check_forms(WRITER, true, WRITER, false);
	}
	rust_rtrwlock_destroy(rwlock);
	return 0;
}

static int __init c_api_init(void)
{
	int error = check_mutex() ?:
		    check_rwlock(RUST_RTRWLOCK_READERS_UNLIMITED, true) ?:
		    check_rwlock(RUST_RTRWLOCK_READERS_CPUS, num_online_cpus() > 1) ?:
		    check_rwlock(1, false);

	rust_rtmutex_destroy(NULL);
	rust_rtrwlock_destroy(ERR_PTR(-ENOMEM));
	pr_info("%u checks, %u failed\n", checks, failures);
	return error ?: failures ? -EINVAL : 0;
}

static void __exit c_api_exit(void)
{
}

module_init(c_api_init);
module_exit(c_api_exit);
MODULE_DESCRIPTION("Test of the C API of rust_rtmutex");
MODULE_LICENSE("GPL");
