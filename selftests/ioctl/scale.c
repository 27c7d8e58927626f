// SPDX-License-Identifier: GPL-2.0
/* Long chains, long queues, many locks and many readers. One CPU makes these quicker. */
#include <sys/mount.h>

#include "random.h"
#include "selftest.h"

#define CROWD			1000
#define MANY_LOCKS		10000
#define DEPTH_PARAMETER		MODULE_SYSFS "/parameters/max_lock_depth"

static struct lock *mostly_mutexes(int index)
{
	return index % 8 ? new_mutex() : new_rwlock(UNLIMITED);
}

TEST(chain_works_up_to_the_depth_limit_and_is_refused_past_it, INTERRUPTS | SLOW)
{
	int limit = read_number(DEPTH_PARAMETER);
	struct actor *high, *last;
	struct chain chain;

	if (limit > 2 * CROWD)
		skip("max_lock_depth is too high to reach");
	use_one_cpu();
	allow_descriptors(limit);
	high = new_actor(30);
	chain = new_chain(limit + 1, 10, mostly_mutexes);
	last = chain.actors[limit];

	is_refused(high, chain.tail);
	holds(last, chain.tail, 0);
	runs_at(last, 10);
	runs_at(chain.actors[0], 10);

	waits(high, chain.locks[limit - 1]);
	all_run_at(chain.actors, limit, 30);
	is_interrupted(high);
	runs_at(chain.actors[0], 10);

	waits(high, chain.locks[limit - 1]);
	chain.length = limit;
	unwind_chain(&chain);
	gets_it(high);
	runs_at(chain.actors[0], 10);
	runs_at(chain.actors[limit - 1], 10);
}

static char *saved_depth;

static void restore_depth(void)
{
	write_file(DEPTH_PARAMETER, saved_depth);
}

static int ask_until_stopped(struct actor *self)
{
	int result = -EDEADLK;

	while (!self->stop_spinning && result == -EDEADLK)
		result = lock_call(self->lock, RTM_IOC_LOCK);
	return result;
}

static void await_rcu_grace_period(void)
{
	must(mount("none", "/tmp", "tmpfs", 0, NULL));
	must(umount("/tmp"));
}

/* If the search were an RCU reader, RCU would boost it, and could warn as its walk met the limit. */
TEST(search_that_is_preempted_does_not_hold_up_rcu, SLOW)
{
	int limit = read_number(DEPTH_PARAMETER), hogged = nth_cpu(1);
	struct actor *asker;
	long long repairs;
	struct chain chain;

	if (limit > 2 * CROWD)
		skip("max_lock_depth is too high to reach");
	use_one_cpu();
	allow_descriptors(limit);
	chain = new_chain(limit + 1, NORMAL, NULL);
	asker = new_actor(NORMAL);
	expect_eq(thread_pin(asker->tid, hogged), 0);
	repairs = counter("repair");
	start_job(asker, ask_until_stopped, chain.tail);

	for (int round = 0; round < 5; round++) {
		struct actor *hog;

		eventually(state_of(chain.tail).waiters == 1);
		hog = start_hog(hogged, 1);
		/* RCU's own threads have this priority too, and need a turn. */
		set_policy(hog, (struct thread_policy){ .policy = SCHED_RR, .priority = 1 });
		await_rcu_grace_period();
		stop_hog(hog);
	}
	asker->stop_spinning = true;
	expect_eq(result_of(asker), -EDEADLK);
	/* The repair follows every boost that the kernel gives to a waiter. */
	expect_eq(counter("repair"), repairs);
}

TEST_EACH_LOCK(depth_limit_follows_its_parameter)
{
	struct chain chain = new_chain(4, 10, NULL);
	struct actor *high = new_actor(30);

	saved_depth = read_file(DEPTH_PARAMETER);
	atexit(restore_depth);
	write_file(DEPTH_PARAMETER, "3");
	is_refused(high, chain.tail);
	all_run_at(chain.actors, 4, 10);
	write_file(DEPTH_PARAMETER, "4");
	waits(high, chain.tail);
	all_run_at(chain.actors, 4, 30);
}

/* Returns its place in the order of service. */
static int lock_and_unlock(struct actor *self)
{
	static int served;
	int place = lock_call(self->lock, RTM_IOC_LOCK) ?: served++;

	return lock_call(self->lock, RTM_IOC_UNLOCK) ?: place;
}

TEST(queue_of_1000_is_served_in_order, SLOW)
{
	struct actor *owner, *waiters[CROWD];
	struct lock *lock = new_mutex();
	int priorities[CROWD], top = 0, place = 0;
	uint64_t generator = random_seed;

	use_one_cpu();
	owner = new_actor(NORMAL);
	takes(owner, lock);
	for (int i = 0; i < CROWD; i++) {
		priorities[i] = random_below(&generator, 50);
		top = priorities[i] > top ? priorities[i] : top;
		waiters[i] = new_actor(priorities[i]);
		start_job(waiters[i], lock_and_unlock, lock);
		eventually((int)state_of(lock).waiters == i + 1);
	}
	runs_at(owner, top);
	releases(owner, lock);
	for (int priority = top; priority >= 0; priority--) {
		for (int i = 0; i < CROWD; i++) {
			if (priorities[i] == priority)
				returns(waiters[i], place++);
		}
	}
	is_free(lock);
}

TEST(crowd_of_1000_readers_is_admitted_and_boosted, SLOW)
{
	struct actor *writer, *readers[CROWD];
	struct lock *lock = new_rwlock(UNLIMITED);

	use_one_cpu();
	writer = new_actor(30);
	writes(writer, lock);
	for (int i = 0; i < CROWD; i++) {
		readers[i] = new_actor(10);
		starts(readers[i], RTM_IOC_RDLOCK, lock);
	}
	eventually(state_of(lock).waiters == CROWD);
	releases(writer, lock);
	for (int i = 0; i < CROWD; i++)
		gets_it(readers[i]);
	state_is(lock, .readers = CROWD);

	waits_to_write(writer, lock);
	all_run_at(readers, CROWD, 30);
	set_priority(writer, 20);
	all_run_at(readers, CROWD, 20);
	for (int i = 0; i < CROWD; i++) {
		expect(!is_done(writer));
		releases(readers[i], lock);
	}
	gets_it(writer);
	all_run_at(readers, CROWD, 10);
}

static struct actor *flipped;

static int flip_until_stopped(struct actor *self)
{
	int error = 0;

	for (unsigned int i = 0; !self->stop_spinning && !error; i++)
		error = thread_set_priority(flipped->tid, 30 + i % 2);
	return error;
}

TEST(writer_that_never_keeps_a_priority_reaches_every_reader_and_holds_nobody_up, INTERRUPTS | SLOW)
{
	struct actor *flipper = new_actor(50), *leaver = new_actor(15), *readers[CROWD / 5];
	struct lock *lock = new_rwlock(UNLIMITED);
	int other_cpu = nth_cpu(1);

	flipped = new_actor(20);
	for (int i = 0; i < ARRAY_SIZE(readers); i++) {
		readers[i] = new_actor(10);
		reads(readers[i], lock);
	}
	waits_to_write(flipped, lock);
	waits_to_write(leaver, lock);
	pin_everyone(nth_cpu(0));
	expect_eq(thread_pin(flipper->tid, other_cpu), 0);
	start_job(flipper, flip_until_stopped, NULL);

	for (int i = 0; i < ARRAY_SIZE(readers); i++)
		eventually(thread_effective_priority(readers[i]->tid) >= 30);
	is_interrupted(leaver);
	flipper->stop_spinning = true;
	expect_eq(result_of(flipper), 0);
	set_priority(flipped, 20);
	all_run_at(readers, ARRAY_SIZE(readers), 20);
}

static struct lock *many_locks[MANY_LOCKS];

static int take_them_all(struct actor *self __attribute__((unused)))
{
	int error = 0;

	for (int i = 0; i < MANY_LOCKS && many_locks[i] && !error; i++)
		error = lock_call(many_locks[i], many_locks[i]->take);
	return error;
}

static struct actor *new_holder_of_all(void)
{
	struct actor *holder = new_actor(10);

	expect_eq(run_job(holder, take_them_all, NULL), 0);
	return holder;
}

TEST(thread_holds_10000_locks_and_dies)
{
	struct actor *owner, *waiter;

	stop_being_real_time();
	allow_descriptors(MANY_LOCKS);
	for (int i = 0; i < MANY_LOCKS; i++)
		many_locks[i] = i % 2 ? new_rwlock(0) : new_mutex();
	owner = new_holder_of_all();
	waiter = new_actor(30);
	waits(waiter, many_locks[MANY_LOCKS - 1]);
	runs_at(owner, 30);
	exits(owner);
	gets_it(waiter);
	for (int i = 0; i < MANY_LOCKS - 1; i++)
		expect_eq(lock_call(many_locks[i], RTM_IOC_TRYLOCK), i % 2 ? 0 : -EOWNERDEAD);
}

TEST(two_threads_read_1000_locks_and_follow_their_writers)
{
	struct actor *readers[2], *writers[10];

	allow_descriptors(CROWD);
	for (int i = 0; i < CROWD; i++)
		many_locks[i] = new_rwlock(UNLIMITED);
	for (int i = 0; i < 2; i++)
		readers[i] = new_holder_of_all();
	for (int i = 0; i < ARRAY_SIZE(writers); i++) {
		writers[i] = new_actor(11 + i);
		waits_to_write(writers[i], many_locks[100 * i]);
	}
	for (int i = ARRAY_SIZE(writers) - 1; i >= 0; i--) {
		all_run_at(readers, 2, 11 + i);
		releases(readers[i % 2], many_locks[100 * i]);
		releases(readers[!(i % 2)], many_locks[100 * i]);
		gets_it(writers[i]);
	}
	all_run_at(readers, 2, 10);
}
