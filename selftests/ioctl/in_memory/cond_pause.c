// SPDX-License-Identifier: GPL-2.0
/* A POSIX signal or a stop pauses a wait. It neither ends the wait, nor makes it miss a signal. */
#include "harness/tracer.h"
#include "selftest.h"

TEST(for_a_handler_ends_no_wait_and_keeps_its_deadline, MEMORY_ONLY)
{
	struct actor *plain = new_actor(20), *timed = new_actor(30), *waiters[] = { plain, timed };
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(plain, cond, mutex);
	waits_timed_on(timed, cond, mutex);
	for (unsigned int i = 0; i < 4; i++) {
		send_signal(waiters[i % 2], i < 2 ? SIGNAL_INTERRUPT : SIGNAL_RESTART);
		eventually(waiters[i % 2]->signals_handled == 1 + i / 2);
		still_waits(waiters[i % 2]);
		state_is(cond, .waiters = 2, .top_priority = 30);
	}
	times_out(timed);
	signals(timed, cond);
	releases(timed, mutex);
	wakes(plain, mutex);
	needs_no_call(cond);
}

TEST(is_not_caused_by_a_signal_that_is_blocked_or_ignored, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *waiter = new_actor(20);

	masks_the_signal(waiter);
	waits_raw_on(waiter, cond, mutex);
	send_signal(waiter, SIGNAL_INTERRUPT);
	send_signal(waiter, SIGWINCH);
	still_waits(waiter);
	signals(new_actor(10), cond);
	wakes(waiter, mutex);
}

static void suspend_a_waiter(void (*suspend)(struct actor *), void (*resume)(struct actor *))
{
	struct actor *waiter = new_process(30), *other = new_actor(20), *signaller = new_actor(10);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(waiter, cond, mutex);
	suspend(waiter);
	nobody_waits_on(cond);
	resume(waiter);
	state_is(cond, .waiters = 1, .top_priority = 30);
	still_waits(waiter);

	/* It holds nobody up, and does not miss what happens meanwhile. */
	waits_on(other, cond, mutex);
	suspend(waiter);
	signals(signaller, cond);
	wakes(other, mutex);
	resume(waiter);
	wakes(waiter, mutex);
	needs_no_call(cond);
}

TEST(for_a_stop_ends_no_wait_and_loses_no_signal, SHARED_ONLY)
{
	suspend_a_waiter(is_stopped, is_continued);
}

TEST(for_a_debugger_ends_no_wait_and_loses_no_signal, SHARED_ONLY)
{
	suspend_a_waiter(break_in, detach);
}

TEST(takes_the_waiter_off_the_queue_until_it_resumes, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *waiter = new_actor(30);

	pauses_on(waiter, cond, mutex);
	nobody_waits_on(cond);
	expect_eq(cond->words->word, RTM_WORD_KERNEL);
	is_as_new(waiter, mutex);
	set_priority(waiter, 40);
	resumes(waiter, cond, mutex);
	state_is(cond, .waiters = 1, .top_priority = 40);
	signals(new_actor(10), cond);
	wakes(waiter, mutex);
	needs_no_call(cond);
}

TEST(is_ended_by_any_signal_or_broadcast, EITHER_MAPPING)
{
	struct actor *paused[] = { new_actor(30), new_actor(NORMAL) }, *other = new_actor(20);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	for (int round = 0; round < 4; round++) {
		bool with_another = round / 2;

		for (int i = 0; i < ARRAY_SIZE(paused); i++)
			pauses_on(paused[i], cond, mutex);
		if (with_another)
			waits_on(other, cond, mutex);
		expect_eq(library_notify(cond, round % 2 ? RTM_CALL_BROADCAST : RTM_CALL_SIGNAL), 0);
		if (with_another)
			wakes(other, mutex);
		for (int i = 0; i < ARRAY_SIZE(paused); i++) {
			starts_resuming(paused[i], cond, mutex);
			returns(paused[i], RTM_WAIT_UNLOCKED);
		}
		needs_no_call(cond);
	}
}

TEST(keeps_the_word_set_when_the_last_queued_waiter_times_out, EITHER_MAPPING)
{
	struct actor *paused = new_actor(30), *timed = new_actor(20);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_timed_on(timed, cond, mutex);
	pauses_on(paused, cond, mutex);
	times_out(timed);
	signals(timed, cond);
	starts_resuming(paused, cond, mutex);
	returns(paused, RTM_WAIT_UNLOCKED);
}

TEST(that_outlasts_the_deadline_times_out_unless_it_was_signalled, EITHER_MAPPING)
{
	struct rtm_timeout passed = { .clockid = CLOCK_MONOTONIC };
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *waiter = new_actor(30);

	for (int is_signalled = 0; is_signalled < 2; is_signalled++) {
		pauses_on(waiter, cond, mutex);
		if (is_signalled)
			signals(waiter, cond);
		starts_call(waiter, RTM_CALL_WAIT_RESUME, cond, mutex, &passed);
		returns(waiter, RTM_WAIT_UNLOCKED | (is_signalled ? 0 : RTM_WAIT_TIMED_OUT));
		needs_no_call(cond);
	}
}

TEST(that_the_waiter_has_yet_to_see_loses_no_signal, EITHER_MAPPING)
{
	struct actor *waiter = new_actor(30), *owner = new_actor(10), *hog;
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(waiter, cond, mutex);
	takes(owner, mutex);
	hog = stall(waiter);
	send_signal(waiter, SIGNAL_INTERRUPT);
	signals(owner, cond);
	stop_hog(hog);
	eventually(waiter->signals_handled);
	runs_at(owner, 30);
	releases(owner, mutex);
	wakes(waiter, mutex);
}

TEST(after_the_signal_leaves_only_the_mutex_to_be_taken, EITHER_MAPPING)
{
	struct actor *waiter = new_actor(30), *owner = new_actor(10);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_raw_on(waiter, cond, mutex);
	takes(owner, mutex);
	signals(owner, cond);
	send_signal(waiter, SIGNAL_RESTART);
	returns(waiter, RTM_WAIT_UNLOCKED);
	runs_at(owner, 10);
	releases(owner, mutex);
	is_as_new(owner, mutex);
	needs_no_call(cond);
}

TEST(from_the_start_lets_a_thread_wait_with_any_lock, MEMORY_ONLY)
{
	struct lock *cond = new_cond(), *own = new_lock_in_place(PLACE_PRIVATE);
	struct actor *waiter = new_actor(30), *signaller = new_actor(10);

	/* A signaller cannot wait for the mutex's page, and would leave the waiter to lock it. */
	is_as_new(waiter, own);
	makes_call(waiter, RTM_CALL_WAIT_PAUSED, cond, 0);
	signals(signaller, cond);
	starts_resuming(waiter, cond, own);
	returns(waiter, RTM_WAIT_UNLOCKED);

	makes_call(waiter, RTM_CALL_WAIT_PAUSED, cond, 0);
	resumes(waiter, cond, own);
	state_is(cond, .waiters = 1, .top_priority = 30);
	signals(signaller, cond);
	wakes(waiter, own);
	needs_no_call(cond);
}

TEST(is_replaced_by_the_threads_next_wait, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *next = new_cond(), *mutex = new_mutex();
	struct actor *waiter = new_actor(30), *signaller = new_actor(10);

	pauses_on(waiter, cond, mutex);
	waits_on(waiter, next, mutex);
	signals(signaller, next);
	wakes(waiter, mutex);
	starts_resuming(waiter, cond, mutex);
	returns(waiter, RTM_WAIT_UNLOCKED);

	makes_call(waiter, RTM_CALL_WAIT_PAUSED, cond, 0);
	makes_call(waiter, RTM_CALL_WAIT_PAUSED, next, 0);
	signals(signaller, cond);
	needs_no_call(cond);
	resumes(waiter, next, mutex);
}

TEST(survives_what_a_handler_does_with_other_locks, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *mutex = new_mutex(), *other_cond = new_cond();
	struct actor *paused = new_actor(10), *other = new_actor(30);

	pauses_on(paused, cond, mutex);
	takes(paused, mutex);
	passes_with_a_boost(paused, other, mutex);
	waits_on(other, other_cond, mutex);
	signals(paused, other_cond);
	wakes(other, mutex);
	resumes(paused, cond, mutex);
	signals(other, cond);
	wakes(paused, mutex);
}

TEST(that_is_cancelled_wakes_nobody, EITHER_MAPPING)
{
	struct actor *paused = new_actor(30), *other = new_actor(20);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(other, cond, mutex);
	pauses_on(paused, cond, mutex);
	makes_call(paused, RTM_CALL_WAIT_CANCEL, cond, 0);
	state_is(cond, .waiters = 1, .top_priority = 20);
	starts_resuming(paused, cond, mutex);
	returns(paused, RTM_WAIT_UNLOCKED);
	signals(paused, cond);
	wakes(other, mutex);

	/* The word may outlast a cancelled wait, but not the next signal. */
	pauses_on(paused, cond, mutex);
	makes_call(paused, RTM_CALL_WAIT_CANCEL, cond, 0);
	signals(paused, cond);
	needs_no_call(cond);
}

TEST(too_late_to_cancel_passes_the_signal_on_to_all, EITHER_MAPPING)
{
	struct actor *cancelled = new_actor(30), *heir = new_actor(20), *last = new_actor(15);
	struct actor *owner = new_actor(10);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_raw_on(cancelled, cond, mutex);
	waits_on(last, cond, mutex);
	waits_on(heir, cond, mutex);
	takes(owner, mutex);
	signals(owner, cond);
	send_signal(cancelled, SIGNAL_INTERRUPT);
	returns(cancelled, RTM_WAIT_UNLOCKED);
	makes_call(cancelled, RTM_CALL_WAIT_CANCEL, cond, 0);
	runs_at(owner, 20);
	releases(owner, mutex);
	wakes(heir, mutex);
	wakes(last, mutex);
}

/* The protocol forbids it, but a waiter must not be queued behind itself. */
TEST(resumed_with_the_mutex_held_ends_with_the_signal, MEMORY_ONLY)
{
	struct actor *waiter = new_actor(20), *first = new_actor(40), *other = new_actor(30);
	struct lock *cond = new_cond(), *mutex = new_mutex(), *unheld = new_mutex();

	for (int round = 0; round < 4; round++) {
		bool is_contended = round % 2, is_second = round / 2;

		if (is_second)
			waits_on(first, cond, unheld);
		takes(waiter, mutex);
		if (is_contended)
			waits(other, mutex);
		makes_call(waiter, RTM_CALL_WAIT_PAUSED, cond, 0);
		resumes(waiter, cond, mutex);
		expect_eq(library_notify(cond, RTM_CALL_BROADCAST), 0);
		/* If it makes the claim itself, a word that names a waiter is a dead holder's, as ever. */
		if (is_second && !is_contended && result_of(waiter) == RTM_TAKEN_OWNER_DIED)
			does(waiter, RTM_IOC_CONSISTENT, mutex, 0);
		else
			returns(waiter, RTM_WAIT_UNLOCKED);
		releases(waiter, mutex);
		if (is_contended)
			wakes(other, mutex);
		if (is_second)
			wakes(first, unheld);
		is_as_new(waiter, mutex);
	}
}
