/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORACLE_EPISODE_H
#define ORACLE_EPISODE_H

#include "coverage.h"

#define MAX_EPISODE_STEPS	1024

/* A run of steps on fresh locks. */
struct episode {
	struct model model;
	struct coverage *coverage;
	struct outcome seen;		/* after the last step */
	struct verdict verdict;		/* on the last step */
	bool still;			/* whether the last step came to rest */
	int length;
	struct {
		struct step step;
		struct thread_outcome thread[MAX_THREADS];
	} history[MAX_EPISODE_STEPS];
};

void episode_open(struct episode *episode, const struct cast *cast, struct coverage *coverage);
/* Returns false on a mismatch, after which the threads are of no more use. */
bool episode_play(struct episode *episode, const struct step *step);
/* Whether the mismatch is in effective priorities and nothing else. */
bool episode_only_priorities_differ(const struct episode *episode);
void episode_print_steps(const struct episode *episode);
void episode_print_mismatch(const struct episode *episode);

#endif /* ORACLE_EPISODE_H */
