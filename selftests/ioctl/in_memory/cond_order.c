// SPDX-License-Identifier: GPL-2.0
/* Whom a signal or a broadcast wakes, and in which order. */
#include "selftest.h"

static const int priorities[] = { NORMAL, 20, NORMAL, 30, 20, 10 };
static const int best_first[] = { 3, 1, 4, 5, 0, 2 };

#define CROWD	ARRAY_SIZE(priorities)

static void crowd_waits_on(struct actor **crowd, struct lock *cond, struct lock *mutex)
{
	for (int i = 0; i < CROWD; i++) {
		crowd[i] = new_actor(priorities[i]);
		waits_on(crowd[i], cond, mutex);
	}
}

/* The two are all that wait. */
static void signals_wake(struct actor *first, struct actor *second, struct lock *cond,
			 struct lock *mutex)
{
	check_equal("a signal", library_notify(cond, RTM_CALL_SIGNAL), 0);
	(wakes)(first, mutex);
	(still_waits)(second);
	check_equal("a signal", library_notify(cond, RTM_CALL_SIGNAL), 0);
	(wakes)(second, mutex);
}

#define signals_wake(...)	AT(signals_wake(__VA_ARGS__))

TEST(is_by_priority_then_arrival_one_for_each_signal, MEMORY_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *signaller = new_actor(5), *crowd[CROWD];

	crowd_waits_on(crowd, cond, mutex);
	for (int i = 0; i < CROWD; i++) {
		state_is(cond, .waiters = CROWD - i, .top_priority = priorities[best_first[i]]);
		signals(signaller, cond);
		wakes(crowd[best_first[i]], mutex);
	}
	needs_no_call(cond);
	is_as_new(signaller, mutex);
}

TEST(is_the_same_after_a_broadcast_under_the_mutex, MEMORY_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *owner = new_actor(5), *crowd[CROWD];

	crowd_waits_on(crowd, cond, mutex);
	takes(owner, mutex);
	broadcasts(owner, cond);
	needs_no_call(cond);
	holds(owner, mutex, CROWD);
	runs_at(owner, 30);
	releases(owner, mutex);
	for (int i = 0; i < CROWD; i++)
		wakes(crowd[best_first[i]], mutex);
	is_as_new(owner, mutex);
}

TEST(is_the_same_after_a_broadcast_outside_the_mutex, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *crowd[CROWD];

	crowd_waits_on(crowd, cond, mutex);
	broadcasts(new_actor(5), cond);
	for (int i = 0; i < CROWD; i++)
		wakes(crowd[best_first[i]], mutex);
}

TEST(puts_a_signalled_waiter_among_those_of_the_mutex, EITHER_MAPPING)
{
	struct actor *owner = new_actor(5), *signalled = new_actor(20);
	struct actor *higher = new_actor(30), *earlier = new_actor(20), *later = new_actor(20);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(signalled, cond, mutex);
	takes(owner, mutex);
	waits(earlier, mutex);
	signals(owner, cond);
	waits(later, mutex);
	waits(higher, mutex);
	releases(owner, mutex);
	wakes(higher, mutex);
	wakes(earlier, mutex);
	wakes(signalled, mutex);
	wakes(later, mutex);
}

TEST(follows_a_change_of_priority, EITHER_MAPPING)
{
	static const struct { int from, to; } changes[] = {
		{ 10, 30 }, { 30, 10 }, { NORMAL, 30 }, { 30, NORMAL },
	};
	struct actor *steady = new_actor(20), *changing = new_actor(NORMAL);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	for (int i = 0; i < ARRAY_SIZE(changes); i++) {
		set_priority(changing, changes[i].from);
		waits_on(steady, cond, mutex);
		waits_on(changing, cond, mutex);
		set_priority(changing, changes[i].to);
		if (changes[i].to > 20)
			signals_wake(changing, steady, cond, mutex);
		else
			signals_wake(steady, changing, cond, mutex);
	}
}

static void follow_a_boost_through(struct lock *held)
{
	struct actor *steady = new_actor(20), *holder = new_actor(10), *donor = new_actor(30);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	takes(holder, held);
	waits_on(steady, cond, mutex);
	waits_on(holder, cond, mutex);
	waits(donor, held);
	runs_at(holder, 30);
	signals_wake(holder, steady, cond, mutex);

	/* This time it comes with the boost, and loses it. */
	waits_on(holder, cond, mutex);
	waits_on(steady, cond, mutex);
	set_priority(donor, 15);
	runs_at(holder, 15);
	signals_wake(steady, holder, cond, mutex);
}

TEST_EACH_LOCK(follows_a_boost_through_a_lock_in_memory, MEMORY_ONLY)
{
	follow_a_boost_through(new_lock());
}

TEST(follows_a_boost_through_a_lock_of_the_device, EITHER_MAPPING)
{
	follow_a_boost_through(new_lock_in_place(PLACE_DEVICE));
}

TEST(follows_a_boost_through_a_futex, EITHER_MAPPING)
{
	follow_a_boost_through(new_futex());
}

TEST(follows_a_boost_down_a_chain_until_its_donor_gives_up, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *steady = new_actor(20), *donor = new_actor(30);
	struct chain chain = new_chain(3, 10, NULL);

	waits_on(steady, cond, mutex);
	waits_on(chain.actors[0], cond, mutex);
	waits_timed(donor, chain.tail);
	state_is(cond, .waiters = 2, .top_priority = 30);
	times_out(donor);
	signals_wake(steady, chain.actors[0], cond, mutex);
}

TEST(follows_a_boost_of_each_reader, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *mutex = new_mutex(), *read = new_rwlock(UNLIMITED);
	struct actor *steady = new_actor(20), *readers[3];

	waits_on(steady, cond, mutex);
	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		readers[i] = new_actor(10);
		reads(readers[i], read);
		waits_on(readers[i], cond, mutex);
	}
	waits_to_write(new_actor(30), read);
	all_run_at(readers, ARRAY_SIZE(readers), 30);
	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
	state_is(cond, .waiters = 1, .top_priority = 20);
}

TEST(has_deadline_tasks_first_and_the_earliest_of_them, EITHER_MAPPING)
{
	struct actor *fifo = new_actor(98), *late = new_deadline_actor(4000);
	struct actor *early = new_deadline_actor(500);
	struct lock *cond = new_cond(), *mutex = new_mutex();
	bool is_early;

	waits_on(fifo, cond, mutex);
	waits_on(late, cond, mutex);
	waits_on(early, cond, mutex);
	/* On a slow machine, a short deadline that starts later can end later. */
	is_early = absolute_deadline(early) < absolute_deadline(late);
	state_is(cond, .waiters = 3, .top_priority = DEADLINE);
	expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
	wakes(is_early ? early : late, mutex);
	signals_wake(is_early ? late : early, fifo, cond, mutex);
}

TEST(follows_a_waiter_that_becomes_a_deadline_task, EITHER_MAPPING)
{
	struct actor *fifo = new_actor(98), *changing = new_actor(NORMAL);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(fifo, cond, mutex);
	waits_on(changing, cond, mutex);
	set_deadline(changing, 1000);
	signals_wake(changing, fifo, cond, mutex);
}

TEST(keeps_no_signal_for_a_later_waiter, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *waiter = new_actor(30);

	makes_call(waiter, RTM_CALL_SIGNAL, cond, 0);
	makes_call(waiter, RTM_CALL_BROADCAST, cond, 0);
	waits_timed_on(waiter, cond, mutex);
	times_out(waiter);
}

static int wait_twice(struct actor *self)
{
	return library_wait(self->lock, self->mutex, NULL) ?:
	       library_wait(self->lock, self->mutex, NULL);
}

TEST(gives_one_that_waits_again_no_second_share_of_a_broadcast, MEMORY_ONLY)
{
	struct actor *high = new_actor(30), *low = new_actor(10), *broadcaster = new_actor(5);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	pin_everyone(nth_cpu(0));
	high->mutex = mutex;
	for (int under_the_mutex = 0; under_the_mutex < 2; under_the_mutex++) {
		waits_on(low, cond, mutex);
		takes(high, mutex);
		start_job(high, wait_twice, cond);
		still_waits(high);
		if (under_the_mutex)
			takes(broadcaster, mutex);
		broadcasts(broadcaster, cond);
		if (under_the_mutex)
			releases(broadcaster, mutex);
		wakes(low, mutex);
		still_waits(high);
		state_is(cond, .waiters = 1, .top_priority = 30);
		signals(broadcaster, cond);
		wakes(high, mutex);
	}
}

TEST(lets_no_later_waiter_steal_a_signal, MEMORY_ONLY)
{
	struct actor *low = new_actor(10), *high = new_actor(30), *signaller = new_actor(20), *hog;
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(low, cond, mutex);
	hog = stall(low);
	signals(signaller, cond);
	waits_on(high, cond, mutex);
	expect(!is_done(low));
	stop_hog(hog);
	wakes(low, mutex);
	still_waits(high);
	state_is(cond, .waiters = 1, .top_priority = 30);
}

TEST(spends_no_second_signal_on_a_waiter_that_has_yet_to_run, EITHER_MAPPING)
{
	struct actor *first = new_actor(30), *second = new_actor(20), *signaller = new_actor(10), *hog;
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(first, cond, mutex);
	waits_on(second, cond, mutex);
	hog = stall(first);
	signals(signaller, cond);
	signals(signaller, cond);
	stop_hog(hog);
	wakes(first, mutex);
	wakes(second, mutex);
}

static int take_signal_and_release(struct actor *self)
{
	return lock_call(self->mutex, RTM_IOC_LOCK) ?: library_notify(self->lock, RTM_CALL_SIGNAL) ?:
	       lock_call(self->mutex, RTM_IOC_UNLOCK);
}

TEST(has_a_waiter_queued_by_the_time_it_gives_up_the_mutex, EITHER_MAPPING)
{
	struct actor *waiter = new_actor(10), *signaller = new_actor(30);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	/* The signaller preempts the waiter at the very hand-over. */
	pin_everyone(nth_cpu(0));
	takes(waiter, mutex);
	signaller->mutex = mutex;
	start_job(signaller, take_signal_and_release, cond);
	runs_at(waiter, 30);
	starts_waiting(waiter, cond, mutex, NULL);
	returns(signaller, 0);
	wakes(waiter, mutex);
}

TEST(sends_each_waiter_to_its_own_mutex, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *held = new_mutex(), *unheld = new_mutex();
	struct actor *owner = new_actor(10), *first = new_actor(20), *second = new_actor(30);

	waits_on(first, cond, held);
	waits_on(second, cond, unheld);
	takes(owner, held);
	broadcasts(owner, cond);
	wakes(second, unheld);
	runs_at(owner, 20);
	releases(owner, held);
	wakes(first, held);
}

#define PLAYERS	4
#define TURNS	200

static int whose_turn;

/* One lost wake-up stops the game. */
static int take_turns(struct actor *self)
{
	int error = lock_call(self->mutex, RTM_IOC_LOCK);

	for (int turn = (intptr_t)self->argument; !error && turn < TURNS; turn += PLAYERS) {
		while (!error && whose_turn != turn)
			error = library_wait(self->lock, self->mutex, NULL);
		whose_turn++;
		if (turn % 3)
			error = error ?: library_notify(self->lock, RTM_CALL_BROADCAST);
		else
			error = error ?: lock_call(self->mutex, RTM_IOC_UNLOCK) ?:
				library_notify(self->lock, RTM_CALL_BROADCAST) ?:
				lock_call(self->mutex, RTM_IOC_LOCK);
	}
	return error ?: lock_call(self->mutex, RTM_IOC_UNLOCK);
}

TEST(loses_no_wake_up_among_threads_that_run_freely, EITHER_MAPPING)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *players[PLAYERS];

	for (intptr_t i = 0; i < PLAYERS; i++) {
		players[i] = new_actor(priorities[i]);
		players[i]->argument = (void *)i;
		players[i]->mutex = mutex;
		start_job(players[i], take_turns, cond);
	}
	for (int i = 0; i < PLAYERS; i++)
		returns(players[i], 0);
	expect_eq(whose_turn, TURNS);
	needs_no_call(cond);
	is_as_new(players[0], mutex);
}
