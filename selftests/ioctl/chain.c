// SPDX-License-Identifier: GPL-2.0
/* A boost passes from lock to lock, and so does every later change to it. */
#include "selftest.h"

#define LONG_CHAIN	40

static void chain_runs_at(const struct chain *chain, int priority)
{
	all_run_at(chain->actors, chain->length, priority);
}

TEST_EACH_LOCK(carries_a_boost_and_gives_it_back_link_by_link)
{
	struct chain chain = new_chain(4, 10, NULL);
	struct actor *high = new_actor(30);

	waits(high, chain.tail);
	for (int i = 0; i < chain.length; i++) {
		all_run_at(chain.actors + i, chain.length - i, 30);
		releases(chain.actors[i], chain.locks[i]);
		runs_at(chain.actors[i], 10);
		gets_it(i + 1 < chain.length ? chain.actors[i + 1] : high);
	}
}

TEST_EACH_LOCK(falls_to_the_next_waiter_when_one_gives_up, INTERRUPTS)
{
	struct chain chain = new_chain(3, 10, NULL);
	struct actor *middle = new_actor(20), *high = new_actor(30);

	waits(middle, chain.locks[1]);
	for (int timed = 0; timed < 2; timed++) {
		waits_timed(high, chain.tail);
		chain_runs_at(&chain, 30);
		if (timed)
			times_out(high);
		else
			is_interrupted(high);
		all_run_at(chain.actors, 2, 20);
		runs_at(chain.actors[2], 10);
	}
}

TEST_EACH_LOCK(splits_when_a_link_gives_up, INTERRUPTS)
{
	struct chain chain = new_chain(4, 10, NULL);

	waits(new_actor(30), chain.tail);
	is_interrupted(chain.actors[2]);
	all_run_at(chain.actors, 2, 10);
	all_run_at(chain.actors + 2, 2, 30);
	waits(chain.actors[2], chain.locks[1]);
	chain_runs_at(&chain, 30);
}

TEST_EACH_LOCK(passes_on_the_highest_priority_so_far)
{
	struct chain chain = new_chain(4, 10, NULL);

	set_priority(chain.actors[1], 40);
	waits(new_actor(30), chain.tail);
	all_run_at(chain.actors, 2, 40);
	all_run_at(chain.actors + 2, 2, 30);
	set_priority(chain.actors[1], 10);
	chain_runs_at(&chain, 30);
}

/* The example of Documentation/locking/rt-mutex-design.rst. */
TEST_EACH_LOCK(converges_with_others, INTERRUPTS)
{
	struct actor *a = new_actor(10), *b = new_actor(11), *c = new_actor(12), *d = new_actor(13);
	struct actor *e = new_actor(20), *f = new_actor(30), *g = new_actor(40);
	struct lock *l1 = new_lock(), *l2 = new_lock(), *l3 = new_lock(), *l4 = new_lock();
	struct lock *l5 = new_lock();
	struct actor *trunk[] = { a, b }, *branch[] = { c, d };

	takes(a, l1);
	takes(b, l2);
	takes(b, l5);
	takes(c, l3);
	takes(d, l4);
	waits(b, l1);
	waits(c, l2);
	waits(d, l3);
	waits(e, l4);
	all_run_at(trunk, 2, 20);
	waits(f, l5);
	all_run_at(trunk, 2, 30);
	waits(g, l2);
	all_run_at(trunk, 2, 40);
	all_run_at(branch, 2, 20);

	set_priority(e, 50);
	all_run_at(trunk, 2, 50);
	all_run_at(branch, 2, 50);
	is_interrupted(e);
	all_run_at(trunk, 2, 40);
	all_run_at(branch, 2, 13);
	is_interrupted(g);
	all_run_at(trunk, 2, 30);
	is_interrupted(f);
	all_run_at(trunk, 2, 13);
}

/*
 * The chain's last actor has two donors, and the higher sinks below the other. The kernel's walk
 * stops at that actor, so Linux's rt_mutex leaves the rest of the chain at 40.
 */
static void sink_the_top_donor(struct chain chain, bool with_hogs)
{
	struct actor *sinking = new_actor(40), *steady = new_actor(20);
	struct actor *junction = chain.actors[chain.length - 1];
	struct lock *side = new_lock();

	is_interrupted(junction);
	takes(junction, side);
	waits(junction, chain.locks[chain.length - 2]);
	waits(sinking, chain.tail);
	waits(steady, side);
	for (int cpu = 0; with_hogs && cpu < cpu_count(); cpu++)
		start_hog(nth_cpu(cpu), 98);

	chain_runs_at(&chain, 40);
	set_priority(sinking, 10);
	chain_runs_at(&chain, 20);
	set_priority(steady, NORMAL);
	chain_runs_at(&chain, 10);
	set_priority(steady, 30);
	chain_runs_at(&chain, 30);
}

static struct lock *any_kind(int index)
{
	enum variant own = variant;
	struct lock *lock;

	variant = index % VARIANTS;
	lock = new_lock();
	variant = own;
	return lock;
}

TEST_EACH_LOCK(follows_a_top_donor_that_sinks_below_another, INTERRUPTS)
{
	sink_the_top_donor(new_chain(2, 5, NULL), false);
}

/* Unoptimised, the hook on sched_setattr is a breakpoint, which lockdep takes for an NMI. */
TEST(follows_a_sinking_donor_through_a_breakpoint, INTERRUPTS)
{
	const char *knob = "/proc/sys/debug/kprobes-optimization";
	char *before;

	if (!exists(knob))
		skip("this kernel never optimises kprobes");
	before = read_file(knob);
	write_file(knob, "0");
	sink_the_top_donor(new_chain(2, 5, NULL), false);
	write_file(knob, before);
}

TEST(follows_a_sinking_donor_down_many_mutexes, INTERRUPTS)
{
	sink_the_top_donor(new_chain(LONG_CHAIN, 5, NULL), false);
}

TEST(follows_a_sinking_donor_down_many_locks_of_all_kinds, INTERRUPTS)
{
	sink_the_top_donor(new_chain(LONG_CHAIN, 5, any_kind), false);
}

TEST(follows_a_sinking_donor_while_hogs_have_every_cpu, INTERRUPTS)
{
	sink_the_top_donor(new_chain(LONG_CHAIN, 5, any_kind), true);
}

TEST_EACH_LOCK(ends_at_the_last_of_a_burst_of_changes)
{
	struct chain chain = new_chain(8, 5, NULL);
	struct actor *donor = new_actor(40);

	waits(new_actor(20), chain.locks[3]);
	waits(donor, chain.tail);
	for (int i = 0; i < 100; i++)
		set_priority(donor, i % 2 ? 10 : 40);
	all_run_at(chain.actors, 4, 20);
	all_run_at(chain.actors + 4, 4, 10);
}
