// SPDX-License-Identifier: GPL-2.0
/* The fixed orderings: shapes that Linux gets wrong, that we could undo, and that are rare. */
#include <sched.h>

#include <rust_rtmutex.h>

#include "orderings.h"

#define FIFO(thread, priority)	{ SET_POLICY, thread, .policy = SCHED_FIFO, .value = priority }
#define ORDERING(name, steps)	{ name, steps, sizeof(steps) / sizeof((steps)[0]) }

/* In each of these, Linux gets a priority wrong at the last step. */
static const struct step inherited_donor[] = {
	FIFO(0, 10), FIFO(1, 40), FIFO(2, 30),
	{ LOCK, 0, 0 }, { LOCK, 1, 0 }, { LOCK, 2, 0 }, { UNLOCK, 0, 0 },
	FIFO(1, 10),
};

static const struct step rekeyed_donor[] = {
	FIFO(0, 5), FIFO(1, 40), FIFO(2, 10), FIFO(3, 20),
	{ LOCK, 0, 0 }, { LOCK, 0, 1 },
	{ TIMEDLOCK, 1, 0, .value = 1 }, { LOCK, 2, 0 }, { LOCK, 3, 1 },
	FIFO(2, 30), { EXPIRE, 1, .value = 1 },
};

static const struct step second_donor[] = {
	FIFO(0, 5), FIFO(1, 5), FIFO(2, 40), FIFO(3, 20),
	{ LOCK, 0, 0 }, { LOCK, 1, 1 }, { LOCK, 1, 2 }, { LOCK, 1, 0 },
	{ LOCK, 2, 1 }, { LOCK, 3, 2 },
	FIFO(2, 10),
};

const struct ordering linux_faults[] = {
	ORDERING("a new owner is lowered", inherited_donor),
	ORDERING("a raised waiter becomes first", rekeyed_donor),
	ORDERING("a blocked owner's top donor is lowered", second_donor),
	{}
};

enum { OWNER, RAISED, QUITTER, THIRD, OTHER };
enum { THE_FUTEX, MUTEX, SECOND_MUTEX, RWLOCK };

const struct cast kept_boost_cast = {
	.threads = OTHER + 1,
	.locks = RWLOCK + 1,
	.max_readers[RWLOCK] = RTM_READERS_UNLIMITED,
	.futexes = ONLY(THE_FUTEX),
};

/* Leaves the owner at 30, by a donor that Linux still sorts as a normal task. */
#define MISFILE_A_DONOR								\
	FIFO(OWNER, 5), FIFO(QUITTER, 40),					\
	{ LOCK, OWNER, THE_FUTEX }, { LOCK, RAISED, THE_FUTEX },		\
	{ TIMEDLOCK, QUITTER, THE_FUTEX, .value = 1 },				\
	FIFO(RAISED, 30), { EXPIRE, QUITTER, .value = 1 }

static const struct step normal_waiter[] = {
	{ LOCK, OWNER, MUTEX }, MISFILE_A_DONOR,
	{ LOCK, THIRD, MUTEX }, { UNLOCK, OWNER, MUTEX },
};

static const struct step higher_waiter_served[] = {
	MISFILE_A_DONOR, FIFO(THIRD, 50),
	{ LOCK, OWNER, MUTEX }, { LOCK, THIRD, MUTEX }, { UNLOCK, OWNER, MUTEX },
};

static const struct step higher_waiter_times_out[] = {
	MISFILE_A_DONOR, FIFO(THIRD, 50),
	{ LOCK, OWNER, MUTEX }, { TIMEDLOCK, THIRD, MUTEX, .value = 1 },
	{ EXPIRE, THIRD, .value = 1 },
};

static const struct step higher_waiter_signalled[] = {
	MISFILE_A_DONOR, FIFO(THIRD, 50),
	{ LOCK, OWNER, MUTEX }, { LOCK, THIRD, MUTEX, .bare = true }, { INTERRUPT, THIRD },
};

static const struct step blocked_owner[] = {
	MISFILE_A_DONOR,
	{ LOCK, OWNER, MUTEX }, { LOCK, OTHER, SECOND_MUTEX }, { LOCK, OWNER, SECOND_MUTEX },
	{ LOCK, THIRD, MUTEX },
};

static const struct step refused_waiter[] = {
	MISFILE_A_DONOR,
	{ LOCK, OWNER, MUTEX }, { LOCK, OTHER, SECOND_MUTEX }, { LOCK, OWNER, SECOND_MUTEX },
	{ LOCK, OTHER, MUTEX },
};

/* Linux does not recompute the boost of a task that takes a lock. */
static const struct step owner_takes[] = {
	MISFILE_A_DONOR, FIFO(THIRD, 20),
	{ LOCK, OTHER, MUTEX }, { LOCK, THIRD, MUTEX }, { LOCK, OWNER, MUTEX },
	{ UNLOCK, OTHER, MUTEX },
};

static const struct step owner_reads[] = {
	MISFILE_A_DONOR, FIFO(THIRD, 20),
	{ LOCK, OTHER, RWLOCK, true }, { LOCK, THIRD, RWLOCK }, { LOCK, OWNER, RWLOCK, true },
	{ UNLOCK, OTHER, RWLOCK }, { UNLOCK, OWNER, RWLOCK },
};

static const struct step owner_admitted[] = {
	MISFILE_A_DONOR, FIFO(THIRD, 20),
	{ LOCK, OTHER, RWLOCK }, { LOCK, THIRD, RWLOCK }, { LOCK, OWNER, RWLOCK, true },
	{ DOWNGRADE, OTHER, RWLOCK },
};

static const struct step writer_behind_owner[] = {
	MISFILE_A_DONOR,
	{ LOCK, OTHER, RWLOCK, true }, { LOCK, OWNER, RWLOCK, true }, { LOCK, THIRD, RWLOCK },
	{ UNLOCK, OWNER, RWLOCK },
};

const struct ordering kept_boosts[] = {
	ORDERING("the owner serves a normal waiter", normal_waiter),
	ORDERING("the owner serves a higher waiter", higher_waiter_served),
	ORDERING("a higher waiter times out", higher_waiter_times_out),
	ORDERING("a higher waiter is signalled", higher_waiter_signalled),
	ORDERING("the owner is blocked and gains a normal waiter", blocked_owner),
	ORDERING("a wait for the owner is refused", refused_waiter),
	ORDERING("the owner takes a lock that has waiters", owner_takes),
	ORDERING("the owner reads past a waiting writer", owner_reads),
	ORDERING("the owner is admitted ahead of a writer", owner_admitted),
	ORDERING("the owner reads and a normal writer comes", writer_behind_owner),
	{}
};

/* Thread N holds lock N. From our mutex to the last futex is as far as one tick of the repair goes. */
const struct cast refused_cycle_cast = { .threads = 6, .locks = 5, .futexes = 037 & ~ONLY(2) };

/*
 * The repair carries T0's boost round the cycle, and sorts T4 ahead of T5. Linux's walk, which takes
 * the boost back, stops short of any lock that T0 holds.
 */
static const struct step cycle_then_release[] = {
	FIFO(0, 30), FIFO(5, 20),
	{ LOCK, 0, 0 }, { LOCK, 1, 1 }, { LOCK, 2, 2 }, { LOCK, 3, 3 }, { LOCK, 4, 4 },
	{ LOCK, 5, 0 }, { LOCK, 4, 0 }, { LOCK, 3, 4 }, { LOCK, 2, 3 }, { LOCK, 1, 2 },
	{ LOCK, 0, 1 }, { UNLOCK, 0, 0 },
};

const struct ordering refused_cycle =
	ORDERING("a futex has refused a cycle through our mutex", cycle_then_release);

enum { LOW, MIDDLE, HIGH, HOLDER, BYSTANDER };
enum { MONITOR, OUTER, PASSABLE };

const struct cast condition_cast = {
	.threads = BYSTANDER + 1,
	.locks = PASSABLE + 1,
	.max_readers[PASSABLE] = RTM_READERS_UNLIMITED,
	.in_memory = ONLY(MONITOR) | ONLY(OUTER) | ONLY(PASSABLE),
	.shared = ONLY(OUTER),
	.passable = ONLY(PASSABLE),
	.conds = 1,
};

#define THREE_LEVELS		FIFO(LOW, 10), FIFO(MIDDLE, 20), FIFO(HIGH, 30)
#define WAITS(thread)		{ LOCK, thread, MONITOR }, { WAIT, thread, MONITOR }

static const struct step boosted_waiter[] = {
	THREE_LEVELS, { LOCK, LOW, OUTER }, WAITS(LOW), WAITS(MIDDLE), { LOCK, HIGH, OUTER },
	{ SIGNAL, BYSTANDER }, { UNLOCK, LOW, OUTER },
};

static const struct step blocked_holder[] = {
	THREE_LEVELS, WAITS(LOW), WAITS(HIGH), WAITS(MIDDLE),
	{ LOCK, BYSTANDER, OUTER }, { LOCK, HOLDER, MONITOR }, { LOCK, HOLDER, OUTER },
	{ BROADCAST, BYSTANDER }, { UNLOCK, BYSTANDER, OUTER }, { EXIT, HOLDER },
	{ WAIT, HIGH, MONITOR }, { UNLOCK, MIDDLE, MONITOR },
};

static const struct step signal_closes_cycle[] = {
	THREE_LEVELS, { LOCK, MIDDLE, OUTER }, WAITS(MIDDLE), WAITS(HIGH), WAITS(LOW),
	{ LOCK, HOLDER, MONITOR }, { LOCK, HOLDER, OUTER },
	{ BROADCAST, BYSTANDER }, { UNLOCK, MIDDLE, OUTER }, { UNLOCK, HOLDER, MONITOR },
};

static const struct step timeout_closes_cycle[] = {
	THREE_LEVELS, { LOCK, HIGH, OUTER }, { LOCK, HIGH, MONITOR },
	{ TIMEDWAIT, HIGH, MONITOR, .value = 1 }, { LOCK, LOW, MONITOR }, { LOCK, LOW, OUTER },
	{ EXPIRE, HIGH, .value = 1 },
};

static const struct step two_mutexes[] = {
	THREE_LEVELS, WAITS(LOW), { LOCK, HIGH, OUTER }, { WAIT, HIGH, OUTER },
	{ LOCK, HOLDER, OUTER }, { BROADCAST, BYSTANDER },
};

static const struct step waiter_dies[] = {
	THREE_LEVELS, WAITS(HIGH), WAITS(MIDDLE), WAITS(LOW), { PAUSE, HIGH }, { EXIT, HIGH },
	{ PAUSE, LOW }, { SIGNAL, BYSTANDER }, { RESUME, LOW }, { UNLOCK, MIDDLE, MONITOR },
};

static const struct step blocked_holder_relieved[] = {
	THREE_LEVELS, { LOCK, LOW, OUTER }, { LOCK, MIDDLE, PASSABLE, true }, { LOCK, MIDDLE, OUTER },
	{ LOCK, HIGH, PASSABLE }, { UNLOCK_OTHER, BYSTANDER, PASSABLE },
};

static const struct step normal_writer_passed[] = {
	{ LOCK, HOLDER, PASSABLE, true }, { LOCK, HIGH, PASSABLE }, { LOCK, LOW, PASSABLE, true },
	FIFO(HIGH, 30), { LOCK, BYSTANDER, PASSABLE }, { LOCK, MIDDLE, PASSABLE, true },
	{ SET_POLICY, HIGH, .policy = SCHED_OTHER },
	{ UNLOCK, HOLDER, PASSABLE }, { UNLOCK, LOW, PASSABLE }, { UNLOCK, MIDDLE, PASSABLE },
};

#define WRITER_KEEPS_OUT_LOW						\
	THREE_LEVELS, { LOCK, LOW, OUTER }, { LOCK, HOLDER, PASSABLE, true },	\
	{ LOCK, HIGH, PASSABLE }

static const struct step reader_closes_cycle[] = {
	WRITER_KEEPS_OUT_LOW, { LOCK, HOLDER, OUTER }, FIFO(HIGH, 40), { LOCK, LOW, PASSABLE, true },
};

static const struct step holder_closes_cycle[] = {
	WRITER_KEEPS_OUT_LOW, { LOCK, LOW, PASSABLE, true }, { LOCK, HOLDER, OUTER },
};

const struct ordering condition_orderings[] = {
	ORDERING("a signal finds a boosted waiter", boosted_waiter),
	ORDERING("a broadcast finds the holder blocked, and it dies", blocked_holder),
	ORDERING("a broadcast closes a cycle", signal_closes_cycle),
	ORDERING("a timeout closes a cycle", timeout_closes_cycle),
	ORDERING("a broadcast is to waiters with different mutexes", two_mutexes),
	ORDERING("one paused waiter dies and another is signalled", waiter_dies),
	ORDERING("a blocked reader's hold is ended for it", blocked_holder_relieved),
	ORDERING("readers pass a writer only while it is normal", normal_writer_passed),
	ORDERING("a reader that may pass closes a cycle", reader_closes_cycle),
	ORDERING("a cycle is closed on a reader that may pass", holder_closes_cycle),
	{}
};

/* The first three locks are as above, but stalled. */
enum { FOR_TWO = PASSABLE + 1 };

const struct cast anonymous_cast = {
	.threads = BYSTANDER + 1,
	.locks = FOR_TWO + 1,
	.max_readers = { [PASSABLE] = RTM_READERS_UNLIMITED, [FOR_TWO] = 2 },
	.in_memory = ONLY(MONITOR) | ONLY(OUTER) | ONLY(PASSABLE) | ONLY(FOR_TWO),
	.shared = ONLY(OUTER) | ONLY(FOR_TWO),
	.passable = ONLY(PASSABLE),
	.stalled = ONLY(MONITOR) | ONLY(OUTER) | ONLY(PASSABLE) | ONLY(FOR_TWO),
	.has_anonymous_holds = true,
};

#define READS(thread, lock)	{ LOCK, thread, lock, true }
#define ENDS_ONE(lock)		{ UNLOCK_OTHER, BYSTANDER, lock }

static const struct step reads_outlast_slots[] = {
	THREE_LEVELS, READS(HOLDER, FOR_TWO), READS(HOLDER, FOR_TWO), READS(HOLDER, FOR_TWO),
	READS(HOLDER, FOR_TWO), { EXIT, HOLDER }, { TRYLOCK, LOW, FOR_TWO, true, .asks_state = true },
	ENDS_ONE(FOR_TWO), READS(LOW, FOR_TWO), ENDS_ONE(FOR_TWO), ENDS_ONE(FOR_TWO),
	{ LOCK, HIGH, FOR_TWO }, { UNLOCK, LOW, FOR_TWO }, ENDS_ONE(FOR_TWO),
};

static const struct step readers_made_anonymous[] = {
	THREE_LEVELS, { LOCK, HOLDER, OUTER }, READS(LOW, PASSABLE), READS(MIDDLE, PASSABLE),
	{ LOCK, LOW, OUTER }, { LOCK, HIGH, PASSABLE }, ENDS_ONE(PASSABLE),
	{ UNLOCK, MIDDLE, PASSABLE }, { UNLOCK, HOLDER, OUTER }, { UNLOCK, LOW, PASSABLE },
	ENDS_ONE(PASSABLE),
};

static const struct step only_newcomers_pass[] = {
	WRITER_KEEPS_OUT_LOW, READS(LOW, PASSABLE), { TRYLOCK, MIDDLE, PASSABLE, true },
	{ TRYLOCK, MIDDLE, PASSABLE, true, .passes_waiters = true }, { UNLOCK, MIDDLE, PASSABLE },
	{ EXIT, HOLDER }, READS(MIDDLE, PASSABLE), { INTERRUPT, LOW },
	ENDS_ONE(PASSABLE), READS(HOLDER, PASSABLE),
};

static const struct step semaphore_ends_search[] = {
	THREE_LEVELS, { LOCK, HOLDER, MONITOR }, { LOCK, LOW, MONITOR },
	{ UNLOCK_OTHER, BYSTANDER, MONITOR, .sets_semaphore = true },
	{ LOCK, HIGH, OUTER }, { LOCK, HIGH, MONITOR }, { LOCK, LOW, MONITOR }, { LOCK, LOW, OUTER },
	ENDS_ONE(MONITOR), { UNLOCK, HIGH, OUTER },
};

const struct ordering anonymous_orderings[] = {
	ORDERING("a dead reader leaves more holds than the limit", reads_outlast_slots),
	ORDERING("an unlock could be for either of two boosted readers", readers_made_anonymous),
	ORDERING("new readers pass a real-time writer, and a queued one does not", only_newcomers_pass),
	ORDERING("a cycle goes through a semaphore", semaphore_ends_search),
	{}
};
