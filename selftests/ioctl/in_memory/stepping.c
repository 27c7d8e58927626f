// SPDX-License-Identifier: GPL-2.0
/*
 * A low thread is stopped, or killed, after each instruction of a fast path in turn. All share one
 * CPU, so a high thread that spun on it would never return or sleep.
 */
#include <rtm.h>

#include "harness/tracer.h"
#include "selftest.h"

#define LEAST_STEPS	10

enum hold { NONE, READ, WRITE };

struct path {
	bool is_rwlock, downgrades;
	enum hold asks;
	/* A third thread's hold. The low thread only tries then, and has to back out. */
	enum hold obstacle;
};

static const struct path lock_path = { .asks = WRITE };
static const struct path write_path = { .is_rwlock = true, .asks = WRITE };
static const struct path read_path = { .is_rwlock = true, .asks = READ };
static const struct path downgrade_path = { .is_rwlock = true, .asks = WRITE, .downgrades = true };
static const struct path blocked_write_path = { .is_rwlock = true, .asks = WRITE, .obstacle = READ };
static const struct path blocked_read_path = { .is_rwlock = true, .asks = READ, .obstacle = WRITE };

static volatile struct progress {
	/* Never more than the thread has. */
	enum hold low_has, high_has;
	enum hold high_had;	/* while the low thread was inside */
	bool is_over;
} *progress;

static unsigned int command_for(enum hold hold)
{
	return hold == WRITE ? RTM_IOC_LOCK : RTM_IOC_RDLOCK;
}

static bool conflict(enum hold one, enum hold other)
{
	return one && other && (one == WRITE || other == WRITE);
}

/* This calls the library itself: the time of a test goes with the square of its instructions. */
static int walk(struct actor *self)
{
	const struct path path = *(struct path *)self->argument;
	void *words = self->lock->words;
	int error;

	attach();
	breakpoint(self);
	if (!path.is_rwlock)
		error = rtm_mutex_lock(words);
	else if (path.asks == WRITE)
		error = path.obstacle ? rtm_rwlock_trywrlock(words) : rtm_rwlock_wrlock(words);
	else
		error = path.obstacle ? rtm_rwlock_tryrdlock(words) : rtm_rwlock_rdlock(words);
	if (!error) {
		progress->low_has = path.asks;
		progress->high_had = progress->high_has;
		if (path.downgrades) {
			progress->low_has = READ;
			error = rtm_rwlock_downgrade(words);
		}
		progress->low_has = NONE;
		error |= path.is_rwlock ? rtm_rwlock_unlock(words) : rtm_mutex_unlock(words);
	}
	progress->is_over = true;
	return path.obstacle && error == EBUSY ? 0 : -error;
}

static struct lock *prepare(const struct path *path)
{
	use_one_cpu();
	progress = shared_memory(sizeof(*progress));
	return path->is_rwlock ? new_rwlock(UNLIMITED) : new_mutex();
}

/* Returns whether that was the whole path. One that backs out ends with its call to the module. */
static bool stop_after(int steps, struct actor *low, const struct path *path, struct lock *lock)
{
	long long calls;

	*progress = (struct progress){};
	low->argument = (void *)path;
	run_to_breakpoint(low, walk, lock);
	calls = path->obstacle ? counter("call") : 0;
	single_step(low, steps);
	expect(!progress->is_over || steps >= LEAST_STEPS);
	return progress->is_over || (path->obstacle && counter("call") > calls);
}

static void preempt_everywhere(const struct path *path, enum hold wanted)
{
	struct lock *lock = prepare(path);
	struct actor *low = new_process(wanted == WRITE ? NORMAL : 10);
	struct actor *high = new_thread_of(low, 30), *third = new_thread_of(low, 10);
	bool is_over = false;
	int waits = 0;

	handle_of(high);
	for (int steps = 0; !is_over; steps++) {
		if (path->obstacle)
			does(third, command_for(path->obstacle), lock, 0);
		is_over = stop_after(steps, low, path, lock);
		starts(high, command_for(wanted), lock);
		if (path->obstacle) {
			expect_eq(falls_asleep(high), conflict(path->obstacle, wanted));
			releases(third, lock);
		}
		if (falls_asleep(high)) {
			waits++;
			expect(conflict(path->asks, wanted) && !progress->is_over);
			runs_at(low, 30);
			detach(low);
			gets_it(high);
		} else {
			gets_it(high);
			expect(!conflict(progress->low_has, wanted));
			progress->high_has = wanted;
			detach(low);
			falls_asleep(low);
			expect(!conflict(path->asks, progress->high_had));
			progress->high_has = NONE;
		}
		releases(high, lock);
		returns(low, 0);
	}
	expect(waits || !conflict(path->asks, wanted) || path->obstacle);
	is_as_new(high, lock);
}

#define TEST_PREEMPTION(name, path, wanted)					\
	TEST(name, MEMORY_ONLY | SLOW)						\
	{									\
		preempt_everywhere(&path, wanted);				\
	}

TEST_PREEMPTION(a_locker_meets_a_stopped_locker, lock_path, WRITE)
TEST_PREEMPTION(a_writer_meets_a_stopped_writer, write_path, WRITE)
TEST_PREEMPTION(a_reader_meets_a_stopped_writer, write_path, READ)
TEST_PREEMPTION(a_writer_meets_a_stopped_reader, read_path, WRITE)
TEST_PREEMPTION(a_reader_meets_a_stopped_reader, read_path, READ)
TEST_PREEMPTION(a_writer_meets_a_stopped_downgrade, downgrade_path, WRITE)
TEST_PREEMPTION(a_reader_meets_a_stopped_downgrade, downgrade_path, READ)
TEST_PREEMPTION(a_writer_meets_a_writer_that_backs_out, blocked_write_path, WRITE)
TEST_PREEMPTION(a_reader_meets_a_writer_that_backs_out, blocked_write_path, READ)
TEST_PREEMPTION(a_writer_meets_a_reader_that_backs_out, blocked_read_path, WRITE)
TEST_PREEMPTION(a_reader_meets_a_reader_that_backs_out, blocked_read_path, READ)

/* The heir comes before the death if the victim has left the words in a state not seen so far. */
static void kill_everywhere(const struct path *path)
{
	struct lock *lock = prepare(path);
	struct actor *heir = new_actor(30);
	uint32_t last_shape = 0;
	bool is_over = false, comes_early = false;
	int early_arrivals = 0;

	for (int steps = 0; !is_over; steps += !comes_early) {
		struct actor *victim = new_process(10);
		uint32_t word, shape;
		int news;

		is_over = stop_after(steps, victim, path, lock);
		word = lock->words->word;
		shape = (word & ~RTM_WORD_HANDLE) | !!word | (path->is_rwlock && lock->words->slots[0]) << 1;
		news = word && !(word & RTM_WORD_PENDING) ? -EOWNERDEAD : 0;
		expect(news ? path->asks == WRITE && !is_over : progress->low_has != WRITE);
		if (comes_early) {
			starts(heir, RTM_IOC_LOCK, lock);
			falls_asleep(heir);
		}
		is_killed(victim);
		if (!comes_early)
			starts(heir, RTM_IOC_TRYLOCK, lock);
		returns(heir, news);
		if (news)
			does(heir, RTM_IOC_CONSISTENT, lock, 0);
		releases(heir, lock);
		/* Half a downgrade leaves a dead reader as well, whom only the next call notices. */
		if (path->downgrades)
			is_free(lock);
		expect(is_clear(lock));

		early_arrivals += comes_early;
		comes_early = shape != last_shape;
		last_shape = shape;
	}
	expect(early_arrivals);
}

TEST(a_locker_is_killed, SHARED_ONLY | SLOW)
{
	kill_everywhere(&lock_path);
}

TEST(a_writer_is_killed, SHARED_ONLY | SLOW)
{
	kill_everywhere(&write_path);
}

TEST(a_reader_is_killed, SHARED_ONLY)
{
	kill_everywhere(&read_path);
}

TEST(a_downgrade_is_killed, SHARED_ONLY | SLOW)
{
	kill_everywhere(&downgrade_path);
}
