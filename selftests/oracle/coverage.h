/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORACLE_COVERAGE_H
#define ORACLE_COVERAGE_H

#include "model.h"

enum shape {
	/* Any kind of lock reaches these. */
	HANDOVER,
	HANDOVER_AMONG_EQUALS,
	TIMED_OUT,
	INTERRUPTED,
	RESTARTED,
	CYCLE_REFUSED,
	LONG_CYCLE_REFUSED,
	OWNER_DIED,
	WAITER_MOVED,
	CHAIN_OF_4,
	CHAIN_OF_8,
	INHERITED_DONOR,
	REKEYED_DONOR,
	SECOND_DONOR,
	/* These need a read/write lock. */
	FOUR_READERS_BOOSTED,
	EIGHT_READERS,
	READERS_BLOCKED,
	KEPT_OUT_BY_LIMIT,
	READERS_ADMITTED_TOGETHER,
	ADMITTED_WITHOUT_RELEASE,
	DOWNGRADED,
	READER_DIED,
	OPEN_OUTCOME,
	/* These need locks in memory. */
	TAKEN_UNCLAIMED,
	HOLDER_ADOPTED,
	GIVEN_BACK,
	STATE_NOT_ASKED,
	WAIT_HANDED_OVER,
	SIGNALLED,
	RETURNED_SIGNALLED,
	/* These too, and are rarer. */
	STATE_ASKED,
	PRIVATE_MUTEX_HANDOVER,
	SHARED_MUTEX_HANDOVER,
	PRIVATE_RWLOCK_HANDOVER,
	SHARED_RWLOCK_HANDOVER,
	NORMAL_HANDOVER,
	READERS_ADOPTED,
	SLOTS_OVERFLOWED,
	SLOTS_SUFFICE_AGAIN,
	MEMORY_LIMIT,
	MEMORY_DOWNGRADED,
	MEMORY_TIMED_OUT,
	MEMORY_INTERRUPTED,
	MEMORY_RESTARTED,
	MEMORY_CYCLE_REFUSED,
	CLAIMED_HOLDER_DIED,
	DEAD_HOLDER_FOUND,
	MEMORY_AND_DEVICE_CHAIN,
	PRIVATE_SIGNAL,
	SHARED_SIGNAL,
	SIGNAL_WITH_MUTEX,
	SIGNAL_MUTEX_FREE,
	SIGNAL_MUTEX_HELD,
	SIGNAL_BY_PRIORITY,
	SIGNAL_AMONG_EQUALS,
	SIGNAL_BOOSTED_HOLDER,
	BROADCAST_WITH_MUTEX,
	BROADCAST_WITHOUT_MUTEX,
	COND_TIMED_OUT,
	TIMED_OUT_AND_QUEUED,
	DEADLINE_VOID,
	COND_INTERRUPTED,
	RETURN_INTERRUPTED,
	PAUSE_RESUMED,
	PAUSE_ENDED,
	COND_WAITER_SET,
	COND_WAITER_BOOSTED,
	WAIT_OWNER_DIED,
	UNLOCKED_FOR_OTHER,
	UNLOCK_OTHER_HANDED_OVER,
	SIGNAL_CLOSED_CYCLE,
	COND_WAITER_DIED,
	WAIT_REFUSED,
	UNLOCKED_FOR_READER,
	UNLOCK_OTHER_DEBOOSTED,
	PASSER_KEPT_OUT,
	/* These too, and are the rarest. */
	SIGNAL_TO_BOOSTED,
	SIGNAL_DOWN_CHAIN,
	BROADCAST_TO_MUTEXES,
	RELOCK_CLOSED_CYCLE,
	SIGNALLED_HOLDER_DIED,
	READER_PASSED,
	QUEUED_READER_PASSED,
	PASSED_OWN_CYCLE,
	PASSED_OTHERS_CYCLE,
	/* These need anonymous holds. */
	WRITER_LEFT_HOLD,
	AWAITED_WRITER_LEFT_HOLD,
	READER_LEFT_HOLD,
	AWAITED_READER_LEFT_HOLD,
	WAITED_FOR_ANONYMOUS,
	ANONYMOUS_STATE_ASKED,
	ANONYMOUS_WRITE_ENDED,
	ANONYMOUS_READ_ENDED,
	ANONYMOUS_HANDED_OVER,
	ANONYMOUS_ENDED_FIRST,
	READS_MADE_ANONYMOUS,
	WRITER_KEPT,
	ANONYMOUS_WRITER_NOT_KEPT,
	OVERFLOW_COUNTED,
	SEMAPHORE_MADE,
	SEMAPHORE_NOT_BOOSTED,
	SEMAPHORE_UNLOCKED,
	SEMAPHORE_RELOCKED,
	SEMAPHORE_WAITED_WITH,
	SEMAPHORE_TAKER_DIED,
	TRY_PAST_WAITERS_REFUSED,
	/* These too, and are rarer. */
	ANONYMOUS_LIMIT,
	BOOSTED_BESIDE_ANONYMOUS,
	SEARCH_ENDED,
	ANONYMOUS_OVERFLOW,
	READERS_DEBOOSTED,
	PASSED_BESIDE_ANONYMOUS,
	STAYED_BESIDE_ANONYMOUS,
	TRIED_PAST_WAITERS,
	/* These need futexes among our locks. */
	MIXED_CHAIN,
	MEMORY_AND_FUTEX_CHAIN,
	MIXED_CYCLE_REFUSED,
	FUTEX_CYCLE_REFUSED,
	FUTEX_HOLDER_DIED,
	BOOST_KEPT,
	NOT_JUDGED,
	SHAPES
};

struct coverage {
	unsigned long count[SHAPES];
	int deepest_chain;
	int most_readers;
	thread_set inherited;	/* waiters that have seen their lock change hands */
	thread_set rekeyed;	/* waiters whose priority rose while another was first */
	lock_set unnoticed;	/* locks in memory with a dead holder that no call can have found */
};

/* What follows is played on fresh locks. */
void coverage_begin_episode(struct coverage *coverage);
void coverage_note(struct coverage *coverage, const struct model *before, const struct step *step,
		   const struct outcome *seen, const struct verdict *verdict, thread_set excusable);
/* The part of that for conditions, unlocks for another thread, and readers that pass. */
void coverage_note_conditions(unsigned long *count, const struct model *before, const struct step *step,
			      const struct outcome *seen, const struct model *after);
/* The part for anonymous holds. */
void coverage_note_anonymous(unsigned long *count, const struct model *before, const struct step *step,
			     const struct outcome *seen, const struct model *after);
void coverage_print(const struct coverage *coverage, enum lock_mode mode);
/* Prints what a run of this length should have reached on locks in memory, if it has not. */
bool coverage_suffices(const struct coverage *coverage, enum lock_mode mode, uint64_t steps);

#endif /* ORACLE_COVERAGE_H */
