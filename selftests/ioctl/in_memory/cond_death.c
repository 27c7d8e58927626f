// SPDX-License-Identifier: GPL-2.0
/* Waiters that are killed, exit or exec. The runner checks that nothing of theirs is kept. */
#include "selftest.h"

static void works_as_ever(struct lock *cond, struct lock *mutex)
{
	struct actor *first = new_actor(20), *second = new_actor(15), *third = new_actor(10);

	waits_on(third, cond, mutex);
	waits_on(second, cond, mutex);
	waits_on(first, cond, mutex);
	expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
	wakes(first, mutex);
	state_is(cond, .waiters = 2, .top_priority = 15);
	expect_eq(library_notify(cond, RTM_CALL_BROADCAST), 0);
	wakes(second, mutex);
	wakes(third, mutex);
	needs_no_call(cond);
}

TEST(of_the_only_waiter_leaves_a_signal_no_call_to_make, SHARED_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *victim = new_process(30);

	waits_on(victim, cond, mutex);
	is_killed(victim);
	needs_no_call(cond);
	works_as_ever(cond, mutex);
}

TEST(of_the_best_waiter_leaves_the_signal_to_the_next, SHARED_ONLY)
{
	struct actor *victim = new_process(30), *next = new_process(20);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_timed_on(victim, cond, mutex);
	waits_on(next, cond, mutex);
	is_killed(victim);
	pass_every_deadline();
	state_is(cond, .waiters = 1, .top_priority = 20);
	signals(new_actor(10), cond);
	wakes(next, mutex);
	needs_no_call(cond);
}

TEST(that_the_waiter_has_yet_to_see_loses_no_signal, SHARED_ONLY)
{
	struct actor *victim = new_process(30), *next = new_actor(20), *signaller = new_actor(10), *hog;
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(victim, cond, mutex);
	waits_on(next, cond, mutex);
	hog = stall(victim);
	send_signal(victim, SIGKILL);
	signals(signaller, cond);
	stop_hog(hog);
	await_exit(victim);
	/* The victim may have taken the mutex on its way out. */
	expect(!result_of(next) || result_of(next) == -EOWNERDEAD);
	releases(next, mutex);
}

TEST(of_a_signalled_waiter_ends_its_boost, SHARED_ONLY)
{
	struct actor *victim = new_process(30), *next = new_process(20), *owner = new_actor(10);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(victim, cond, mutex);
	waits_on(next, cond, mutex);
	takes(owner, mutex);
	broadcasts(owner, cond);
	runs_at(owner, 30);
	is_killed(victim);
	runs_at(owner, 20);
	releases(owner, mutex);
	wakes(next, mutex);
	is_as_new(owner, mutex);
}

TEST(of_a_waiter_hands_on_its_other_locks, SHARED_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex(), *held = new_mutex();
	struct actor *victim = new_process(10), *heir = new_actor(30);

	takes(victim, held);
	waits_on(victim, cond, mutex);
	waits(heir, held);
	is_killed(victim);
	returns(heir, -EOWNERDEAD);
	is_as_new(heir, mutex);
}

TEST(by_another_threads_exec_ends_the_wait, SHARED_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *leader = new_process(30), *other = new_thread_of(leader, 10);

	waits_on(leader, cond, mutex);
	execs(other);
	needs_no_call(cond);
	works_as_ever(cond, mutex);
}

TEST(of_a_paused_waiter_leaves_nothing_behind, MEMORY_ONLY)
{
	void (*const ends[])(struct actor *) = { exits, execs, is_killed };
	long long references = module_references(), conditions = counter("conditions");
	struct lock *cond = new_cond(), *mutex = new_mutex();

	for (int i = 0; i < ARRAY_SIZE(ends); i++) {
		struct actor *paused = ends[i] == exits ? new_actor(30) : new_process(30);

		pauses_on(paused, cond, mutex);
		ends[i](paused);
		eventually(counter("conditions") == conditions && module_references() == references);
	}
	expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
	needs_no_call(cond);
	works_as_ever(cond, mutex);
}
