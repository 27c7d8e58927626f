/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORACLE_ORDERINGS_H
#define ORACLE_ORDERINGS_H

#include "step.h"

/* A list of them ends with one that has no name. */
struct ordering {
	const char *name;
	const struct step *steps;
	int length;
};

/* For four threads and three exclusive locks. */
extern const struct ordering linux_faults[];

/* In each of these, a futex's boost must outlast the steps on our locks. */
extern const struct ordering kept_boosts[];
extern const struct cast kept_boost_cast;

/* A race between the repair and Linux's walk, so it takes many rounds. */
extern const struct ordering refused_cycle;
extern const struct cast refused_cycle_cast;

/* What random steps seldom reach on conditions, unlocks for another thread, and readers that pass. */
extern const struct ordering condition_orderings[];
extern const struct cast condition_cast;

/* Likewise with anonymous holds. */
extern const struct ordering anonymous_orderings[];
extern const struct cast anonymous_cast;

#endif /* ORACLE_ORDERINGS_H */
