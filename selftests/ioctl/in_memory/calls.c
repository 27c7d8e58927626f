// SPDX-License-Identifier: GPL-2.0
/* Layouts, arguments and errors of the prctl calls. The 32-bit companion runs these too. */
#include <stddef.h>

#include "selftest.h"

#define ON_RWLOCK	RTM_CALL_ON_RWLOCK

/* Programs that are already built rely on these numbers. */
_Static_assert(sizeof(struct rtm_mutex_words) == 16, "size of a mutex");
_Static_assert(sizeof(struct rtm_rwlock_words) == 48, "size of a read/write lock");
_Static_assert(offsetof(struct rtm_rwlock_words, slots) == 16, "layout of a read/write lock");
_Static_assert(sizeof(struct rtm_attach) == 56, "size of struct rtm_attach");
_Static_assert(RTM_IOC_PASS == 0x8008b94b, "size of the pass");

/* Valid for the command. */
static void *argument_for(unsigned int command)
{
	static struct rtm_state state;

	return (command & ~ON_RWLOCK) == RTM_CALL_STATE ? &state : NULL;
}

#define for_each_command(command)							\
	for (unsigned int command = RTM_CALL_LOCK | ON_RWLOCK;				\
	     command <= (RTM_CALL_UNLOCK_OTHER | ON_RWLOCK); command++)

static int attach_with(struct rtm_attach request)
{
	return rtm_prctl(RTM_CALL_ATTACH, &request, NULL);
}

static void is_not_attached(void)
{
	struct lock *lock = new_rwlock(UNLIMITED);

	for_each_command(command)
		expect_eq(rtm_prctl(command, lock->words, argument_for(command)), -ESRCH);
	expect(is_clear(lock));
}

TEST(attach_refuses_each_bad_field, PRIVATE_ONLY)
{
	struct rtm_attach good = { .pass = module_pass };
	char *edge = page_edge();

	is_not_attached();
	expect_eq(attach_with((struct rtm_attach){}), -EACCES);
	for (int bit = 0; bit < 64; bit++)
		expect_eq(attach_with((struct rtm_attach){ module_pass ^ 1ULL << bit }), -EACCES);
	expect_eq(attach_with((struct rtm_attach){ module_pass, .reserved = { 1, 0 } }), -EINVAL);
	expect_eq(attach_with((struct rtm_attach){ module_pass, .reserved[1] = 1ULL << 63 }), -EINVAL);
	expect_eq(rtm_prctl(RTM_CALL_ATTACH, &good, &good), -EINVAL);
	expect_eq(rtm_prctl(RTM_CALL_ATTACH | ON_RWLOCK, &good, NULL), -EINVAL);
	expect_eq(rtm_prctl(RTM_CALL_ATTACH, NULL, NULL), -EFAULT);
	expect_eq(rtm_prctl(RTM_CALL_ATTACH, memcpy(edge - 48, &good, 48), NULL), -EFAULT);
	is_not_attached();
}

TEST(attach_gives_each_thread_one_handle_whoever_it_is, PRIVATE_ONLY)
{
	uint32_t first = handle_of(new_actor(10));
	int handle;

	drop_privileges();
	handle = attach_with((struct rtm_attach){ module_pass });
	expect(handle > 0 && !(handle & ~RTM_WORD_HANDLE) && (uint32_t)handle != first);
	expect_eq(attach_with((struct rtm_attach){ module_pass }), handle);
}

/* Returns how many spares attaching has made. */
static long long attach_on_demand(void)
{
	long long before = counter("turnstiles") + counter("conditions");

	expect(rtm_prctl(RTM_CALL_ATTACH | RTM_CALL_ON_DEMAND, &(struct rtm_attach){ module_pass }, NULL) > 0);
	return counter("turnstiles") + counter("conditions") - before;
}

TEST(attach_on_demand_puts_nothing_off_for_a_real_time_thread, PRIVATE_ONLY)
{
	expect_eq(attach_on_demand(), 2);
}

TEST(attach_on_demand_leaves_a_normal_threads_spare_to_its_first_call, PRIVATE_ONLY)
{
	struct actor *waiter = new_actor(30);
	struct lock *lock = new_lock();
	long long turnstiles;

	handle_of(waiter);
	stop_being_real_time();
	expect_eq(attach_on_demand(), 0);
	turnstiles = counter("turnstiles");
	/* The fast path, which a 32-bit caller has no library for. */
	*(uint32_t *)lock->words = own_handle();
	waits(waiter, lock);
	expect_eq(counter("turnstiles"), turnstiles);
	expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
	gets_it(waiter);
	expect_eq(counter("turnstiles"), turnstiles + 1);
}

TEST(the_pass_comes_from_any_descriptor, PRIVATE_ONLY)
{
	int fds[] = { rtm_open(), rtm_create(RTM_KIND_MUTEX, 0, "") };
	uint64_t *pass = (uint64_t *)page_edge() - 1;

	for (int i = 0; i < ARRAY_SIZE(fds); i++) {
		*pass = 0;
		expect_eq(rtm_ioctl(fds[i], RTM_IOC_PASS, pass), 0);
		expect(*pass == module_pass);
		expect_eq(rtm_ioctl(fds[i], RTM_IOC_PASS, pass + 1), -EFAULT);
	}
}

static void make_bad_calls(struct lock *lock)
{
	static const unsigned long unknown[] = {
		0, RTM_CALL_BROADCAST + 1, 0xff, ON_RWLOCK, RTM_CALL_TRYLOCK | 0x800,
		RTM_CALL_UNLOCK | 1UL << 31, RTM_CALL_TRYLOCK | ~(~0UL >> 1), ~0UL,
	};
	static const struct rtm_timeout bad[] = {
		{ .flags = 1 }, { .reserved = { 1, 0 } }, { .reserved = { 0, 1ULL << 63 } },
		{ .clockid = CLOCK_BOOTTIME }, { .clockid = -1 },
	};
	char *words = (char *)lock->words, *edge = page_edge();
	const void *faulting[] = { edge, edge - 8, (void *)-4096L, (void *)-1L };
	struct rtm_rwlock_words before = *lock->words;
	struct rtm_state spare = {};

	for (int i = 0; i < ARRAY_SIZE(unknown); i++)
		expect_eq(rtm_prctl(unknown[i], words, NULL), -EINVAL);
	for_each_command(command) {
		unsigned int plain = command & ~ON_RWLOCK;
		bool is_timed = plain == RTM_CALL_LOCK || plain == RTM_CALL_RDLOCK;

		for (int offset = 1; offset < 4; offset++)
			expect_eq(rtm_prctl(command, words + offset, argument_for(command)), -EINVAL);
		expect(prctl(RTM_PRCTL, (long)command, words, argument_for(command), 1L) < 0 &&
		       errno == EINVAL);
		if (!is_timed && plain != RTM_CALL_STATE) {
			expect_eq(rtm_prctl(command, words, &spare), -EINVAL);
			continue;
		}
		for (int i = 0; i < ARRAY_SIZE(faulting); i++)
			expect_eq(rtm_prctl(command, words, faulting[i]), -EFAULT);
		for (int i = 0; is_timed && i < ARRAY_SIZE(bad); i++)
			expect_eq(rtm_prctl(command, words, &bad[i]), -EINVAL);
	}
	expect_eq(rtm_prctl(RTM_CALL_STATE | ON_RWLOCK, words, NULL), -EFAULT);
	expect(!memcmp(lock->words, &before, sizeof(before)));
}

TEST(that_are_wrong_change_nothing, MEMORY_ONLY)
{
	struct lock *lock = new_rwlock(UNLIMITED);
	struct actor *waiter = new_actor(30);

	attach();
	make_bad_calls(lock);
	expect_eq(lock_call(lock, RTM_IOC_LOCK), 0);
	make_bad_calls(lock);
	waits(waiter, lock);
	make_bad_calls(lock);
	state_is(lock, .flags = RTM_STATE_EXCLUSIVE, .owner = getpid(), .waiters = 1,
		 .top_priority = 30);
	expect_eq(lock_call(lock, RTM_IOC_UNLOCK), 0);
	gets_it(waiter);
}

TEST(on_a_bad_address_fault, PRIVATE_ONLY)
{
	char *edge = page_edge();
	/* The second has all but its last slot in reach. */
	void *bad[] = { edge, edge - 44, NULL, (void *)-4096L, (void *)-4L };

	attach();
	for (int i = 0; i < ARRAY_SIZE(bad); i++)
		for_each_command(command)
			expect_eq(rtm_prctl(command, bad[i], argument_for(command)), -EFAULT);
	expect(!(*(uint32_t *)(edge - 44) & ~RTM_WORD_KERNEL));
}

TEST_EACH_LOCK(touch_only_the_word_and_the_slots, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *lock = new_lock();
	char *edge = page_edge();

	lock = new_lock_at(edge - size_of(lock));
	lock->words->library = 0xa5a5a5a5;
	if (!lock->is_rwlock)
		((struct rtm_mutex_words *)lock->words)->library[1] = 0xa5a5a5a5;
	does_raw(owner, lock->take, lock, 0);
	passes_with_a_boost(owner, waiter, lock);
	expect(is_clear(lock) && lock->words->library == 0xa5a5a5a5);
	expect(lock->is_rwlock || ((struct rtm_mutex_words *)lock->words)->library[1] == 0xa5a5a5a5);
}

TEST(reach_a_lock_that_spans_two_pages, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *waiter = new_actor(30);
	struct lock *model = new_rwlock(UNLIMITED);

	for (int on_first = 4; on_first <= 20; on_first += 8) {
		char *second_page = (char *)memory_in_place(2 * getpagesize()) + getpagesize();
		struct lock *lock = lock_like(model, second_page - on_first);

		does_raw(owner, RTM_IOC_RDLOCK, lock, 0);
		passes_with_a_boost(owner, waiter, lock);
		expect(is_clear(lock));
	}
}

TEST(state_writes_every_byte_and_no_more, MEMORY_ONLY)
{
	struct lock *locks[] = { new_mutex(), new_rwlock(3), new_rwlock(UNLIMITED) };
	struct rtm_state *found = (struct rtm_state *)page_edge() - 1;
	struct rtm_state wanted[] = {
		{ .kind = RTM_KIND_MUTEX },
		{ .kind = RTM_KIND_RWLOCK, .max_readers = 3 },
		{ .kind = RTM_KIND_RWLOCK, .max_readers = UNLIMITED },
	};

	for (int i = 0; i < ARRAY_SIZE(locks); i++) {
		memset(found, 0xa5, sizeof(*found));
		expect_eq(raw_call(locks[i], RTM_IOC_STATE, found), 0);
		expect(found->id >= 1ULL << 52 && found->name[0] && !found->name[RTM_NAME_LEN - 1]);
		wanted[i].id = found->id;
		strcpy(wanted[i].name, found->name);
		expect(!memcmp(found, &wanted[i], sizeof(*found)));
	}
}

static int flags_of_a_take(struct actor *self)
{
	int flags;

	attach();
	flags = rtm_prctl(RTM_CALL_LOCK, self->lock->words, NULL);
	return rtm_prctl(RTM_CALL_UNLOCK, self->lock->words, NULL) ?: flags;
}

TEST(allow_polling_only_to_a_normal_task_with_several_cpus, PRIVATE_ONLY)
{
	struct actor *actor = new_actor(1);
	struct lock *lock = new_mutex();
	int second_cpu = nth_cpu(1);

	expect_eq(run_job(actor, flags_of_a_take, lock), 0);
	set_priority(actor, NORMAL);
	expect_eq(run_job(actor, flags_of_a_take, lock), RTM_TAKEN_MAY_SPIN);
	expect_eq(thread_pin(actor->tid, second_cpu), 0);
	expect_eq(run_job(actor, flags_of_a_take, lock), 0);
}

static int wait_in_a_raw_call(struct actor *self)
{
	return raw_call(self->lock, RTM_IOC_LOCK, NULL);
}

TEST(are_not_restarted_after_a_signal, PRIVATE_ONLY)
{
	struct actor *waiter = new_actor(30);
	struct lock *lock = new_mutex();

	takes(new_actor(10), lock);
	start_job(waiter, wait_in_a_raw_call, lock);
	still_waits(waiter);
	send_signal(waiter, SIGNAL_RESTART);
	returns(waiter, -EINTR);
}

TEST(leave_other_options_of_prctl_alone, PRIVATE_ONLY)
{
	attach();
	expect(prctl(RTM_PRCTL + 1, 0L, 0L, 0L, 0L) < 0 && errno == EINVAL);
	expect_eq(prctl(PR_GET_DUMPABLE, 0L, 0L, 0L, 0L), 1);
}
