/* SPDX-License-Identifier: GPL-2.0 */
/* The director as the debugger of an actor in another process. */
#ifndef RTM_TRACER_H
#define RTM_TRACER_H

#include "actor.h"

/* Stops the actor wherever it is. */
void break_in(struct actor *actor);
/* Starts a job, and returns once the actor has stopped at the job's breakpoint(). */
void run_to_breakpoint(struct actor *actor, job_fn *job, struct lock *lock);
void breakpoint(struct actor *self);
/* Runs this many instructions. A signal, as from a bad access, fails the test. */
void single_step(struct actor *actor, int count);
void detach(struct actor *actor);

#endif /* RTM_TRACER_H */
