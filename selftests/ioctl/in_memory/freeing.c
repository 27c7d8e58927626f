// SPDX-License-Identifier: GPL-2.0
/*
 * The next owner may free a lock while the last one is still in its unlock. A condition variable may
 * be freed as soon as its waits have been ended.
 */
#include "harness/tracer.h"
#include "selftest.h"

#define RACES	40

/* What becomes of the memory. A stray compare-and-exchange would succeed only on the look-alikes. */
enum fate { UNMAPPED, DISCARDED, POISONED, ZEROED, LIKE_CLAIMED, LIKE_HELD, FATES };

struct funeral {
	enum fate fate;
	uint32_t last_holder;
	struct rtm_rwlock_words remains;
};

static void dispose_of(struct actor *self, struct funeral *funeral)
{
	struct rtm_rwlock_words *remains = &funeral->remains;

	memset(remains, funeral->fate == POISONED ? 0xa5 : 0, sizeof(*remains));
	if (funeral->fate == LIKE_CLAIMED)
		remains->word = RTM_WORD_KERNEL;
	if (funeral->fate == LIKE_HELD)
		remains->word = remains->slots[0] = funeral->last_holder | RTM_WORD_KERNEL;

	if (funeral->fate == UNMAPPED)
		expect_eq(unmap_the_lock(self), 0);
	else if (funeral->fate == DISCARDED)
		must(madvise(self->lock->words, getpagesize(),
			     place == PLACE_SHARED ? MADV_REMOVE : MADV_DONTNEED));
	else
		*self->lock->words = *remains;
}

static int take_release_and_free(struct actor *self)
{
	int error = lock_call(self->lock, self->command) ?: lock_call(self->lock, RTM_IOC_UNLOCK);

	if (!error)
		dispose_of(self, self->argument);
	return error;
}

static int check_the_remains(struct actor *self)
{
	struct funeral *funeral = self->argument;
	unsigned char is_present;

	if (funeral->fate == DISCARDED) {
		/* Even a read would have brought a page back. */
		must(mincore(self->lock->words, getpagesize(), &is_present));
		expect(!(is_present & 1));
	} else if (funeral->fate != UNMAPPED) {
		expect(!memcmp(self->lock->words, &funeral->remains, sizeof(funeral->remains)));
	}
	return 0;
}

static struct lock *held_on_its_own_page(struct actor *last, struct actor *next, enum fate fate,
					 void *page)
{
	struct funeral *funeral = next->argument;
	struct lock *lock = lock_like(new_lock(), page);

	*funeral = (struct funeral){ .fate = fate, .last_holder = handle_of(last) };
	takes(last, lock);
	next->command = RTM_IOC_LOCK;
	return lock;
}

static void hand_over_and_free(struct actor *last, struct actor *next, enum fate fate)
{
	struct lock *lock = held_on_its_own_page(last, next, fate, memory_in_place(getpagesize()));

	start_job(next, take_release_and_free, lock);
	still_waits(next);
	releases(last, lock);
	gets_it(next);
}

TEST_EACH_LOCK(by_a_waiter_that_preempts_the_unlock, MEMORY_ONLY)
{
	struct actor *last = new_actor(10), *next = new_actor(30);
	struct funeral funeral;

	pin_everyone(nth_cpu(0));
	next->argument = &funeral;
	for (int fate = 0; fate < FATES; fate++) {
		hand_over_and_free(last, next, fate);
		expect(next->finish_tick < last->finish_tick);
		run_job(next, check_the_remains, next->lock);
	}
}

TEST_EACH_LOCK(by_a_waiter_on_another_cpu, MEMORY_ONLY)
{
	struct actor *last = new_actor(NORMAL), *next = new_actor(NORMAL);
	struct funeral funeral;

	pin_everyone(nth_cpu(0));
	expect_eq(thread_pin(next->tid, nth_cpu(1)), 0);
	next->argument = &funeral;
	for (int round = 0; round < RACES; round++) {
		if (round == RACES / 2)
			set_priority(next, 30);
		hand_over_and_free(last, next, round % FATES);
		run_job(next, check_the_remains, next->lock);
	}
}

static int unlock_after_a_breakpoint(struct actor *self)
{
	breakpoint(self);
	return lock_call(self->lock, RTM_IOC_UNLOCK);
}

/* The next owner acts after the very instruction that lets it in. A later access is a SIGSEGV. */
TEST_EACH_LOCK(straight_after_the_instruction_that_releases, MEMORY_ONLY)
{
	struct funeral *funeral = shared_memory(sizeof(*funeral));

	use_one_cpu();
	for (int is_waiting = 0; is_waiting < 2; is_waiting++) {
		void *page = memory_in_place(getpagesize());
		struct actor *last = new_process(10), *next = new_thread_of(last, 30);
		struct lock *lock;

		next->argument = funeral;
		lock = held_on_its_own_page(last, next, UNMAPPED, page);
		run_to_breakpoint(last, unlock_after_a_breakpoint, lock);
		if (is_waiting) {
			start_job(next, take_release_and_free, lock);
			while (falls_asleep(next))
				single_step(last, 1);
		} else {
			next->command = RTM_IOC_TRYLOCK;
			while (run_job(next, take_release_and_free, lock) == -EBUSY)
				single_step(last, 1);
		}
		gets_it(next);
		expect(!is_done(last));
		detach(last);
		returns(last, 0);
	}
}

static struct lock *new_cond_on_its_own_page(void)
{
	return lock_like(new_cond(), memory_in_place(getpagesize()));
}

static int broadcast_and_free(struct actor *self)
{
	int error = library_notify(self->lock, RTM_CALL_BROADCAST);

	dispose_of(self, self->argument);
	return error;
}

/* Each waiter then takes another way out. */
TEST(of_a_condition_straight_after_a_broadcast, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *interrupted = new_actor(40), *timed = new_actor(30);
	struct actor *normal = new_actor(NORMAL), *resuming = new_actor(20), *cancelling = new_actor(20);
	struct lock *mutex = new_mutex();
	struct funeral funeral = {};

	owner->argument = &funeral;
	for (funeral.fate = 0; funeral.fate < LIKE_HELD; funeral.fate++) {
		struct lock *cond = new_cond_on_its_own_page();

		waits_raw_on(interrupted, cond, mutex);
		waits_timed_on(timed, cond, mutex);
		waits_on(normal, cond, mutex);
		pauses_on(resuming, cond, mutex);
		pauses_on(cancelling, cond, mutex);
		takes(owner, mutex);
		expect_eq(run_job(owner, broadcast_and_free, cond), 0);

		send_signal(interrupted, SIGNAL_INTERRUPT);
		returns(interrupted, RTM_WAIT_UNLOCKED);
		makes_call(interrupted, RTM_CALL_WAIT_CANCEL, cond, 0);
		makes_call(cancelling, RTM_CALL_WAIT_CANCEL, cond, 0);
		starts_resuming(resuming, cond, mutex);
		returns(resuming, RTM_WAIT_UNLOCKED);
		pass_every_deadline();
		releases(owner, mutex);
		wakes(timed, mutex);
		wakes(normal, mutex);
		run_job(owner, check_the_remains, cond);
	}
}

static int wait_release_and_free(struct actor *self)
{
	int error = library_wait(self->lock, self->mutex, NULL) ?: lock_call(self->mutex, RTM_IOC_UNLOCK);

	if (!error)
		dispose_of(self, self->argument);
	return error;
}

static void waits_to_free(struct actor *waiter, struct lock *cond, struct lock *mutex)
{
	takes(waiter, mutex);
	waiter->mutex = mutex;
	start_job(waiter, wait_release_and_free, cond);
	still_waits(waiter);
}

/* The mutex goes too: it lies where the first slot of the remains does. */
static void wake_and_free(struct actor *signaller, struct actor *waiter, int round)
{
	struct lock *cond = new_cond_on_its_own_page();
	struct funeral *funeral = waiter->argument;

	*funeral = (struct funeral){ .fate = round / 2 % FATES, .last_holder = handle_of(waiter) };
	waits_to_free(waiter, cond, new_lock_at(cond->words->slots));
	notifies(signaller, round % 2 ? RTM_CALL_BROADCAST : RTM_CALL_SIGNAL, cond);
	gets_it(waiter);
}

TEST(of_a_condition_and_its_mutex_by_a_waiter_that_preempts_the_signal, MEMORY_ONLY)
{
	struct actor *signaller = new_actor(10), *waiter = new_actor(30);
	struct funeral funeral;

	pin_everyone(nth_cpu(0));
	waiter->argument = &funeral;
	for (int round = 0; round < 2 * FATES; round++) {
		wake_and_free(signaller, waiter, round);
		expect(waiter->finish_tick < signaller->finish_tick);
		run_job(waiter, check_the_remains, waiter->lock);
	}
}

TEST(of_a_condition_and_its_mutex_by_a_waiter_on_another_cpu, EITHER_MAPPING)
{
	struct actor *signaller = new_actor(NORMAL), *waiter = new_actor(NORMAL);
	struct funeral funeral;

	pin_everyone(nth_cpu(0));
	expect_eq(thread_pin(waiter->tid, nth_cpu(1)), 0);
	waiter->argument = &funeral;
	for (int round = 0; round < 4 * FATES; round++) {
		if (round == 2 * FATES)
			set_priority(waiter, 30);
		wake_and_free(signaller, waiter, round);
		run_job(waiter, check_the_remains, waiter->lock);
	}
}

TEST(of_a_condition_by_the_first_waiter_of_a_broadcast, EITHER_MAPPING)
{
	struct actor *broadcaster = new_actor(10), *first = new_actor(30);
	struct actor *second = new_actor(20), *third = new_actor(5);
	struct lock *mutex = new_mutex();
	struct funeral funeral = {};

	pin_everyone(nth_cpu(0));
	first->argument = &funeral;
	for (funeral.fate = 0; funeral.fate < LIKE_HELD; funeral.fate++) {
		struct lock *cond = new_cond_on_its_own_page();

		waits_to_free(first, cond, mutex);
		waits_on(second, cond, mutex);
		waits_on(third, cond, mutex);
		broadcasts(broadcaster, cond);
		gets_it(first);
		expect(first->finish_tick < broadcaster->finish_tick);
		wakes(second, mutex);
		wakes(third, mutex);
		run_job(first, check_the_remains, cond);
	}
}
