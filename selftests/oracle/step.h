/* SPDX-License-Identifier: GPL-2.0 */
/* What the model and the real threads have in common: a step, and what is seen after it. */
#ifndef ORACLE_STEP_H
#define ORACLE_STEP_H

#include <stdbool.h>
#include <stdint.h>

#include <rust_rtmutex.h>

#define MAX_THREADS	16
#define MAX_LOCKS	16
#define MAX_CONDS	3
#define NONE		(-1)

typedef uint16_t thread_set;
typedef uint16_t lock_set;
typedef uint16_t cond_set;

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
	/* Calls that only locks in memory and condition variables have. */
	UNLOCK_OTHER,
	WAIT,		/* on the step's condition, with its lock; so are the next two */
	TIMEDWAIT,
	BRIEFWAIT,
	SIGNAL,
	BROADCAST,
	/* Things done to a thread that waits on a condition. */
	PAUSE,		/* it stays in a signal handler, until it resumes or exits */
	RESUME,
	ACTIONS
};

struct step {
	enum action action;
	int thread;
	int lock;
	bool read;
	int policy;
	/* SET_POLICY: priority or nice. TIMED..., EXPIRE: hours. BRIEF...: microseconds. */
	int value;
	int cond;
	/* A wait for a lock in memory is made past the library, which would hide EINTR. */
	bool bare;
	/* The state of the locks in memory is asked for afterwards, which can change their words. */
	bool asks_state;
	bool passes_waiters;	/* a TRYLOCK to read, with RTM_CALL_PASS_WAITERS */
	bool keeps_writer;	/* an UNLOCK_OTHER with RTM_CALL_KEEP_WRITER */
	bool sets_semaphore;	/* an UNLOCK_OTHER that first sets RTM_MUTEX_SEMAPHORE */
};

enum lock_mode { MUTEX_ONLY, MIXED, MEMORY, ANONYMOUS, FUTEX, ALL_KINDS };

/* The threads and locks of one episode. */
struct cast {
	int threads;
	int locks;
	uint32_t max_readers[MAX_LOCKS];	/* 0 for a mutex or a futex */
	lock_set futexes;
	lock_set in_memory;
	lock_set shared;			/* those of them in a shared mapping */
	lock_set passable;			/* those with RTM_RWLOCK_READERS_PASS */
	lock_set stalled;			/* those with RTM_LOCK_STALLED */
	int conds;
	cond_set shared_conds;
	/* Without this, no lock is stalled and no step has one of the last three options. */
	bool has_anonymous_holds;
};

static inline bool is_wait(const struct step *step)
{
	return step->action == WAIT || step->action == TIMEDWAIT || step->action == BRIEFWAIT;
}

static inline bool is_notice(const struct step *step)
{
	return step->action == SIGNAL || step->action == BROADCAST;
}

static inline bool names_lock(const struct step *step)
{
	return step->action < EXIT || step->action == UNLOCK_OTHER || is_wait(step);
}

static inline bool has_far_deadline(const struct step *step)
{
	return step->action == TIMEDLOCK || step->action == TIMEDWAIT;
}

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

/*
 * A thread that goes from a condition to its mutex stays asleep, so only the module's graph tells. The
 * graph is also read after the steps that make and end anonymous holds.
 */
static inline bool shows_queued(const struct cast *cast, const struct step *step)
{
	if (cast->has_anonymous_holds && (step->action == EXIT || step->action == UNLOCK_OTHER))
		return true;
	return cast->conds && (is_notice(step) || step->action == BRIEFWAIT ||
			       step->action == EXPIRE || step->action == RESUME);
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
		/* Only of a stalled lock, marked or not. */
		uint8_t counted_reads;	/* in the slots and the overflow, whoever has them */
		uint8_t names_dead_writer;	/* by its own handle, or RTM_HANDLE_ANONYMOUS */
	} words[MAX_LOCKS];
	struct cond_outcome {
		uint8_t marking;
		uint8_t waiters;	/* if the step asks for states */
		uint8_t top_priority;	/* likewise */
		uint8_t unused;
	} cond[MAX_CONDS];
	thread_set queued;		/* on a lock of ours, if the step shows that */
	thread_set behind_anonymous;	/* those of them whose lock has an anonymous hold */
};

#endif /* ORACLE_STEP_H */
