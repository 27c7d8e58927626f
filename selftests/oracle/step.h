/* SPDX-License-Identifier: GPL-2.0 */
/* What the model and the real threads have in common: a step, and what is seen after it. */
#ifndef ORACLE_STEP_H
#define ORACLE_STEP_H

#include <stdbool.h>
#include <stdint.h>

#include <rust_rtmutex.h>

#define MAX_THREADS	16
#define MAX_LOCKS	16
#define NONE		(-1)

typedef uint16_t thread_set;
typedef uint16_t lock_set;

#define EVERYBODY	((thread_set)~0U)
#define ONLY(thread)	((thread_set)(1U << (thread)))
#define count_of(set)	__builtin_popcount(set)
#define for_each_in(thread, set) \
	for (int thread, rest_ = (set); rest_ && (thread = __builtin_ctz(rest_), 1); \
	     rest_ &= rest_ - 1)

enum action {
	/* Calls that the thread makes. */
	LOCK,
	TRYLOCK,
	TIMEDLOCK,	/* waits until a later EXPIRE step */
	BRIEFLOCK,	/* times out within the step */
	UNLOCK,
	DOWNGRADE,
	CONSISTENT,
	EXIT,		/* a new thread with the same policy takes its place */
	/* Things done to the thread. */
	EXPIRE,
	INTERRUPT,
	RESTART,	/* a signal with SA_RESTART */
	SET_POLICY,
	ACTIONS
};

struct step {
	enum action action;
	int thread;
	int lock;
	bool read;
	int policy;
	/* SET_POLICY: priority or nice. TIMEDLOCK, EXPIRE: hours. BRIEFLOCK: microseconds. */
	int value;
	/* A wait for a lock in memory is made past the library, which would hide EINTR. */
	bool bare;
	/* The state of the locks in memory is asked for afterwards, which can change their words. */
	bool asks_state;
};

enum lock_mode { MUTEX_ONLY, MIXED, MEMORY, FUTEX, ALL_KINDS };

/* The threads and locks of one episode. */
struct cast {
	int threads;
	int locks;
	uint32_t max_readers[MAX_LOCKS];	/* 0 for a mutex or a futex */
	lock_set futexes;
	lock_set in_memory;
	lock_set shared;			/* those of them in a shared mapping */
};

static inline bool is_futex(const struct cast *cast, int lock)
{
	return cast->futexes & ONLY(lock);
}

static inline bool is_in_memory(const struct cast *cast, int lock)
{
	return cast->in_memory & ONLY(lock);
}

static inline bool shows_state(const struct cast *cast, const struct step *step, int lock)
{
	return step->asks_state || !is_in_memory(cast, lock);
}

/* Whether a lock's words have RTM_WORD_KERNEL. Mismarked: only some do, or one has a stray flag. */
enum marking { UNMARKED, MARKED, MISMARKED };

/* Has no padding, and unused entries are zero, so memcmp() compares two of them. */
struct outcome {
	struct thread_outcome {
		uint8_t returned;	/* its call ended during this step */
		uint8_t error;
		uint8_t priority;	/* effective; 0 if not real-time */
		int8_t nice;		/* effective; 0 if real-time */
	} thread[MAX_THREADS];
	/* A futex shows only its owner. */
	struct lock_outcome {
		int8_t owner;
		uint8_t flags;
		uint8_t readers;
		uint8_t waiters;
		uint8_t top_priority;
	} lock[MAX_LOCKS];
	/* The living holders that a lock in memory names. Marked slots need not name every reader. */
	struct words_outcome {
		thread_set writer;
		thread_set readers;	/* if unmarked */
		uint8_t read_holds;	/* likewise */
		uint8_t marking;
	} words[MAX_LOCKS];
};

#endif /* ORACLE_STEP_H */
