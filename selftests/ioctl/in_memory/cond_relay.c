// SPDX-License-Identifier: GPL-2.0
/* A broadcaster outside the mutex has no boost, and may lose its CPU halfway. Nobody is stranded. */
#include "selftest.h"

#define REST	4

struct relay {
	struct lock *cond, *mutex;
	struct actor *broadcaster, *hog;
	/* The first has returned, and holds the mutex. The rest are in order of priority. */
	struct actor *first, *rest[REST];
};

static atomic_bool is_computing;

static int wait_and_compute(struct actor *self)
{
	int error = library_wait(self->lock, self->mutex, NULL);

	is_computing = true;
	while (!self->stop_spinning)
		;
	return error;
}

/* The first waiter takes the broadcaster's CPU as it is woken, and then leaves that to a hog. */
static struct relay preempt_a_broadcast(struct actor *(*new_waiter)(int priority))
{
	struct relay relay = {
		.cond = new_cond(), .mutex = new_mutex(),
		.broadcaster = new_actor(5), .first = new_actor(30),
	};

	for (int i = 0; i < REST; i++) {
		relay.rest[i] = new_waiter(i < REST - 1 ? 20 - i : NORMAL);
		waits_timed_on(relay.rest[i], relay.cond, relay.mutex);
	}
	takes(relay.first, relay.mutex);
	relay.first->mutex = relay.mutex;
	start_job(relay.first, wait_and_compute, relay.cond);
	still_waits(relay.first);
	handle_of(relay.broadcaster);

	pin_everyone(nth_cpu(0));
	expect_eq(thread_pin(relay.first->tid, nth_cpu(1)), 0);
	expect_eq(thread_pin(relay.broadcaster->tid, nth_cpu(1)), 0);
	starts_notifying(relay.broadcaster, RTM_CALL_BROADCAST, relay.cond);
	eventually(is_computing);
	relay.hog = start_hog(nth_cpu(1), 40);
	expect_eq(thread_pin(relay.first->tid, nth_cpu(0)), 0);
	stop_hog(relay.first);
	gets_it(relay.first);
	return relay;
}

static void finish(struct relay *relay, int from)
{
	for (int i = from; i < REST; i++)
		wakes(relay->rest[i], relay->mutex);
	expect(!is_done(relay->broadcaster));
	stop_hog(relay->hog);
	returns(relay->broadcaster, 0);
}

TEST(brings_every_waiter_the_mutex_in_order, MEMORY_ONLY)
{
	struct relay relay = preempt_a_broadcast(new_actor);

	set_priority(relay.first, 1);
	runs_at(relay.first, 20);
	releases(relay.first, relay.mutex);
	finish(&relay, 0);
	needs_no_call(relay.cond);
}

TEST(leaves_out_a_waiter_that_came_later, EITHER_MAPPING)
{
	struct relay relay = preempt_a_broadcast(new_actor);

	starts_waiting(relay.first, relay.cond, relay.mutex, NULL);
	finish(&relay, 0);
	still_waits(relay.first);
	state_is(relay.cond, .waiters = 1, .top_priority = 30);
	signals(relay.broadcaster, relay.cond);
	wakes(relay.first, relay.mutex);
}

TEST(goes_on_past_a_waiter_that_is_killed, SHARED_ONLY)
{
	struct relay relay = preempt_a_broadcast(new_process);

	is_killed(relay.rest[1]);
	is_killed(relay.rest[0]);
	releases(relay.first, relay.mutex);
	finish(&relay, 2);
}

TEST(goes_on_past_a_waiter_that_is_stopped, SHARED_ONLY)
{
	struct relay relay = preempt_a_broadcast(new_process);

	is_stopped(relay.rest[1]);
	is_stopped(relay.rest[0]);
	releases(relay.first, relay.mutex);
	finish(&relay, 2);
	for (int i = 0; i < 2; i++) {
		is_continued(relay.rest[i]);
		wakes(relay.rest[i], relay.mutex);
	}
}

TEST(counts_for_a_waiter_whose_time_is_up_before_its_turn, EITHER_MAPPING)
{
	struct relay relay = preempt_a_broadcast(new_actor);

	pass_every_deadline();
	for (int i = 0; i < REST; i++)
		still_waits(relay.rest[i]);
	releases(relay.first, relay.mutex);
	finish(&relay, 0);
}
