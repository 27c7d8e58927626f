/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORACLE_FAULTS_H
#define ORACLE_FAULTS_H

#include "model.h"

/* Futex waiters about which an unpatched kernel may be wrong, though no priority shows it yet. */
struct faults {
	/* As a donor, it may have an old sort key or be unknown to the scheduler. */
	thread_set misfiled;
	/* It may be out of place in the futex's own queue. */
	thread_set misplaced;
};

/* What those faults can reach in one step. */
struct exposure {
	thread_set priorities;	/* threads whose priority may be wrong, if only for a moment */
	struct blind_spot blind;
};

/* The verdict need not be favourable. The contended have held a kernel lock that was waited for. */
struct exposure faults_reach(const struct faults *faults, const struct model *before,
			     const struct step *step, const struct verdict *verdict,
			     thread_set contended);
/* After a step that matched: notes what it may have left wrong, here and in verdict->next. */
void faults_note(struct faults *faults, const struct model *before, const struct step *step,
		 const struct exposure *exposure, struct verdict *verdict);

#endif /* ORACLE_FAULTS_H */
