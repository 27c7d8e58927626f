// SPDX-License-Identifier: GPL-2.0
/* Locks in memory need no descriptor. */
#include <sys/resource.h>
#include <sys/stat.h>

#include "selftest.h"

#define DESCRIPTORS	32
#define MANY_LOCKS	100000
#define CONTENDED	40

static void limit_descriptors(void)
{
	must(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ DESCRIPTORS, DESCRIPTORS }));
}

/* Standard output stays, for the messages. No number is left free. */
static int replace_every_descriptor(struct actor *self __attribute__((unused)))
{
	close(STDIN_FILENO);
	must(close_range(STDERR_FILENO, ~0U, 0));
	limit_descriptors();
	expect_eq(new_file(0), STDIN_FILENO);
	for (int fd = STDERR_FILENO; fd < DESCRIPTORS; fd++)
		expect_eq(dup(STDIN_FILENO), fd);
	return 0;
}

/* An ioctl on one of these would have failed the call that made it. */
static int check_the_replacements(struct actor *self __attribute__((unused)))
{
	struct stat first, file;

	must(fstat(STDIN_FILENO, &first));
	for (int fd = STDERR_FILENO; fd < DESCRIPTORS; fd++) {
		must(fstat(fd, &file));
		expect(file.st_ino == first.st_ino && !file.st_size);
	}
	return 0;
}

static int enter_a_jail(struct actor *self __attribute__((unused)))
{
	must(chroot("/proc/self/fdinfo"));
	drop_privileges();
	expect(rtm_open() < 0);
	return 0;
}

static void contend_without_descriptors(bool jailed)
{
	struct lock *lock = new_lock();
	struct actor *owner = new_process(10), *waiter = new_thread_of(owner, 30), *child;

	takes(owner, lock);
	waits(waiter, lock);
	if (jailed)
		run_job(owner, enter_a_jail, NULL);
	run_job(owner, replace_every_descriptor, NULL);
	releases(owner, lock);
	gets_it(waiter);
	releases(waiter, lock);

	takes(owner, lock);
	passes_with_a_boost(owner, new_thread_of(owner, 30), lock);
	child = new_child_of(owner, 10);
	takes(child, lock);
	passes_with_a_boost(child, new_thread_of(child, 30), lock);
	run_job(owner, check_the_replacements, NULL);
	run_job(child, check_the_replacements, NULL);
}

TEST_EACH_LOCK(may_all_be_closed_and_reused, MEMORY_ONLY)
{
	contend_without_descriptors(false);
}

TEST_EACH_LOCK(may_go_together_with_root_and_the_file_system, MEMORY_ONLY)
{
	contend_without_descriptors(true);
}

TEST(are_not_kept_by_the_library, PRIVATE_ONLY)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_mutex();

	must(close_range(STDERR_FILENO + 1, ~0U, 0));
	takes(owner, lock);
	passes_with_a_boost(owner, waiter, lock);
	for (int fd = STDERR_FILENO + 1; fd < 1024; fd++)
		expect(fcntl(fd, F_GETFD) < 0);
}

static struct lock *nth_after(struct lock *first, int n, struct lock *nth)
{
	nth->words = (void *)((char *)first->words + n * size_of(first));
	return nth;
}

static int do_to_them_all(struct actor *self)
{
	struct lock nth = *self->lock;
	int error = 0;

	for (int i = 0; i < MANY_LOCKS && !error; i++)
		error = lock_call(nth_after(self->lock, i, &nth), self->command);
	return error;
}

static void does_to_all(struct actor *actor, unsigned int command, struct lock *first)
{
	actor->command = command;
	expect_eq(run_job(actor, do_to_them_all, first), 0);
}

static void hold_very_many(struct lock *model)
{
	struct lock *first = lock_like(model, memory_in_place(MANY_LOCKS * size_of(model)));
	struct actor *owner = new_actor(10), *waiters[CONTENDED];
	long long turnstiles = counter("turnstiles");

	limit_descriptors();
	does_to_all(owner, first->take, first);
	expect_eq(counter("turnstiles") - turnstiles, 1);
	for (int i = 0; i < CONTENDED; i++) {
		waiters[i] = new_actor(11 + i);
		waits(waiters[i], nth_after(first, MANY_LOCKS / CONTENDED * i, lock_like(first, NULL)));
	}
	runs_at(owner, 10 + CONTENDED);
	does_to_all(owner, RTM_IOC_UNLOCK, first);
	runs_at(owner, 10);
	for (int i = 0; i < CONTENDED; i++) {
		gets_it(waiters[i]);
		releases(waiters[i], waiters[i]->lock);
	}
	does_to_all(owner, RTM_IOC_TRYLOCK, first);
	eventually(counter("turnstiles") - turnstiles == 1 + CONTENDED);
}

TEST(set_no_limit_to_100000_mutexes, MEMORY_ONLY)
{
	hold_very_many(new_mutex());
}

TEST(set_no_limit_to_100000_rwlocks, MEMORY_ONLY)
{
	hold_very_many(new_rwlock(UNLIMITED));
}
