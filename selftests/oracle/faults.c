// SPDX-License-Identifier: GPL-2.0
/*
 * Bounds what the three priority faults of an unpatched kernel (docs/guarantees.md) can do.
 *
 * Each begins at the holder of a futex, in one of two ways:
 *
 * - Linux's own code recomputes the holder, and picks the wrong donor because one is misfiled.
 *   That does not excuse the module, which must go by the donors' present priorities.
 * - Linux's walk has stopped short of a waiter, which is now misplaced. The holder then has the
 *   wrong waiter for a donor, whoever recomputes it, and may hand the futex to that one.
 *
 * From there a wrong priority spreads down the chain, and can change who gets a lock on the way.
 */
#include "faults.h"

static thread_set futex_waiters(const struct model *model)
{
	thread_set waiters = 0;

	for_each_in(futex, model->cast->futexes)
		waiters |= model->lock[futex].queue;
	return waiters;
}

static bool may_wait(const struct step *step)
{
	return step->action == LOCK || step->action == TIMEDLOCK || step->action == BRIEFLOCK ||
	       step->action == BRIEFWAIT;
}

/* The threads that may go from a condition to its mutex in the step. */
static thread_set returning(const struct model *before, const struct step *step)
{
	thread_set queue = before->cond[step->cond].queue;

	if (is_notice(step))
		return step->action == SIGNAL ? model_first_of(before, queue) : queue;
	if (step->action == EXPIRE || step->action == RESUME)
		return before->thread[step->thread].mutex != NONE ? ONLY(step->thread) : 0;
	return 0;
}

/* The lock that the thread waits for at some time in the step, or NONE. */
static int awaited(const struct model *before, const struct step *step, int thread)
{
	if (thread == step->thread && may_wait(step))
		return step->lock;
	if (returning(before, step) & ONLY(thread))
		return before->thread[thread].mutex;
	return before->thread[thread].waits_for;
}

static thread_set waiters_of(const struct model *before, const struct step *step, int lock)
{
	thread_set waiters = before->lock[lock].queue;

	for_each_in(thread, ONLY(step->thread) | returning(before, step))
		if (awaited(before, step, thread) == lock)
			waiters |= ONLY(thread);
	return waiters;
}

/* The threads, and all that they wait for. */
static thread_set downstream(const struct model *before, const struct step *step, thread_set threads)
{
	for (thread_set done = 0; done != threads;) {
		done = threads;
		for_each_in(thread, done) {
			int lock = awaited(before, step, thread);

			if (lock != NONE)
				threads |= model_holders(before, lock);
		}
	}
	return threads;
}

static bool linux_walks(const struct model *before, const struct step *step)
{
	int lock = model_lock_of(before, step);

	return step->action == SET_POLICY ||
	       (lock != NONE && is_futex(before->cast, lock) &&
		(step->action == UNLOCK || awaited(before, step, step->thread) == lock));
}

/* With a single donor, Linux can pick no wrong one, and its walk has no reason to stop. */
static thread_set with_several_donors(const struct model *before, const struct step *step)
{
	thread_set with_one = 0, with_several = 0;

	for (int lock = 0; lock < before->cast->locks; lock++) {
		thread_set holders = waiters_of(before, step, lock) ? model_holders(before, lock) : 0;

		/* A reader may have both the top waiter and its stand-in. */
		with_several |= holders & (with_one | before->lock[lock].readers);
		with_one |= holders;
	}
	return with_several;
}

/* Linux always sorts the step's own thread anew, but may stop at any link after it. */
static thread_set newly_misplaced(const struct model *before, const struct step *step,
				  const struct verdict *verdict)
{
	if (!linux_walks(before, step))
		return 0;
	return verdict->moved & futex_waiters(before) & with_several_donors(before, step) &
	       ~ONLY(step->thread);
}

struct exposure faults_reach(const struct faults *faults, const struct model *before,
			     const struct step *step, const struct verdict *verdict,
			     thread_set contended)
{
	thread_set misplaced = faults->misplaced | newly_misplaced(before, step, verdict);
	thread_set relieved = step->action == UNLOCK_OTHER ? model_holders(before, step->lock) : 0;
	thread_set chain = downstream(before, step, ONLY(step->thread) | returning(before, step) | relieved);
	thread_set by_linux = contended | (linux_walks(before, step) ? chain : 0);
	thread_set by_anybody = by_linux | chain | verdict->entered, origins = 0;
	/* A change of policy goes by the donor that the scheduler last heard of. */
	thread_set may_pick_wrongly = with_several_donors(before, step) | contended |
				      (step->action == SET_POLICY ? ONLY(step->thread) : 0);
	struct exposure exposure = {};

	for_each_in(futex, before->cast->futexes) {
		thread_set holder = model_holders(before, futex), queue = before->lock[futex].queue;
		/* If it changes hands, the new holder has the rest of the queue for donors. */
		thread_set heirs = queue & verdict->entered ? queue : 0;

		if (queue & faults->misfiled)
			origins |= (holder & by_linux & may_pick_wrongly) | (heirs & contended);
		/* Linux's walk takes a waiter whose old key is right again for one with no news. */
		if (queue & misplaced)
			origins |= holder & by_linux;
		if (queue & misplaced && count_of(queue) > 1)
			origins |= (holder & by_anybody) | heirs;
	}

	exposure.priorities = exposure.blind.threads = downstream(before, step, origins);
	for (int lock = 0; lock < before->cast->locks; lock++) {
		thread_set waiters = waiters_of(before, step, lock);
		thread_set trying = step->action == TRYLOCK && step->lock == lock ? ONLY(step->thread) : 0;

		if ((waiters | trying) & exposure.priorities) {
			exposure.blind.locks |= ONLY(lock);
			/* An exclusive lock can go to the wrong waiter only when it changes hands. */
			if (before->cast->max_readers[lock] || waiters & verdict->entered)
				exposure.blind.threads |= waiters;
		}
	}
	for (int cond = 0; cond < before->cast->conds; cond++) {
		thread_set joining = is_wait(step) || step->action == RESUME ? ONLY(step->thread) : 0;

		if ((before->cond[cond].queue | joining) & exposure.priorities)
			exposure.blind.conds |= ONLY(cond);
	}
	return exposure;
}

void faults_note(struct faults *faults, const struct model *before, const struct step *step,
		 const struct exposure *exposure, struct verdict *verdict)
{
	struct model *after = &verdict->next;

	/* A priority that was wrong for a moment costs a waiter its place among its equals. */
	for_each_in(waiter, exposure->priorities & ~model_idle(after))
		model_forget_place(after, waiter);

	faults->misplaced |= newly_misplaced(before, step, verdict) | exposure->priorities;
	faults->misfiled |= verdict->moved | faults->misplaced;
	for_each_in(futex, before->cast->futexes)
		if (before->lock[futex].writer != after->lock[futex].writer)
			faults->misfiled |= after->lock[futex].queue;

	faults->misplaced &= futex_waiters(after);
	faults->misfiled &= futex_waiters(after);
}
