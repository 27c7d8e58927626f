// SPDX-License-Identifier: GPL-2.0
/* Boosts and the deadlock search fan out through every reader. */
#include "selftest.h"

#define READERS		3
/* How many locks with several readers one search may meet. */
#define SEARCH_BOUND	64

static struct lock *read_by_new_actors(struct actor **readers, int count, int priority)
{
	struct lock *lock = new_rwlock(UNLIMITED);

	for (int i = 0; i < count; i++) {
		readers[i] = new_actor(priority);
		reads(readers[i], lock);
	}
	return lock;
}

TEST(run_at_exactly_the_writers_priority_until_it_leaves, INTERRUPTS)
{
	struct actor *writer = new_actor(30), *readers[READERS];
	struct lock *lock = read_by_new_actors(readers, READERS, NORMAL);

	for (int i = 0; i < READERS; i++)
		set_priority(readers[i], 5 * i);
	for (int timed = 0; timed < 2; timed++) {
		waits_timed(writer, lock);
		all_run_at(readers, READERS, 30);
		if (timed)
			times_out(writer);
		else
			is_interrupted(writer);
		for (int i = 0; i < READERS; i++)
			runs_at(readers[i], 5 * i);
	}
}

TEST(keep_the_boost_whichever_releases_first)
{
	for (int first = 0; first < READERS; first++) {
		struct actor *writer = new_actor(30), *readers[READERS];
		struct lock *lock = read_by_new_actors(readers, READERS, 10);

		waits_to_write(writer, lock);
		for (int gone = 0; gone < READERS; gone++) {
			still_waits(writer);
			releases(readers[(first + gone) % READERS], lock);
			for (int i = 0; i < READERS; i++)
				runs_at(readers[(first + i) % READERS], i <= gone ? 10 : 30);
		}
		gets_it(writer);
	}
}

TEST(all_run_ahead_of_a_hog)
{
	struct actor *writer = new_actor(30), *readers[READERS];
	struct lock *lock = read_by_new_actors(readers, READERS, 10);

	pin_everyone(nth_cpu(0));
	start_hog(nth_cpu(0), 20);
	for (int i = 0; i < READERS; i++)
		starts(readers[i], RTM_IOC_UNLOCK, lock);
	writes(writer, lock);
}

static int meet_another_reader(struct actor *self)
{
	static atomic_int arrived;

	for (arrived++; arrived < 2;)
		;
	return lock_call(self->lock, RTM_IOC_UNLOCK);
}

TEST(run_in_parallel)
{
	struct actor *writer = new_actor(30), *readers[2];
	struct lock *lock = read_by_new_actors(readers, 2, 10);

	pin_everyone(nth_cpu(0));
	expect_eq(thread_pin(readers[1]->tid, nth_cpu(1)), 0);
	for (int i = 0; i < 2; i++)
		start_hog(nth_cpu(i), 20);
	for (int i = 0; i < 2; i++)
		start_job(readers[i], meet_another_reader, lock);
	writes(writer, lock);
}

TEST(follow_the_best_of_several_waiters, INTERRUPTS)
{
	struct actor *first = new_actor(30), *second = new_actor(20), *readers[READERS];
	struct lock *lock = read_by_new_actors(readers, READERS, 10);

	waits_to_write(first, lock);
	waits_to_write(second, lock);
	set_priority(second, 40);
	all_run_at(readers, READERS, 40);
	set_priority(second, 15);
	all_run_at(readers, READERS, 30);
	set_priority(second, 25);
	is_interrupted(first);
	all_run_at(readers, READERS, 25);
}

TEST(pass_the_boost_to_whatever_each_waits_for, INTERRUPTS)
{
	struct lock *inner[] = { new_mutex(), new_futex(), new_rwlock(UNLIMITED) };
	struct actor *writer = new_actor(30), *all[7], **holders = all + 3;
	struct lock *lock = read_by_new_actors(all, 3, 10);

	for (int i = 0; i < 4; i++) {
		holders[i] = new_actor(10);
		takes(holders[i], inner[i < 3 ? i : 2]);
	}
	for (int i = 0; i < 3; i++)
		waits(all[i], inner[i]);
	waits_to_write(writer, lock);
	all_run_at(all, 7, 30);
	set_priority(writer, 40);
	all_run_at(all, 7, 40);
	set_priority(writer, 20);
	all_run_at(all, 7, 20);
	is_interrupted(writer);
	all_run_at(all, 7, 10);
}

TEST(carry_their_boost_into_a_later_wait)
{
	struct actor *readers[READERS];
	struct lock *lock = read_by_new_actors(readers, READERS, 10);

	waits_to_write(new_actor(30), lock);
	for (int i = 0; i < READERS; i++) {
		struct actor *holder = new_actor(10);
		struct lock *inner = new_mutex();

		takes(holder, inner);
		waits(readers[i], inner);
		runs_at(holder, 30);
	}
}

enum cause { SCHED_SETATTR, OUR_WALK, KERNELS_WALK };

/*
 * Each reader in turn has a priority of its own above the writer's. When that one leads, the
 * kernel's walk changes no holder's priority, and the others must follow all the same.
 */
static void follow_the_writer(enum cause cause, bool with_hogs)
{
	struct actor *writer = new_actor(20), *changed = writer, *readers[READERS];
	struct lock *lock = read_by_new_actors(readers, READERS, 10);
	struct lock *outer = cause == KERNELS_WALK ? new_futex() : new_mutex();
	struct actor *donors[READERS + 1];

	takes(writer, outer);
	waits_to_write(writer, lock);
	/* Walks come from a donor that arrives, so with hogs it must outrank them. */
	for (int i = 0; cause != SCHED_SETATTR && i <= READERS; i++)
		donors[i] = new_actor(30 + i);
	for (int cpu = 0; with_hogs && cpu < cpu_count(); cpu++)
		start_hog(nth_cpu(cpu), cause == SCHED_SETATTR ? 98 : 25);

	for (int high = 0; high <= READERS; high++) {
		for (int i = 0; i < READERS; i++)
			set_priority(readers[i], i == high ? 50 : 10);
		if (cause == SCHED_SETATTR) {
			set_priority(writer, 30 + high);
		} else {
			changed = donors[high];
			waits(changed, outer);
		}
		for (int i = 0; i < READERS; i++)
			runs_at(readers[i], i == high ? 50 : 30 + high);

		if (cause == OUR_WALK)
			is_interrupted(changed);
		else
			set_priority(changed, 20);
		for (int i = 0; i < READERS; i++)
			runs_at(readers[i], i == high ? 50 : 20);
	}
}

TEST(follow_sched_setattr, INTERRUPTS)
{
	follow_the_writer(SCHED_SETATTR, false);
}

TEST(follow_sched_setattr_while_hogs_have_every_cpu, INTERRUPTS)
{
	follow_the_writer(SCHED_SETATTR, true);
}

TEST(follow_our_walk, INTERRUPTS)
{
	follow_the_writer(OUR_WALK, false);
}

TEST(follow_the_kernels_walk, INTERRUPTS)
{
	follow_the_writer(KERNELS_WALK, false);
}

TEST(follow_the_kernels_walk_while_hogs_have_every_cpu, INTERRUPTS)
{
	follow_the_writer(KERNELS_WALK, true);
}

TEST(follow_a_writer_whose_top_donor_sinks_below_another)
{
	struct actor *writer = new_actor(5), *sinking = new_actor(40), *readers[READERS];
	struct lock *lock = read_by_new_actors(readers, READERS, 5);
	struct lock *first = new_mutex(), *second = new_mutex();

	takes(writer, first);
	takes(writer, second);
	waits_to_write(writer, lock);
	waits(sinking, first);
	waits(new_actor(20), second);
	all_run_at(readers, READERS, 40);
	set_priority(sinking, 10);
	all_run_at(readers, READERS, 20);
}

/* Two readers wait for the same thread, on one lock or on two. */
TEST(in_a_diamond_are_no_cycle, INTERRUPTS)
{
	for (int locks = 1; locks <= 2; locks++) {
		struct actor *writer = new_actor(30), *bottom = new_actor(5), *readers[2];
		struct lock *lock = read_by_new_actors(readers, 2, 10), *inner[2];

		for (int i = 0; i < locks; i++) {
			inner[i] = new_mutex();
			takes(bottom, inner[i]);
		}
		for (int i = 0; i < 2; i++)
			waits(readers[i], inner[i % locks]);
		waits_to_write(writer, lock);
		runs_at(bottom, 30);
		set_priority(writer, 20);
		runs_at(bottom, 20);
		is_interrupted(readers[0]);
		runs_at(bottom, 20);
		is_interrupted(writer);
		runs_at(bottom, 10);
	}
}

TEST(each_count_in_a_cycle_that_the_writer_closes, INTERRUPTS)
{
	struct actor *writer = new_actor(30), *readers[READERS];
	struct lock *lock = read_by_new_actors(readers, READERS, 10), *mutex = new_mutex();

	takes(writer, mutex);
	for (int i = 0; i < READERS; i++) {
		waits(readers[i], mutex);
		is_refused(writer, lock);
		all_run_at(readers, READERS, 10);
		state_is(lock, .readers = READERS);
		is_interrupted(readers[i]);
	}
	waits_to_write(writer, lock);
}

TEST(are_each_refused_a_cycle_of_their_own)
{
	struct actor *writer = new_actor(30), *readers[READERS];
	struct lock *lock = read_by_new_actors(readers, READERS, 10), *mutex = new_mutex();

	takes(writer, mutex);
	waits_to_write(writer, lock);
	for (int i = 0; i < READERS; i++)
		is_refused(readers[i], mutex);
	all_run_at(readers, READERS, 30);
	for (int i = 0; i < READERS; i++)
		releases(readers[i], lock);
	gets_it(writer);
}

TEST(count_in_a_cycle_through_two_rwlocks, INTERRUPTS)
{
	struct actor *left[2], *right[2];
	struct lock *left_lock = read_by_new_actors(left, 2, 10);
	struct lock *right_lock = read_by_new_actors(right, 2, 10);

	for (int i = 0; i < 2; i++) {
		waits_to_write(left[i], right_lock);
		is_refused(right[0], left_lock);
		is_refused(right[1], left_lock);
		is_interrupted(left[i]);
	}
}

TEST(count_in_a_cycle_for_a_reader_that_is_kept_out, INTERRUPTS)
{
	for (int by_limit = 0; by_limit < 2; by_limit++) {
		struct actor *late = new_actor(20), *readers[] = { new_actor(10), new_actor(10) };
		struct lock *lock = new_rwlock(by_limit ? 2 : UNLIMITED), *mutex = new_mutex();

		reads(readers[0], lock);
		reads(readers[1], lock);
		takes(late, mutex);
		if (!by_limit)
			waits_to_write(new_actor(30), lock);
		for (int i = 0; i < 2; i++) {
			waits(readers[i], mutex);
			/* The reader lends the writer's priority to it, which only makes an equal. */
			does(late, RTM_IOC_RDLOCK, lock, -EDEADLK);
			is_interrupted(readers[i]);
		}
	}
}

/* All readers of a layer wait for the next layer's lock: 3^64 paths lead to the last. */
TEST(in_layers_are_searched_up_to_the_bound, INTERRUPTS)
{
	struct actor *writer = new_actor(30), *readers[(SEARCH_BOUND + 1) * READERS];
	struct actor **deep = readers + READERS, *deepest;
	struct lock *locks[SEARCH_BOUND + 1], *mutex = new_mutex();

	use_one_cpu();
	for (int layer = 0; layer <= SEARCH_BOUND; layer++) {
		locks[layer] = read_by_new_actors(readers + layer * READERS, READERS, 10);
		for (int i = 0; layer && i < READERS; i++)
			waits_to_write(readers[(layer - 1) * READERS + i], locks[layer]);
	}
	deepest = readers[ARRAY_SIZE(readers) - 1];

	is_refused(writer, locks[0]);
	all_run_at(readers, ARRAY_SIZE(readers), 10);
	takes(writer, mutex);
	waits_to_write(writer, locks[1]);
	all_run_at(deep, SEARCH_BOUND * READERS, 30);
	is_refused(deepest, mutex);
	set_priority(writer, 20);
	all_run_at(deep, SEARCH_BOUND * READERS, 20);
	is_interrupted(writer);
	all_run_at(deep, SEARCH_BOUND * READERS, 10);
}

/* Each layer has two locks, and two threads that read both and wait for one of the next two. */
TEST(in_crossed_layers_are_searched_once, INTERRUPTS)
{
	enum { LAYERS = SEARCH_BOUND / 2 };
	struct actor *writer = new_actor(30), *readers[2 * LAYERS];
	struct lock *top = NULL;

	use_one_cpu();
	for (int layer = 0; layer < LAYERS; layer++) {
		struct actor **pair = readers + 2 * layer;
		struct lock *left = read_by_new_actors(pair, 2, 10), *right = new_rwlock(UNLIMITED);

		reads(pair[0], right);
		reads(pair[1], right);
		if (layer) {
			waits_to_write(pair[-2], left);
			waits_to_write(pair[-1], right);
		} else {
			top = left;
		}
	}
	waits_to_write(writer, top);
	all_run_at(readers, ARRAY_SIZE(readers), 30);
	is_interrupted(writer);
	all_run_at(readers, ARRAY_SIZE(readers), 10);
}
