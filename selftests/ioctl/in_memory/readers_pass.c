// SPDX-License-Identifier: GPL-2.0
/* A read/write lock with RTM_RWLOCK_READERS_PASS. */
#include "selftest.h"

static struct lock *new_passable(uint32_t max_readers)
{
	struct lock *lock = new_rwlock(max_readers);

	lock->words->flags = RTM_RWLOCK_READERS_PASS;
	return lock;
}

TEST(a_normal_writer_however_they_ask, MEMORY_ONLY)
{
	static const unsigned int forms[] = { RTM_IOC_RDLOCK, RTM_IOC_TRYRDLOCK, RTM_IOC_TIMEDRDLOCK };
	struct actor *first = new_actor(NORMAL), *writer = new_actor(NORMAL), *late = new_actor(NORMAL);
	struct lock *lock = new_passable(UNLIMITED);

	reads(first, lock);
	waits_to_write(writer, lock);
	for (int i = 0; i < ARRAY_SIZE(forms); i++) {
		does(late, forms[i], lock, 0);
		state_is(lock, .readers = 2, .waiters = 1);
		releases(late, lock);
	}
	releases(first, lock);
	gets_it(writer);
	does(late, RTM_IOC_TRYRDLOCK, lock, -EBUSY);
	releases(writer, lock);
	is_as_new(late, lock);
	expect_eq(lock->words->flags, RTM_RWLOCK_READERS_PASS);
}

TEST(nobody_without_the_flag_or_with_a_limit, EITHER_MAPPING)
{
	struct lock *locks[] = { new_rwlock(UNLIMITED), new_passable(4) };

	for (int i = 0; i < ARRAY_SIZE(locks); i++) {
		struct actor *late = new_actor(NORMAL);

		reads(new_actor(NORMAL), locks[i]);
		waits_to_write(new_actor(NORMAL), locks[i]);
		does(late, RTM_IOC_TRYRDLOCK, locks[i], -EBUSY);
		waits_to_read(late, locks[i]);
	}
}

/* Two normal writers get the lock, in either order. */
static void both_write(struct actor **writers, struct lock *lock)
{
	bool second_leads;

	eventually(is_done(writers[0]) || is_done(writers[1]));
	second_leads = is_done(writers[1]);
	wakes(writers[second_leads], lock);
	wakes(writers[!second_leads], lock);
}

TEST(normal_writers_that_they_are_queued_behind, MEMORY_ONLY)
{
	enum { FIRST_READER_ENTERS, DOWNGRADE, WRITER_GIVES_UP, WAYS };
	struct actor *writers[] = { new_actor(NORMAL), new_actor(NORMAL) };
	struct actor *readers[] = { new_actor(NORMAL), new_actor(NORMAL) };
	struct actor *holder = new_actor(NORMAL), *other = new_actor(30);
	struct lock *lock = new_passable(UNLIMITED);

	for (int way = 0; way < WAYS; way++) {
		if (way == FIRST_READER_ENTERS) {
			writes(other, lock);
			waits_to_read(holder, lock);
		} else if (way == DOWNGRADE) {
			writes(holder, lock);
		} else {
			reads(holder, lock);
			waits_timed(other, lock);
		}
		for (int i = 0; i < 2; i++) {
			waits_to_write(writers[i], lock);
			waits_to_read(readers[i], lock);
		}
		if (way == FIRST_READER_ENTERS)
			releases(other, lock);
		else if (way == DOWNGRADE)
			does(holder, RTM_IOC_DOWNGRADE, lock, 0);
		else
			times_out(other);
		state_is(lock, .readers = 3, .waiters = 2);
		wakes(holder, lock);
		wakes(readers[0], lock);
		wakes(readers[1], lock);
		both_write(writers, lock);
		is_as_new(holder, lock);
	}
}

TEST(no_writer_whose_turn_has_come, EITHER_MAPPING)
{
	struct actor *holder = new_actor(NORMAL), *writer = new_actor(NORMAL), *reader = new_actor(NORMAL);
	struct lock *lock = new_passable(UNLIMITED);

	writes(holder, lock);
	waits_to_write(writer, lock);
	waits_to_read(reader, lock);
	releases(holder, lock);
	wakes(writer, lock);
	wakes(reader, lock);
}

TEST(a_real_time_writer_only_if_they_outrank_it, MEMORY_ONLY)
{
	struct actor *holder = new_actor(10), *writer = new_actor(20);
	struct actor *higher = new_actor(30), *equal = new_actor(20), *normal = new_actor(NORMAL);
	struct lock *lock = new_passable(UNLIMITED);

	reads(holder, lock);
	waits_to_write(writer, lock);
	does(equal, RTM_IOC_TRYRDLOCK, lock, -EBUSY);
	waits_to_read(equal, lock);
	waits_to_read(normal, lock);
	reads(higher, lock);
	runs_at(holder, 20);
	releases(higher, lock);
	releases(holder, lock);
	gets_it(writer);
	still_waits(equal);
	releases(writer, lock);
	gets_it(equal);
	gets_it(normal);
}

TEST(a_writer_once_it_is_no_longer_real_time, EITHER_MAPPING)
{
	for (int by_a_boost = 0; by_a_boost < 2; by_a_boost++) {
		struct actor *writer = new_actor(NORMAL), *reader = new_actor(NORMAL), *donor = new_actor(20);
		struct lock *lock = new_passable(UNLIMITED), *held = new_mutex();

		reads(new_actor(NORMAL), lock);
		takes(writer, held);
		waits_to_write(writer, lock);
		if (by_a_boost)
			waits_timed(donor, held);
		else
			set_priority(writer, 20);
		state_is(lock, .readers = 1, .waiters = 1, .top_priority = 20);
		waits_to_read(reader, lock);
		if (by_a_boost)
			times_out(donor);
		else
			set_priority(writer, NORMAL);
		gets_it(reader);
		still_waits(writer);
	}
}

/* The holder reads, and the writer waits. The newcomer has the mutex, which the holder will want. */
struct knot {
	struct actor *holder, *writer, *newcomer;
	struct lock *lock, *mutex;
};

static struct knot new_knot(struct lock *lock, struct lock *mutex, int writers_priority)
{
	struct knot knot = {
		new_actor(NORMAL), new_actor(writers_priority), new_actor(NORMAL), lock, mutex,
	};

	takes(knot.newcomer, mutex);
	reads(knot.holder, lock);
	waits_to_write(knot.writer, lock);
	return knot;
}

static void untie(struct knot *knot)
{
	gets_it(knot->newcomer);
	still_waits(knot->holder);
	releases(knot->newcomer, knot->lock);
	releases(knot->newcomer, knot->mutex);
	wakes(knot->holder, knot->mutex);
	still_waits(knot->writer);
	releases(knot->holder, knot->lock);
	wakes(knot->writer, knot->lock);
	runs_at(knot->newcomer, NORMAL);
	runs_at(knot->holder, NORMAL);
}

TEST(any_writer_rather_than_close_a_cycle, MEMORY_ONLY)
{
	for (int priority = NORMAL; priority <= 30; priority += 30) {
		struct knot knot = new_knot(new_passable(UNLIMITED), new_mutex(), priority);

		waits(knot.holder, knot.mutex);
		runs_at(knot.newcomer, priority);
		starts(knot.newcomer, RTM_IOC_RDLOCK, knot.lock);
		untie(&knot);
	}
}

TEST(no_writer_in_a_cycle_without_the_flag, EITHER_MAPPING)
{
	for (int priority = NORMAL; priority <= 30; priority += 30) {
		struct knot knot = new_knot(new_rwlock(UNLIMITED), new_mutex(), priority);

		waits(knot.holder, knot.mutex);
		does(knot.newcomer, RTM_IOC_RDLOCK, knot.lock, -EDEADLK);
	}
}

TEST(a_real_time_writer_when_the_holder_closes_the_cycle, MEMORY_ONLY)
{
	struct lock *mutexes[] = { new_mutex(), new_lock_in_place(PLACE_DEVICE) };

	for (int i = 0; i < ARRAY_SIZE(mutexes); i++) {
		struct knot knot = new_knot(new_passable(UNLIMITED), mutexes[i], 30);
		struct actor *bystander = new_actor(10);

		waits_to_read(bystander, knot.lock);
		waits_to_read(knot.newcomer, knot.lock);
		waits(knot.holder, knot.mutex);
		untie(&knot);
		gets_it(bystander);
	}
}

TEST(a_real_time_writer_when_a_third_thread_closes_the_cycle, EITHER_MAPPING)
{
	struct knot knot = new_knot(new_passable(UNLIMITED), new_mutex(), 30);
	struct actor *third = new_actor(NORMAL);
	struct lock *link = new_mutex();

	takes(third, link);
	waits(knot.holder, link);
	waits_to_read(knot.newcomer, knot.lock);
	waits(third, knot.mutex);
	gets_it(knot.newcomer);
	runs_at(knot.newcomer, 30);
	releases(knot.newcomer, knot.mutex);
	gets_it(third);
	still_waits(knot.holder);
	still_waits(knot.writer);
}

TEST(a_real_time_writer_when_a_signal_closes_the_cycle, EITHER_MAPPING)
{
	struct knot knot = new_knot(new_passable(UNLIMITED), new_mutex(), 30);
	struct lock *cond = new_cond();

	releases(knot.newcomer, knot.mutex);
	waits_on(knot.holder, cond, knot.mutex);
	takes(knot.newcomer, knot.mutex);
	waits_to_read(knot.newcomer, knot.lock);
	signals(new_actor(5), cond);
	untie(&knot);
}

TEST(but_a_cycle_through_a_holding_or_waiting_writer_is_refused, EITHER_MAPPING)
{
	struct lock *lock = new_passable(UNLIMITED), *mutex = new_mutex();
	struct actor *first = new_actor(10), *second = new_actor(20);

	takes(second, mutex);
	reads(first, lock);
	waits(first, mutex);
	does(second, RTM_IOC_LOCK, lock, -EDEADLK);
	releases(second, mutex);
	wakes(first, mutex);
	releases(first, lock);

	takes(second, mutex);
	writes(first, lock);
	waits(first, mutex);
	does(second, RTM_IOC_RDLOCK, lock, -EDEADLK);
}
