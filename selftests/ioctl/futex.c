// SPDX-License-Identifier: GPL-2.0
/* Our locks and the kernel's PI futexes are one graph. */
#include "selftest.h"

static struct lock *futex_at_even(int index)
{
	return index % 2 ? new_lock() : new_futex();
}

static struct lock *futex_at_odd(int index)
{
	return futex_at_even(index + 1);
}

TEST_EACH_LOCK(carries_a_boost_from_our_lock, INTERRUPTS)
{
	struct chain chain = new_chain(4, 10, futex_at_even);
	struct actor *high = new_actor(30);

	waits(high, chain.tail);
	all_run_at(chain.actors, 4, 30);
	set_priority(high, 20);
	all_run_at(chain.actors, 4, 20);
	is_interrupted(high);
	all_run_at(chain.actors, 4, 10);

	waits(high, chain.tail);
	unwind_chain(&chain);
	gets_it(high);
	all_run_at(chain.actors, 4, 10);
}

TEST_EACH_LOCK(passes_a_boost_into_our_lock)
{
	struct chain chain = new_chain(4, 10, futex_at_odd);
	struct actor *high = new_actor(30);

	waits(high, chain.tail);
	all_run_at(chain.actors, 4, 30);
	set_priority(high, 40);
	all_run_at(chain.actors, 4, 40);
	set_priority(high, 20);
	all_run_at(chain.actors, 4, 20);
	unwind_chain(&chain);
	gets_it(high);
	all_run_at(chain.actors, 4, 10);
}

TEST_EACH_LOCK(and_our_lock_share_an_owner)
{
	for (int ours_is_higher = 0; ours_is_higher < 2; ours_is_higher++) {
		struct lock *locks[] = { new_futex(), new_lock() };
		struct lock *higher = locks[ours_is_higher], *lower = locks[!ours_is_higher];
		struct actor *owner = new_actor(10);

		takes(owner, higher);
		takes(owner, lower);
		waits(new_actor(30), higher);
		waits(new_actor(20), lower);
		runs_at(owner, 30);
		releases(owner, higher);
		runs_at(owner, 20);
		releases(owner, lower);
		runs_at(owner, 10);
	}
}

TEST_EACH_LOCK(queue_is_reordered_by_our_walk)
{
	struct chain chain = new_chain(2, 10, futex_at_even);
	struct actor *other = new_actor(20);

	waits(other, chain.locks[0]);
	waits(new_actor(30), chain.tail);
	releases(chain.actors[0], chain.locks[0]);
	gets_it(chain.actors[1]);
	still_waits(other);
}

TEST_EACH_LOCK(walk_reorders_our_queue)
{
	struct chain chain = new_chain(2, 10, futex_at_odd);
	struct actor *other = new_actor(20);

	waits(other, chain.locks[0]);
	waits(new_actor(30), chain.tail);
	releases(chain.actors[0], chain.locks[0]);
	gets_it(chain.actors[1]);
	still_waits(other);
}

TEST_EACH_LOCK(waiter_is_woken_when_our_walk_demotes_the_pending_owner, INTERRUPTS)
{
	struct chain chain = new_chain(2, 10, futex_at_even);
	struct actor *next = new_actor(20), *donor = new_actor(40);

	waits(next, chain.locks[0]);
	waits(donor, chain.tail);
	stall(chain.actors[1]);
	releases(chain.actors[0], chain.locks[0]);
	is_interrupted(donor);
	/* It gets the kernel's lock, and with it the futex word that named the pending owner. */
	gets_it(next);
}

static int lock_futex_until_the_wall_clock_steps(struct actor *self)
{
	struct timespec limit = { .tv_sec = time(NULL) + 1800 };

	return syscall(SYS_futex, &self->lock->futex, FUTEX_LOCK_PI_PRIVATE, 0, &limit) ? -errno : 0;
}

/* The kernel makes the second waiter a donor under its old sort key, that of a normal task. */
TEST_EACH_LOCK(boost_under_a_stale_key_outlasts_our_changes, INTERRUPTS)
{
	struct actor *owner = new_actor(5), *first = new_actor(40), *second = new_actor(NORMAL);
	struct actor *ours = new_actor(NORMAL);
	struct lock *futex = new_futex(), *lock = new_lock();

	takes(owner, futex);
	takes(owner, lock);
	waits(second, futex);
	start_job(first, lock_futex_until_the_wall_clock_steps, futex);
	runs_at(owner, 40);
	set_priority(second, 30);
	times_out(first);
	runs_at(owner, 30);

	waits(ours, lock);
	runs_at(owner, 30);
	is_interrupted(ours);
	runs_at(owner, 30);
	waits(ours, lock);
	releases(owner, lock);
	gets_it(ours);
	runs_at(owner, 30);
	releases(owner, futex);
	runs_at(owner, 5);
}

TEST(walk_boosts_and_deboosts_every_reader)
{
	struct actor *writer = new_actor(20), *donor = new_actor(40), *readers[3];
	struct lock *lock = new_rwlock(UNLIMITED), *futex = new_futex();

	for (int i = 0; i < 3; i++) {
		readers[i] = new_actor(10);
		reads(readers[i], lock);
	}
	takes(writer, futex);
	waits_to_write(writer, lock);
	start_job(donor, lock_futex_until_the_wall_clock_steps, futex);
	all_run_at(readers, 3, 40);
	times_out(donor);
	all_run_at(readers, 3, 20);
}

TEST_EACH_LOCK(cycle_closed_on_our_lock_is_refused)
{
	struct chain chain = new_chain(4, 10, futex_at_even);

	set_priority(chain.actors[0], 30);
	is_refused(chain.actors[0], chain.tail);
	all_run_at(chain.actors + 1, 3, 10);
	unwind_chain(&chain);
}

static void scribble_on_the_waiter_of(struct actor *actor, unsigned long value)
{
	load_module("rtm_scribble.ko", text("tid=%d value=%lu", actor->tid, value));
	must(syscall(SYS_delete_module, "rtm_scribble", 0));
}

/* The kernel never sets that field for a futex, so it has whatever was on the stack. */
TEST_EACH_LOCK(cycle_is_refused_whatever_is_in_the_waiters_ww_ctx)
{
	static const unsigned long leftovers[] = { 0, 1, 0xfefefefefefefefe, 0xffff888000001000 };
	struct chain chain = new_chain(2, 10, futex_at_even);

	for (int i = 0; i < ARRAY_SIZE(leftovers); i++) {
		scribble_on_the_waiter_of(chain.actors[1], leftovers[i]);
		is_refused(chain.actors[0], chain.tail);
	}
	unwind_chain(&chain);
}

TEST_EACH_LOCK(cycle_closed_on_a_futex_is_refused)
{
	struct chain chain;

	need_futex_deadlock_detection();
	chain = new_chain(4, 10, futex_at_odd);
	is_refused(chain.actors[0], chain.tail);
	all_run_at(chain.actors, 4, 10);
	unwind_chain(&chain);
}

TEST(cycle_closed_by_a_writer_through_either_reader_is_refused)
{
	for (int linked = 0; linked < 2; linked++) {
		struct actor *writer = new_actor(30), *readers[] = { new_actor(10), new_actor(10) };
		struct lock *lock = new_rwlock(UNLIMITED), *futex = new_futex();

		reads(readers[0], lock);
		reads(readers[1], lock);
		takes(writer, futex);
		waits(readers[linked], futex);
		is_refused(writer, lock);
		all_run_at(readers, 2, 10);
	}
}

TEST(cycle_closed_by_either_reader_ends_in_a_refusal)
{
	need_futex_deadlock_detection();
	for (int first = 0; first < 2; first++) {
		struct actor *writer = new_actor(30), *readers[] = { new_actor(10), new_actor(10) };
		struct lock *lock = new_rwlock(UNLIMITED), *futex = new_futex();
		int lead;

		reads(readers[0], lock);
		reads(readers[1], lock);
		takes(writer, futex);
		waits_to_write(writer, lock);
		for (int i = 0; i < 2; i++) {
			starts(readers[first ^ i], RTM_IOC_LOCK, futex);
			falls_asleep(readers[first ^ i]);
		}
		/* The kernel's walk follows the lead reader, which may be either. */
		lead = is_done(readers[1]);
		returns(readers[lead], -EDEADLK);
		still_waits(readers[!lead]);

		releases(readers[lead], lock);
		returns(writer, -EDEADLK);
		releases(writer, futex);
		gets_it(readers[!lead]);
		all_run_at(readers, 2, 10);
		runs_at(writer, 30);
	}
}

TEST(cycle_closed_by_a_reader_refuses_only_the_waiter_that_is_in_it)
{
	need_futex_deadlock_detection();
	for (int closing = 0; closing < 2; closing++) {
		struct actor *bystander = new_actor(40), *writer = new_actor(30);
		struct actor *readers[] = { new_actor(10), new_actor(10) }, *closer = readers[closing];
		struct lock *lock = new_rwlock(UNLIMITED), *futex = new_futex();

		reads(readers[0], lock);
		reads(readers[1], lock);
		takes(writer, futex);
		waits_to_write(bystander, lock);
		waits_to_write(writer, lock);
		starts(closer, RTM_IOC_LOCK, futex);
		falls_asleep(closer);
		releases(readers[!closing], lock);

		eventually(is_done(closer) || is_done(writer));
		if (is_done(writer)) {
			returns(writer, -EDEADLK);
			releases(writer, futex);
			gets_it(closer);
		} else {
			returns(closer, -EDEADLK);
		}
		still_waits(bystander);
		releases(closer, lock);
		gets_it(bystander);
	}
}
