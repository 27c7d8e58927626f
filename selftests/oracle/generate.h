/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORACLE_GENERATE_H
#define ORACLE_GENERATE_H

#include "model.h"

enum style {
	SCATTER,	/* any thread, any lock */
	CHAIN,		/* each takes a lock, then waits at the end of the longest chain */
	TREE,		/* few owners with several contended locks each, and changing priorities */
	CROWD,		/* many threads on few locks, mostly reading */
	HUB,		/* a low thread keeps a futex with a busy queue, and uses our locks meanwhile */
	MONITOR,	/* few locks, and conditions on them; waiters hold other locks */
	BYPASS,		/* few locks, where readers pass; the readers hold other locks */
	STYLES
};

struct generator {
	uint64_t random;
	enum lock_mode mode;
	struct cast cast;
	enum style style;
	int steps_left;			/* after which it only unlocks */
	int levels;			/* how many real-time priorities are in use */
	int normal_percent;		/* of policies */
	int read_percent;
	int ask_percent;		/* of steps, after which locks in memory are asked their state */
	int own_mutex_percent;		/* of waits on a condition that bring any mutex they have */
	int dealt;			/* threads that have been given a first policy */
	int deadline[MAX_THREADS];	/* of the thread's latest wait; 0 if it has none */
};

/* Chooses the cast and style of an episode. */
void generator_init(struct generator *generator, enum lock_mode mode, uint64_t seed);
/* Returns false when the episode is over, and every lock free. */
bool generator_next(struct generator *generator, const struct model *model, struct step *step);

#endif /* ORACLE_GENERATE_H */
