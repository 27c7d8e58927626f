// SPDX-License-Identifier: GPL-2.0
/* Questions about the model's wait-for graph. */
#include "model.h"

thread_set model_takers(const struct model *model, int lock)
{
	int writer = model->lock[lock].writer;

	return writer == NONE ? model->lock[lock].readers : ONLY(writer);
}

thread_set model_holders(const struct model *model, int lock)
{
	return model->lock[lock].is_semaphore ? 0 : model_takers(model, lock);
}

int model_anonymous_holds(const struct model *model, int index)
{
	const struct model_lock *lock = &model->lock[index];

	if (lock->is_abandoned || (lock->is_semaphore && lock->writer != NONE))
		return 1;
	return lock->anonymous_reads;
}

lock_set model_held_anonymously(const struct model *model)
{
	lock_set found = 0;

	for_each_in(lock, model->cast->in_memory)
		if (model_anonymous_holds(model, lock))
			found |= ONLY(lock);
	return found;
}

bool model_is_held(const struct model *model, int lock)
{
	return model_holders(model, lock) || model_anonymous_holds(model, lock);
}

bool model_is_read(const struct model *model, int lock)
{
	return model->lock[lock].readers || model->lock[lock].anonymous_reads;
}

thread_set model_waiting(const struct model *model)
{
	thread_set waiting = 0;

	for (int lock = 0; lock < model->cast->locks; lock++)
		waiting |= model->lock[lock].queue;
	return waiting;
}

thread_set model_on_conds(const struct model *model)
{
	thread_set waiting = 0;

	for (int cond = 0; cond < model->cast->conds; cond++)
		waiting |= model->cond[cond].queue;
	return waiting;
}

thread_set model_idle(const struct model *model)
{
	thread_set all = (1U << model->cast->threads) - 1;

	return all & ~model_waiting(model) & ~model_on_conds(model) & ~model->paused;
}

thread_set model_awaiting(const struct model *model, int cond)
{
	thread_set awaiting = model->cond[cond].queue;

	for_each_in(thread, model->paused)
		if (model->thread[thread].cond == cond)
			awaiting |= ONLY(thread);
	return awaiting;
}

int model_depth(const struct model *model, int lock)
{
	int deepest = 0;

	for_each_in(holder, model_holders(model, lock)) {
		int next = model->thread[holder].waits_for;
		int depth = next == NONE ? 0 : model_depth(model, next);

		if (depth > deepest)
			deepest = depth;
	}
	return deepest + 1;
}

int model_lock_of(const struct model *before, const struct step *step)
{
	return names_lock(step) ? step->lock : before->thread[step->thread].waits_for;
}

int model_read_holds(const struct model *model, int lock)
{
	int holds = model->lock[lock].anonymous_reads;

	for_each_in(reader, model->lock[lock].readers)
		holds += model->lock[lock].reads[reader];
	return holds;
}

bool model_is_claimed(const struct model *model, int lock)
{
	uint32_t holds = model_read_holds(model, lock);

	return model->lock[lock].queue || model->lock[lock].is_stale || holds > RTM_SLOTS ||
	       holds > model->cast->max_readers[lock];
}

/* The threads that the lock leads to, not going on from the ends. Within a step there are cycles. */
static thread_set reach(const struct model *model, int lock, thread_set ends)
{
	thread_set found = model_holders(model, lock);

	for (thread_set done = 0; done != found;) {
		thread_set fresh = found & ~done & ~ends;

		done = found;
		for_each_in(thread, fresh)
			if (model->thread[thread].waits_for != NONE)
				found |= model_holders(model, model->thread[thread].waits_for);
	}
	return found;
}

bool model_leads_to(const struct model *model, int lock, int thread)
{
	return reach(model, lock, 0) & ONLY(thread);
}

bool model_may_be_passed(const struct model *model, int lock)
{
	return model->cast->passable & ONLY(lock) && model_is_read(model, lock);
}

static thread_set passers(const struct model *model)
{
	thread_set found = 0;

	for_each_in(lock, model->cast->passable)
		for_each_in(waiter, model->lock[lock].queue)
			if (model->thread[waiter].wants_read && model_may_be_passed(model, lock))
				found |= ONLY(waiter);
	return found;
}

thread_set model_passers_between(const struct model *model, int lock, int thread)
{
	thread_set found = 0;

	for_each_in(passer, passers(model) & reach(model, lock, 0))
		if (model_leads_to(model, model->thread[passer].waits_for, thread))
			found |= ONLY(passer);
	return found;
}

bool model_deadlocks(const struct model *model, int lock, int thread, bool read)
{
	return !(read && model_may_be_passed(model, lock)) &&
	       reach(model, lock, passers(model)) & ONLY(thread);
}

int model_top_priority(const struct model *model, thread_set queue)
{
	int top = -1;

	for_each_in(waiter, queue)
		if (model->thread[waiter].priority > top)
			top = model->thread[waiter].priority;
	return top;
}

thread_set model_first_of(const struct model *model, thread_set queue)
{
	int top = model_top_priority(model, queue);
	thread_set equals = 0, heads = 0;

	for_each_in(waiter, queue)
		if (model->thread[waiter].priority == top)
			equals |= ONLY(waiter);
	for_each_in(waiter, equals)
		if (!(model->thread[waiter].behind & equals))
			heads |= ONLY(waiter);
	return heads;
}

thread_set model_heads(const struct model *model, int lock)
{
	return model_first_of(model, model->lock[lock].queue);
}
