// SPDX-License-Identifier: GPL-2.0
/* Layouts, arguments and errors. The 32-bit companion runs these too. */
#include <stddef.h>
#include <sys/mman.h>

#include "selftest.h"

#define ALL_BUT_CREATE								\
	RTM_IOC_LOCK, RTM_IOC_TRYLOCK, RTM_IOC_TIMEDLOCK, RTM_IOC_UNLOCK,	\
	RTM_IOC_CONSISTENT, RTM_IOC_STATE, RWLOCK_ONLY
#define RWLOCK_ONLY RTM_IOC_RDLOCK, RTM_IOC_TRYRDLOCK, RTM_IOC_TIMEDRDLOCK, RTM_IOC_DOWNGRADE

/* Programs that are already built rely on these numbers. */
_Static_assert(RTM_IOC_CREATE == 0x4040b940, "size of struct rtm_create");
_Static_assert(RTM_IOC_TIMEDLOCK == 0x4020b943, "size of struct rtm_timeout");
_Static_assert(RTM_IOC_STATE == 0x8060b94a, "size of struct rtm_state");
_Static_assert(offsetof(struct rtm_create, name) == 16, "layout of struct rtm_create");
_Static_assert(offsetof(struct rtm_timeout, clockid) == 8, "layout of struct rtm_timeout");
_Static_assert(offsetof(struct rtm_state, id) == 32, "layout of struct rtm_state");

static const struct rtm_create a_mutex = { .kind = RTM_KIND_MUTEX };

/* Big enough to be the argument of any call, and valid for all but RTM_IOC_CREATE. */
static struct rtm_timeout *blank_argument(void)
{
	static struct rtm_state buffer;

	return memset(&buffer, 0, sizeof(buffer));
}

TEST(calls_before_create_are_invalid, DEVICE_ONLY)
{
	static const unsigned int commands[] = { ALL_BUT_CREATE };
	struct lock *lock = lock_from(rtm_open());

	for (int i = 0; i < ARRAY_SIZE(commands); i++)
		expect_eq(rtm_ioctl(lock->fd, commands[i], blank_argument()), -EINVAL);
	expect_eq(rtm_ioctl(lock->fd, RTM_IOC_CREATE, &a_mutex), 0);
	is_free(lock);
}

TEST(create_refuses_each_bad_field, DEVICE_ONLY)
{
	static const struct rtm_create bad[] = {
		{ .kind = 0 },
		{ .kind = 3 },
		{ .kind = 0x10001 },
		{ .kind = RTM_KIND_MUTEX, .max_readers = 1 },
		{ .kind = RTM_KIND_MUTEX, .max_readers = UNLIMITED },
		{ .kind = RTM_KIND_MUTEX, .flags = 1 },
		{ .kind = RTM_KIND_RWLOCK, .flags = 1U << 31 },
		{ .kind = RTM_KIND_RWLOCK, .pad = 1 },
		{ .kind = RTM_KIND_MUTEX, .reserved = { 1, 0 } },
		{ .kind = RTM_KIND_RWLOCK, .reserved = { 0, 1ULL << 63 } },
	};
	struct lock *lock = lock_from(rtm_open());
	struct rtm_create unterminated = a_mutex;

	for (int i = 0; i < ARRAY_SIZE(bad); i++)
		expect_eq(rtm_ioctl(lock->fd, RTM_IOC_CREATE, &bad[i]), -EINVAL);
	memset(unterminated.name, 'x', RTM_NAME_LEN);
	expect_eq(rtm_ioctl(lock->fd, RTM_IOC_CREATE, &unterminated), -EINVAL);
	expect_eq(rtm_ioctl(lock->fd, RTM_IOC_CREATE, &a_mutex), 0);
}

TEST(create_works_once, DEVICE_ONLY)
{
	struct lock *lock = new_rwlock(7);
	struct rtm_state before, after;

	expect_eq(lock_call(lock, RTM_IOC_LOCK), 0);
	before = state_of(lock);
	expect_eq(rtm_ioctl(lock->fd, RTM_IOC_CREATE, &a_mutex), -EEXIST);
	after = state_of(lock);
	expect(!memcmp(&before, &after, sizeof(before)));
}

/* Whoever made it, the lock is there to be used when the call returns. */
static int create_mutex(struct actor *self)
{
	int result = rtm_ioctl(self->lock->fd, RTM_IOC_CREATE, &a_mutex);
	struct rtm_state state;

	return rtm_ioctl(self->lock->fd, RTM_IOC_STATE, &state) ?: result;
}

TEST(create_has_one_winner_in_a_race, DEVICE_ONLY)
{
	struct actor *first = new_actor(10), *second = new_actor(10);

	for (int round = 0; round < 30; round++) {
		struct lock *lock = lock_from(rtm_open());

		start_job(first, create_mutex, lock);
		start_job(second, create_mutex, lock);
		expect_eq(result_of(first) + result_of(second), -EEXIST);
	}
}

TEST(each_open_is_a_lock_of_its_own, DEVICE_ONLY)
{
	struct lock *first = new_mutex(), *second = new_mutex(), *copy = lock_from(dup(first->fd));

	expect_eq(lock_call(first, RTM_IOC_LOCK), 0);
	is_free(second);
	expect(state_of(first).id && state_of(second).id > state_of(first).id);
	expect_eq(state_of(copy).id, state_of(first).id);
	expect_eq(lock_call(copy, RTM_IOC_UNLOCK), 0);
	is_free(first);
}

TEST(state_writes_every_byte_and_no_more, DEVICE_ONLY)
{
	static const char longest[] = "a name of thirty-one bytes: \x01\xff\n";
	struct rtm_state *found = (struct rtm_state *)page_edge() - 1;
	struct rtm_state wanted[] = {
		{ .kind = RTM_KIND_MUTEX, .name = "short" },
		{ .kind = RTM_KIND_RWLOCK, .max_readers = 3 },
		{ .kind = RTM_KIND_RWLOCK, .max_readers = UNLIMITED },
	};

	expect_eq(sizeof(longest), RTM_NAME_LEN);
	strcpy(wanted[2].name, longest);
	for (int i = 0; i < ARRAY_SIZE(wanted); i++) {
		int fd = rtm_create(wanted[i].kind, wanted[i].max_readers, wanted[i].name);

		memset(found, 0xa5, sizeof(*found));
		expect_eq(rtm_ioctl(fd, RTM_IOC_STATE, found), 0);
		wanted[i].id = found->id;
		expect(!memcmp(found, &wanted[i], sizeof(*found)));
	}
}

TEST(state_follows_owner_and_waiters)
{
	struct actor *owner = new_actor(10), *normal = new_actor(NORMAL), *high = new_actor(30);
	struct lock *lock = new_mutex();

	takes(owner, lock);
	state_is(lock, .flags = RTM_STATE_EXCLUSIVE, .owner = owner->tid);
	waits(normal, lock);
	state_is(lock, .flags = RTM_STATE_EXCLUSIVE, .owner = owner->tid, .waiters = 1);
	waits(high, lock);
	state_is(lock, .flags = RTM_STATE_EXCLUSIVE, .owner = owner->tid, .waiters = 2,
		 .top_priority = 30);
	releases(owner, lock);
	state_is(lock, .flags = RTM_STATE_EXCLUSIVE, .owner = high->tid, .waiters = 1);
}

TEST(unknown_commands_are_not_ours, DEVICE_ONLY)
{
	static const unsigned int known[] = { RTM_IOC_CREATE, ALL_BUT_CREATE };
	struct lock *locks[] = { lock_from(rtm_open()), new_mutex(), new_rwlock(0) };

	for (int l = 0; l < ARRAY_SIZE(locks); l++) {
		int fd = locks[l]->fd;

		expect_eq(rtm_ioctl(fd, _IO(RTM_IOC_MAGIC, 0x3f), NULL), -ENOTTY);
		expect_eq(rtm_ioctl(fd, _IO(RTM_IOC_MAGIC, 0x4b), NULL), -ENOTTY);
		expect_eq(rtm_ioctl(fd, TCGETS, blank_argument()), -ENOTTY);
		/* A known number with another type, size or direction. */
		for (int i = 0; i < ARRAY_SIZE(known); i++)
			for (int bit = _IOC_TYPESHIFT; bit < 32; bit++)
				expect_eq(rtm_ioctl(fd, known[i] ^ 1U << bit, blank_argument()), -ENOTTY);
	}
	is_free(locks[1]);
	is_free(locks[2]);
}

TEST(bad_pointers_fault, DEVICE_ONLY)
{
	char *edge = page_edge(), *read_only = edge - getpagesize();
	const void *bad[] = { NULL, edge, edge - 8, (void *)-4096L, (void *)-1L };
	struct lock *blank = lock_from(rtm_open()), *lock = new_rwlock(0);

	for (int i = 0; i < ARRAY_SIZE(bad); i++) {
		expect_eq(rtm_ioctl(blank->fd, RTM_IOC_CREATE, bad[i]), -EFAULT);
		expect_eq(rtm_ioctl(lock->fd, RTM_IOC_TIMEDLOCK, bad[i]), -EFAULT);
		expect_eq(rtm_ioctl(lock->fd, RTM_IOC_TIMEDRDLOCK, bad[i]), -EFAULT);
		expect_eq(rtm_ioctl(lock->fd, RTM_IOC_STATE, bad[i]), -EFAULT);
	}
	must(mprotect(read_only, getpagesize(), PROT_READ));
	expect_eq(rtm_ioctl(lock->fd, RTM_IOC_STATE, read_only), -EFAULT);
	is_free(lock);
	expect_eq(rtm_ioctl(blank->fd, RTM_IOC_CREATE, &a_mutex), 0);
}

TEST(timeouts_with_a_bad_field_do_not_take_a_free_lock, DEVICE_ONLY)
{
	static const struct rtm_timeout bad[] = {
		{ .flags = 1 },
		{ .flags = 1U << 31 },
		{ .reserved = { 1, 0 } },
		{ .reserved = { 0, 1ULL << 63 } },
		{ .clockid = CLOCK_BOOTTIME },
		{ .clockid = CLOCK_TAI },
		{ .clockid = CLOCK_MONOTONIC_RAW },
		{ .clockid = CLOCK_PROCESS_CPUTIME_ID },
		{ .clockid = -1 },
		{ .clockid = 0x10001 },
	};
	struct lock *mutex = new_mutex(), *rwlock = new_rwlock(0);

	for (int i = 0; i < ARRAY_SIZE(bad); i++) {
		expect_eq(rtm_ioctl(mutex->fd, RTM_IOC_TIMEDLOCK, &bad[i]), -EINVAL);
		expect_eq(rtm_ioctl(rwlock->fd, RTM_IOC_TIMEDLOCK, &bad[i]), -EINVAL);
		expect_eq(rtm_ioctl(rwlock->fd, RTM_IOC_TIMEDRDLOCK, &bad[i]), -EINVAL);
	}
	is_free(mutex);
	is_free(rwlock);
}

TEST(a_mutex_has_no_read_side)
{
	static const unsigned int commands[] = { RWLOCK_ONLY };
	struct lock *lock = new_mutex();

	for (int i = 0; i < ARRAY_SIZE(commands); i++) {
		expect_eq(lock_call(lock, commands[i]), -EINVAL);
		expect_eq(lock_call(lock, RTM_IOC_TRYLOCK), 0);
		expect_eq(lock_call(lock, commands[i]), -EINVAL);
		expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
	}
}

TEST(calls_without_an_argument_ignore_it, DEVICE_ONLY)
{
	static const unsigned int sequence[] = {
		RTM_IOC_LOCK, RTM_IOC_CONSISTENT, RTM_IOC_UNLOCK, RTM_IOC_TRYLOCK, RTM_IOC_DOWNGRADE,
		RTM_IOC_RDLOCK, RTM_IOC_TRYRDLOCK, RTM_IOC_UNLOCK, RTM_IOC_UNLOCK, RTM_IOC_UNLOCK,
	};
	struct lock *lock = new_rwlock(0);

	for (int i = 0; i < ARRAY_SIZE(sequence); i++)
		expect_eq(rtm_ioctl(lock->fd, sequence[i], (void *)-1L), 0);
	is_free(lock);
}

TEST_EACH_LOCK(unlock_and_consistent_are_for_the_holder)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(20);
	struct lock *lock = new_lock();

	expect_eq(lock_call(lock, RTM_IOC_UNLOCK), -EPERM);
	expect_eq(lock_call(lock, RTM_IOC_CONSISTENT), -EPERM);
	takes(owner, lock);
	for (int waiters = 0; waiters < 2; waiters++) {
		if (waiters)
			waits(waiter, lock);
		expect_eq(lock_call(lock, RTM_IOC_UNLOCK), -EPERM);
		expect_eq(lock_call(lock, RTM_IOC_CONSISTENT), -EPERM);
		does(owner, RTM_IOC_CONSISTENT, lock, lock->take == RTM_IOC_LOCK ? 0 : -EPERM);
		holds(owner, lock, waiters);
	}
	releases(owner, lock);
	does(owner, RTM_IOC_UNLOCK, lock, -EPERM);
	gets_it(waiter);
}

TEST(other_file_operations_are_refused, DEVICE_ONLY)
{
	struct lock *lock = new_mutex();
	char byte = 0;

	expect(read(lock->fd, &byte, 1) < 0);
	expect(write(lock->fd, &byte, 1) < 0);
	expect(mmap(NULL, getpagesize(), PROT_READ, MAP_SHARED, lock->fd, 0) == MAP_FAILED);
	is_free(lock);
}
