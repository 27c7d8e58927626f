// SPDX-License-Identifier: GPL-2.0
/*
 * A release leaves the lock free for anybody if the top waiter is a normal task. A hog keeps that
 * waiter from running here, but the kernel gives a starved normal task a turn each second. A theft
 * that it spoils is set up anew.
 */
#include <sys/mman.h>

#include "selftest.h"

#define MOST_PASSES	2

struct theft {
	struct actor *thief, *victim, *hog;
	/* Behind the victim, and normal too. */
	struct actor *second;
	/* The victim holds the outer lock. */
	struct lock *lock, *outer;
	uint32_t victims_handle;
};

static struct theft queue_behind_a_thief(void)
{
	struct theft theft = {
		.thief = new_actor(NORMAL), .victim = new_actor(NORMAL), .second = new_actor(NORMAL),
		.lock = new_lock(), .outer = new_mutex(),
	};

	theft.victims_handle = handle_of(theft.victim);
	takes(theft.victim, theft.outer);
	takes(theft.thief, theft.lock);
	waits_timed(theft.victim, theft.lock);
	waits(theft.second, theft.lock);
	theft.hog = stall(theft.victim);
	return theft;
}

static int release_and_try_again(struct actor *self)
{
	return lock_call(self->lock, RTM_IOC_UNLOCK) ?:
	       lock_call(self->lock, try_form(self->lock->take));
}

static bool try_a_theft(struct theft *theft)
{
	*theft = queue_behind_a_thief();
	if (!run_job(theft->thief, release_and_try_again, theft->lock) &&
	    !(theft->lock->words->word & RTM_WORD_KERNEL))
		return true;
	stop_hog(theft->hog);
	return false;
}

/* The thief holds the lock, and the module does not know. The victim is woken, but stalled. */
static struct theft new_theft(void)
{
	struct theft theft;

	eventually(try_a_theft(&theft));
	return theft;
}

static void unwind(struct theft *theft)
{
	releases(theft->thief, theft->lock);
	gets_it(theft->victim);
	releases(theft->victim, theft->lock);
	gets_it(theft->second);
}

TEST_EACH_LOCK(is_open_to_a_normal_task_and_keeps_the_queues_order, MEMORY_ONLY)
{
	struct theft theft = new_theft();

	stop_hog(theft.hog);
	still_waits(theft.victim);
	holds(theft.thief, theft.lock, 2);
	unwind(&theft);
}

TEST(is_traced_as_a_new_start_if_the_waiter_must_wait_for_the_page, SHARED_ONLY)
{
	struct theft theft;
	const char *event;

	start_tracing("rust_rtmutex:rtm_wait_end");
	theft = new_theft();
	event = text("pid=%d status=%d\n", theft.victim->tid, -EAGAIN);
	must(madvise((void *)((uintptr_t)theft.lock->words & -getpagesize()), 1, MADV_DONTNEED));
	stop_hog(theft.hog);
	eventually(strstr(read_file(SCRATCH_TRACE "/trace"), event));
	holds(theft.thief, theft.lock, 2);
}

static bool steals_with_no_call(void)
{
	struct theft theft = new_theft();
	long long calls = counter("call");
	bool was_free = !run_job(theft.thief, release_and_try_again, theft.lock) &&
			counter("call") == calls;

	stop_hog(theft.hog);
	return was_free;
}

TEST_EACH_LOCK(needs_no_call_while_the_waiter_is_awake, MEMORY_ONLY)
{
	eventually(steals_with_no_call());
}

TEST_EACH_LOCK(ends_once_the_waiter_has_been_losing_for_a_millisecond, MEMORY_ONLY)
{
	struct theft theft = new_theft();
	int passes = 0, result;

	do {
		uint64_t lost_at;

		expect(++passes <= MOST_PASSES);
		stop_hog(theft.hog);
		still_waits(theft.victim);
		lost_at = now_ns(CLOCK_MONOTONIC);
		eventually(now_ns(CLOCK_MONOTONIC) > lost_at + NS_PER_MS);
		theft.hog = stall(theft.victim);
		result = run_job(theft.thief, release_and_try_again, theft.lock);
	} while (!result);
	expect_eq(result, -EBUSY);
	stop_hog(theft.hog);
	gets_it(theft.victim);
}

TEST_EACH_LOCK(never_happens_to_a_real_time_or_boosted_waiter, MEMORY_ONLY)
{
	for (int by_a_boost = 0; by_a_boost < 2; by_a_boost++) {
		struct theft theft = queue_behind_a_thief();

		if (by_a_boost)
			waits(new_actor(1), theft.outer);
		else
			set_priority(theft.victim, 1);
		runs_at(theft.thief, 1);
		expect_eq(run_job(theft.thief, release_and_try_again, theft.lock), -EBUSY);
		stop_hog(theft.hog);
		gets_it(theft.victim);
	}
}

TEST_EACH_LOCK(hides_the_thief_from_no_boost, MEMORY_ONLY)
{
	enum { NEWCOMER, VICTIM_RAISED, VICTIM_BOOSTED, SECOND_RAISED, WAYS };

	for (int way = 0; way < WAYS; way++) {
		struct theft theft = new_theft();

		/* That is above the hog. */
		if (way == NEWCOMER || way == VICTIM_BOOSTED)
			waits(new_actor(95), way == NEWCOMER ? theft.lock : theft.outer);
		else
			set_priority(way == VICTIM_RAISED ? theft.victim : theft.second, 95);
		runs_at(theft.thief, 95);
		stop_hog(theft.hog);
		releases(theft.thief, theft.lock);
		runs_at(theft.thief, NORMAL);
	}
}

TEST_EACH_LOCK(hides_no_cycle, MEMORY_ONLY)
{
	struct theft theft = new_theft();

	starts(theft.thief, RTM_IOC_LOCK, theft.outer);
	falls_asleep(theft.thief);
	stop_hog(theft.hog);
	eventually(is_done(theft.thief) || is_done(theft.victim));
	if (is_done(theft.thief)) {
		returns(theft.thief, -EDEADLK);
		unwind(&theft);
		return;
	}
	returns(theft.victim, -EDEADLK);
	releases(theft.victim, theft.outer);
	gets_it(theft.thief);
	still_waits(theft.second);
	releases(theft.thief, theft.lock);
	gets_it(theft.second);
}

/* The thief's unlock wakes nobody, because it counts on the victim. */
TEST_EACH_LOCK(strands_nobody_when_the_woken_waiter_gives_up, MEMORY_ONLY | INTERRUPTS)
{
	for (int way = 0; way < 4; way++) {
		bool timed = way & 1, releases_first = way & 2;
		struct theft theft = new_theft();

		if (timed)
			pass_every_deadline();
		else
			send_signal(theft.victim, SIGNAL_INTERRUPT);
		if (releases_first)
			releases(theft.thief, theft.lock);
		stop_hog(theft.hog);
		if (releases_first && !result_of(theft.victim))
			releases(theft.victim, theft.lock);
		else
			returns(theft.victim, timed ? -ETIMEDOUT : -EINTR);
		if (!releases_first)
			releases(theft.thief, theft.lock);
		gets_it(theft.second);
	}
}

TEST_EACH_LOCK(by_a_thief_that_dies_is_told_to_the_waiter, MEMORY_ONLY)
{
	struct theft theft = new_theft();

	exits(theft.thief);
	stop_hog(theft.hog);
	returns(theft.victim, news_of_death(theft.lock));
}

TEST_EACH_LOCK(by_a_word_that_names_a_waiter_makes_no_holder, MEMORY_ONLY)
{
	struct theft theft = new_theft();
	uint32_t thief = *holders_word(theft.lock) & RTM_WORD_HANDLE;
	int news;

	/* Fails if the victim has had its turn, and then the module knows better. */
	if (!__sync_bool_compare_and_swap(holders_word(theft.lock), thief, theft.victims_handle))
		releases(theft.thief, theft.lock);
	stop_hog(theft.hog);
	news = result_of(theft.victim);
	expect(!news || news == news_of_death(theft.lock));
	releases(theft.victim, theft.lock);
	returns(theft.second, news);
}
