// SPDX-License-Identifier: GPL-2.0
/* Deadlines and thread ids mean what they mean to the caller. */
#include "selftest.h"

static struct actor *new_process_with_clock_offset(long long seconds)
{
	unshare_or_skip(CLONE_NEWTIME);
	write_file("/proc/self/timens_offsets", text("monotonic %lld 0", seconds));
	return new_process(30);
}

static int wait_10_ms(struct actor *self)
{
	for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
		struct rtm_timeout timeout = { now_ns(clock) + 10 * NS_PER_MS, clock };

		expect_eq(lock_call_until(self->lock, timed_form(self->lock->wait), &timeout),
			  -ETIMEDOUT);
		expect(now_ns(clock) >= timeout.deadline_ns);
	}
	return 0;
}

static void wait_with_clock_offset(long long seconds)
{
	struct actor *owner = new_actor(10), *waiter = new_process_with_clock_offset(seconds);
	struct lock *lock = new_lock();
	unsigned int command = timed_form(lock->wait);

	takes(owner, lock);
	start_job(waiter, wait_10_ms, lock);
	returns(waiter, 0);

	/* Taking the offset off must not wrap at either end. */
	starts_until(waiter, command, lock, CLOCK_MONOTONIC, 0);
	returns(waiter, -ETIMEDOUT);
	starts_until(waiter, command, lock, CLOCK_MONOTONIC, INT64_MAX - 1);
	still_waits(waiter);
	is_interrupted(waiter);
	starts_until(waiter, command, lock, CLOCK_MONOTONIC, UINT64_MAX);
	still_waits(waiter);
}

TEST_EACH_LOCK(time_that_runs_ahead_is_honoured, PROCESSES | INTERRUPTS)
{
	wait_with_clock_offset(1000000);
}

TEST(time_that_runs_behind_is_honoured, PROCESSES | INTERRUPTS)
{
	/* The clock may not go below zero. */
	eventually(now_ns(CLOCK_MONOTONIC) > NS_PER_S);
	wait_with_clock_offset(-1);
}

static int owner_seen(struct actor *self)
{
	struct rtm_state state = state_of(self->lock);

	expect(state.flags & RTM_STATE_EXCLUSIVE);
	return state.owner;
}

static int owner_in_fdinfo(struct actor *self)
{
	/* Through a /proc of the outer namespace: the reader's namespace is what counts. */
	return read_field(text("/proc/self/fdinfo/%d", self->lock->fd), "rtm-owner:");
}

TEST(owner_is_named_in_the_callers_pid_namespace, PROCESSES)
{
	struct actor *outside = new_actor(10), *inside;
	struct lock *lock = new_mutex();

	unshare_or_skip(CLONE_NEWPID);
	inside = new_process(30);
	takes(inside, lock);
	expect_eq(run_job(inside, owner_seen, lock), 1);
	expect_eq(run_job(outside, owner_seen, lock), inside->tid);
	releases(inside, lock);

	takes(outside, lock);
	expect_eq(run_job(inside, owner_seen, lock), 0);
	if (place == PLACE_DEVICE)
		expect_eq(run_job(inside, owner_in_fdinfo, lock), 0);
	waits(inside, lock);
	runs_at(outside, 30);
}
