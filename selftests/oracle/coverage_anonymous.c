// SPDX-License-Identifier: GPL-2.0
/* The shapes of anonymous holds: stalled locks, semaphores, and the calls that come with them. */
#include <errno.h>

#include "coverage.h"

static int overflow(const struct model *model, int lock)
{
	uint32_t holds = model_read_holds(model, lock), limit = model->cast->max_readers[lock];
	uint32_t slots = limit < RTM_SLOTS ? limit : RTM_SLOTS;

	return model->cast->stalled & ONLY(lock) && holds > slots ? holds - slots : 0;
}

static thread_set risen(const struct model *before, const struct model *after, thread_set threads)
{
	thread_set found = 0;

	for_each_in(thread, threads)
		if (after->thread[thread].priority > before->thread[thread].priority)
			found |= ONLY(thread);
	return found;
}

static void note_death(unsigned long *count, const struct model *before, int thread, int index)
{
	const struct model_lock *lock = &before->lock[index];
	bool is_writer = lock->writer == thread;

	count[SEMAPHORE_TAKER_DIED] += is_writer && lock->is_semaphore;
	if (!(before->cast->stalled & ONLY(index)) || !(model_holders(before, index) & ONLY(thread)))
		return;
	if (lock->queue)
		count[is_writer ? AWAITED_WRITER_LEFT_HOLD : AWAITED_READER_LEFT_HOLD]++;
	else if (!model_is_claimed(before, index))
		count[is_writer ? WRITER_LEFT_HOLD : READER_LEFT_HOLD]++;
}

static void note_lock(unsigned long *count, const struct model *before, const struct step *step,
		      const struct model *after, int index)
{
	const struct model_lock *was = &before->lock[index], *is = &after->lock[index];

	if (step->action == EXIT)
		note_death(count, before, step->thread, index);
	count[OVERFLOW_COUNTED] += overflow(before, index) != overflow(after, index);
	if (!model_anonymous_holds(after, index))
		return;

	count[WAITED_FOR_ANONYMOUS] += !!(is->queue & ~was->queue);
	count[ANONYMOUS_STATE_ASKED] += step->asks_state;
	count[BOOSTED_BESIDE_ANONYMOUS] += is->queue & ~was->queue && risen(before, after, is->readers);
	count[ANONYMOUS_OVERFLOW] += overflow(after, index) && !is->readers && !is->queue;
	count[SEMAPHORE_NOT_BOOSTED] += is->writer != NONE &&
					model_top_priority(after, is->queue) > after->thread[is->writer].priority;
	if (model_may_be_passed(after, index) && !was->anonymous_reads)
		for_each_in(waiter, is->queue)
			count[STAYED_BESIDE_ANONYMOUS] += after->thread[waiter].wants_read;
}

static void note_unlock_other(unsigned long *count, const struct model *before,
			      const struct step *step, const struct model *after)
{
	const struct model_lock *was = &before->lock[step->lock], *is = &after->lock[step->lock];

	count[SEMAPHORE_MADE] += is->is_semaphore && !was->is_semaphore && was->queue;
	if (model_anonymous_holds(before, step->lock)) {
		count[was->anonymous_reads ? ANONYMOUS_READ_ENDED : ANONYMOUS_WRITE_ENDED]++;
		count[ANONYMOUS_HANDED_OVER] += !!(was->queue & model_takers(after, step->lock));
		count[ANONYMOUS_ENDED_FIRST] += !!was->readers;
		count[ANONYMOUS_WRITER_NOT_KEPT] += step->keeps_writer && !was->anonymous_reads;
	} else if (is->anonymous_reads) {
		count[READS_MADE_ANONYMOUS]++;
		count[READERS_DEBOOSTED] += count_of(risen(after, before, was->readers));
	} else {
		count[WRITER_KEPT] += was->writer != NONE && is->writer == was->writer;
	}
}

/* The step's thread comes to read, and is not a reader yet. */
static void note_reader(unsigned long *count, const struct model *before, const struct step *step,
			const struct model *after)
{
	const struct model_lock *was = &before->lock[step->lock];
	uint32_t readers = count_of(was->readers) + was->anonymous_reads;
	int top = model_top_priority(before, was->queue);

	if (!after->lock[step->lock].reads[step->thread]) {
		count[TRY_PAST_WAITERS_REFUSED] += step->passes_waiters;
		count[ANONYMOUS_LIMIT] += was->anonymous_reads && readers == before->cast->max_readers[step->lock];
	} else if (top > 0 && top >= before->thread[step->thread].priority) {
		count[PASSED_BESIDE_ANONYMOUS] += was->anonymous_reads && !step->passes_waiters;
		count[TRIED_PAST_WAITERS] += !was->anonymous_reads && step->passes_waiters;
	}
}

/* Whether the wait that the step has begun would be in a cycle, if semaphores had holders. */
static bool is_spared_by_semaphore(const struct model *before, const struct step *step)
{
	struct model named = *before;

	for (int lock = 0; lock < before->cast->locks; lock++)
		named.lock[lock].is_semaphore = false;
	return model_deadlocks(&named, step->lock, step->thread, step->read);
}

void coverage_note_anonymous(unsigned long *count, const struct model *before, const struct step *step,
			     const struct outcome *seen, const struct model *after)
{
	const struct model_lock *lock = &before->lock[step->lock];
	bool takes = step->action < UNLOCK;

	for_each_in(each, before->cast->in_memory)
		note_lock(count, before, step, after, each);
	if (step->action == UNLOCK_OTHER)
		note_unlock_other(count, before, step, after);
	if (takes && step->read && is_in_memory(before->cast, step->lock) && !lock->reads[step->thread])
		note_reader(count, before, step, after);
	if (takes && after->thread[step->thread].waits_for != NONE)
		count[SEARCH_ENDED] += is_spared_by_semaphore(before, step);

	if (lock->is_semaphore && lock->writer == step->thread) {
		count[SEMAPHORE_UNLOCKED] += step->action == UNLOCK && lock->queue;
		count[SEMAPHORE_RELOCKED] += takes && seen->thread[step->thread].error == EDEADLK;
		count[SEMAPHORE_WAITED_WITH] += is_wait(step);
	}
}
