// SPDX-License-Identifier: GPL-2.0
/*
 * A timeout ends a wait, and its boost, even if the waiter cannot run. The hogs here spin until
 * they are told to stop, and are real-time tasks like the waiter, so nothing else lets it in.
 */
#include "selftest.h"

#define LONG_CHAIN	20
#define READERS		10
#define RT_RUNTIME	"/proc/sys/kernel/sched_rt_runtime_us"
#define LONGEST_PERIOD	"/proc/sys/kernel/sched_deadline_period_max_us"

static const clockid_t clocks[] = { CLOCK_MONOTONIC, CLOCK_REALTIME };

/* Tries longer and longer timeouts, until the waiter is seen asleep before one is over. */
static void sleeps_and_times_out(struct actor *waiter, struct lock *lock, clockid_t clock)
{
	bool slept = false;

	for (uint64_t ns = 10 * NS_PER_MS; !slept; ns *= 2) {
		expect(ns < patience_s * NS_PER_S);
		starts_until(waiter, timed_form(lock->wait), lock, clock, now_ns(clock) + ns);
		slept = falls_asleep(waiter);
		returns(waiter, -ETIMEDOUT);
	}
}

/* The holders run at 10, and the waiter lends them its priority. */
static void time_out_in_each_way(struct actor *waiter, int priority, struct lock *lock,
				 struct actor **holders, int count)
{
	for (int i = 0; i < ARRAY_SIZE(clocks); i++) {
		sleeps_and_times_out(waiter, lock, clocks[i]);
		all_run_at(holders, count, 10);
	}
	waits_timed(waiter, lock);
	all_run_at(holders, count, priority);
	times_out(waiter);
	all_run_at(holders, count, 10);
	expect_eq(state_of(lock).waiters, 0);
	expect(!is_done(holders[0]));
}

static void time_out_behind_a_chain(int length)
{
	struct chain chain;

	use_one_cpu();
	chain = new_chain(length, 10, NULL);
	computes(chain.actors[0]);
	time_out_in_each_way(new_actor(30), 30, chain.tail, chain.actors, length);
	stop_hog(chain.actors[0]);
	unwind_chain(&chain);
}

TEST_EACH_LOCK(comes_while_the_holder_has_the_cpu)
{
	time_out_behind_a_chain(1);
}

TEST_EACH_LOCK(comes_while_the_far_end_of_a_chain_has_the_cpu)
{
	time_out_behind_a_chain(LONG_CHAIN);
}

TEST(comes_while_many_readers_want_the_cpu)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *readers[READERS];

	use_one_cpu();
	for (int i = 0; i < READERS; i++) {
		readers[i] = new_actor(10);
		reads(readers[i], lock);
	}
	for (int i = 0; i < READERS; i++)
		computes(readers[i]);
	time_out_in_each_way(new_actor(30), 30, lock, readers, READERS);
}

/* The kernel allows so long a period, and a deadline task that is pinned, only with these two settings. */
static void gets_budget_on(struct actor *actor, int cpu, unsigned int runtime_s)
{
	char *rt_runtime = read_file(RT_RUNTIME), *longest_period = read_file(LONGEST_PERIOD);
	int error;

	write_file(RT_RUNTIME, "-1");
	write_file(LONGEST_PERIOD, "1000000000");
	error = thread_pin(actor->tid, cpu) ?:
		thread_set_deadline(actor->tid, runtime_s * NS_PER_S, 1000 * NS_PER_S);
	write_file(LONGEST_PERIOD, longest_period);
	write_file(RT_RUNTIME, rt_runtime);
	expect_eq(error, 0);
}

TEST_EACH_LOCK(comes_to_a_deadline_task_while_its_budget_has_the_cpu)
{
	struct actor *waiter = new_actor(NORMAL);
	int cpu = nth_cpu(1);
	struct chain chain;

	/* A borrower is preempted once it has used up a budget, so this one outlasts the test's patience. */
	gets_budget_on(waiter, cpu, 300);
	use_one_cpu();
	chain = new_chain(3, 10, NULL);
	expect_eq(thread_pin(chain.actors[0]->tid, nth_cpu(1)), 0);
	computes(chain.actors[0]);
	time_out_in_each_way(waiter, DEADLINE, chain.tail, chain.actors, chain.length);
	/* Linux keeps such a task's bandwidth after its exit, and later tests need some. */
	gets_budget_on(waiter, cpu, 5);
	exits(waiter);
	stop_hog(chain.actors[0]);
	unwind_chain(&chain);
}

TEST_EACH_LOCK(takes_a_stalled_waiter_off_the_queue)
{
	struct actor *owner = new_actor(10), *stalled = new_actor(30), *next = new_actor(20), *hog;
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits_timed(stalled, lock);
	waits(next, lock);
	hog = stall(stalled);
	pass_every_deadline();
	runs_at(owner, 20);
	holds(owner, lock, 1);
	releases(owner, lock);
	gets_it(next);
	stop_hog(hog);
	returns(stalled, -ETIMEDOUT);
}

/* A normal task's timer fires in a thread of priority 1, which the hogs keep off every CPU. */
static void time_out_once_raised(bool by_a_boost, clockid_t clock)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(NORMAL), *donor = new_actor(30);
	struct lock *lock = new_lock(), *outer = new_lock();
	struct actor *hogs[cpu_count()];
	bool in_time = false;

	takes(owner, lock);
	takes(waiter, outer);
	for (uint64_t ns = 100 * NS_PER_MS; !in_time; ns *= 2) {
		uint64_t deadline = now_ns(clock) + ns;

		expect(ns < patience_s * NS_PER_S);
		starts_until(waiter, timed_form(lock->wait), lock, clock, deadline);
		falls_asleep(waiter);
		for (int i = 0; i < ARRAY_SIZE(hogs); i++)
			hogs[i] = start_hog(nth_cpu(i), 20);
		if (by_a_boost)
			waits(donor, outer);
		else
			set_priority(waiter, 30);
		in_time = now_ns(clock) < deadline;

		returns(waiter, -ETIMEDOUT);
		expect(now_ns(clock) >= deadline);
		runs_at(owner, 10);
		for (int i = 0; i < ARRAY_SIZE(hogs); i++)
			stop_hog(hogs[i]);
		if (by_a_boost)
			is_interrupted(donor);
		set_priority(waiter, NORMAL);
	}
}

TEST_EACH_LOCK(comes_behind_hogs_to_a_normal_task_that_was_boosted_since, INTERRUPTS)
{
	for (int i = 0; i < ARRAY_SIZE(clocks); i++)
		time_out_once_raised(true, clocks[i]);
}

TEST_EACH_LOCK(comes_behind_hogs_to_a_normal_task_that_was_made_real_time_since, INTERRUPTS)
{
	for (int i = 0; i < ARRAY_SIZE(clocks); i++)
		time_out_once_raised(false, clocks[i]);
}
