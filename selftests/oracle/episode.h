/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORACLE_EPISODE_H
#define ORACLE_EPISODE_H

#include "coverage.h"
#include "faults.h"

#define MAX_EPISODE_STEPS	1024

/* What becomes of a wrong priority that an unpatched kernel's faults could explain. */
enum standard {
	EXACT,		/* a mismatch like any other */
	EXPECT_FAULTS,	/* the same, but sooner: on futexes alone no repair is to be waited for */
	EXCUSE_FAULTS,
};

/* After any but the first, the model no longer knows the state of the threads. */
enum result { MATCH, EXCUSED, MISMATCH };

/* A run of steps on fresh locks. */
struct episode {
	struct model model;
	enum standard standard;
	struct faults faults;
	struct exposure exposure;	/* of the last step */
	thread_set contended;		/* held a contended kernel lock in the last step */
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

void episode_open(struct episode *episode, const struct cast *cast, enum standard standard,
		  struct coverage *coverage);
enum result episode_play(struct episode *episode, const struct step *step);
/* After a mismatch, threads may be stuck, which is fatal here. */
void episode_close(struct episode *episode);
/* Whether the mismatch is in effective priorities and nothing else. */
bool episode_only_priorities_differ(const struct episode *episode);
void episode_print_steps(const struct episode *episode);
void episode_print_mismatch(const struct episode *episode);

#endif /* ORACLE_EPISODE_H */
