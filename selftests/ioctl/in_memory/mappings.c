// SPDX-License-Identifier: GPL-2.0
/*
 * Things happen to a lock's page while the lock is held, and while it is waited for. Where a fast
 * path would get a signal, the call goes straight to the module.
 */
#include "random.h"
#include "selftest.h"

static int file;

static struct lock *new_lock_in_a_file(void)
{
	file = new_file(1);
	return new_lock_at(map_page(NULL, file, 0, READ_WRITE,
				    place == PLACE_SHARED ? MAP_SHARED : MAP_PRIVATE));
}

/* The words stay as they are, so nobody may notice. */
static void carry_on_through(void (*upset)(struct lock *))
{
	struct actor *owner = new_actor(10), *first = new_actor(30), *second = new_actor(20);
	struct lock *lock = new_lock_in_a_file();

	upset(lock);
	does_raw(owner, lock->take, lock, 0);
	upset(lock);
	waits(second, lock);
	runs_at(owner, 20);
	upset(lock);
	waits(first, lock);
	runs_at(owner, 30);
	upset(lock);
	does_raw(owner, RTM_IOC_UNLOCK, lock, 0);
	gets_it(first);
	runs_at(owner, 10);

	/* This time it is the woken waiter that meets the fault. */
	stall(second);
	releases(first, lock);
	upset(lock);
	set_priority(second, 95);
	gets_it(second);
	expect_eq(*holders_word(lock) & RTM_WORD_HANDLE, lock->wait == lock->take ? handle_of(second) : 0);
	releases(second, lock);
	is_as_new(owner, lock);
}

static void signal_through(void (*upset)(struct lock *))
{
	struct actor *owner = new_actor(10), *first = new_actor(30), *timed = new_actor(20);
	struct lock *mutex = new_lock_in_a_file();
	struct lock *cond = lock_like(new_cond(), (char *)mutex->words + size_of(mutex));

	takes(first, mutex);
	upset(mutex);
	starts_call(first, RTM_CALL_WAIT, cond, mutex, NULL);
	still_waits(first);
	takes(owner, mutex);
	upset(mutex);
	makes_call(owner, RTM_CALL_SIGNAL, cond, 0);
	runs_at(owner, 30);
	releases(owner, mutex);
	eventually(is_done(first));
	/* A waiter may be left to lock the mutex itself. */
	if (first->result == RTM_WAIT_UNLOCKED)
		takes(first, mutex);
	wakes(first, mutex);
	needs_no_call(cond);

	waits_timed_on(timed, cond, mutex);
	upset(mutex);
	times_out(timed);
	releases(timed, mutex);
	/* The word may outlast a fault, but not the next signal. */
	signals(owner, cond);
	needs_no_call(cond);
}

/* The guest has no swap. This leaves the same empty entry in the page table. */
static void drop_the_page(struct lock *lock)
{
	must(madvise(lock->words, getpagesize(), MADV_DONTNEED));
}

TEST_EACH_LOCK(may_be_dropped_and_faulted_in_again, SHARED_ONLY)
{
	carry_on_through(drop_the_page);
}

TEST(of_a_condition_may_be_dropped_and_faulted_in_again, SHARED_ONLY)
{
	signal_through(drop_the_page);
}

/* As if it had been written out and read back. */
static void replace_the_page(struct lock *lock)
{
	struct rtm_rwlock_words words = *lock->words;

	must(fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, getpagesize()));
	must(pwrite(file, &words, sizeof(words), 0));
}

TEST_EACH_LOCK(may_get_another_page, SHARED_ONLY)
{
	carry_on_through(replace_the_page);
}

/* The child keeps the old page, so the next write goes to a copy. */
static void share_with_a_child(struct lock *lock __attribute__((unused)))
{
	if (!new_child())
		for (;;)
			pause();
}

TEST_EACH_LOCK(may_be_copied_on_write, PRIVATE_ONLY)
{
	carry_on_through(share_with_a_child);
}

TEST(of_a_condition_may_be_copied_on_write, PRIVATE_ONLY)
{
	signal_through(share_with_a_child);
}

static void make_read_only(struct lock *lock)
{
	must(mprotect(lock->words, getpagesize(), PROT_READ));
}

static void make_inaccessible(struct lock *lock)
{
	must(mprotect(lock->words, getpagesize(), PROT_NONE));
}

static void make_writable(struct lock *lock)
{
	must(mprotect(lock->words, getpagesize(), READ_WRITE));
}

static void unmap(struct lock *lock)
{
	must(munmap(lock->words, getpagesize()));
}

static void truncate_the_file(struct lock *lock __attribute__((unused)))
{
	must(ftruncate(file, 0));
}

static void (*const breakages[])(struct lock *) = {
	make_read_only, make_inaccessible, truncate_the_file, unmap,
};

TEST_EACH_LOCK(that_break_under_a_holder_fail_each_call, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *other = new_actor(30);

	for (int i = 0; i < ARRAY_SIZE(breakages); i++) {
		struct lock *lock = new_lock_in_a_file();

		takes(owner, lock);
		handle_of(other);
		breakages[i](lock);
		does_raw(other, lock->wait, lock, -EFAULT);
		does_raw(other, try_form(lock->wait), lock, -EFAULT);
		does_raw(owner, RTM_IOC_UNLOCK, lock, -EFAULT);
		runs_at(owner, 10);
		if (breakages[i] == make_read_only || breakages[i] == make_inaccessible) {
			make_writable(lock);
			passes_with_a_boost(owner, other, lock);
			is_as_new(owner, lock);
		}
	}
}

TEST_EACH_LOCK(that_break_under_waiters_let_each_wait_end, MEMORY_ONLY | INTERRUPTS)
{
	for (int i = 0; i < ARRAY_SIZE(breakages); i++) {
		struct actor *owner = new_actor(10), *timed = new_actor(40), *signalled = new_actor(30);
		struct actor *last = new_actor(20);
		struct lock *lock = new_lock_in_a_file();

		takes(owner, lock);
		waits_timed(timed, lock);
		waits(signalled, lock);
		waits(last, lock);
		breakages[i](lock);
		runs_at(owner, 40);
		times_out(timed);
		runs_at(owner, 30);
		is_interrupted(signalled);
		runs_at(owner, 20);
		exits(owner);
		returns(last, -EFAULT);
	}
}

TEST_EACH_LOCK(that_break_under_waiters_let_the_unlock_release_them, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *waiters[] = { new_actor(30), new_actor(NORMAL) };

	for (int i = 0; i < ARRAY_SIZE(breakages); i++) {
		struct lock *lock = new_lock_in_a_file();

		takes(owner, lock);
		waits(waiters[0], lock);
		waits(waiters[1], lock);
		breakages[i](lock);
		/* Nothing says any more which file's lock was there, until it is mapped again. */
		if (breakages[i] == unmap && place == PLACE_SHARED) {
			does_raw(owner, RTM_IOC_UNLOCK, lock, -EFAULT);
			still_waits(waiters[0]);
			map_page(lock->words, file, 0, PROT_READ, MAP_SHARED);
		}
		does_raw(owner, RTM_IOC_UNLOCK, lock, -EFAULT);
		returns(waiters[0], -EFAULT);
		returns(waiters[1], -EFAULT);
		runs_at(owner, 10);
	}
}

TEST_EACH_LOCK(that_break_for_one_waiter_leave_the_others_their_turn, SHARED_ONLY)
{
	for (int priority = NORMAL; priority <= 30; priority += 30) {
		struct actor *owner = new_actor(10), *unlucky = new_actor(priority);
		struct actor *next = new_actor(priority);
		struct lock *lock = new_lock_in_a_file();
		struct lock *alias = lock_like(lock, map_page(NULL, file, 0, READ_WRITE, MAP_SHARED));

		takes(owner, lock);
		waits(unlucky, alias);
		waits(next, lock);
		unmap(alias);
		releases(owner, lock);
		returns(unlucky, -EFAULT);
		gets_it(next);
		releases(next, lock);
		is_as_new(owner, lock);
	}
}

/* With a waiter there already, the module needs no write to let another join. */
TEST_EACH_LOCK(that_can_never_be_written_let_nobody_wait_or_boost, SHARED_ONLY)
{
	struct lock *lock = new_lock_in_a_file();
	int read_only = open(text("/proc/self/fd/%d", file), O_RDONLY);
	struct lock *view = lock_like(lock, map_page(NULL, read_only, 0, PROT_READ, MAP_SHARED));
	struct actor *onlooker = new_process(30), *owner = new_actor(10);

	expect_eq(run_job(onlooker, unmap_the_lock, lock), 0);
	takes(owner, lock);
	for (int contended = 0; contended < 2; contended++) {
		long long boosts;

		if (contended) {
			waits(new_actor(20), lock);
			runs_at(owner, 20);
		}
		boosts = counter("boost");
		does_raw(onlooker, lock->wait, view, -EFAULT);
		does_raw(onlooker, try_form(lock->wait), view, -EFAULT);
		expect_eq(counter("boost"), boosts);
	}
}

static void overwrite(struct lock *lock, int round, uint64_t *generator)
{
	for (size_t i = 0; i < size_of(lock) / sizeof(uint32_t); i++)
		((uint32_t *)lock->words)[i] = round < 2 ? 0U - round : (uint32_t)random_next(generator);
}

TEST_EACH_LOCK(that_are_overwritten_under_waiters_keep_holder_and_queue, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *first = new_actor(30), *second = new_actor(20);
	uint64_t generator = random_seed;

	for (int round = 0; round < 6; round++) {
		struct lock *lock = new_lock();

		takes(owner, lock);
		waits(first, lock);
		waits(second, lock);
		overwrite(lock, round, &generator);
		does_raw(new_actor(10), try_form(lock->wait), lock, -EBUSY);
		runs_at(owner, 30);
		overwrite(lock, round, &generator);
		does_raw(owner, RTM_IOC_UNLOCK, lock, 0);
		gets_it(first);
		runs_at(owner, 10);
		still_waits(second);
		does_raw(first, RTM_IOC_UNLOCK, lock, 0);
		gets_it(second);
	}
}

TEST_EACH_LOCK(that_are_overwritten_under_a_lone_holder_are_believed, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *other = new_actor(30);
	uint64_t generator = random_seed;

	for (int round = 0; round < 20; round++) {
		struct lock *lock = new_lock();
		uint32_t word;

		takes(owner, lock);
		overwrite(lock, round, &generator);
		lock->words->flags = 0;
		word = lock->words->word;
		if (word & RTM_WORD_RESERVED) {
			does(other, RTM_IOC_LOCK, lock, -EINVAL);
			continue;
		}
		/* A random handle is nobody's. */
		does(other, RTM_IOC_LOCK, lock,
		     word & RTM_WORD_OWNER_DIED || (word && !(word & RTM_WORD_PENDING)) ? -EOWNERDEAD : 0);
		does(owner, RTM_IOC_UNLOCK, lock, -EPERM);
		releases(other, lock);
	}
}

static struct lock *new_cond_in_a_file(void)
{
	return lock_like(new_cond(), new_lock_in_a_file()->words);
}

TEST(of_a_condition_that_are_broken_fail_a_wait_and_leave_it_the_mutex, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *other = new_actor(30);
	struct lock *mutex = new_mutex();

	for (int i = 0; i < ARRAY_SIZE(breakages); i++) {
		struct lock *cond = new_cond_in_a_file();

		takes(owner, mutex);
		breakages[i](cond);
		starts_call(owner, RTM_CALL_WAIT, cond, mutex, NULL);
		returns(owner, -EFAULT);
		makes_call(owner, RTM_CALL_WAIT_PAUSED, cond, -EFAULT);
		passes_with_a_boost(owner, other, mutex);
	}
}

TEST(of_a_mutex_that_are_broken_fail_a_wait_and_queue_nobody, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *other = new_actor(30);
	struct lock *cond = new_cond();

	for (int i = 0; i < ARRAY_SIZE(breakages); i++) {
		struct lock *mutex = new_lock_in_a_file();

		takes(owner, mutex);
		breakages[i](mutex);
		starts_call(owner, RTM_CALL_WAIT, cond, mutex, NULL);
		returns(owner, -EFAULT);
		nobody_waits_on(cond);
		if (breakages[i] == make_read_only || breakages[i] == make_inaccessible) {
			make_writable(mutex);
			passes_with_a_boost(owner, other, mutex);
		}
	}
}

TEST(of_a_condition_that_break_under_waiters_let_each_wait_end, MEMORY_ONLY)
{
	struct actor *signalled = new_actor(30), *timed = new_actor(20);
	struct lock *mutex = new_mutex();

	for (int i = 0; i < ARRAY_SIZE(breakages); i++) {
		struct lock *cond = new_cond_in_a_file();

		waits_timed_on(timed, cond, mutex);
		breakages[i](cond);
		times_out(timed);
		releases(timed, mutex);

		/* A signal may fail, but then it has moved nobody. */
		cond = new_cond_in_a_file();
		waits_timed_on(signalled, cond, mutex);
		breakages[i](cond);
		switch (module_call(cond, RTM_CALL_SIGNAL, NULL, NULL)) {
		case 0:
			/* Nothing says any more which file's condition was there. */
			if (breakages[i] != unmap || place != PLACE_SHARED) {
				wakes(signalled, mutex);
				break;
			}
			/* fall through */
		case -EFAULT:
			times_out(signalled);
			releases(signalled, mutex);
			break;
		default:
			AT(fail("the signal failed with %m"));
		}
	}
}

TEST(of_a_mutex_that_break_for_one_waiter_leave_the_others_their_broadcast, MEMORY_ONLY)
{
	struct actor *unlucky = new_actor(30), *next = new_actor(20);
	struct lock *cond = new_cond(), *sound = new_mutex();

	for (int i = 0; i < ARRAY_SIZE(breakages); i++) {
		struct lock *mutex = new_lock_in_a_file();

		waits_raw_on(unlucky, cond, mutex);
		waits_on(next, cond, sound);
		breakages[i](mutex);
		expect_eq(library_notify(cond, RTM_CALL_BROADCAST), 0);
		returns(unlucky, RTM_WAIT_UNLOCKED);
		wakes(next, sound);
		needs_no_call(cond);
	}
}

TEST(of_a_condition_that_can_never_be_written_let_nobody_wait_or_signal, SHARED_ONLY)
{
	struct lock *cond = new_cond_in_a_file(), *mutex = new_mutex();
	int read_only = open(text("/proc/self/fd/%d", file), O_RDONLY);
	struct lock *view = lock_like(cond, map_page(NULL, read_only, 0, PROT_READ, MAP_SHARED));
	struct actor *onlooker = new_actor(30);

	waits_on(new_actor(20), cond, mutex);
	waits_on(new_actor(20), cond, mutex);
	takes(onlooker, mutex);
	starts_call(onlooker, RTM_CALL_WAIT, view, mutex, NULL);
	returns(onlooker, -EFAULT);
	makes_call(onlooker, RTM_CALL_WAIT_PAUSED, view, -EFAULT);
	makes_call(onlooker, RTM_CALL_SIGNAL, view, -EFAULT);
	makes_call(onlooker, RTM_CALL_BROADCAST, view, -EFAULT);
	makes_call(onlooker, RTM_CALL_WAIT_CANCEL, view, -EFAULT);
	state_is(cond, .waiters = 2, .top_priority = 20);
}

TEST(of_a_condition_that_are_overwritten_under_waiters_keep_the_queue, EITHER_MAPPING)
{
	struct actor *first = new_actor(30), *second = new_actor(20);
	struct lock *mutex = new_mutex();
	uint64_t generator = random_seed;

	for (int round = 0; round < 6; round++) {
		struct lock *cond = new_cond();

		waits_on(second, cond, mutex);
		waits_on(first, cond, mutex);
		overwrite(cond, round, &generator);
		expect_eq(module_call(cond, RTM_CALL_SIGNAL, NULL, NULL), 0);
		wakes(first, mutex);
		still_waits(second);
		overwrite(cond, round, &generator);
		expect_eq(module_call(cond, RTM_CALL_BROADCAST, NULL, NULL), 0);
		wakes(second, mutex);
	}
}

TEST(of_a_mutex_that_are_overwritten_before_a_signal_are_believed, EITHER_MAPPING)
{
	struct actor *waiter = new_actor(30), *named = new_actor(10), *gone = new_actor(10);
	uint32_t own = handle_of(waiter), alive = handle_of(named), dead = handle_of(gone);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(waiter, cond, mutex);
	mutex->words->word = alive;
	expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
	runs_at(named, 30);
	releases(named, mutex);
	wakes(waiter, mutex);

	waits_on(waiter, cond, mutex);
	mutex->words->word = own;
	expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
	returns(waiter, -EDEADLK);
	releases(waiter, mutex);

	exits(gone);
	waits_on(waiter, cond, mutex);
	mutex->words->word = dead;
	expect_eq(library_notify(cond, RTM_CALL_SIGNAL), 0);
	returns(waiter, -EOWNERDEAD);
	releases(waiter, mutex);
}
