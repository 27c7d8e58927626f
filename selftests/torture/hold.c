// SPDX-License-Identifier: GPL-2.0
/* Taking and releasing a lock, with every check that can be made while others run. */
#include "torture.h"

static void check_company(struct worker *self, int index, bool read)
{
	struct lock *lock = lock_of(self, index);
	unsigned int revivals = arena->revivals;
	unsigned int writers = lock->writers, readers = lock->readers;
	unsigned int others = ~arena->doomed & ~bit_of(self);

	if (revivals != arena->revivals)
		return;
	if ((writers | (read ? 0 : readers)) & others)
		report(EXCLUSION, "lock %d has writers %#x and readers %#x", index, writers, readers);
	else if (read && (uint32_t)__builtin_popcount(readers & others) >= lock->max_readers)
		report(READER_LIMIT, "lock %d has readers %#x, and a limit of %u", index, readers,
		       lock->max_readers);
}

static const struct hold *find_hold(const struct worker *self, int lock)
{
	for (int index = 0; index < self->holds; index++)
		if (self->hold[index].lock == lock)
			return &self->hold[index];
	return NULL;
}

static void must_succeed(int result, const char *call, int lock)
{
	if (result)
		report(OTHER_VIOLATION, "%s of lock %d: %s", call, lock, strerror(-result));
}

static int take_futex(struct worker *self, int index)
{
	uint64_t ns = now_ns(CLOCK_REALTIME) + random_below(&self->random, 5 * NS_PER_MS);
	struct timespec deadline = { ns / NS_PER_S, ns % NS_PER_S };
	pthread_mutex_t *futex = &arena->lock[index].futex;

	return one_in(&self->random, 3) ? -pthread_mutex_timedlock(futex, &deadline) :
					  -pthread_mutex_lock(futex);
}

struct rtm_timeout random_timeout(uint64_t *random)
{
	clockid_t clock = one_in(random, 2) ? CLOCK_MONOTONIC : CLOCK_REALTIME;
	uint32_t longest = 1000 << random_below(random, 16);

	return (struct rtm_timeout){ now_ns(clock) + random_below(random, longest), clock };
}

static int take_timed(struct worker *self, int index, bool read)
{
	struct rtm_timeout timeout = random_timeout(&self->random);
	int result = lock_call(lock_of(self, index), read ? RTM_IOC_TIMEDRDLOCK : RTM_IOC_TIMEDLOCK,
			       &timeout);

	if (result == -ETIMEDOUT && now_ns(timeout.clockid) < timeout.deadline_ns)
		report(OTHER_VIOLATION, "a wait for lock %d timed out early", index);
	return result;
}

/* Returns 0, -EOWNERDEAD, or an error that this form of the call is allowed. */
static int take(struct worker *self, int index, bool read, bool briefly)
{
	struct lock *lock = lock_of(self, index);
	int form = random_below(&self->random, 8), result;
	bool trying = lock->home != FUTEX && form == 0;
	bool timed = lock->home == FUTEX || form > 4 || briefly;

	if (lock->home == FUTEX)
		result = take_futex(self, index);
	else if (trying)
		result = lock_call(lock, read ? RTM_IOC_TRYRDLOCK : RTM_IOC_TRYLOCK, NULL);
	else if (timed)
		result = take_timed(self, index, read);
	else
		result = lock_call(lock, read ? RTM_IOC_RDLOCK : RTM_IOC_LOCK, NULL);

	if (result == -EOWNERDEAD)
		arena->count[DEAD_OWNERS]++;
	else if (result == -EBUSY && trying)
		arena->count[BUSY]++;
	else if (result == -ETIMEDOUT && timed)
		arena->count[TIMEOUTS]++;
	else if (result == -EINTR && !trying && lock->home == DEVICE)
		arena->count[INTERRUPTIONS]++;
	else if (result == -EDEADLK && !trying && index < UNORDERED_LOCKS)
		arena->count[DEADLOCKS]++;
	else
		must_succeed(result, trying ? "trylock" : "lock", index);
	return result;
}

static void mend(struct worker *self, int index)
{
	struct lock *lock = lock_of(self, index);

	lock->finished = lock->begun;
	if (lock->home == FUTEX)
		pthread_mutex_consistent(&lock->futex);
	else if (!one_in(&self->random, 4))
		must_succeed(lock_call(lock, RTM_IOC_CONSISTENT, NULL), "CONSISTENT", index);
}

static bool begin_hold(struct worker *self, int index, bool read, bool briefly)
{
	const struct hold *earlier = find_hold(self, index);
	struct lock *lock = lock_of(self, index);
	bool taken;
	int result;

	self->wants = index;
	result = take(self, index, read, briefly);
	self->wants = NO_LOCK;
	taken = !result || result == -EOWNERDEAD;

	if (earlier && taken != (earlier->read && read))
		report(OTHER_VIOLATION, "taking lock %d again gave %d", index, result);
	if (!taken) {
		if (!earlier && lock->home != FUTEX && lock_call(lock, RTM_IOC_UNLOCK, NULL) != -EPERM)
			report(OTHER_VIOLATION, "error %d came with lock %d", result, index);
		return result == -ETIMEDOUT || result == -EINTR;
	}

	*(read ? &lock->readers : &lock->writers) |= bit_of(self);
	check_company(self, index, read);
	if (!result && lock->begun != lock->finished)
		report(EXCLUSION, "lock %d came with a write unfinished, and no EOWNERDEAD", index);
	if (result && !read)
		mend(self, index);
	if (!read)
		lock->begun++;
	self->hold[self->holds++] = (struct hold){ index, read, lock->begun };
	arena->count[lock->home == FUTEX ? FUTEXES : read ? READS : WRITES]++;
	if (lock->memory)
		arena->count[lock->home == SHARED_MEMORY ? SHARED_HOLDS : PRIVATE_HOLDS]++;
	arena->count[PASSABLE_READS] += read && lock->is_passable;
	return false;
}

bool acquire(struct worker *self, int index, bool read)
{
	return begin_hold(self, index, read, false);
}

void acquire_briefly(struct worker *self, int index, bool read)
{
	begin_hold(self, index, read, true);
}

void repeat_read(struct worker *self, struct hold *hold)
{
	struct lock *lock = lock_of(self, hold->lock);

	for (int left = 1 + random_below(&self->random, RTM_SLOTS + 2); left; left--) {
		int result = lock_call(lock, RTM_IOC_RDLOCK, NULL);

		must_succeed(result == -EOWNERDEAD ? 0 : result, "another read", hold->lock);
		hold->repeats++;
	}
	arena->count[SLOT_OVERFLOWS] += lock->memory && hold->repeats >= RTM_SLOTS;
}

static void finish_section(struct worker *self, const struct hold *hold)
{
	struct lock *lock = lock_of(self, hold->lock);

	check_company(self, hold->lock, hold->read);
	if (lock->begun != hold->begun)
		report(EXCLUSION, "the data of lock %d changed under a holder", hold->lock);
	if (!hold->read)
		lock->finished++;
}

void downgrade(struct worker *self, struct hold *hold)
{
	struct lock *lock = lock_of(self, hold->lock);

	finish_section(self, hold);
	lock->readers |= bit_of(self);
	lock->writers &= ~bit_of(self);
	hold->read = true;
	must_succeed(lock_call(lock, RTM_IOC_DOWNGRADE, NULL), "DOWNGRADE", hold->lock);
	arena->count[DOWNGRADES]++;
}

void end_hold(struct worker *self, struct hold *hold)
{
	int index = hold->lock;
	struct lock *lock = lock_of(self, index);

	for (; hold->repeats; hold->repeats--)
		must_succeed(lock_call(lock, RTM_IOC_UNLOCK, NULL), "unlock", index);
	finish_section(self, hold);
	*hold = self->hold[--self->holds];
	if (!find_hold(self, index)) {
		lock->readers &= ~bit_of(self);
		lock->writers &= ~bit_of(self);
	}
}

void release(struct worker *self, struct hold *hold)
{
	int index = hold->lock;
	struct lock *lock = lock_of(self, index);

	end_hold(self, hold);
	must_succeed(lock->home == FUTEX ? -pthread_mutex_unlock(&lock->futex) :
					   lock_call(lock, RTM_IOC_UNLOCK, NULL), "unlock", index);
}

void release_all(struct worker *self)
{
	while (self->holds)
		release(self, &self->hold[random_below(&self->random, self->holds)]);
}

void disown_all(int worker)
{
	for (int index = 0; index < LOCKS; index++) {
		struct lock *lock = lock_of(&arena->worker[worker], index);

		lock->readers &= ~(1U << worker);
		lock->writers &= ~(1U << worker);
	}
	forget_visitors(1U << worker);
	arena->worker[worker].holds = 0;
	arena->worker[worker].tid = 0;
	arena->worker[worker].wants = NO_LOCK;
}
