// SPDX-License-Identifier: GPL-2.0
/* Lock memory is charged, its shortage is reported, and nothing leaks. */
#include <sys/stat.h>
#include <sys/wait.h>

#include "selftest.h"

#define MANY_LOCKS	10000
/* Less than any lock can take: an owner, a queue, a name and an id. */
#define LEAST_LOCK_SIZE	64
#define FAILSLAB	"/sys/kernel/debug/failslab"
#define FAIL_NTH	"/proc/thread-self/fail-nth"

TEST(is_charged_to_the_creator_and_returned_at_the_last_close, DEVICE_ONLY)
{
	static int fds[MANY_LOCKS];
	long long at_start, when_open;

	make_memory_cgroup();
	use_one_cpu();
	stop_being_real_time();
	allow_descriptors(MANY_LOCKS);
	/* The descriptor table never shrinks, so it grows before the counting starts. */
	must(dup2(STDOUT_FILENO, MANY_LOCKS + 50));
	memset(fds, -1, sizeof(fds));
	join_cgroup(SCRATCH_CGROUP, getpid());

	at_start = charged();
	for (int i = 0; i < MANY_LOCKS; i++)
		fds[i] = rtm_open();
	when_open = charged();
	for (int i = 0; i < MANY_LOCKS; i++) {
		struct rtm_create create = { .kind = i % 2 ? RTM_KIND_RWLOCK : RTM_KIND_MUTEX };

		expect_eq(rtm_ioctl(fds[i], RTM_IOC_CREATE, &create), 0);
	}
	expect(charged() - when_open > MANY_LOCKS * LEAST_LOCK_SIZE);

	for (int i = 0; i < MANY_LOCKS; i++) {
		if (i % 3)
			expect_eq(rtm_ioctl(fds[i], i % 4 == 1 ? RTM_IOC_RDLOCK : RTM_IOC_LOCK, NULL), 0);
		must(close(fds[i]));
	}
	eventually(charged() < at_start + CHARGE_SLACK);
}

/* Takes tasks through every way in which the module comes to refer to one. */
static void use_every_reference(struct lock *mutex, struct lock *rwlock)
{
	struct actor *low = new_actor(10), *middle = new_actor(20), *high = new_actor(30);
	struct actor *fourth = new_actor(10);
	struct lock *closed[] = { new_mutex(), new_rwlock(2), new_rwlock(2) };

	/* A chain through readers: a search, a walk, a repair, and waits that end in every way. */
	reads(low, rwlock);
	reads(fourth, rwlock);
	takes(middle, mutex);
	waits_to_write(middle, rwlock);
	waits_timed(high, mutex);
	is_refused(fourth, mutex);
	set_priority(high, 40);
	runs_at(fourth, 40);
	times_out(high);
	is_interrupted(middle);
	does(high, RTM_IOC_TRYLOCK, mutex, -EBUSY);

	/* Hand-overs, by release, downgrade and death. */
	waits(high, mutex);
	releases(middle, mutex);
	gets_it(high);
	waits_to_write(high, rwlock);
	releases(low, rwlock);
	exits(fourth);
	gets_it(high);
	waits_to_read(low, rwlock);
	does(high, RTM_IOC_DOWNGRADE, rwlock, 0);
	gets_it(low);

	/* Nested reads, which begin before a second reader comes, and then after. */
	for (int second_is_early = 0; second_is_early < 2; second_is_early++) {
		struct actor *nester = new_actor(10);
		struct lock *lock = new_rwlock(UNLIMITED);

		reads(nester, lock);
		reads(second_is_early ? low : nester, lock);
		reads(second_is_early ? nester : low, lock);
		releases(low, lock);
		if (second_is_early)
			does(low, RTM_IOC_TRYLOCK, lock, -EBUSY);
		releases(nester, lock);
		releases(nester, lock);
	}

	/* Holds that end with the last close. */
	takes(low, closed[0]);
	reads(low, closed[1]);
	reads(low, closed[2]);
	reads(middle, closed[2]);
	/* The process ends with the mutex held and the rwlock read twice. */
}

TEST(of_a_task_is_freed_once_its_locks_are, PROCESSES | INTERRUPTS)
{
	struct lock *mutex = new_mutex(), *rwlock = new_rwlock(UNLIMITED);
	siginfo_t info;
	pid_t child;

	make_cgroup();
	must(mkdir(INNER_CGROUP, 0755));
	child = fork();
	must(child);
	if (!child) {
		join_cgroup(INNER_CGROUP, getpid());
		use_every_reference(mutex, rwlock);
		exit(EXIT_SUCCESS);
	}
	must(waitid(P_PID, child, &info, WEXITED | WNOWAIT));
	eventually(!rmdir(INNER_CGROUP));
	/* The zombie stands in for a leaked task, to show that one would be seen. */
	expect_eq(dying_cgroups(), 1);
	expect_eq(exit_code(child), 0);

	expect_eq(lock_call(mutex, RTM_IOC_LOCK), -EOWNERDEAD);
	if (place == PLACE_DEVICE)
		must(close(rwlock->fd));
	eventually(!dying_cgroups());
}

static void allow_fault_injection(void)
{
	if (!exists(FAILSLAB))
		skip("the kernel has no CONFIG_FAILSLAB");
	/* These only matter to a task that asks for faults. */
	write_file(FAILSLAB "/ignore-gfp-wait", "N");
	write_file(FAILSLAB "/verbose", "0");
}

/* Runs the command with its nth allocation failing. Returns false if it makes fewer. */
static bool starve(int nth, struct lock *lock, unsigned int command, const void *argument,
		   int *result)
{
	int control = open(FAIL_NTH, O_RDWR);
	char count[16] = "";

	must(control);
	/* Attaching and a first touch of the page do allocate. */
	if (lock->words)
		state_of(lock);
	snprintf(count, sizeof(count), "%d", nth);
	must(write(control, count, strlen(count)));
	*result = argument ? rtm_ioctl(lock->fd, command, argument) : lock_call(lock, command);
	must(pread(control, count, sizeof(count) - 1, 0));
	must(write(control, "0", 1));
	close(control);
	return !atoi(count);
}

TEST(shortage_fails_create_and_changes_nothing, DEVICE_ONLY)
{
	allow_fault_injection();
	for (uint32_t kind = RTM_KIND_MUTEX; kind <= RTM_KIND_RWLOCK; kind++) {
		struct rtm_create create = { .kind = kind };
		struct lock *lock = lock_from(rtm_open());
		int nth = 1, result;

		for (; starve(nth, lock, RTM_IOC_CREATE, &create, &result) && result; nth++) {
			expect_eq(result, -ENOMEM);
			expect_eq(lock_call(lock, RTM_IOC_LOCK), -EINVAL);
		}
		expect(nth > 1);
		expect_eq(result, 0);
		expect_eq(lock_call(lock, RTM_IOC_LOCK), 0);
	}
}

TEST(shortage_fails_a_further_reader_and_changes_nothing)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	unsigned int readers = 0;
	int result = 0;

	allow_fault_injection();
	/* A lock may have room for its first few readers. */
	while (!result && readers < 64) {
		reads(new_actor(10), lock);
		readers++;
		starve(1, lock, RTM_IOC_RDLOCK, NULL, &result);
		if (!result)
			expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
	}
	expect_eq(result, -ENOMEM);
	state_is(lock, .readers = readers);
	expect_eq(lock_call(lock, RTM_IOC_UNLOCK), -EPERM);
	expect_eq(lock_call(lock, RTM_IOC_RDLOCK), 0);
}

static int lock_and_unlock_with_no_memory(struct actor *self)
{
	int result;

	expect(!starve(1, self->lock, RTM_IOC_LOCK, NULL, &result));
	expect_eq(result, 0);
	expect(!starve(1, self->lock, RTM_IOC_UNLOCK, NULL, &result));
	return result;
}

TEST(is_not_needed_to_lock_and_unlock_a_mutex)
{
	struct actor *owner = new_actor(10), *starved = new_actor(30), *next = new_actor(20);
	struct lock *lock = new_mutex();

	allow_fault_injection();
	expect_eq(run_job(starved, lock_and_unlock_with_no_memory, lock), 0);
	takes(owner, lock);
	waits(next, lock);
	start_job(starved, lock_and_unlock_with_no_memory, lock);
	runs_at(owner, 30);
	releases(owner, lock);
	returns(starved, 0);
	gets_it(next);
}
