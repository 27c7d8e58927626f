// SPDX-License-Identifier: GPL-2.0
/*
 * The specification as a wait-for graph, written from docs/ and not from the module.
 *
 * A step changes the graph, and then things settle: priorities follow the one rule, and heads of
 * queues enter. The order of those events is open and can decide who enters, so the model tries
 * every order, and allows an outcome only if one of them ends in it. Of the order within each
 * queue, it remembers what all those that end in it agree on.
 *
 * A lock in memory lets a newcomer pass a normal waiter that has been woken and has not yet run. No
 * step has both a release and a newcomer, so the model allows no passing at all.
 */
#include <errno.h>
#include <sched.h>
#include <string.h>

#include <rust_rtmutex.h>

#include "model.h"

/* The second half of a step that has two. */
enum sequel { NO_SEQUEL, TIME_OUT, LOCK_AGAIN, REFUSE };

/* A moment within a step. */
struct world {
	struct model model;
	enum sequel sequel;
	thread_set moved;	/* waiters whose priority has changed, if only for a moment */
	thread_set returned;
	uint8_t error[MAX_THREADS];
};

struct search {
	const struct model *before;
	const struct step *step;
	const struct outcome *seen;
	struct blind_spot blind;
	struct verdict *verdict;
	uint64_t salt;
	int endings;
};

void model_init(struct model *model, const struct cast *cast)
{
	memset(model, 0, sizeof(*model));
	model->cast = cast;
	for (int thread = 0; thread < MAX_THREADS; thread++)
		model->thread[thread].waits_for = NONE;
	for (int lock = 0; lock < MAX_LOCKS; lock++)
		model->lock[lock].writer = NONE;
}

thread_set model_holders(const struct model *model, int lock)
{
	int writer = model->lock[lock].writer;

	return writer == NONE ? model->lock[lock].readers : ONLY(writer);
}

thread_set model_waiting(const struct model *model)
{
	thread_set waiting = 0;

	for (int lock = 0; lock < model->cast->locks; lock++)
		waiting |= model->lock[lock].queue;
	return waiting;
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
	return step->action < EXIT ? step->lock : before->thread[step->thread].waits_for;
}

int model_read_holds(const struct model *model, int lock)
{
	int holds = 0;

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

bool model_leads_to(const struct model *model, int lock, int thread)
{
	for_each_in(holder, model_holders(model, lock)) {
		int next = model->thread[holder].waits_for;

		if (holder == thread || (next != NONE && model_leads_to(model, next, thread)))
			return true;
	}
	return false;
}

/* -1 for an empty queue, which everybody outranks. */
static int top_priority(const struct model *model, int lock)
{
	int top = -1;

	for_each_in(waiter, model->lock[lock].queue)
		if (model->thread[waiter].priority > top)
			top = model->thread[waiter].priority;
	return top;
}

thread_set model_heads(const struct model *model, int lock)
{
	int top = top_priority(model, lock);
	thread_set equals = 0, heads = 0;

	for_each_in(waiter, model->lock[lock].queue)
		if (model->thread[waiter].priority == top)
			equals |= ONLY(waiter);
	for_each_in(waiter, equals)
		if (!(model->thread[waiter].behind & equals))
			heads |= ONLY(waiter);
	return heads;
}

static bool has_room(const struct model *model, int lock, bool read)
{
	if (!read)
		return !model_holders(model, lock);
	return model->lock[lock].writer == NONE &&
	       (uint32_t)count_of(model->lock[lock].readers) < model->cast->max_readers[lock];
}

/* The waiters that would enter if they were first. */
static thread_set fitting(const struct model *model, int lock)
{
	thread_set fit = 0;

	for_each_in(waiter, model->lock[lock].queue)
		if (has_room(model, lock, model->thread[waiter].wants_read))
			fit |= ONLY(waiter);
	return fit;
}

/* The one rule. */
static int due_priority(const struct model *model, int thread)
{
	int due = model->thread[thread].base;

	for (int lock = 0; lock < model->cast->locks; lock++)
		if (model_holders(model, lock) & ONLY(thread) && top_priority(model, lock) > due)
			due = top_priority(model, lock);
	return due;
}

static void finish_call(struct world *world, int thread, int error)
{
	world->returned |= ONLY(thread);
	world->error[thread] = error;
}

static void lose_place(struct model *model, int waiter)
{
	for_each_in(other, model->lock[model->thread[waiter].waits_for].queue)
		model->thread[other].behind &= ~ONLY(waiter);
}

void model_forget_place(struct model *model, int waiter)
{
	lose_place(model, waiter);
	model->thread[waiter].behind = 0;
}

/* Waiters that move in the same step do so in no set order. */
static void go_to_back(struct world *world, int waiter)
{
	struct model_thread *thread = &world->model.thread[waiter];

	thread->behind = world->model.lock[thread->waits_for].queue & ~world->moved;
}

static void leave_queue(struct model *model, int waiter)
{
	lose_place(model, waiter);
	model->lock[model->thread[waiter].waits_for].queue &= ~ONLY(waiter);
	model->thread[waiter].waits_for = NONE;
	model->thread[waiter].behind = 0;
}

static void change_priority(struct world *world, int thread, int priority)
{
	world->model.thread[thread].priority = priority;
	if (world->model.thread[thread].waits_for != NONE) {
		world->moved |= ONLY(thread);
		lose_place(&world->model, thread);
	}
}

static void enter(struct world *world, int thread, int index, bool read)
{
	struct model_lock *lock = &world->model.lock[index];

	if (read) {
		lock->readers |= ONLY(thread);
		lock->reads[thread]++;
	} else {
		lock->writer = thread;
	}
	finish_call(world, thread, lock->owner_died ? EOWNERDEAD : 0);
}

static void acquire(struct world *world, int thread, int index, bool read, bool may_wait)
{
	struct model *model = &world->model;
	struct model_lock *lock = &model->lock[index];
	bool outranks = model->thread[thread].priority > top_priority(model, index);
	bool closes_cycle = model_leads_to(model, index, thread);

	if (read && !model->cast->max_readers[index]) {
		finish_call(world, thread, EINVAL);
	} else if ((read && lock->reads[thread]) || (has_room(model, index, read) && outranks)) {
		enter(world, thread, index, read);
	} else if (!may_wait) {
		finish_call(world, thread, EBUSY);
	} else if (closes_cycle && !is_futex(model->cast, index)) {
		finish_call(world, thread, EDEADLK);
	} else {
		/* Linux boosts as it searches, so a wait that it refuses can reorder queues. */
		if (closes_cycle)
			world->sequel = REFUSE;
		model->thread[thread].waits_for = index;
		model->thread[thread].wants_read = read;
		model->thread[thread].behind = lock->queue;
		lock->queue |= ONLY(thread);
	}
}

static int unlock(struct model_lock *lock, int thread)
{
	if (lock->writer == thread)
		lock->writer = NONE;
	else if (!lock->reads[thread])
		return EPERM;
	else if (!--lock->reads[thread])
		lock->readers &= ~ONLY(thread);
	return 0;
}

static int downgrade(struct model *model, int index, int thread)
{
	struct model_lock *lock = &model->lock[index];

	if (!model->cast->max_readers[index])
		return EINVAL;
	if (lock->writer != thread)
		return EPERM;
	lock->writer = NONE;
	lock->readers = ONLY(thread);
	lock->reads[thread] = 1;
	return 0;
}

static void die(struct model *model, int thread)
{
	for (int index = 0; index < model->cast->locks; index++) {
		struct model_lock *lock = &model->lock[index];

		lock->owner_died |= lock->writer == thread && !is_futex(model->cast, index);
		/* A waiter would write the words as it left. */
		lock->is_stale |= is_in_memory(model->cast, index) && lock->reads[thread] &&
				  model_is_claimed(model, index) && !lock->queue;
		while (!unlock(lock, thread))
			;
	}
}

/* In memory, any signal ends the module's wait, and after any the library waits again. */
static bool signal_ends_wait(const struct model *model, const struct step *step)
{
	const struct model_thread *waiter = &model->thread[step->thread];

	if (is_in_memory(model->cast, waiter->waits_for))
		return waiter->waits_bare;
	return step->action == INTERRUPT;
}

static void begin(struct world *world, const struct step *step)
{
	struct model *model = &world->model;
	struct model_lock *lock = &model->lock[step->lock];
	int thread = step->thread, called = model_lock_of(model, step);

	switch (step->action) {
	case BRIEFLOCK:
		world->sequel = TIME_OUT;
		/* fall through */
	case LOCK:
	case TIMEDLOCK:
	case TRYLOCK:
		model->thread[thread].waits_bare = step->bare;
		acquire(world, thread, step->lock, step->read, step->action != TRYLOCK);
		break;
	case UNLOCK:
		finish_call(world, thread, unlock(lock, thread));
		break;
	case DOWNGRADE:
		finish_call(world, thread, downgrade(model, step->lock, thread));
		break;
	case CONSISTENT:
		lock->owner_died &= lock->writer != thread;
		finish_call(world, thread, lock->writer == thread ? 0 : EPERM);
		break;
	case EXIT:
		die(model, thread);
		break;
	case EXPIRE:
		leave_queue(model, thread);
		finish_call(world, thread, ETIMEDOUT);
		break;
	case INTERRUPT:
	case RESTART:
		if (signal_ends_wait(model, step))
			finish_call(world, thread, EINTR);
		else
			world->sequel = LOCK_AGAIN;
		leave_queue(model, thread);
		break;
	default:
		model->thread[thread].base = step->policy == SCHED_OTHER ? 0 : step->value;
		model->thread[thread].nice = step->policy == SCHED_OTHER ? step->value : 0;
	}
	for_each_in(index, model->cast->in_memory)
		if (step->asks_state || index == called)
			model->lock[index].is_stale = false;
}

static void play_sequel(struct world *world, const struct search *search)
{
	int thread = search->step->thread;
	const struct model_thread *before = &search->before->thread[thread];

	if (world->sequel == LOCK_AGAIN) {
		acquire(world, thread, before->waits_for, before->wants_read, true);
	} else if (world->model.thread[thread].waits_for != NONE) {
		leave_queue(&world->model, thread);
		finish_call(world, thread, world->sequel == REFUSE ? EDEADLK : ETIMEDOUT);
	}
	world->sequel = NO_SEQUEL;
}

/*
 * When a new priority arrives matters only in a queue that somebody could enter from. So this
 * applies the rule at once to all other threads, and returns the waiters of such queues.
 */
static thread_set apply_rule_elsewhere(struct world *world)
{
	struct model *model = &world->model;
	thread_set contested = 0, others, waiting = model_waiting(model);
	int8_t priority[MAX_THREADS];
	bool raised;

	for (int lock = 0; lock < model->cast->locks; lock++)
		if (fitting(model, lock))
			contested |= model->lock[lock].queue;
	others = ((1U << model->cast->threads) - 1) & ~contested;

	for_each_in(thread, contested)
		priority[thread] = model->thread[thread].priority;
	for_each_in(thread, others)
		priority[thread] = model->thread[thread].base;
	do {
		raised = false;
		for_each_in(waiter, waiting) {
			int lock = model->thread[waiter].waits_for;

			for_each_in(holder, model_holders(model, lock) & others) {
				if (priority[holder] < priority[waiter]) {
					priority[holder] = priority[waiter];
					raised = true;
				}
			}
		}
	} while (raised);

	for_each_in(thread, others)
		if (priority[thread] != model->thread[thread].priority)
			change_priority(world, thread, priority[thread]);
	return contested;
}

static struct words_outcome describe_words(const struct model *model, int index)
{
	const struct model_lock *lock = &model->lock[index];
	thread_set writer = lock->writer == NONE ? 0 : ONLY(lock->writer);

	if (model_is_claimed(model, index))
		return (struct words_outcome){ writer, .marking = MARKED };
	return (struct words_outcome){ writer, lock->readers, model_read_holds(model, index), UNMARKED };
}

static void describe(const struct world *world, const struct step *step, struct outcome *outcome)
{
	const struct model *model = &world->model;

	memset(outcome, 0, sizeof(*outcome));
	for (int index = 0; index < model->cast->threads; index++) {
		const struct model_thread *thread = &model->thread[index];

		outcome->thread[index] = (struct thread_outcome){
			.returned = !!(world->returned & ONLY(index)),
			.error = world->error[index],
			.priority = thread->priority,
			.nice = thread->priority ? 0 : thread->nice,
		};
	}
	for (int index = 0; index < model->cast->locks; index++) {
		const struct model_lock *lock = &model->lock[index];
		struct lock_outcome *state = &outcome->lock[index];

		if (is_in_memory(model->cast, index))
			outcome->words[index] = describe_words(model, index);
		if (!shows_state(model->cast, step, index))
			continue;
		state->owner = lock->writer;
		if (is_futex(model->cast, index))
			continue;
		state->flags = (lock->writer != NONE ? RTM_STATE_EXCLUSIVE : 0) |
			       (lock->owner_died ? RTM_STATE_OWNER_DIED : 0);
		state->readers = count_of(lock->readers);
		state->waiters = count_of(lock->queue);
		state->top_priority = lock->queue ? top_priority(model, index) : 0;
	}
}

/*
 * Whenever the kernel recomputes a boost, as at the release of a contended spinlock, a normal task
 * shows the nice value of a normal waiter if that is lower. Its weight does not change.
 */
static void excuse_nice(const struct model *model, struct outcome *due, const struct outcome *seen)
{
	for (int lock = 0; lock < model->cast->locks; lock++)
		for_each_in(holder, model->lock[lock].queue ? model_holders(model, lock) : 0)
			if (!due->thread[holder].priority &&
			    seen->thread[holder].nice < due->thread[holder].nice)
				due->thread[holder].nice = seen->thread[holder].nice;
}

/* Nothing more has to happen in this world: is it the one that was seen? */
static void compare(struct world *world, struct search *search)
{
	struct verdict *verdict = search->verdict;
	struct model *model = &world->model;

	search->endings++;
	verdict->moved |= world->moved;
	describe(world, search->step, &verdict->example);
	excuse_nice(model, &verdict->example, search->seen);
	for_each_in(thread, search->blind.threads)
		verdict->example.thread[thread] = search->seen->thread[thread];
	for_each_in(lock, search->blind.locks) {
		verdict->example.lock[lock] = search->seen->lock[lock];
		verdict->example.words[lock] = search->seen->words[lock];
	}
	if (memcmp(&verdict->example, search->seen, sizeof(*search->seen)))
		return;

	/* One whose priority came back to where it was may have kept its place, or not. */
	for_each_in(waiter, world->moved & model_waiting(model))
		if (model->thread[waiter].priority != search->before->thread[waiter].priority)
			go_to_back(world, waiter);

	/* A reader that fits and stayed out shows that a writer is ahead of it. */
	for (int lock = 0; lock < model->cast->locks; lock++) {
		thread_set heads = model_heads(model, lock), writers = heads & ~fitting(model, lock);

		if (count_of(writers) == 1)
			for_each_in(reader, heads & ~writers)
				model->thread[reader].behind |= writers;
	}

	if (!verdict->allowed)
		verdict->next = *model;
	verdict->allowed = true;
	for (int thread = 0; thread < model->cast->threads; thread++)
		verdict->next.thread[thread].behind &= model->thread[thread].behind;
}

/* Many orders lead to the same world. Forgetting one only costs time. */
static bool met_before(const struct world *world, const struct search *search)
{
	static uint64_t met[1 << 16];
	uint64_t hash = search->salt << 32 | world->moved << 2 | world->sequel, *slot;

	for (int index = 0; index < world->model.cast->threads; index++) {
		const struct model_thread *thread = &world->model.thread[index];

		hash *= 0x9e3779b97f4a7c15ULL;
		hash ^= hash >> 29;
		hash += (uint64_t)thread->behind << 16 | thread->priority << 8 |
			(uint8_t)thread->waits_for;
	}
	slot = &met[hash * 0x9e3779b97f4a7c15ULL >> 48];
	if (*slot == hash)
		return true;
	*slot = hash;
	return false;
}

static void explore(struct world *world, struct search *search)
{
	thread_set contested = apply_rule_elsewhere(world);
	const struct model *model = &world->model;
	const struct step *step = search->step;
	bool settled = true;
	struct world next;

	if (contested && met_before(world, search))
		return;

	for_each_in(waiter, contested) {
		int due = due_priority(model, waiter);

		if (due == model->thread[waiter].priority)
			continue;
		settled = false;
		next = *world;
		change_priority(&next, waiter, due);
		go_to_back(&next, waiter);
		explore(&next, search);
	}

	for (int lock = 0; contested && lock < model->cast->locks; lock++) {
		thread_set heads = model_heads(model, lock), entering = heads & fitting(model, lock);

		if (heads && entering == heads)
			settled = false;
		for_each_in(waiter, entering) {
			next = *world;
			leave_queue(&next.model, waiter);
			enter(&next, waiter, lock, model->thread[waiter].wants_read);
			search->verdict->entered |= ONLY(waiter);
			explore(&next, search);
		}
	}

	/* The boost may let a reader in, and so open the cycle before the search is round it. */
	if (world->sequel == REFUSE && !model_leads_to(model, step->lock, step->thread)) {
		next = *world;
		next.sequel = step->action == BRIEFLOCK ? TIME_OUT : NO_SEQUEL;
		explore(&next, search);
	}

	if (world->sequel) {
		play_sequel(world, search);
		explore(world, search);
	} else if (settled) {
		compare(world, search);
	}
}

void model_judge(const struct model *model, const struct step *step, const struct outcome *seen,
		 struct blind_spot blind, struct verdict *verdict)
{
	static uint64_t searches;
	struct search search = { model, step, seen, blind, verdict, ++searches };
	struct world world = { .model = *model };

	verdict->allowed = false;
	verdict->moved = verdict->entered = 0;
	begin(&world, step);
	explore(&world, &search);
	verdict->open = search.endings > 1;
}
