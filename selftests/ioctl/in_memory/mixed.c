// SPDX-License-Identifier: GPL-2.0
/* The device's locks, locks in memory and PI futexes are one graph. */
#include "selftest.h"

enum family { DEVICE, MEMORY, FUTEX };

/* As a ring, it has each family before each other one. */
static const enum family ring[] = { DEVICE, MEMORY, FUTEX, MEMORY, DEVICE, FUTEX };
static int turn;

static struct lock *new_lock_of(enum family family)
{
	if (family == FUTEX)
		return new_futex();
	return new_lock_in_place(family == MEMORY ? place : PLACE_DEVICE);
}

static enum family family_at(int index)
{
	return ring[(index + turn) % ARRAY_SIZE(ring)];
}

static struct lock *next_in_ring(int index)
{
	return new_lock_of(family_at(index));
}

TEST_EACH_LOCK(chain_carries_a_boost_and_each_change_to_it, MEMORY_ONLY | INTERRUPTS)
{
	struct chain chain = new_chain(ARRAY_SIZE(ring) + 2, 10, next_in_ring);
	struct actor *high = new_actor(30);

	waits(high, chain.tail);
	all_run_at(chain.actors, chain.length, 30);
	set_priority(high, 40);
	all_run_at(chain.actors, chain.length, 40);
	set_priority(high, 20);
	all_run_at(chain.actors, chain.length, 20);
	is_interrupted(high);
	all_run_at(chain.actors, chain.length, 10);

	waits(high, chain.tail);
	unwind_chain(&chain);
	gets_it(high);
	all_run_at(chain.actors, chain.length, 10);
}

static void refuse_cycles_closed_on(enum family family)
{
	for (turn = 0; turn < ARRAY_SIZE(ring); turn++) {
		struct chain chain;

		if (family_at(ARRAY_SIZE(ring) - 1) != family)
			continue;
		chain = new_chain(ARRAY_SIZE(ring), 10, next_in_ring);
		is_refused(chain.actors[0], chain.tail);
		all_run_at(chain.actors, chain.length, 10);
		unwind_chain(&chain);
	}
}

TEST_EACH_LOCK(cycle_closed_in_memory_is_refused, MEMORY_ONLY)
{
	refuse_cycles_closed_on(MEMORY);
}

TEST_EACH_LOCK(cycle_closed_on_the_device_is_refused, MEMORY_ONLY)
{
	refuse_cycles_closed_on(DEVICE);
}

TEST_EACH_LOCK(cycle_closed_on_a_futex_is_refused, MEMORY_ONLY)
{
	need_futex_deadlock_detection();
	refuse_cycles_closed_on(FUTEX);
}

TEST_EACH_LOCK(owner_steps_down_family_by_family, MEMORY_ONLY)
{
	for (turn = 0; turn < 3; turn++) {
		struct actor *owner = new_actor(10);
		struct lock *locks[3];

		for (int i = 0; i < 3; i++) {
			locks[i] = new_lock_of((turn + i) % 3);
			takes(owner, locks[i]);
			waits(new_actor(20 + 10 * i), locks[i]);
		}
		for (int i = 2; i >= 0; i--) {
			runs_at(owner, 20 + 10 * i);
			releases(owner, locks[i]);
		}
		runs_at(owner, 10);
	}
}

TEST_EACH_LOCK(death_releases_both_of_our_families, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *waiters[] = { new_actor(20), new_actor(30) };
	struct lock *locks[] = { new_lock_of(DEVICE), new_lock_of(MEMORY) };

	for (int i = 0; i < 2; i++) {
		takes(owner, locks[i]);
		waits(waiters[i], locks[i]);
	}
	exits(owner);
	for (int i = 0; i < 2; i++)
		returns(waiters[i], news_of_death(locks[i]));
}
