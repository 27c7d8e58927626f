// SPDX-License-Identifier: GPL-2.0
/* Random steps, steered by the model towards the shapes that uniform choice seldom builds. */
#include <sched.h>

#include <rust_rtmutex.h>

#include "../common/random.h"
#include "generate.h"

static const uint8_t weights[STYLES][ACTIONS] = {
	/* In the order of enum action. */
	[SCATTER] = { 36, 12, 20, 8, 60, 6, 6, 2, 8, 8, 6, 28 },
	[CHAIN]   = { 70,  4, 30, 8, 12, 3, 3, 1, 3, 3, 6, 40 },
	[TREE]    = { 40,  4, 40, 6, 24, 3, 3, 1, 12, 10, 6, 70 },
	[CROWD]   = { 50, 10, 26, 8, 44, 8, 4, 2, 8, 8, 6, 36 },
};

static int between(struct generator *generator, int low, int high)
{
	return low + random_below(&generator->random, high - low + 1);
}

static bool chance(struct generator *generator, int percent)
{
	return between(generator, 0, 99) < percent;
}

/* Works for a set of locks too. Returns NONE for an empty set. */
static int one_of(struct generator *generator, thread_set set)
{
	int skip = random_below(&generator->random, count_of(set));

	for_each_in(member, set)
		if (!skip--)
			return member;
	return NONE;
}

void generator_init(struct generator *generator, enum lock_mode mode, uint64_t seed)
{
	static const uint32_t limits[] = { 1, 2, 2, 3, 5, RTM_READERS_UNLIMITED,
					   RTM_READERS_UNLIMITED, RTM_READERS_UNLIMITED };
	static const int levels[] = { 1, 3, 6, 99 };
	struct cast *cast = &generator->cast;

	*generator = (struct generator){ .random = seed, .cast.mode = mode };
	generator->style = between(generator, 0, STYLES - 1);
	generator->steps_left = between(generator, 100, 400);
	generator->levels = levels[between(generator, generator->style == TREE ? 2 : 0, 3)];
	generator->read_percent = generator->style == CROWD ? between(generator, 60, 95) : 50;

	/* Each thread makes every step slower to check, so large casts are the rarer ones. */
	if (chance(generator, generator->style == CHAIN || generator->style == CROWD ? 35 : 5))
		cast->threads = between(generator, 10, MAX_THREADS);
	else
		cast->threads = between(generator, 4, 8);
	if (generator->style == CHAIN)
		cast->locks = cast->threads;
	else if (generator->style == CROWD)
		cast->locks = between(generator, 1, 3);
	else
		cast->locks = between(generator, 3, 6);

	for (int lock = 0; mode == MIXED && lock < cast->locks; lock++)
		if (chance(generator, generator->style == CROWD ? 85 : 60))
			cast->max_readers[lock] = limits[between(generator, 0, 7)];
}

static thread_set locks_held(const struct model *model, int thread)
{
	thread_set held = 0;

	for (int lock = 0; lock < model->cast->locks; lock++)
		if (model_holders(model, lock) & ONLY(thread))
			held |= ONLY(lock);
	return held;
}

/* Returns NONE, most of the time, if every lock would deadlock. */
static int lock_to_take(struct generator *generator, const struct model *model, int thread)
{
	int deepest = NONE, depth = 0, held = count_of(locks_held(model, thread));
	thread_set unheld = 0, safe = 0;

	for (int lock = 0; lock < model->cast->locks; lock++) {
		if (!model_holders(model, lock)) {
			unheld |= ONLY(lock);
		} else if (!model_leads_to(model, lock, thread)) {
			safe |= ONLY(lock);
			if (model_depth(model, lock) > depth) {
				depth = model_depth(model, lock);
				deepest = lock;
			}
		}
	}

	if (chance(generator, 85)) {
		if (generator->style == CHAIN && (held ? safe : unheld))
			return held ? deepest : one_of(generator, unheld);
		if (generator->style == TREE && unheld && held < 2 && (held || !safe))
			return one_of(generator, unheld);
		return one_of(generator, safe | unheld);
	}
	return between(generator, 0, model->cast->locks - 1);
}

static bool is_waited_for(const struct model *model, int thread)
{
	for_each_in(lock, locks_held(model, thread))
		if (model->lock[lock].queue)
			return true;
	return false;
}

static int farthest_waiter(const struct model *model)
{
	int farthest = NONE, depth = 0;

	for_each_in(waiter, model_waiting(model)) {
		if (model_depth(model, model->thread[waiter].waits_for) > depth) {
			depth = model_depth(model, model->thread[waiter].waits_for);
			farthest = waiter;
		}
	}
	return farthest;
}

static void choose_policy(struct generator *generator, const struct model *model,
			  struct step *step)
{
	int level = between(generator, 1, generator->levels);

	/* A change travels far only through threads whose own priorities are low. */
	if (generator->style != SCATTER && chance(generator, 75) &&
	    (is_waited_for(model, step->thread) || model->thread[step->thread].waits_for == NONE))
		level = (level + 2) / 3;

	if (chance(generator, 20)) {
		step->policy = SCHED_OTHER;
		/* Futexes pass nice on by design, which is not the difference to look for. */
		step->value = generator->cast.mode == FUTEX ? 0 : between(generator, -20, 19);
	} else {
		step->policy = chance(generator, 70) ? SCHED_FIFO : SCHED_RR;
		step->value = level * (99 / generator->levels);
	}
}

/* The clock cannot reach one deadline without passing the earlier ones. */
static int first_to_expire(const struct generator *generator, thread_set waiting)
{
	int first = NONE;

	for_each_in(waiter, waiting)
		if (generator->deadline[waiter] &&
		    (first == NONE || generator->deadline[waiter] < generator->deadline[first]))
			first = waiter;
	return first;
}

/* Fills in the rest of the step; returns false if its action makes no sense now. */
static bool complete(struct generator *generator, const struct model *model, struct step *step)
{
	thread_set all = (1U << model->cast->threads) - 1, waiting = model_waiting(model);
	bool futex = model->cast->mode == FUTEX;
	int thread = one_of(generator, all & ~waiting);
	thread_set held = locks_held(model, thread);

	step->thread = thread;
	switch (step->action) {
	case LOCK:
	case TRYLOCK:
	case TIMEDLOCK:
	case BRIEFLOCK:
		step->lock = lock_to_take(generator, model, thread);
		if (step->lock == NONE)
			return false;
		step->read = model->cast->max_readers[step->lock] ?
			     chance(generator, generator->read_percent) :
			     !futex && chance(generator, 1);
		/* No two threads get the same deadline. */
		if (step->action == TIMEDLOCK)
			step->value = between(generator, 1, 100) * MAX_THREADS + thread;
		if (step->action == BRIEFLOCK && chance(generator, 50))
			step->value = between(generator, 1, 500);
		generator->deadline[thread] = step->action == TIMEDLOCK ? step->value : 0;
		return true;
	case DOWNGRADE:
	case CONSISTENT:
		if (futex)
			return false;
		/* fall through */
	case UNLOCK:
		step->lock = chance(generator, 4) ? between(generator, 0, model->cast->locks - 1) :
						    one_of(generator, held);
		return step->lock != NONE;
	case EXIT:
		/* Without a robust list, a futex is not released. */
		return !futex || !held;
	case EXPIRE:
		step->thread = first_to_expire(generator, waiting);
		if (step->thread == NONE)
			return false;
		step->value = generator->deadline[step->thread];
		return true;
	case INTERRUPT:
		if (futex)
			return false;
		/* fall through */
	case RESTART:
		step->thread = one_of(generator, waiting);
		return waiting;
	default:
		step->thread = one_of(generator, waiting && chance(generator, 50) ? waiting : all);
		if (generator->style == CHAIN && waiting && chance(generator, 50))
			step->thread = farthest_waiter(model);
		choose_policy(generator, model, step);
		return true;
	}
}

static enum action choose_action(struct generator *generator)
{
	const uint8_t *weight = weights[generator->style];
	int total = 0, action = 0;

	for (int each = 0; each < ACTIONS; each++)
		total += weight[each];
	for (int left = between(generator, 0, total - 1); left >= weight[action]; action++)
		left -= weight[action];
	return action;
}

/* The graph has no cycle, so while any lock is held, some holder is free to unlock. */
static bool drain(struct generator *generator, const struct model *model, struct step *step)
{
	thread_set holders = 0;

	for (int lock = 0; lock < model->cast->locks; lock++)
		holders |= model_holders(model, lock);
	if (!holders)
		return false;
	*step = (struct step){ UNLOCK, one_of(generator, holders & ~model_waiting(model)) };
	step->lock = one_of(generator, locks_held(model, step->thread));
	return true;
}

bool generator_next(struct generator *generator, const struct model *model, struct step *step)
{
	if (generator->dealt < generator->cast.threads) {
		*step = (struct step){ SET_POLICY, generator->dealt++ };
		choose_policy(generator, model, step);
		return true;
	}
	if (!generator->steps_left)
		return drain(generator, model, step);

	generator->steps_left--;
	do
		*step = (struct step){ choose_action(generator) };
	while (!complete(generator, model, step));
	return true;
}
