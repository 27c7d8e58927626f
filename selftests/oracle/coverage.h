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
void coverage_print(const struct coverage *coverage, enum lock_mode mode);
/* Prints what a run of this length should have reached on locks in memory, if it has not. */
bool coverage_suffices(const struct coverage *coverage, enum lock_mode mode, uint64_t steps);

#endif /* ORACLE_COVERAGE_H */
