// SPDX-License-Identifier: GPL-2.0
#include <sys/ptrace.h>
#include <sys/wait.h>

#include "tracer.h"

static void request(int what, struct actor *actor)
{
	if (ptrace(what, actor->tid, NULL, NULL))
		fail("ptrace request %#x: %m", what);
}

static void await_trap(struct actor *actor)
{
	int status;

	if (waitpid(actor->tid, &status, __WALL) < 0)
		fail("waitpid: %m");
	if (!WIFSTOPPED(status) || WSTOPSIG(status) != SIGTRAP)
		fail("thread %d has the wait status %#x, not that of a trap", actor->tid, status);
}

void break_in(struct actor *actor)
{
	request(PTRACE_SEIZE, actor);
	request(PTRACE_INTERRUPT, actor);
	await_trap(actor);
}

void run_to_breakpoint(struct actor *actor, job_fn *job, struct lock *lock)
{
	request(PTRACE_SEIZE, actor);
	start_job(actor, job, lock);
	await_trap(actor);
}

void breakpoint(struct actor *self)
{
	tgkill(self->pid, self->tid, SIGTRAP);
}

void single_step(struct actor *actor, int count)
{
	struct thread_policy idle = { .policy = SCHED_IDLE };

	/* A tracer that preempts the actor on its way to the stop then waits for a whole tick. */
	check_equal("sched_setattr", thread_set_policy(0, idle), 0);
	while (count--) {
		request(PTRACE_SINGLESTEP, actor);
		await_trap(actor);
	}
	check_equal("sched_setattr", thread_set_priority(0, DIRECTOR_PRIORITY), 0);
}

void detach(struct actor *actor)
{
	request(PTRACE_DETACH, actor);
}
