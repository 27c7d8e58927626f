// SPDX-License-Identifier: GPL-2.0
/* The shapes of condition variables, of unlocks for another thread, and of readers that pass. */
#include <errno.h>

#include "coverage.h"

static bool rose(const struct model *before, const struct model *after, int thread)
{
	return after->thread[thread].priority > before->thread[thread].priority;
}

static void note_choice(unsigned long *count, const struct model *before, const struct step *step,
			int chosen)
{
	const struct model_thread *winner = &before->thread[chosen];
	bool past_earlier = false, past_equal = false, by_boost = false;
	int holder = before->lock[winner->mutex].writer;

	for_each_in(other, before->cond[step->cond].queue & ~ONLY(chosen)) {
		past_earlier |= winner->behind & ONLY(other);
		past_equal |= before->thread[other].priority == winner->priority &&
			      before->thread[other].behind & ONLY(chosen);
		by_boost |= before->thread[other].priority > winner->base;
	}
	count[SIGNAL_BY_PRIORITY] += past_earlier;
	count[SIGNAL_AMONG_EQUALS] += past_equal;
	count[SIGNAL_TO_BOOSTED] += by_boost;
	count[before->cast->shared_conds & ONLY(step->cond) ? SHARED_SIGNAL : PRIVATE_SIGNAL]++;
	count[holder == NONE ? SIGNAL_MUTEX_FREE :
	      holder == step->thread ? SIGNAL_WITH_MUTEX : SIGNAL_MUTEX_HELD]++;
}

static void note_notice(unsigned long *count, const struct model *before, const struct step *step,
			const struct outcome *seen, const struct model *after)
{
	thread_set chosen = before->cond[step->cond].queue & ~after->cond[step->cond].queue, holders = 0;
	lock_set mutexes = 0;

	count[PAUSE_ENDED] += !!(model_awaiting(before, step->cond) & before->paused);
	if (!chosen)
		return;
	count[SIGNALLED]++;
	for_each_in(waiter, chosen) {
		mutexes |= ONLY(before->thread[waiter].mutex);
		holders |= model_holders(before, before->thread[waiter].mutex);
		count[SIGNAL_CLOSED_CYCLE] += seen->thread[waiter].error == EDEADLK;
	}
	for_each_in(holder, holders) {
		int next = after->thread[holder].waits_for;

		if (!rose(before, after, holder))
			continue;
		count[SIGNAL_BOOSTED_HOLDER]++;
		for_each_in(beyond, next == NONE ? 0 : model_holders(after, next))
			count[SIGNAL_DOWN_CHAIN] += rose(before, after, beyond);
	}

	if (step->action == SIGNAL)
		note_choice(count, before, step, __builtin_ctz(chosen));
	else if (count_of(mutexes) > 1)
		count[BROADCAST_TO_MUTEXES]++;
	else if (count_of(chosen) > 1)
		count[holders == ONLY(step->thread) ? BROADCAST_WITH_MUTEX : BROADCAST_WITHOUT_MUTEX]++;
}

/* The step's thread is in a wait on a condition, or begins one. */
static void note_waiter(unsigned long *count, const struct model *before, const struct step *step,
			const struct outcome *seen, const struct model *after)
{
	const struct model_thread *was = &before->thread[step->thread], *is = &after->thread[step->thread];
	bool interrupted = step->action == INTERRUPT || step->action == RESTART;
	bool awaited = was->cond != NONE;
	int error = seen->thread[step->thread].error;

	if (is_wait(step)) {
		count[WAIT_REFUSED] += error == EPERM;
		count[WAIT_HANDED_OVER] += !!(before->lock[step->lock].queue &
					      model_holders(after, step->lock) & ~model_waiting(after) &
					      ~model_holders(before, step->lock));
	}
	count[TIMED_OUT_AND_QUEUED] += is->timed_out && !was->timed_out;
	count[DEADLINE_VOID] += step->action == EXPIRE && !awaited;
	count[awaited ? COND_INTERRUPTED : RETURN_INTERRUPTED] += interrupted;
	count[PAUSE_RESUMED] += step->action == RESUME && awaited;
	count[COND_WAITER_DIED] += step->action == EXIT && awaited;
	count[RELOCK_CLOSED_CYCLE] += error == EDEADLK;
}

static void note_unlock_other(unsigned long *count, const struct model *before,
			      const struct step *step, const struct model *after)
{
	const struct model_lock *lock = &before->lock[step->lock];

	for_each_in(holder, model_holders(before, step->lock) & ~ONLY(step->thread)) {
		count[lock->readers ? UNLOCKED_FOR_READER : UNLOCKED_FOR_OTHER]++;
		count[UNLOCK_OTHER_HANDED_OVER] += !!(lock->queue & model_holders(after, step->lock));
		count[UNLOCK_OTHER_DEBOOSTED] += !(model_idle(after) & ONLY(holder)) &&
						 rose(after, before, holder);
	}
}

/* A reader has passed if a writer that it does not outrank still waits, and was there first. */
static void note_passing(unsigned long *count, const struct model *before, const struct step *step,
			 const struct model *after, int lock)
{
	thread_set queue = after->lock[lock].queue, stayed = queue & before->lock[lock].queue;
	int top = model_top_priority(after, stayed);

	count[PASSER_KEPT_OUT] += queue & ~stayed && step->read && model_may_be_passed(after, lock);
	for_each_in(reader, after->lock[lock].readers & ~model_holders(before, lock)) {
		bool has_queued = before->lock[lock].queue & ONLY(reader);

		if (!stayed || (has_queued && !(before->thread[reader].behind & stayed)))
			continue;
		if (!top && !before->thread[reader].priority && !after->thread[reader].priority)
			count[has_queued ? QUEUED_READER_PASSED : READER_PASSED]++;
		else if (!has_queued)
			count[PASSED_OWN_CYCLE] += top > 0 && top >= before->thread[reader].priority;
		else if (step->action == LOCK || step->action == TIMEDLOCK)
			count[PASSED_OTHERS_CYCLE] += top >= after->thread[reader].priority &&
				model_passers_between(before, step->lock, step->thread) & ONLY(reader);
	}
}

void coverage_note_conditions(unsigned long *count, const struct model *before, const struct step *step,
			      const struct outcome *seen, const struct model *after)
{
	if (is_notice(step))
		note_notice(count, before, step, seen, after);
	else if (is_wait(step) || before->thread[step->thread].mutex != NONE)
		note_waiter(count, before, step, seen, after);
	else if (step->action == UNLOCK_OTHER)
		note_unlock_other(count, before, step, after);
	for_each_in(lock, before->cast->passable)
		note_passing(count, before, step, after, lock);

	for (int thread = 0; thread < before->cast->threads; thread++) {
		const struct model_thread *was = &before->thread[thread], *is = &after->thread[thread];
		int error = seen->thread[thread].error;

		if (model_on_conds(before) & model_on_conds(after) & ONLY(thread)) {
			count[COND_WAITER_SET] += is->base != was->base && is->priority != was->priority;
			count[COND_WAITER_BOOSTED] += is->base == was->base && is->priority > was->priority;
		}
		if (!seen->thread[thread].returned ||
		    (was->mutex == NONE && !(is_wait(step) && thread == step->thread)))
			continue;
		count[RETURNED_SIGNALLED] += !error;
		count[COND_TIMED_OUT] += error == ETIMEDOUT;
		count[WAIT_OWNER_DIED] += error == EOWNERDEAD;
		count[SIGNALLED_HOLDER_DIED] += step->action == EXIT && !was->timed_out;
	}
}
