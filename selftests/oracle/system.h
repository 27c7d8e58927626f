/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORACLE_SYSTEM_H
#define ORACLE_SYSTEM_H

#include <sys/types.h>

#include "step.h"

/* Stands for a task that is none of the workers. */
#define STRANGER	99

/* Makes new locks, and threads that are SCHED_OTHER at nice 0. */
void system_open(const struct cast *cast);
/* Ends every wait on a condition. Has every thread release what it holds, or gets meanwhile. */
void system_release_all(void);
/* Every lock must be free. */
void system_close(void);

void system_begin_step(const struct step *step);
/* The last steps of a repair may only reorder a queue, which no outcome shows. */
void system_await_repair(void);
/* Returns false if things are still moving, in which case the outcome may be torn. */
bool system_observe(const struct step *step, struct outcome *seen);
void system_end_step(const struct step *step);

/* Returns NONE for 0. */
int system_worker_with(pid_t tid);

#endif /* ORACLE_SYSTEM_H */
