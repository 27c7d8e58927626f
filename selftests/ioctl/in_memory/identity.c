// SPDX-License-Identifier: GPL-2.0
/* A shared lock is known by its file and offset, a private one by its address space and address. */
#include <sys/file.h>
#include <sys/shm.h>

#include "selftest.h"

/* Two addresses of the same zeroed memory. */
struct views {
	char *first, *second;
};

/* The lock is on the second page, which is the first page of one of the mappings. */
static struct views of_a_file(void)
{
	int fd = new_file(2);
	char *whole = mmap(NULL, 2 * getpagesize(), READ_WRITE, MAP_SHARED, fd, 0);

	expect(whole != MAP_FAILED);
	return (struct views){ whole + getpagesize(), map_page(NULL, fd, 1, READ_WRITE, MAP_SHARED) };
}

static struct views of_a_segment(void)
{
	int id = shmget(IPC_PRIVATE, getpagesize(), 0600);
	struct views views;

	if (id < 0 && errno == ENOSYS)
		skip("the kernel has no System V IPC");
	must(id);
	views = (struct views){ shmat(id, NULL, 0), shmat(id, NULL, 0) };
	must(shmctl(id, IPC_RMID, NULL));
	expect(views.first != MAP_FAILED && views.second != MAP_FAILED);
	return views;
}

static struct views of_anonymous_memory(void)
{
	char *first = shared_memory(getpagesize());
	char *second = mremap(first, 0, getpagesize(), MREMAP_MAYMOVE);

	expect(second != MAP_FAILED);
	return (struct views){ first, second };
}

/* Each view is of an open() of its own. */
static struct views of_a_block_device(void)
{
	const char *path = "/dev/rtm_ramdisk";

	load_module("rtm_ramdisk.ko", "");
	if (!exists(path))
		skip("the kernel has no block devices");
	return (struct views){
		memset(map_page(NULL, open(path, O_RDWR), 1, READ_WRITE, MAP_SHARED), 0, getpagesize()),
		map_page(NULL, open(path, O_RDWR), 1, READ_WRITE, MAP_SHARED),
	};
}

static int tell_pid(struct actor *self __attribute__((unused)))
{
	return getpid();
}

static struct actor *new_first_process_of_a_namespace(int priority)
{
	int own = open("/proc/self/ns/pid", O_RDONLY | O_CLOEXEC);
	struct actor *actor;

	unshare_or_skip(CLONE_NEWPID);
	actor = new_process(priority);
	must(setns(own, CLONE_NEWPID));
	expect_eq(run_job(actor, tell_pid, NULL), 1);
	return actor;
}

static void share_between_namespaces(struct views views)
{
	struct lock *first = new_lock_at(views.first + 100);
	struct lock *locks[] = { first, lock_like(first, views.second + 100) };
	struct actor *actors[2];

	for (int i = 0; i < 2; i++) {
		actors[i] = new_first_process_of_a_namespace(10);
		expect_eq(run_job(actors[i], unmap_the_lock, locks[!i]), 0);
	}
	for (int i = 0; i < 2; i++) {
		struct actor *owner = actors[i], *waiter = actors[!i];

		takes(owner, locks[i]);
		set_priority(waiter, 30);
		does(waiter, RTM_IOC_UNLOCK, locks[!i], -EPERM);
		waits(waiter, locks[!i]);
		runs_at(owner, 30);
		releases(owner, locks[i]);
		gets_it(waiter);
		runs_at(owner, 10);
		does(owner, RTM_IOC_UNLOCK, locks[i], -EPERM);
		releases(waiter, locks[!i]);
		set_priority(waiter, 10);
	}
	takes(actors[0], locks[0]);
	waits(actors[1], locks[1]);
	is_killed(actors[0]);
	returns(actors[1], news_of_death(first));
}

TEST_EACH_LOCK(in_a_file_spans_addresses_and_pid_namespaces, SHARED_ONLY)
{
	share_between_namespaces(of_a_file());
}

TEST_EACH_LOCK(in_a_segment_spans_addresses_and_pid_namespaces, SHARED_ONLY)
{
	share_between_namespaces(of_a_segment());
}

TEST_EACH_LOCK(in_anonymous_memory_spans_addresses_and_pid_namespaces, SHARED_ONLY)
{
	share_between_namespaces(of_anonymous_memory());
}

TEST_EACH_LOCK(in_a_block_device_spans_addresses_and_pid_namespaces, SHARED_ONLY)
{
	share_between_namespaces(of_a_block_device());
}

static int flock_and_map_anew(struct actor *self)
{
	int fd = open(self->argument, O_RDWR);

	map_page(self->lock->words, fd, 0, READ_WRITE, MAP_SHARED);
	return flock(fd, LOCK_EX);
}

/* The first waiter's call makes the turnstile, which the second's then keeps. */
TEST_EACH_LOCK(does_not_keep_a_killed_waiters_flock, SHARED_ONLY)
{
	int fd = new_file(1);
	struct lock *lock = new_lock_at(map_page(NULL, fd, 0, READ_WRITE, MAP_SHARED));
	char *path = text("/proc/%d/fd/%d", getpid(), fd);
	struct actor *owner = new_actor(10), *first = new_process(20), *second = new_actor(30);

	first->argument = path;
	expect_eq(run_job(first, flock_and_map_anew, lock), 0);
	takes(owner, lock);
	waits(first, lock);
	waits(second, lock);
	expect(flock(fd, LOCK_EX | LOCK_NB));
	is_killed(first);
	eventually(!flock(fd, LOCK_EX | LOCK_NB));
	releases(owner, lock);
	gets_it(second);
}

TEST(is_one_at_two_addresses_of_a_process, SHARED_ONLY)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct views views = of_a_file();
	struct lock *lock = new_lock_at(views.first), *alias = lock_like(lock, views.second);

	expect_eq(state_of(alias).id, state_of(lock).id);
	takes(owner, lock);
	is_refused(owner, alias);
	waits(waiter, lock);
	releases(owner, alias);
	gets_it(waiter);
}

/* Each lock is in the process of its own two actors. All are contended at once. */
static void are_separate(struct lock **locks, struct actor **owners, int count)
{
	struct actor *waiters[count];

	for (int i = 0; i < count; i++) {
		waiters[i] = new_thread_of(owners[i], 20 + i);
		takes(owners[i], locks[i]);
		waits(waiters[i], locks[i]);
	}
	for (int i = 0; i < count; i++) {
		runs_at(owners[i], 20 + i);
		still_waits(waiters[i]);
		releases(owners[i], locks[i]);
		gets_it(waiters[i]);
	}
}

TEST(differs_between_files_and_offsets_at_one_address, SHARED_ONLY)
{
	int fds[] = { new_file(2), new_file(2) };
	struct lock *lock = new_lock_at(private_memory(getpagesize())), *locks[4];
	struct actor *owners[4];

	for (int i = 0; i < 4; i++) {
		map_page(lock->words, fds[i / 2], i % 2, READ_WRITE, MAP_SHARED);
		locks[i] = lock;
		owners[i] = new_process(10);
	}
	are_separate(locks, owners, 4);
}

/* A segment's inode number is its id, so the first of each IPC namespace has the same. */
TEST(differs_between_segments_with_one_id, SHARED_ONLY)
{
	struct actor *owners[2];
	struct lock *locks[2];

	for (int i = 0; i < 2; i++) {
		unshare_or_skip(CLONE_NEWIPC);
		locks[i] = new_lock_at(of_a_segment().first);
		owners[i] = new_process(10);
	}
	are_separate(locks, owners, 2);
}

TEST(differs_between_private_mappings_of_one_file, PRIVATE_ONLY)
{
	struct lock *lock = lock_like(new_mutex(), map_page(NULL, new_file(1), 0, READ_WRITE, MAP_PRIVATE));

	are_separate((struct lock *[]){ lock, lock },
		     (struct actor *[]){ new_process(10), new_process(10) }, 2);
}
