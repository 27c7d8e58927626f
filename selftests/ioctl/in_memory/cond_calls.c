// SPDX-License-Identifier: GPL-2.0
/* Arguments and errors of the calls on a condition variable. The 32-bit companion runs these too. */
#include "selftest.h"

#define ON_COND	RTM_CALL_ON_COND

/* Programs that are already built rely on this number. */
_Static_assert(sizeof(struct rtm_cond_words) == 16, "size of a condition variable");

static const unsigned int cond_calls[] = {
	RTM_CALL_WAIT, RTM_CALL_WAIT_RESUME, RTM_CALL_WAIT_PAUSED, RTM_CALL_WAIT_CANCEL,
	RTM_CALL_SIGNAL, RTM_CALL_BROADCAST, RTM_CALL_STATE,
};

static bool has_a_mutex(unsigned int call)
{
	return call == RTM_CALL_WAIT || call == RTM_CALL_WAIT_RESUME;
}

/* With the other arguments as the call wants them. */
static int call_as(unsigned int call, unsigned int kind, void *cond, void *mutex)
{
	struct rtm_state state;

	return rtm_prctl_with(call | kind, cond, call == RTM_CALL_STATE ? &state : NULL,
			      has_a_mutex(call) ? mutex : NULL);
}

TEST(need_a_thread_that_has_attached, PRIVATE_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();

	for (int i = 0; i < ARRAY_SIZE(cond_calls); i++)
		expect_eq(call_as(cond_calls[i], ON_COND, cond->words, mutex->words), -ESRCH);
	expect(is_clear(cond) && is_clear(mutex));
}

static void make_bad_waits(unsigned int command, char *cond, char *mutex)
{
	static const struct rtm_timeout bad[] = {
		{ .flags = 1 }, { .reserved = { 1, 0 } }, { .reserved = { 0, 1ULL << 63 } },
		{ .clockid = CLOCK_BOOTTIME }, { .clockid = -1 },
	};
	char *edge = page_edge();
	const void *faulting[] = { edge, edge - 8, (void *)-4096L, (void *)-1L };

	for (int offset = 1; offset < 4; offset++)
		expect_eq(rtm_prctl_with(command, cond, NULL, mutex + offset), -EINVAL);
	for (int i = 0; i < ARRAY_SIZE(bad); i++)
		expect_eq(rtm_prctl_with(command, cond, &bad[i], mutex), -EINVAL);
	for (int i = 0; i < ARRAY_SIZE(faulting); i++)
		expect_eq(rtm_prctl_with(command, cond, faulting[i], mutex), -EFAULT);
}

static void make_bad_calls(struct lock *its_cond, struct lock *its_mutex)
{
	char *cond = (char *)its_cond->words, *mutex = (char *)its_mutex->words;
	struct rtm_rwlock_words before[] = { *its_cond->words, *its_mutex->words };
	struct rtm_state spare = {};

	for (unsigned int call = 0; call <= RTM_CALL_BROADCAST + 1; call++)
		if ((call < RTM_CALL_WAIT && call != RTM_CALL_STATE) || call > RTM_CALL_BROADCAST)
			expect_eq(rtm_prctl(call | ON_COND, cond, NULL), -EINVAL);
	for (int i = 0; i < ARRAY_SIZE(cond_calls); i++) {
		unsigned int call = cond_calls[i], command = call | ON_COND;

		expect_eq(call_as(call, ON_COND | RTM_CALL_ON_RWLOCK, cond, mutex), -EINVAL);
		expect_eq(call_as(call, ON_COND | 0x800, cond, mutex), -EINVAL);
		for (int offset = 1; offset < 4; offset++)
			expect_eq(call_as(call, ON_COND, cond + offset, mutex), -EINVAL);
		if (call == RTM_CALL_STATE) {
			expect_eq(rtm_prctl_with(command, cond, &spare, mutex), -EINVAL);
			expect_eq(rtm_prctl(command, cond, NULL), -EFAULT);
			expect_eq(rtm_prctl(command, cond, page_edge() - 8), -EFAULT);
			continue;
		}
		expect_eq(call_as(call, 0, cond, mutex), -EINVAL);
		expect_eq(call_as(call, RTM_CALL_ON_RWLOCK, cond, mutex), -EINVAL);
		if (has_a_mutex(call)) {
			make_bad_waits(command, cond, mutex);
		} else {
			expect_eq(rtm_prctl(command, cond, &spare), -EINVAL);
			expect_eq(rtm_prctl_with(command, cond, NULL, mutex), -EINVAL);
		}
	}
	expect(!memcmp(cond, &before[0], sizeof(*before)) && !memcmp(mutex, &before[1], sizeof(*before)));
}

TEST(that_are_wrong_change_nothing, MEMORY_ONLY)
{
	struct actor *waiter = new_actor(30), *paused = new_actor(20);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	expect_eq(lock_call(mutex, RTM_IOC_LOCK), 0);
	make_bad_calls(cond, mutex);
	expect_eq(lock_call(mutex, RTM_IOC_UNLOCK), 0);

	waits_on(waiter, cond, mutex);
	pauses_on(paused, cond, mutex);
	expect_eq(lock_call(mutex, RTM_IOC_LOCK), 0);
	make_bad_calls(cond, mutex);
	resumes(paused, cond, mutex);
	state_is(cond, .waiters = 2, .top_priority = 30);
	expect_eq(library_notify(cond, RTM_CALL_BROADCAST), 0);
	expect_eq(lock_call(mutex, RTM_IOC_UNLOCK), 0);
	wakes(waiter, mutex);
	wakes(paused, mutex);
}

static int make_bad_calls_of_its_own(struct actor *self)
{
	make_bad_calls(self->lock, self->mutex);
	return module_call(self->lock, RTM_CALL_WAIT, NULL, self->mutex);
}

TEST(that_are_wrong_leave_the_caller_its_paused_wait, PRIVATE_ONLY)
{
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct actor *paused = new_actor(20);

	pauses_on(paused, cond, mutex);
	expect_eq(run_job(paused, make_bad_calls_of_its_own, cond), -EPERM);
	resumes(paused, cond, mutex);
}

TEST(to_wait_need_the_mutex, MEMORY_ONLY)
{
	struct actor *owner = new_actor(10), *other = new_actor(30);
	struct lock *cond = new_cond(), *mutex = new_mutex();

	for (int is_held = 0; is_held < 2; is_held++) {
		if (is_held)
			takes(owner, mutex);
		starts_call(other, RTM_CALL_WAIT, cond, mutex, NULL);
		returns(other, -EPERM);
		starts_waiting(other, cond, mutex, NULL);
		returns(other, -EPERM);
		expect(is_clear(cond));
		expect_eq(mutex->words->word, is_held ? handle_of(owner) : 0);
		nobody_waits_on(cond);
	}
	passes_with_a_boost(owner, other, mutex);
}

TEST(on_a_bad_address_fault, PRIVATE_ONLY)
{
	void *bad[] = { page_edge(), NULL, (void *)-4096L, (void *)-4L };
	struct lock *cond = new_cond(), *mutex = new_mutex();

	expect_eq(lock_call(mutex, RTM_IOC_LOCK), 0);
	for (int i = 0; i < ARRAY_SIZE(bad); i++) {
		expect_eq(call_as(RTM_CALL_WAIT, ON_COND, bad[i], mutex->words), -EFAULT);
		expect_eq(call_as(RTM_CALL_WAIT, ON_COND, cond->words, bad[i]), bad[i] ? -EFAULT : -EINVAL);
		expect_eq(call_as(RTM_CALL_WAIT_PAUSED, ON_COND, bad[i], NULL), -EFAULT);
		expect_eq(call_as(RTM_CALL_SIGNAL, ON_COND, bad[i], NULL), -EFAULT);
		expect_eq(call_as(RTM_CALL_BROADCAST, ON_COND, bad[i], NULL), -EFAULT);
	}
	nobody_waits_on(cond);
	expect_eq(lock_call(mutex, RTM_IOC_UNLOCK), 0);
}

TEST(refuse_flags_that_are_for_later_layouts, PRIVATE_ONLY)
{
	const uint32_t of_a_mutex = RTM_LOCK_STALLED | RTM_LOCK_SHARED | RTM_MUTEX_SEMAPHORE;
	struct rtm_timeout passed = { .clockid = CLOCK_MONOTONIC };
	struct lock *cond = new_cond(), *mutex = new_mutex();

	expect_eq(lock_call(mutex, RTM_IOC_LOCK), 0);
	for (int bit = 0; bit < 32; bit++) {
		uint32_t flag = 1U << bit;

		for (struct lock *flagged = cond; flagged; flagged = flagged == cond ? mutex : NULL) {
			bool is_known = flag & (flagged == cond ? RTM_LOCK_SHARED : of_a_mutex);

			flagged->words->flags = flag;
			if (flagged == cond && !is_known)
				expect_eq(module_call(cond, RTM_CALL_WAIT_PAUSED, NULL, NULL), -EINVAL);
			expect_eq(module_call(cond, RTM_CALL_WAIT, &passed, mutex),
				  is_known ? RTM_WAIT_UNLOCKED | RTM_WAIT_TIMED_OUT : -EINVAL);
			flagged->words->flags = 0;
			expect(is_clear(cond));
			if (is_known)
				expect_eq(lock_call(mutex, RTM_IOC_LOCK), 0);
		}
	}
	expect_eq(lock_call(mutex, RTM_IOC_UNLOCK), 0);
}

TEST(touch_only_the_word, EITHER_MAPPING)
{
	struct rtm_cond_words *words = (struct rtm_cond_words *)page_edge() - 1;
	struct rtm_cond_words wanted = { .library = { 0xa5a5a5a5, 0xa5a5a5a5 } };
	struct lock *cond = lock_like(new_cond(), words), *mutex = new_mutex();
	struct actor *waiter = new_actor(30);

	*words = wanted;
	pauses_on(waiter, cond, mutex);
	resumes(waiter, cond, mutex);
	expect_eq(module_call(cond, RTM_CALL_BROADCAST, NULL, NULL), 0);
	wakes(waiter, mutex);
	expect(!memcmp(words, &wanted, sizeof(wanted)));
}

TEST(state_writes_every_byte_and_no_more, MEMORY_ONLY)
{
	struct rtm_state *found = (struct rtm_state *)page_edge() - 1;
	struct lock *cond = new_cond(), *mutex = new_mutex();
	struct rtm_state idle = state_of(cond), wanted = { .kind = RTM_KIND_COND, .id = idle.id };

	expect(idle.id >= 1ULL << 52 && idle.id != state_of(new_cond()).id);
	expect(idle.name[0] && !idle.name[RTM_NAME_LEN - 1] && is_clear(cond));
	strcpy(wanted.name, idle.name);
	for (; wanted.waiters < 3; wanted.waiters++) {
		memset(found, 0xa5, sizeof(*found));
		expect_eq(module_call(cond, RTM_CALL_STATE, found, NULL), 0);
		expect(!memcmp(found, &wanted, sizeof(wanted)));
		wanted.top_priority += 10;
		waits_on(new_actor(wanted.top_priority), cond, mutex);
	}
}
