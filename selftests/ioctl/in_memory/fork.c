// SPDX-License-Identifier: GPL-2.0
/* A forked child has copies of the private locks, and in them the holds of the thread that forked. */
#include "selftest.h"

TEST_EACH_LOCK(under_a_waiter_leaves_two_separate_locks, PRIVATE_ONLY)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30), *child;
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(waiter, lock);
	child = new_child_of(owner, 10);
	runs_at(child, 10);
	releases(child, lock);
	does(child, RTM_IOC_UNLOCK, lock, -EPERM);
	is_as_new(child, lock);
	still_waits(waiter);
	runs_at(owner, 30);

	takes(child, lock);
	releases(owner, lock);
	gets_it(waiter);
	passes_with_a_boost(child, new_thread_of(child, 30), lock);
	holds(waiter, lock, 0);
}

/* The child's first thread has not used the library when its second one comes to wait. */
TEST_EACH_LOCK(lets_a_new_thread_boost_the_hold_that_was_inherited, PRIVATE_ONLY)
{
	for (int contended = 0; contended < 2; contended++) {
		struct actor *owner = new_actor(10), *child;
		struct lock *lock = new_lock();

		takes(owner, lock);
		if (contended)
			waits(new_actor(20), lock);
		child = new_child_of(owner, 10);
		passes_with_a_boost(child, new_thread_of(child, 30), lock);
		runs_at(owner, contended ? 20 : 10);
		is_as_new(child, lock);
	}
}

TEST_EACH_LOCK(passes_a_hold_through_a_child_that_never_locks, PRIVATE_ONLY)
{
	struct actor *owner = new_actor(10), *child, *grandchild;
	struct lock *lock = new_lock();

	takes(owner, lock);
	waits(new_actor(20), lock);
	child = new_child_of(owner, 10);
	grandchild = new_child_of(child, 10);
	passes_with_a_boost(grandchild, new_thread_of(grandchild, 30), lock);
	releases(child, lock);
}

TEST(passes_on_the_holds_of_eight_ancestors, PRIVATE_ONLY)
{
	struct lock *locks[RTM_FORMER_HANDLES + 1];
	struct actor *heir = new_actor(10), *high;

	for (int i = 0; i < ARRAY_SIZE(locks); i++) {
		locks[i] = new_mutex();
		takes(heir, locks[i]);
		heir = new_child_of(heir, 10);
	}
	high = new_thread_of(heir, 30);
	for (int i = 1; i < ARRAY_SIZE(locks); i++)
		passes_with_a_boost(heir, high, locks[i]);
	does(high, RTM_IOC_LOCK, locks[0], -EOWNERDEAD);
}

TEST_EACH_LOCK(leaves_other_threads_holds_to_the_dead, PRIVATE_ONLY)
{
	struct actor *owner = new_actor(10), *forker = new_actor(10), *child;
	struct lock *lock = new_lock();

	handle_of(forker);
	takes(owner, lock);
	waits(new_actor(20), lock);
	child = new_child_of(forker, 30);
	does(child, RTM_IOC_UNLOCK, lock, -EPERM);
	does(child, lock->wait, lock, news_of_death(lock));
	runs_at(owner, 20);
}

TEST(keeps_the_mode_and_depth_of_a_hold, PRIVATE_ONLY)
{
	struct lock *written = new_rwlock(UNLIMITED), *read = new_rwlock(UNLIMITED);
	struct actor *owner = new_actor(10), *child;

	writes(owner, written);
	reads(owner, read);
	reads(owner, read);
	waits_to_write(new_actor(20), read);
	child = new_child_of(owner, 10);

	does(child, RTM_IOC_RDLOCK, written, -EDEADLK);
	does(child, RTM_IOC_DOWNGRADE, written, 0);
	releases(child, written);
	is_as_new(child, written);

	reads(child, read);
	for (int depth = 3; depth; depth--) {
		does(child, RTM_IOC_LOCK, read, -EDEADLK);
		releases(child, read);
	}
	is_as_new(child, read);
}

TEST_EACH_LOCK(leaves_a_shared_hold_with_the_parent_alone, SHARED_ONLY)
{
	struct actor *owner = new_actor(10), *child, *grandchild;
	struct lock *lock = new_lock(), *own_copy = new_lock_at(private_memory(getpagesize()));

	takes(owner, lock);
	takes(owner, own_copy);
	child = new_child_of(owner, 10);
	grandchild = new_child_of(child, 30);
	does(child, RTM_IOC_UNLOCK, lock, -EPERM);
	does(grandchild, RTM_IOC_UNLOCK, lock, -EPERM);
	releases(grandchild, own_copy);
	waits(grandchild, lock);
	runs_at(owner, 30);
	runs_at(child, 10);
	does(child, RTM_IOC_UNLOCK, lock, -EPERM);
	releases(owner, lock);
	gets_it(grandchild);
}

static int outlive_the_parent(struct actor *self __attribute__((unused)))
{
	return prctl(PR_SET_PDEATHSIG, 0);
}

TEST_EACH_LOCK(and_the_parents_death_end_only_a_shared_hold, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *child, *high;
	struct lock *lock = new_lock();

	takes(owner, lock);
	child = new_child_of(owner, 10);
	expect_eq(run_job(child, outlive_the_parent, NULL), 0);
	exits(owner);
	high = new_thread_of(child, 30);
	if (place == PLACE_SHARED)
		does(high, lock->wait, lock, news_of_death(lock));
	else
		passes_with_a_boost(child, high, lock);
}

TEST(under_a_waiter_leaves_two_separate_conditions, PRIVATE_ONLY)
{
	struct actor *waiter = new_actor(30), *parent = new_actor(10), *child, *its_thread;
	struct lock *cond = new_cond(), *mutex = new_mutex();

	waits_on(waiter, cond, mutex);
	takes(parent, mutex);
	child = new_child_of(parent, 10);
	its_thread = new_thread_of(child, 10);
	broadcasts(child, cond);
	/* With the hold that it inherited. */
	starts_waiting(child, cond, mutex, NULL);
	still_waits(child);
	state_is(cond, .waiters = 1, .top_priority = 30);

	broadcasts(parent, cond);
	releases(parent, mutex);
	wakes(waiter, mutex);
	still_waits(child);
	signals(its_thread, cond);
	wakes(child, mutex);
}

TEST(leaves_a_paused_wait_with_the_parent_alone, MEMORY_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *parent = new_actor(10), *child;

	pauses_on(parent, cond, mutex);
	child = new_child_of(parent, 10);
	starts_resuming(child, cond, mutex);
	returns(child, RTM_WAIT_UNLOCKED);
	resumes(parent, cond, mutex);
	signals(child, cond);
	if (place == PLACE_PRIVATE) {
		still_waits(parent);
		signals(new_actor(10), cond);
	}
	wakes(parent, mutex);
}

static int read_as_a_child(struct actor *self)
{
	volatile uint32_t *child_handle = self->argument;
	pid_t child = self->command ? syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0) : _Fork();

	if (!child) {
		lock_call(self->lock, RTM_IOC_RDLOCK);
		*child_handle = self->lock->words->slots[1];
		_exit(-lock_call(self->lock, RTM_IOC_UNLOCK));
	}
	return exit_code(child);
}

TEST(with_no_handlers_gives_the_child_a_handle_of_its_own, SHARED_ONLY)
{
	uint32_t *child_handle = shared_memory(sizeof(*child_handle));
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *parent = new_actor(10);

	reads(parent, lock);
	parent->argument = child_handle;
	for (int is_raw_clone = 0; is_raw_clone < 2; is_raw_clone++) {
		parent->command = is_raw_clone;
		expect_eq(run_job(parent, read_as_a_child, lock), 0);
		expect(*child_handle && *child_handle != handle_of(parent));
		does(new_actor(30), RTM_IOC_TRYLOCK, lock, -EBUSY);
	}
}
