// SPDX-License-Identifier: GPL-2.0
/* When a lock needs no system call, and that it comes back to needing none. */
#include "selftest.h"

static void make_attached(struct actor **actors, int count)
{
	for (int i = 0; i < count; i++) {
		actors[i] = new_actor(10);
		handle_of(actors[i]);
	}
}

TEST_EACH_LOCK(serve_every_form_of_taking_a_free_lock, MEMORY_ONLY)
{
	struct lock *lock = new_lock();
	unsigned int forms[] = { lock->take, try_form(lock->take), timed_form(lock->take) };
	long long calls;

	attach();
	calls = counter("call");
	for (int i = 0; i < ARRAY_SIZE(forms); i++) {
		expect_eq(lock_call(lock, forms[i]), 0);
		if (variant == VARIANT_WRITE)
			expect_eq(lock_call(lock, RTM_IOC_DOWNGRADE), 0);
		expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
	}
	expect_eq(counter("call"), calls);
	state_of(lock);
	expect(counter("call") > calls);
}

TEST(serve_eight_readers_at_once, MEMORY_ONLY)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *readers[RTM_SLOTS];
	long long calls;

	make_attached(readers, RTM_SLOTS);
	calls = counter("call");
	for (int i = 0; i < RTM_SLOTS; i++)
		reads(readers[i], lock);
	for (int i = 0; i < RTM_SLOTS; i++) {
		releases(readers[3 * i % RTM_SLOTS], lock);
		reads(readers[3 * i % RTM_SLOTS], lock);
	}
	for (int i = 0; i < RTM_SLOTS; i++)
		releases(readers[i], lock);
	expect_eq(counter("call"), calls);
	expect(is_clear(lock));
}

TEST(return_when_the_readers_fit_in_the_slots_again, MEMORY_ONLY)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *readers[3 * RTM_SLOTS];

	make_attached(readers, ARRAY_SIZE(readers));
	/* Those who got the slots leave first, then last. */
	for (int reversed = 0; reversed < 2; reversed++) {
		long long calls = 0;

		for (int i = 0; i < ARRAY_SIZE(readers); i++)
			reads(readers[i], lock);
		for (int left = ARRAY_SIZE(readers); left; left--) {
			if (left == RTM_SLOTS)
				calls = counter("call");
			releases(readers[reversed ? left - 1 : ARRAY_SIZE(readers) - left], lock);
		}
		expect_eq(counter("call"), calls);
		is_as_new(readers[0], lock);
	}
}

static void releases_without_a_call(struct actor *holder, struct lock *lock)
{
	long long calls = counter("call");

	releases(holder, lock);
	expect_eq(counter("call"), calls);
	is_as_new(holder, lock);
}

TEST_EACH_LOCK(return_with_the_hand_over_to_the_last_waiter, MEMORY_ONLY)
{
	for (int priority = NORMAL; priority <= 30; priority += 30) {
		struct actor *owner = new_actor(10), *waiter = new_actor(priority);
		struct lock *lock = new_lock();

		takes(owner, lock);
		waits(waiter, lock);
		releases(owner, lock);
		gets_it(waiter);
		releases_without_a_call(waiter, lock);
	}
}

TEST_EACH_LOCK(return_when_an_attempt_fails, MEMORY_ONLY | INTERRUPTS)
{
	enum { TRY, TIMEOUT, SIGNAL, REFUSAL, WAYS };
	struct actor *owner = new_actor(10), *other = new_actor(30);
	struct lock *lock = new_lock();

	for (int way = 0; way < WAYS; way++) {
		takes(owner, lock);
		if (way == TIMEOUT || way == SIGNAL)
			waits_timed(other, lock);
		if (way == TRY)
			does(other, try_form(lock->wait), lock, -EBUSY);
		else if (way == TIMEOUT)
			times_out(other);
		else if (way == SIGNAL)
			is_interrupted(other);
		else
			does(owner, RTM_IOC_LOCK, lock, -EDEADLK);
		releases_without_a_call(owner, lock);
	}
}

TEST_EXCLUSIVE(return_once_a_death_is_mended, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *heir = new_actor(30);
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(heir, lock);
	exits(owner);
	returns(heir, -EOWNERDEAD);
	does(heir, RTM_IOC_CONSISTENT, lock, 0);
	releases_without_a_call(heir, lock);
}

TEST(serve_a_condition_that_nobody_waits_on, MEMORY_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *waiter = new_actor(30);
	long long threads = counter("threads");

	needs_no_call(cond);
	expect_eq(counter("threads"), threads);
	for (unsigned int call = RTM_CALL_SIGNAL; call <= RTM_CALL_BROADCAST; call++) {
		waits_on(waiter, cond, mutex);
		expect_eq(cond->words->word, RTM_WORD_KERNEL);
		expect_eq(library_notify(cond, call), 0);
		gets_it(waiter);
		needs_no_call(cond);
		releases_without_a_call(waiter, mutex);
	}
}
