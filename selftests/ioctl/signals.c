// SPDX-License-Identifier: GPL-2.0
/* A waiter can be interrupted, stopped, frozen and killed. */
#include "harness/tracer.h"
#include "selftest.h"

TEST_EACH_LOCK(end_a_wait_or_restart_it, INTERRUPTS)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_lock();

	for (int timed = 0; timed < 2; timed++) {
		unsigned int command = timed ? timed_form(lock->wait) : lock->wait;

		waiter->signals_handled = 0;
		takes(owner, lock);
		blocks(waiter, command, lock);
		is_interrupted(waiter);
		does(waiter, RTM_IOC_UNLOCK, lock, -EPERM);
		holds(owner, lock, 0);

		blocks(waiter, command, lock);
		send_signal(waiter, SIGNAL_RESTART);
		eventually(waiter->signals_handled == 2);
		still_waits(waiter);
		holds(owner, lock, 1);
		runs_at(owner, 30);
		releases(owner, lock);
		gets_it(waiter);
		releases(waiter, lock);
	}
}

TEST(leave_a_restarted_wait_its_deadline)
{
	struct actor *waiter = new_actor(30);
	struct lock *lock = new_mutex();

	takes(new_actor(10), lock);
	waits_timed(waiter, lock);
	send_signal(waiter, SIGNAL_RESTART);
	eventually(waiter->signals_handled == 1);
	times_out(waiter);
}

TEST(that_are_blocked_or_ignored_do_not_disturb_a_wait)
{
	struct actor *owner = new_actor(10), *first = new_actor(20), *second = new_actor(20);
	struct lock *lock = new_mutex();

	masks_the_signal(first);
	takes(owner, lock);
	waits(first, lock);
	waits(second, lock);
	send_signal(first, SIGNAL_INTERRUPT);
	send_signal(first, SIGWINCH);
	still_waits(first);
	releases(owner, lock);
	gets_it(first);
}

TEST_EACH_LOCK(kill_a_waiter, PROCESSES)
{
	struct actor *owner = new_actor(10), *victim = new_process(30), *next = new_actor(20);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(victim, lock);
	waits(next, lock);
	runs_at(owner, 30);
	is_killed(victim);
	runs_at(owner, 20);
	releases(owner, lock);
	gets_it(next);
}

/* A suspended waiter is out of the queue, so it holds nobody up. It joins again later. */
static void suspend_a_waiter(void (*suspend)(struct actor *), void (*resume)(struct actor *))
{
	struct actor *owner = new_actor(10), *waiter = new_process(30);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(waiter, lock);
	suspend(waiter);
	holds(owner, lock, 0);
	runs_at(owner, 10);
	resume(waiter);
	runs_at(owner, 30);
	releases(owner, lock);
	gets_it(waiter);
}

TEST_EACH_LOCK(stop_and_continue_a_waiter, PROCESSES)
{
	suspend_a_waiter(is_stopped, is_continued);
}

TEST_EACH_LOCK(a_debugger_stops_and_continues_a_waiter, PROCESSES)
{
	suspend_a_waiter(break_in, detach);
}

static void freeze(struct actor *actor)
{
	join_cgroup(SCRATCH_CGROUP, actor->tid);
	write_file(SCRATCH_CGROUP "/cgroup.freeze", "1");
	eventually(read_field(SCRATCH_CGROUP "/cgroup.events", "frozen"));
}

static void thaw(struct actor *actor __attribute__((unused)))
{
	write_file(SCRATCH_CGROUP "/cgroup.freeze", "0");
}

TEST_EACH_LOCK(freeze_and_thaw_a_waiter, PROCESSES)
{
	make_cgroup();
	suspend_a_waiter(freeze, thaw);
}

TEST_EACH_LOCK(kill_a_pending_owner_and_strand_nobody, PROCESSES)
{
	struct actor *owner = new_actor(10), *victim = new_process(30), *next = new_actor(20), *hog;
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(victim, lock);
	waits(next, lock);
	hog = stall(victim);
	releases(owner, lock);
	send_signal(victim, SIGKILL);
	stop_hog(hog);
	await_exit(victim);
	/* The victim may have taken the lock on its way out. */
	expect(!result_of(next) || (lock->wait == RTM_IOC_LOCK && result_of(next) == -EOWNERDEAD));
	holds(next, lock, 0);
}
