// SPDX-License-Identifier: GPL-2.0
/* When a handle ends, and whom one in a lock stands for. */
#include "selftest.h"

#define LAST_PID	"/proc/sys/kernel/ns_last_pid"

/* Another task may get there first. */
static struct actor *try_for_thread_id(pid_t tid)
{
	struct actor *actor;

	write_file(LAST_PID, text("%d", tid - 1));
	actor = new_actor(10);
	return actor->tid == tid ? actor : NULL;
}

TEST_EACH_LOCK(do_not_pass_on_with_a_thread_id, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *high = new_actor(30), *namesake;
	struct lock *lock = new_lock();
	uint32_t handle = handle_of(owner);
	pid_t tid = owner->tid;
	long long boosts;

	if (!exists(LAST_PID))
		skip("the kernel has no CONFIG_CHECKPOINT_RESTORE, to choose a thread's id with");
	takes(owner, lock);
	exits(owner);
	eventually((namesake = try_for_thread_id(tid)));
	expect(handle_of(namesake) != handle);

	boosts = counter("boost");
	does(high, lock->wait, lock, news_of_death(lock));
	expect_eq(counter("boost"), boosts);
	releases(high, lock);
	does(namesake, RTM_IOC_UNLOCK, lock, -EPERM);
}

TEST_EACH_LOCK(do_not_let_a_new_thread_release_a_dead_ones_hold, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10);
	struct lock *lock = new_lock();

	takes(owner, lock);
	exits(owner);
	/* The C library gives it the dead thread's stack and thread-local storage. */
	does(new_actor(10), RTM_IOC_UNLOCK, lock, -EPERM);
	expect_eq(lock_call(lock, lock->wait), news_of_death(lock));
}

TEST_EACH_LOCK(end_at_exec_with_their_holds_and_boosts, SHARED_ONLY)
{
	for (int is_leader = 0; is_leader < 2; is_leader++) {
		struct actor *leader = new_process(10), *waiter = new_actor(30);
		struct actor *owner = is_leader ? leader : new_thread_of(leader, 10);
		struct lock *contended = new_lock(), *quiet = new_lock();

		takes(owner, contended);
		takes(owner, quiet);
		waits(waiter, contended);
		runs_at(owner, 30);
		execs(owner);
		returns(waiter, news_of_death(contended));
		runs_at(leader, 10);
		does(waiter, try_form(quiet->wait), quiet, news_of_death(quiet));
	}
}

static int fail_to_exec(struct actor *self __attribute__((unused)))
{
	return execl("/dev/null", "null", NULL);
}

TEST(outlast_an_exec_that_fails, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10);
	struct lock *lock = new_mutex();

	takes(owner, lock);
	expect_eq(run_job(owner, fail_to_exec, NULL), -1);
	passes_with_a_boost(owner, new_actor(30), lock);
}

TEST(keep_the_module_loaded_until_exit_or_exec, PRIVATE_ONLY)
{
	long long references = module_references(), threads = counter("threads");
	long long turnstiles = counter("turnstiles"), conditions = counter("conditions");

	for (int by_exec = 0; by_exec < 2; by_exec++) {
		struct actor *actor = by_exec ? new_process(10) : new_actor(10);

		handle_of(actor);
		expect(module_references() > references && module_refuses_to_go());
		expect_eq(counter("threads"), threads + 1);
		expect_eq(counter("turnstiles"), turnstiles + 1);
		expect_eq(counter("conditions"), conditions + 1);
		if (by_exec)
			execs(actor);
		else
			exits(actor);
		eventually(module_references() == references && counter("threads") == threads &&
			   counter("turnstiles") == turnstiles && counter("conditions") == conditions);
	}
}

static void is_taken_for_dead(struct actor *victim, struct lock *lock)
{
	long long boosts = counter("boost");
	struct actor *high = new_actor(30);

	*holders_word(lock) = handle_of(victim);
	does(high, lock->wait, lock, news_of_death(lock));
	expect_eq(counter("boost"), boosts);
	runs_at(victim, 10);
}

TEST_EACH_LOCK(of_another_process_are_dead_in_a_private_lock, PRIVATE_ONLY)
{
	struct lock *lock = new_lock();

	is_taken_for_dead(new_process(10), lock);
}

/* A process whose only mapping of the file is this one. */
static struct actor *new_process_with(int fd, int page, int protection, int flags)
{
	void *mapping = map_page(NULL, fd, page, protection, flags);
	struct actor *process = new_process(10);

	must(munmap(mapping, getpagesize()));
	return process;
}

static struct lock *new_lock_in(int fd, int page)
{
	return new_lock_at(map_page(NULL, fd, page, READ_WRITE, MAP_SHARED));
}

/* The thread may have had the lock mapped, and may map it again. */
static void holds_anonymously_until_it_dies(struct actor *victim, struct lock *lock)
{
	struct actor *high = new_actor(30);
	long long boosts = counter("boost");

	*holders_word(lock) = handle_of(victim);
	waits(high, lock);
	expect_eq(counter("boost"), boosts);
	runs_at(victim, 10);
	is_killed(victim);
	returns(high, news_of_death(lock));
}

TEST_EACH_LOCK(of_a_process_that_cannot_write_to_a_shared_lock_boost_nobody, SHARED_ONLY)
{
	enum { OTHER_FILE, PAGE_BEFORE, PAGE_AFTER, PRIVATE_COPY, READ_ONLY, WAYS };

	for (int way = 0; way < WAYS; way++) {
		int fd = new_file(3), read_only = open(text("/proc/self/fd/%d", fd), O_RDONLY);
		struct actor *victim;

		if (way == OTHER_FILE)
			victim = new_process_with(new_file(3), 1, READ_WRITE, MAP_SHARED);
		else if (way == PAGE_BEFORE || way == PAGE_AFTER)
			victim = new_process_with(fd, way == PAGE_BEFORE ? 0 : 2, READ_WRITE, MAP_SHARED);
		else if (way == PRIVATE_COPY)
			victim = new_process_with(fd, 1, READ_WRITE, MAP_PRIVATE);
		else
			victim = new_process_with(read_only, 1, PROT_READ, MAP_SHARED);
		holds_anonymously_until_it_dies(victim, new_lock_in(fd, 1));
	}
}

TEST_EACH_LOCK(of_a_process_that_could_write_to_a_shared_lock_count, SHARED_ONLY)
{
	int fd = new_file(3);
	struct actor *named = new_process_with(fd, 1, PROT_NONE, MAP_SHARED);
	struct lock *lock = new_lock_in(fd, 1);

	*holders_word(lock) = handle_of(named);
	waits(new_actor(30), lock);
	runs_at(named, 30);
}

TEST_EACH_LOCK(that_name_the_caller_make_it_the_holder, MEMORY_ONLY)
{
	struct actor *actor = new_actor(10);
	struct lock *lock = new_lock();

	*holders_word(lock) = handle_of(actor);
	does(actor, RTM_IOC_LOCK, lock, -EDEADLK);
	does_raw(actor, RTM_IOC_UNLOCK, lock, 0);
	is_as_new(actor, lock);
}

TEST_EACH_LOCK(that_name_a_waiter_for_another_lock_extend_its_chain, MEMORY_ONLY)
{
	struct actor *root = new_actor(10), *named = new_actor(10);
	struct lock *forged = new_lock(), *inner = new_lock();
	uint32_t handle = handle_of(named);

	takes(root, inner);
	waits(named, inner);
	*holders_word(forged) = handle;
	is_refused(root, forged);
	waits(new_actor(30), forged);
	runs_at(root, 30);
}

TEST_EACH_LOCK(that_name_a_waiter_for_the_same_lock_are_ignored, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *named = new_actor(20), *late = new_actor(30);
	struct lock *lock = new_lock();
	uint32_t handle = handle_of(named);

	takes(owner, lock);
	waits(named, lock);
	*holders_word(lock) = handle;
	waits(late, lock);
	runs_at(owner, 30);
	runs_at(named, 20);
	releases(owner, lock);
	gets_it(late);
	releases(late, lock);
	gets_it(named);
}

static int attach_as_the_heir_of(struct actor *self)
{
	struct rtm_attach request = { .pass = module_pass, .former = { *holders_word(self->lock) } };

	expect(rtm_prctl(RTM_CALL_ATTACH, &request, NULL) > 0);
	return rtm_prctl(call_for(self->lock, RTM_IOC_UNLOCK), self->lock->words, NULL);
}

TEST_EACH_LOCK(that_a_thread_claims_to_have_had_give_it_no_shared_hold, SHARED_ONLY)
{
	struct actor *impostor = new_process(10), *owner = new_actor(10);
	struct lock *lock = new_lock();

	takes(owner, lock);
	expect_eq(run_job(impostor, attach_as_the_heir_of, lock), -EPERM);
	passes_with_a_boost(owner, new_actor(30), lock);
}

TEST(have_one_condition_queue_each_when_all_is_quiet, EITHER_MAPPING)
{
	long long conditions = counter("conditions"), turnstiles = counter("turnstiles");
	struct actor *waiters[8], *signaller = new_actor(10);
	struct lock *conds[4], *mutex = new_mutex();

	for (int i = 0; i < ARRAY_SIZE(conds); i++)
		conds[i] = new_cond();
	for (int i = 0; i < ARRAY_SIZE(waiters); i++) {
		waiters[i] = new_actor(20);
		waits_on(waiters[i], conds[i / 2], mutex);
	}
	for (int i = 0; i < ARRAY_SIZE(waiters); i++) {
		signals(signaller, conds[i / 2]);
		wakes(waiters[i], mutex);
	}
	eventually(counter("conditions") == conditions + ARRAY_SIZE(waiters) + 1);
	eventually(counter("turnstiles") == turnstiles + ARRAY_SIZE(waiters) + 1);
}
