// SPDX-License-Identifier: GPL-2.0
/* The table of words in docs/memory-protocol.md, row by row. */
#include "selftest.h"

#define KERNEL		RTM_WORD_KERNEL
#define PENDING		RTM_WORD_PENDING
#define OWNER_DIED	RTM_WORD_OWNER_DIED

/* Both take the word, and then the first slots. The other slots are 0. */
#define set_words(lock, its_word, ...) \
	(*(lock)->words = (struct rtm_rwlock_words){ .word = its_word, .slots = { __VA_ARGS__ } })
#define words_are(lock, its_word, ...) \
	AT(check_words(lock, (struct rtm_rwlock_words){ .word = its_word, .slots = { __VA_ARGS__ } }))

static void check_words(struct lock *lock, struct rtm_rwlock_words wanted)
{
	if (lock->words->word != wanted.word)
		fail("the word is %#x, not %#x", lock->words->word, wanted.word);
	for (int i = 0; i < RTM_SLOTS; i++)
		if (lock->words->slots[i] != wanted.slots[i])
			fail("slot %d is %#x, not %#x", i, lock->words->slots[i], wanted.slots[i]);
}

static struct actor *low, *other, *high;
static uint32_t lows, others, highs;

static struct lock *set_the_stage(void)
{
	lows = handle_of(low = new_actor(10));
	others = handle_of(other = new_actor(10));
	highs = handle_of(high = new_actor(30));
	return new_rwlock(UNLIMITED);
}

static uint32_t dead_handle(void)
{
	struct actor *actor = new_actor(10);
	uint32_t handle = handle_of(actor);

	exits(actor);
	return handle;
}

TEST(are_the_same_after_a_call_as_after_a_fast_path, MEMORY_ONLY)
{
	struct lock *lock = set_the_stage();

	for (int raw = 0; raw < 2; raw++) {
		void (*step)(struct actor *, unsigned int, struct lock *, int) = raw ? does_raw : does;

		step(low, RTM_IOC_LOCK, lock, 0);
		words_are(lock, lows);
		step(low, RTM_IOC_DOWNGRADE, lock, 0);
		words_are(lock, 0, lows);
		step(other, RTM_IOC_RDLOCK, lock, 0);
		step(low, RTM_IOC_RDLOCK, lock, 0);
		words_are(lock, 0, lows, others, lows);
		step(other, RTM_IOC_UNLOCK, lock, 0);
		words_are(lock, 0, lows, 0, lows);
		step(low, RTM_IOC_UNLOCK, lock, 0);
		step(low, RTM_IOC_UNLOCK, lock, 0);
		words_are(lock, 0);
	}
}

TEST(with_a_writer_leave_the_slots_to_those_who_back_out, MEMORY_ONLY)
{
	struct lock *lock = set_the_stage();

	set_words(lock, lows, others);
	waits_to_write(high, lock);
	words_are(lock, lows | KERNEL, others);
	runs_at(low, 30);
	runs_at(other, 10);
	lock->words->slots[0] = 0;
	releases(low, lock);
	gets_it(high);
	words_are(lock, highs);
}

TEST(with_readers_are_claimed_for_each_hold, MEMORY_ONLY)
{
	struct lock *lock = set_the_stage();

	set_words(lock, 0, 0, lows, 0, others, 0, 0, 0, lows);
	waits_to_write(high, lock);
	words_are(lock, KERNEL, 0, lows | KERNEL, 0, others | KERNEL, 0, 0, 0, lows | KERNEL);
	all_run_at((struct actor *[]){ low, other }, 2, 30);
	releases(low, lock);
	releases(other, lock);
	runs_at(low, 30);
	releases(low, lock);
	gets_it(high);
	words_are(lock, highs);
}

TEST(with_a_pending_writer_are_free, MEMORY_ONLY)
{
	struct lock *lock = set_the_stage();
	uint32_t pending[] = { lows | PENDING, dead_handle() | PENDING };

	for (int i = 0; i < ARRAY_SIZE(pending); i++) {
		long long calls = counter("call");

		set_words(lock, pending[i]);
		writes(high, lock);
		words_are(lock, highs);
		set_words(lock, pending[i]);
		reads(high, lock);
		words_are(lock, 0, highs);
		expect_eq(counter("call"), calls);

		set_words(lock, pending[i]);
		does_raw(high, RTM_IOC_TRYLOCK, lock, 0);
		words_are(lock, highs);
		set_words(lock, pending[i]);
		does_raw(low, RTM_IOC_UNLOCK, lock, -EPERM);
	}
}

TEST(with_a_pending_writer_belong_to_the_readers, MEMORY_ONLY | INTERRUPTS)
{
	struct lock *lock = set_the_stage();

	set_words(lock, lows | PENDING, others);
	waits_to_write(high, lock);
	runs_at(other, 30);
	runs_at(low, 10);
	is_interrupted(high);
	words_are(lock, 0, others);
}

TEST(stay_marked_during_a_hand_over, MEMORY_ONLY)
{
	struct lock *lock = set_the_stage();
	struct actor *hog;

	reads(low, lock);
	waits_to_write(high, lock);
	hog = stall(high);
	releases(low, lock);
	words_are(lock, KERNEL);
	does(other, RTM_IOC_TRYRDLOCK, lock, -EBUSY);
	words_are(lock, KERNEL);
	stop_hog(hog);
	gets_it(high);
	words_are(lock, highs);
}

TEST(with_a_mark_that_the_module_has_no_lock_for_count_as_unmarked, MEMORY_ONLY)
{
	struct lock *lock = set_the_stage();

	set_words(lock, KERNEL);
	writes(high, lock);
	words_are(lock, highs);

	set_words(lock, lows | KERNEL);
	releases(low, lock);
	words_are(lock, 0);
	set_words(lock, lows | KERNEL);
	passes_with_a_boost(low, high, lock);

	for (int word_is_marked = 0; word_is_marked < 2; word_is_marked++) {
		set_words(lock, word_is_marked ? KERNEL : 0, lows | KERNEL, others | KERNEL);
		releases(other, lock);
		words_are(lock, 0, lows);
		passes_with_a_boost(low, high, lock);
		words_are(lock, 0);
	}
}

TEST(with_owner_died_tell_each_taker, MEMORY_ONLY)
{
	struct lock *lock = set_the_stage();
	long long calls;

	set_words(lock, OWNER_DIED);
	does(low, RTM_IOC_RDLOCK, lock, -EOWNERDEAD);
	words_are(lock, OWNER_DIED, lows);
	calls = counter("call");
	releases(low, lock);
	expect_eq(counter("call"), calls);

	set_words(lock, lows | OWNER_DIED);
	waits_to_write(high, lock);
	words_are(lock, lows | OWNER_DIED | KERNEL);
	runs_at(low, 30);
	releases(low, lock);
	returns(high, -EOWNERDEAD);
	words_are(lock, highs | OWNER_DIED);
	does(high, RTM_IOC_CONSISTENT, lock, 0);
	words_are(lock, highs);
}

TEST(with_a_dead_holder_are_mended_by_any_call, MEMORY_ONLY)
{
	struct lock *lock = set_the_stage();
	/* The second has not been given out. */
	uint32_t dead[] = { dead_handle(), lows ^ (RTM_WORD_HANDLE + 1) / 2 };

	for (int i = 0; i < ARRAY_SIZE(dead); i++) {
		set_words(lock, dead[i]);
		state_of(lock);
		words_are(lock, OWNER_DIED);

		set_words(lock, 0, dead[i]);
		reads(low, lock);
		words_are(lock, 0, dead[i], lows);
		does(high, RTM_IOC_TRYLOCK, lock, -EBUSY);
		words_are(lock, 0, 0, lows);
	}
}

TEST(use_no_slot_past_the_limit, MEMORY_ONLY)
{
	struct lock *lock = set_the_stage();

	lock->words->max_readers = 2;
	reads(low, lock);
	reads(low, lock);
	words_are(lock, 0, lows, lows);
	reads(other, lock);
	expect(!lock->words->slots[2] && lock->words->word == KERNEL);
	does(high, RTM_IOC_TRYRDLOCK, lock, -EBUSY);
	releases(low, lock);
	releases(low, lock);
	releases(other, lock);
	words_are(lock, 0);
}

TEST(of_a_later_layout_are_refused_unless_threads_wait, MEMORY_ONLY)
{
	struct lock *lock = set_the_stage();

	for (int in_flags = 0; in_flags < 2; in_flags++) {
		uint32_t *field = in_flags ? &lock->words->flags : &lock->words->word;

		writes(low, lock);
		*field |= RTM_WORD_RESERVED;
		does(high, RTM_IOC_LOCK, lock, -EINVAL);
		does_raw(low, RTM_IOC_UNLOCK, lock, -EINVAL);
		*field &= ~RTM_WORD_RESERVED;
		words_are(lock, lows);

		waits_to_write(high, lock);
		*field |= RTM_WORD_RESERVED;
		releases(low, lock);
		gets_it(high);
		set_words(lock, 0);
	}
}

/* The bytes are from that release, and each handle is of a process that was then killed. */
TEST(that_release_8cbc4aa_left_in_a_file_still_work, SHARED_ONLY)
{
	struct lock *mutex = new_mutex(), *lock = new_rwlock(UNLIMITED);
	struct actor *heir = new_actor(10);

	mutex->words->word = 0x90c9895;
	does(heir, RTM_IOC_LOCK, mutex, -EOWNERDEAD);
	does(heir, RTM_IOC_CONSISTENT, mutex, 0);
	passes_with_a_boost(heir, new_actor(30), mutex);

	lock->words->word = 0x80000000;
	for (int i = 0; i < RTM_SLOTS; i++)
		lock->words->slots[i] = 0x890c9896;
	writes(heir, lock);
	releases(heir, lock);
	is_as_new(heir, lock);
}
