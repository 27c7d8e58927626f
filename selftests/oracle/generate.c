// SPDX-License-Identifier: GPL-2.0
/* Random steps, steered by the model towards the shapes that uniform choice seldom builds. */
#include <sched.h>

#include <rust_rtmutex.h>

#include "../common/random.h"
#include "generate.h"

#define HUB_THREAD	0
#define HUB_FUTEX	0

static const uint8_t weights[STYLES][ACTIONS] = {
	/* In the order of enum action. */
	[SCATTER] = { 36, 12, 20, 8, 60, 6, 6, 2, 8, 8, 6, 28 },
	[CHAIN]   = { 70,  4, 30, 8, 12, 3, 3, 1, 3, 3, 6, 40 },
	[TREE]    = { 40,  4, 40, 6, 24, 3, 3, 1, 12, 10, 6, 70 },
	[CROWD]   = { 50, 10, 26, 8, 44, 8, 4, 2, 8, 8, 6, 36 },
	[HUB]     = { 20,  4, 60, 20, 40, 3, 1, 1, 30, 6, 6, 50 },
	[MONITOR] = { 70,  3, 14, 3, 22, 1, 16, 2, 12, 6, 6, 26 },
	[BYPASS]  = { 70,  6, 24, 6, 40, 5, 2, 1, 6, 4, 4, 36 },
};

/* Further ones, for a cast that has a lock in memory or a condition. MONITOR counts them thrice. */
static const uint8_t memory_weights[ACTIONS] = {
	[UNLOCK_OTHER] = 3,
	[WAIT] = 14, [TIMEDWAIT] = 14, [BRIEFWAIT] = 3, [SIGNAL] = 8, [BROADCAST] = 3,
	[PAUSE] = 3, [RESUME] = 5,
};

/* Yet more, for a cast that has anonymous holds. */
static const uint8_t anonymous_weights[ACTIONS] = { [TRYLOCK] = 10, [UNLOCK_OTHER] = 22 };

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

/* Any of the locks, but neither none nor all. */
static lock_set some_futexes(struct generator *generator)
{
	return between(generator, 1, (1 << generator->cast.locks) - 2);
}

/* Moves some or all of our locks to user memory. */
static void place_in_memory(struct generator *generator)
{
	static const int ask_percents[] = { 0, 0, 10, 100 };
	struct cast *cast = &generator->cast;
	lock_set ours = ((1U << cast->locks) - 1) & ~cast->futexes;
	int percent = chance(generator, generator->mode == ALL_KINDS ? 20 : 40) ? 100 : 50;

	for_each_in(lock, ours) {
		if (!chance(generator, percent))
			continue;
		cast->in_memory |= ONLY(lock);
		if (chance(generator, 50))
			cast->shared |= ONLY(lock);
		/* Limits on either side of the number of slots. */
		if (cast->max_readers[lock] && chance(generator, 15))
			cast->max_readers[lock] = between(generator, RTM_SLOTS - 1, RTM_SLOTS + 2);
	}
	if (cast->in_memory)
		generator->ask_percent = ask_percents[between(generator, 0, 3)];
}

static lock_set mutexes_in_memory(const struct cast *cast)
{
	lock_set mutexes = 0;

	for_each_in(lock, cast->in_memory)
		if (!cast->max_readers[lock])
			mutexes |= ONLY(lock);
	return mutexes;
}

/* Makes one of our locks, which need not be in memory yet, what the style is about. */
static void give_style_its_lock(struct generator *generator, uint32_t max_readers)
{
	struct cast *cast = &generator->cast;
	int lock = one_of(generator, ((1U << cast->locks) - 1) & ~cast->futexes);

	cast->max_readers[lock] = max_readers;
	cast->in_memory |= ONLY(lock);
	if (max_readers)
		cast->passable |= ONLY(lock);
}

static void add_conditions_and_passing(struct generator *generator)
{
	struct cast *cast = &generator->cast;

	if (generator->style == MONITOR || generator->style == BYPASS)
		give_style_its_lock(generator, generator->style == BYPASS ? RTM_READERS_UNLIMITED : 0);
	if (generator->style == MONITOR && chance(generator, 50))
		give_style_its_lock(generator, 0);
	for_each_in(lock, cast->in_memory)
		if (cast->max_readers[lock] == RTM_READERS_UNLIMITED && chance(generator, 30))
			cast->passable |= ONLY(lock);

	if (!mutexes_in_memory(cast))
		return;
	cast->conds = chance(generator, 60) ? 1 : between(generator, 2, MAX_CONDS);
	cast->shared_conds = between(generator, 0, (1 << cast->conds) - 1);
	generator->own_mutex_percent = chance(generator, 50) ? 0 : 50;
}

static void allow_anonymous_holds(struct generator *generator)
{
	struct cast *cast = &generator->cast;

	cast->has_anonymous_holds = cast->in_memory;
	for_each_in(lock, cast->in_memory)
		if (chance(generator, 75))
			cast->stalled |= ONLY(lock);
}

void generator_init(struct generator *generator, enum lock_mode mode, uint64_t seed)
{
	static const uint32_t limits[] = { 1, 2, 2, 3, 5, RTM_READERS_UNLIMITED,
					   RTM_READERS_UNLIMITED, RTM_READERS_UNLIMITED };
	static const int levels[] = { 1, 3, 6, 99 };
	struct cast *cast = &generator->cast;
	bool uses_memory = mode == MEMORY || mode == ANONYMOUS || mode == ALL_KINDS, wants_many_levels;

	*generator = (struct generator){ .random = seed, .mode = mode };
	generator->style = between(generator, 0, HUB - 1);
	if (mode == ALL_KINDS && chance(generator, 30))
		generator->style = HUB;
	if (uses_memory && chance(generator, mode == ANONYMOUS ? 55 : 30))
		generator->style = chance(generator, 55) ? MONITOR : BYPASS;
	wants_many_levels = generator->style == TREE || generator->style == HUB;
	generator->steps_left = between(generator, 100, 400);
	/* That run is shorter, and needs as many different casts. */
	if (mode == ANONYMOUS)
		generator->steps_left /= 2;
	generator->levels = levels[between(generator, wants_many_levels ? 2 : 0, 3)];
	generator->normal_percent = generator->style == BYPASS && chance(generator, 50) ? 80 : 20;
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
	else if (generator->style == HUB)
		cast->locks = between(generator, 2, 3);
	else if (generator->style == MONITOR || generator->style == BYPASS)
		cast->locks = between(generator, 2, 4);
	else
		cast->locks = between(generator, 3, 6);

	if (mode == ALL_KINDS) {
		cast->locks += cast->locks == 1;
		cast->futexes = generator->style == HUB ? ONLY(HUB_FUTEX) : some_futexes(generator);
	} else if (mode == FUTEX) {
		cast->futexes = (1U << cast->locks) - 1;
	}
	for (int lock = 0; mode != MUTEX_ONLY && lock < cast->locks; lock++)
		if (!is_futex(cast, lock) && chance(generator, generator->style == CROWD ? 85 : 60))
			cast->max_readers[lock] = limits[between(generator, 0, 7)];
	if (uses_memory) {
		place_in_memory(generator);
		add_conditions_and_passing(generator);
	}
	if (mode == ANONYMOUS || (mode == ALL_KINDS && chance(generator, 25)))
		allow_anonymous_holds(generator);
}

static thread_set locks_held(const struct model *model, int thread)
{
	thread_set held = 0;

	for (int lock = 0; lock < model->cast->locks; lock++)
		if (model_takers(model, lock) & ONLY(thread))
			held |= ONLY(lock);
	return held;
}

/* Whether the lock leads to the thread whichever readers are the leads. */
static bool leads_always_to(const struct model *model, int lock, int thread)
{
	for_each_in(holder, model_holders(model, lock)) {
		int next = model->thread[holder].waits_for;

		if (holder != thread && (next == NONE || !leads_always_to(model, next, thread)))
			return false;
	}
	return model_holders(model, lock) && !model_anonymous_holds(model, lock);
}

/*
 * Linux's search follows only the lead reader: see "Cycles that a futex closes", docs/rwlock.md. Nor
 * does it know of readers that would pass.
 */
static bool may_hide_a_cycle(const struct model *model, const struct step *step)
{
	return is_futex(model->cast, step->lock) && step->action != TRYLOCK &&
	       model_leads_to(model, step->lock, step->thread) &&
	       (!leads_always_to(model, step->lock, step->thread) ||
		model_passers_between(model, step->lock, step->thread));
}

/* A chain may end at a waiter on a condition or an anonymous hold, which another thread has to end. */
static bool may_leave_nobody(const struct model *model, const struct step *step)
{
	bool may_stay = step->action == LOCK || has_far_deadline(step) || step->action == WAIT;
	bool needs_help = model_on_conds(model) || model->paused || model_held_anonymously(model);

	return may_stay && count_of(model_idle(model)) == 1 &&
	       (is_wait(step) || (needs_help && model_is_held(model, step->lock)));
}

/* The locks that would put the thread in a cycle with a reader that can pass, or a waiter's return. */
static lock_set snares(const struct model *model, int thread)
{
	lock_set found = 0;

	for (int lock = 0; lock < model->cast->locks; lock++) {
		if (model_leads_to(model, lock, thread) && !(model_holders(model, lock) & ONLY(thread)) &&
		    !model_deadlocks(model, lock, thread, true))
			found |= ONLY(lock);
		for_each_in(waiter, model_on_conds(model))
			if (model_leads_to(model, lock, waiter) &&
			    model_leads_to(model, model->thread[waiter].mutex, thread))
				found |= ONLY(lock);
	}
	return found;
}

static bool outranks_queue(const struct model *model, int lock, int thread)
{
	for_each_in(waiter, model->lock[lock].queue)
		if (model->thread[waiter].priority >= model->thread[thread].priority)
			return false;
	return model->lock[lock].queue;
}

/* Few casts have more threads than a lock has slots, so it takes repeated reads to fill those. */
static bool read_again(struct generator *generator, const struct model *model, struct step *step)
{
	lock_set reading = 0;

	for_each_in(lock, model->cast->in_memory)
		if (model->lock[lock].reads[step->thread] && model_read_holds(model, lock) <= RTM_SLOTS)
			reading |= ONLY(lock);
	if (!reading || !chance(generator, generator->style == CROWD ? 50 : 25))
		return false;
	step->lock = one_of(generator, reading);
	step->read = true;
	return true;
}

/* In memory, a death and a downgrade each have several paths, so they are made more common. */
static void vary_release(struct generator *generator, const struct model *model, struct step *step)
{
	if (!is_in_memory(model->cast, step->lock))
		return;
	if ((!model_is_claimed(model, step->lock) || model->cast->has_anonymous_holds) &&
	    chance(generator, 20))
		step->action = EXIT;
	else if (model->cast->max_readers[step->lock] &&
		 model->lock[step->lock].writer == step->thread && chance(generator, 30))
		step->action = DOWNGRADE;
}

/* The library has no call that reads or downgrades a mutex. */
static bool can_be_called(const struct cast *cast, const struct step *step)
{
	return !is_in_memory(cast, step->lock) || cast->max_readers[step->lock] ||
	       (!step->read && step->action != DOWNGRADE);
}

/* Returns NONE, most of the time, if every lock would deadlock. */
static int lock_to_take(struct generator *generator, const struct model *model, int thread)
{
	int deepest = NONE, depth = 0, held = count_of(locks_held(model, thread));
	thread_set unheld = 0, safe = 0;

	for (int lock = 0; lock < model->cast->locks; lock++) {
		if (!model_is_held(model, lock)) {
			unheld |= ONLY(lock);
		} else if (!model_leads_to(model, lock, thread)) {
			safe |= ONLY(lock);
			if (model_depth(model, lock) > depth) {
				depth = model_depth(model, lock);
				deepest = lock;
			}
		}
	}

	if (snares(model, thread) && chance(generator, 60))
		return one_of(generator, snares(model, thread));
	if (generator->style == MONITOR && chance(generator, 50))
		return one_of(generator, (safe | unheld) & mutexes_in_memory(model->cast));
	if (generator->style == BYPASS && chance(generator, held ? 80 : 25))
		return one_of(generator, (safe | unheld) & model->cast->passable);
	if (chance(generator, 85)) {
		if (generator->style == CHAIN && (held ? safe : unheld))
			return held ? deepest : one_of(generator, unheld);
		if (generator->style == TREE && unheld && held < 2 && (held || !safe))
			return one_of(generator, unheld);
		if (generator->style == HUB && thread != HUB_THREAD) {
			if (!(locks_held(model, HUB_THREAD) & ONLY(HUB_FUTEX)))
				return NONE;
			if (!model->lock[HUB_FUTEX].queue ||
			    (outranks_queue(model, HUB_FUTEX, thread) && chance(generator, 50)))
				return HUB_FUTEX;
			return one_of(generator, (safe | unheld) & ~ONLY(HUB_FUTEX));
		}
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
	if (generator->style == HUB && step->thread == HUB_THREAD)
		level = 1;

	if (chance(generator, generator->normal_percent)) {
		step->policy = SCHED_OTHER;
		/* Futexes pass nice on by design, which is not the difference to look for. */
		step->value = generator->mode == FUTEX ? 0 : between(generator, -20, 19);
	} else {
		step->policy = chance(generator, 70) ? SCHED_FIFO : SCHED_RR;
		step->value = level * (99 / generator->levels);
	}
}

/* Raises one of the hub's waiters, but not to the front, so that it keeps its old key as a donor. */
static bool raise_behind_first(struct generator *generator, const struct model *model,
			       struct step *step)
{
	thread_set heads = model_heads(model, HUB_FUTEX);
	int waiter = one_of(generator, model->lock[HUB_FUTEX].queue & ~heads), low, high;

	if (waiter == NONE || !heads)
		return false;
	low = model->thread[waiter].priority + 1;
	high = model->thread[one_of(generator, heads)].priority - 1;
	if (low > high)
		return false;
	*step = (struct step){ SET_POLICY, waiter, .policy = SCHED_FIFO,
			       .value = between(generator, (low + high) / 2, high) };
	return true;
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

static void choose_deadline(struct generator *generator, struct step *step)
{
	/* No two threads get the same deadline. */
	if (has_far_deadline(step))
		step->value = between(generator, 1, 100) * MAX_THREADS + step->thread;
	if ((step->action == BRIEFLOCK || step->action == BRIEFWAIT) && chance(generator, 50))
		step->value = between(generator, 1, 500);
	generator->deadline[step->thread] = has_far_deadline(step) ? step->value : 0;
}

static bool complete_wait(struct generator *generator, const struct model *model, struct step *step)
{
	lock_set mutexes = mutexes_in_memory(model->cast);
	thread_set holders = 0;
	int other;

	step->cond = between(generator, 0, model->cast->conds - 1);
	other = one_of(generator, model_awaiting(model, step->cond));
	if (other != NONE && !chance(generator, generator->own_mutex_percent))
		mutexes = ONLY(model->thread[other].mutex);
	for_each_in(mutex, mutexes)
		holders |= model_takers(model, mutex);

	if (chance(generator, 2)) {
		step->lock = one_of(generator, mutexes);
	} else if (holders & model_idle(model)) {
		step->thread = one_of(generator, holders & model_idle(model));
		step->lock = one_of(generator, mutexes & locks_held(model, step->thread));
	} else {
		return false;
	}
	choose_deadline(generator, step);
	return !may_leave_nobody(model, step);
}

static bool complete_notice(struct generator *generator, const struct model *model, struct step *step)
{
	thread_set awaiting, holder;
	int waiter;

	step->cond = between(generator, 0, model->cast->conds - 1);
	awaiting = model_awaiting(model, step->cond);
	waiter = one_of(generator, awaiting);
	if (waiter == NONE)
		return chance(generator, 10);
	holder = model_takers(model, model->thread[waiter].mutex) & model_idle(model);
	if (holder && chance(generator, 60))
		step->thread = one_of(generator, holder);
	/* A choice takes several waiters, so let them gather. */
	return count_of(awaiting) > 1 || count_of(model_idle(model)) == 1 || chance(generator, 30);
}

static bool complete_unlock_other(struct generator *generator, const struct model *model,
				  struct step *step)
{
	const struct cast *cast = model->cast;

	step->lock = one_of(generator, cast->in_memory);
	if (cast->has_anonymous_holds) {
		step->keeps_writer = chance(generator, 30);
		step->sets_semaphore = !cast->max_readers[step->lock] && chance(generator, 25);
	}
	if (!model_is_held(model, step->lock))
		return chance(generator, 20);
	return cast->stalled & ONLY(step->lock) || count_of(model_takers(model, step->lock)) == 1;
}

/* Sends half of the tries to read where a waiter may keep them out. */
static bool try_past_waiters(struct generator *generator, const struct model *model, struct step *step)
{
	lock_set contended = 0;

	if (!model->cast->has_anonymous_holds)
		return false;
	for_each_in(lock, model->cast->in_memory & ~mutexes_in_memory(model->cast))
		if (model->lock[lock].queue && !model->lock[lock].reads[step->thread])
			contended |= ONLY(lock);
	if (!contended || !chance(generator, 50))
		return false;
	step->lock = one_of(generator, contended);
	step->read = true;
	step->passes_waiters = chance(generator, 75);
	return true;
}

/* Fills in the rest of the step; returns false if its action makes no sense now. */
static bool complete(struct generator *generator, const struct model *model, struct step *step)
{
	thread_set all = (1U << model->cast->threads) - 1, waiting = model_waiting(model);
	bool only_futexes = generator->mode == FUTEX;
	thread_set on_conds = model_on_conds(model);
	int thread = one_of(generator, model_idle(model));
	thread_set held = locks_held(model, thread);

	step->thread = thread;
	switch (step->action) {
	case LOCK:
	case TRYLOCK:
	case TIMEDLOCK:
	case BRIEFLOCK:
		if (step->action == LOCK && read_again(generator, model, step))
			return true;
		if (step->action == TRYLOCK && try_past_waiters(generator, model, step))
			return true;
		step->lock = lock_to_take(generator, model, thread);
		if (step->lock == NONE || may_hide_a_cycle(model, step))
			return false;
		step->read = model->cast->max_readers[step->lock] ?
			     chance(generator, generator->read_percent) :
			     !is_futex(model->cast, step->lock) && chance(generator, 1);
		/* Those behind the hub's first waiter should outlast it. */
		if (generator->style == HUB && step->lock == HUB_FUTEX && thread != HUB_THREAD &&
		    step->action != TRYLOCK)
			step->action = outranks_queue(model, HUB_FUTEX, thread) ? TIMEDLOCK : LOCK;
		choose_deadline(generator, step);
		step->bare = is_in_memory(model->cast, step->lock) &&
			     (step->action == LOCK || step->action == TIMEDLOCK) &&
			     model_is_held(model, step->lock) && chance(generator, 25);
		step->passes_waiters = model->cast->has_anonymous_holds && step->action == TRYLOCK &&
				       step->read && is_in_memory(model->cast, step->lock) &&
				       chance(generator, 30);
		return can_be_called(model->cast, step) && !may_leave_nobody(model, step);
	case DOWNGRADE:
	case CONSISTENT:
		if (only_futexes)
			return false;
		/* fall through */
	case UNLOCK:
		step->lock = chance(generator, 4) ? between(generator, 0, model->cast->locks - 1) :
						    one_of(generator, held);
		if (generator->style == HUB && thread == HUB_THREAD && step->lock == HUB_FUTEX &&
		    chance(generator, 95))
			return false;
		if (step->lock == NONE)
			return false;
		if (step->action == UNLOCK)
			vary_release(generator, model, step);
		return can_be_called(model->cast, step) &&
		       (step->action == UNLOCK || !is_futex(model->cast, step->lock));
	case EXIT:
		return true;
	case UNLOCK_OTHER:
		return complete_unlock_other(generator, model, step);
	case WAIT:
	case TIMEDWAIT:
	case BRIEFWAIT:
		return complete_wait(generator, model, step);
	case SIGNAL:
	case BROADCAST:
		return complete_notice(generator, model, step);
	case PAUSE:
		step->thread = one_of(generator, on_conds);
		return on_conds;
	case RESUME:
		step->thread = one_of(generator, model->paused);
		if (chance(generator, 40))
			step->action = EXIT;
		return model->paused;
	case EXPIRE:
		step->thread = first_to_expire(generator, waiting | on_conds);
		if (step->thread == NONE)
			return false;
		step->value = generator->deadline[step->thread];
		generator->deadline[step->thread] = 0;
		return true;
	case INTERRUPT:
		if (only_futexes)
			return false;
		/* fall through */
	case RESTART:
		step->thread = one_of(generator, waiting | on_conds);
		if (step->thread == NONE)
			return false;
		/* Linux restarts a futex's wait after any signal. */
		if (waiting & ONLY(step->thread) &&
		    is_futex(model->cast, model->thread[step->thread].waits_for))
			step->action = RESTART;
		return true;
	default:
		step->thread = one_of(generator, waiting && chance(generator, 50) ? waiting : all);
		if (on_conds && chance(generator, 25))
			step->thread = one_of(generator, on_conds);
		if (generator->style == CHAIN && waiting && chance(generator, 50))
			step->thread = farthest_waiter(model);
		if (generator->style == HUB && chance(generator, 85)) {
			if (raise_behind_first(generator, model, step))
				return true;
			step->thread = one_of(generator, all & ~waiting);
		}
		choose_policy(generator, model, step);
		return true;
	}
}

static int weight_of(const struct generator *generator, enum action action)
{
	int more = generator->cast.has_anonymous_holds ? anonymous_weights[action] : 0;

	if (action < UNLOCK_OTHER)
		return weights[generator->style][action] + more;
	if (action == UNLOCK_OTHER ? !generator->cast.in_memory : !generator->cast.conds)
		return 0;
	return memory_weights[action] * (generator->style == MONITOR ? 3 : 1) + more;
}

static enum action choose_action(struct generator *generator)
{
	int weight[ACTIONS], total = 0, action = 0;

	for (int each = 0; each < ACTIONS; each++)
		total += weight[each] = weight_of(generator, each);
	for (int left = between(generator, 0, total - 1); left >= weight[action]; action++)
		left -= weight[action];
	return action;
}

/* The graph has no cycle, so with no waiter on a condition and no anonymous hold, some holder can unlock. */
static bool drain(struct generator *generator, const struct model *model, struct step *step)
{
	thread_set holders = 0;

	if (model->paused) {
		*step = (struct step){ RESUME, one_of(generator, model->paused) };
		return true;
	}
	if (model_on_conds(model)) {
		*step = (struct step){ BROADCAST, one_of(generator, model_idle(model)) };
		step->cond = model->thread[one_of(generator, model_on_conds(model))].cond;
		return true;
	}
	if (model_held_anonymously(model)) {
		*step = (struct step){ UNLOCK_OTHER, one_of(generator, model_idle(model)) };
		step->lock = one_of(generator, model_held_anonymously(model));
		return true;
	}
	for (int lock = 0; lock < model->cast->locks; lock++)
		holders |= model_holders(model, lock);
	if (!holders)
		return false;
	*step = (struct step){ UNLOCK, one_of(generator, holders & ~model_waiting(model)) };
	step->lock = one_of(generator, locks_held(model, step->thread));
	return true;
}

static bool choose_step(struct generator *generator, const struct model *model, struct step *step)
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

bool generator_next(struct generator *generator, const struct model *model, struct step *step)
{
	if (!choose_step(generator, model, step))
		return false;
	step->asks_state = generator->ask_percent && chance(generator, generator->ask_percent);
	return true;
}
