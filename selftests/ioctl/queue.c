// SPDX-License-Identifier: GPL-2.0
/* Who gets a lock next: the order of the queue, the pending owner, and stealing. */
#include "selftest.h"

#define served_in_order(owner, lock, ...) \
	check_order(owner, lock, (struct actor *[]){ __VA_ARGS__, NULL })

static void check_order(struct actor *owner, struct lock *lock, struct actor **order)
{
	for (; *order; owner = *order++) {
		releases(owner, lock);
		gets_it(*order);
	}
	releases(owner, lock);
	is_free(lock);
}

static struct actor *new_waiter(int priority, struct lock *lock)
{
	struct actor *waiter = new_actor(priority);

	waits(waiter, lock);
	return waiter;
}

TEST_EACH_LOCK(is_by_priority_then_arrival)
{
	static const int priorities[] = { 20, NORMAL, 30, 20, 1, 30, 98, 20 };
	struct actor *owner = new_actor(10), *w[ARRAY_SIZE(priorities)];
	struct lock *lock = new_lock();

	takes(owner, lock);
	for (int i = 0; i < ARRAY_SIZE(w); i++)
		w[i] = new_waiter(priorities[i], lock);
	holds(owner, lock, ARRAY_SIZE(w));
	served_in_order(owner, lock, w[6], w[2], w[5], w[0], w[3], w[7], w[4], w[1]);
}

TEST(ranks_fifo_and_round_robin_alike)
{
	struct actor *owner = new_actor(10), *w[4];
	struct lock *lock = new_mutex();

	takes(owner, lock);
	for (int i = 0; i < ARRAY_SIZE(w); i++) {
		w[i] = new_actor(20);
		if (i % 2)
			set_policy(w[i], (struct thread_policy){ .policy = SCHED_RR, .priority = 20 });
		waits(w[i], lock);
	}
	served_in_order(owner, lock, w[0], w[1], w[2], w[3]);
}

TEST_EACH_LOCK(ranks_all_normal_tasks_alike)
{
	static const struct thread_policy policies[] = {
		{ .policy = SCHED_IDLE },
		{ .policy = SCHED_OTHER, .nice = 10 },
		{ .policy = SCHED_BATCH },
		{ .policy = SCHED_OTHER, .nice = -20 },
	};
	struct actor *owner = new_actor(NORMAL), *w[ARRAY_SIZE(policies)];
	struct lock *lock = new_lock();

	takes(owner, lock);
	for (int i = 0; i < ARRAY_SIZE(w); i++) {
		w[i] = new_actor(NORMAL);
		set_policy(w[i], policies[i]);
		waits(w[i], lock);
	}
	set_policy(w[1], (struct thread_policy){ .policy = SCHED_OTHER, .nice = -5 });
	served_in_order(owner, lock, w[0], w[1], w[2], w[3]);
}

TEST_EACH_LOCK(puts_a_changed_waiter_behind_its_new_equals)
{
	struct actor *owner = new_actor(5), *raised, *lowered, *same, *steady;
	struct lock *lock = new_lock();

	takes(owner, lock);
	raised = new_waiter(10, lock);
	lowered = new_waiter(30, lock);
	same = new_waiter(20, lock);
	steady = new_waiter(20, lock);
	set_priority(lowered, 20);
	runs_at(owner, 20);
	set_priority(raised, 20);
	set_policy(same, (struct thread_policy){ .policy = SCHED_RR, .priority = 20 });
	served_in_order(owner, lock, same, steady, lowered, raised);
}

TEST_EACH_LOCK(moves_a_waiter_with_its_boost)
{
	struct actor *owner = new_actor(5), *boosted = new_actor(10), *other;
	struct lock *lock = new_lock(), *outer = new_lock();

	takes(owner, lock);
	takes(boosted, outer);
	other = new_waiter(20, lock);
	waits(boosted, lock);
	new_waiter(30, outer);
	served_in_order(owner, lock, boosted, other);
}

TEST_EACH_LOCK(keeps_its_order_through_a_refused_wait)
{
	struct actor *owner = new_actor(30), *first = new_actor(10), *second;
	struct lock *lock = new_lock(), *outer = new_lock();

	takes(owner, lock);
	takes(first, outer);
	waits(first, lock);
	second = new_waiter(10, lock);
	is_refused(owner, outer);
	served_in_order(owner, lock, first, second);
}

TEST_EACH_LOCK(puts_a_restarted_wait_behind_its_equals)
{
	struct actor *owner = new_actor(10), *first, *second;
	struct lock *lock = new_lock();

	takes(owner, lock);
	first = new_waiter(20, lock);
	second = new_waiter(20, lock);
	send_signal(first, SIGNAL_RESTART);
	eventually(first->signals_handled == 1);
	still_waits(first);
	served_in_order(owner, lock, second, first);
}

TEST_EACH_LOCK(lets_a_higher_task_retake_without_blocking)
{
	struct actor *high = new_actor(30), *low, *hog;
	struct lock *lock = new_lock();

	takes(high, lock);
	low = new_waiter(10, lock);
	hog = stall(low);
	releases(high, lock);
	state_is(lock, .waiters = 1, .top_priority = 10);
	takes(high, lock);
	releases(high, lock);
	does(high, try_form(lock->take), lock, 0);

	stop_hog(hog);
	still_waits(low);
	holds(high, lock, 1);
	/* The thief has taken over the waiter too. */
	set_priority(high, 5);
	runs_at(high, 10);
	served_in_order(high, lock, low);
}

TEST_EACH_LOCK(keeps_the_lock_for_its_pending_owner)
{
	struct actor *equal = new_actor(20), *lower = new_actor(10), *pending, *hog;
	struct lock *lock = new_lock();

	takes(equal, lock);
	pending = new_waiter(20, lock);
	hog = stall(pending);
	releases(equal, lock);
	does(equal, try_form(lock->take), lock, -EBUSY);
	does(lower, try_form(lock->take), lock, -EBUSY);
	waits(lower, lock);
	waits(equal, lock);
	state_is(lock, .waiters = 3, .top_priority = 20);

	stop_hog(hog);
	gets_it(pending);
	served_in_order(pending, lock, equal, lower);
}

static int release_and_retake(struct actor *self)
{
	return lock_call(self->lock, RTM_IOC_UNLOCK) ?: lock_call(self->lock, self->lock->wait);
}

TEST_EACH_LOCK(lets_no_normal_task_steal_from_another, DEVICE_ONLY)
{
	struct actor *owner = new_actor(NORMAL), *waiter;
	struct lock *lock = new_lock();

	pin_everyone(nth_cpu(0));
	set_policy(owner, (struct thread_policy){ .policy = SCHED_OTHER, .nice = -20 });
	takes(owner, lock);
	waiter = new_waiter(NORMAL, lock);
	start_job(owner, release_and_retake, lock);
	gets_it(waiter);
	still_waits(owner);
	served_in_order(waiter, lock, owner);
}

TEST_EACH_LOCK(wakes_the_next_when_the_pending_owner_loses_its_boost)
{
	struct actor *owner = new_actor(5), *pending = new_actor(10), *donor = new_actor(40);
	struct lock *lock = new_lock(), *outer = new_lock();
	struct actor *next, *hog;

	takes(owner, lock);
	takes(pending, outer);
	waits(pending, lock);
	next = new_waiter(20, lock);
	waits_timed(donor, outer);
	hog = stall(pending);
	releases(owner, lock);
	state_is(lock, .waiters = 2, .top_priority = 40);
	times_out(donor);
	gets_it(next);

	stop_hog(hog);
	still_waits(pending);
	served_in_order(next, lock, pending);
}

TEST_EACH_LOCK(wakes_a_waiter_that_is_raised_above_the_pending_owner)
{
	struct actor *owner = new_actor(5), *pending, *raised, *hog;
	struct lock *lock = new_lock();

	takes(owner, lock);
	pending = new_waiter(20, lock);
	raised = new_waiter(10, lock);
	hog = stall(pending);
	releases(owner, lock);
	set_priority(raised, 30);
	gets_it(raised);
	stop_hog(hog);
	served_in_order(raised, lock, pending);
}

TEST_EACH_LOCK(strands_nobody_when_the_pending_owner_is_signalled, INTERRUPTS)
{
	struct actor *owner = new_actor(5), *pending, *next, *hog;
	struct lock *lock = new_lock();

	takes(owner, lock);
	pending = new_waiter(20, lock);
	next = new_waiter(10, lock);
	hog = stall(pending);
	send_signal(pending, SIGNAL_INTERRUPT);
	releases(owner, lock);
	stop_hog(hog);
	/* Either outcome is right, so long as the result tells the truth. */
	if (result_of(pending))
		returns(pending, -EINTR);
	else
		releases(pending, lock);
	gets_it(next);
	holds(next, lock, 0);
}

TEST_EACH_LOCK(keeps_no_trace_of_a_failed_attempt)
{
	struct actor *owner = new_actor(10), *other = new_actor(30);
	struct lock *lock = new_lock();

	for (int timed = 0; timed < 2; timed++) {
		takes(owner, lock);
		if (timed) {
			waits_timed(other, lock);
			times_out(other);
		} else {
			does(other, try_form(lock->wait), lock, -EBUSY);
		}
		holds(owner, lock, 0);
		runs_at(owner, 10);
		does(other, RTM_IOC_UNLOCK, lock, -EPERM);
		releases(owner, lock);
		is_free(lock);
	}
	does(new_actor(NORMAL), try_form(lock->wait), lock, 0);
}
