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
	/* These need futexes among our locks. */
	MIXED_CHAIN,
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
};

void coverage_note(struct coverage *coverage, const struct model *before, const struct step *step,
		   const struct outcome *seen, const struct verdict *verdict, thread_set excusable);
void coverage_print(const struct coverage *coverage, enum lock_mode mode);

#endif /* ORACLE_COVERAGE_H */
