// SPDX-License-Identifier: GPL-2.0
/*
 * The specification as a wait-for graph, written from docs/ and not from the module.
 *
 * A step changes the graph, and then things settle: priorities follow the one rule, and heads of
 * queues enter. The order of those events is open and can decide who enters, so the model tries
 * every order, and allows an outcome only if one of them ends in it. Of the order within each
 * queue, it remembers what all those that end in it agree on.
 *
 * A lock in memory lets a newcomer pass a normal waiter that has been woken and has not yet run. Only
 * a BRIEFWAIT has both a release and a newcomer, so the model allows that in no other step.
 */
#include <errno.h>
#include <sched.h>
#include <string.h>

#include <rust_rtmutex.h>

#include "model.h"

/* The second half of a step that has two. */
enum sequel { NO_SEQUEL, TIME_OUT, LOCK_AGAIN, REFUSE };

enum manner { MAY_WAIT, TRY, TRY_PAST_WAITERS };

/* A moment within a step. */
struct world {
	struct model model;
	enum sequel sequel;
	thread_set moved;	/* waiters whose priority has changed, if only for a moment */
	thread_set signalled;	/* have come from a condition to their mutex */
	thread_set doubted;	/* those of them that closed a cycle, and may yet be refused */
	thread_set relocking;	/* the library has yet to lock their mutex again */
	thread_set passers;	/* readers that may pass, because they are or were in a cycle */
	thread_set passed;	/* were in a queue whose writers went to the back for a reader */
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
	for (struct model_thread *thread = model->thread; thread < model->thread + MAX_THREADS; thread++)
		thread->waits_for = thread->mutex = thread->cond = NONE;
	for (int lock = 0; lock < MAX_LOCKS; lock++)
		model->lock[lock].writer = NONE;
}

static int top_priority(const struct model *model, int lock)
{
	return model_top_priority(model, model->lock[lock].queue);
}

static bool is_exclusive(const struct model_lock *lock)
{
	return lock->writer != NONE || lock->is_abandoned;
}

static bool has_room(const struct model *model, int index, bool read)
{
	const struct model_lock *lock = &model->lock[index];
	uint32_t readers = count_of(lock->readers) + lock->anonymous_reads;

	if (!read)
		return !model_is_held(model, index);
	return !is_exclusive(lock) && readers < model->cast->max_readers[index];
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
	world->model.thread[thread].mutex = NONE;
	world->model.thread[thread].timed_out = false;
}

static void lose_place(struct model *model, int waiter)
{
	for (int other = 0; other < model->cast->threads; other++)
		model->thread[other].behind &= ~ONLY(waiter);
}

void model_forget_place(struct model *model, int waiter)
{
	lose_place(model, waiter);
	model->thread[waiter].behind = 0;
}

/* Waiters that move or are signalled in the same step do so in no set order. */
static void go_to_back(struct world *world, int waiter)
{
	struct model_thread *thread = &world->model.thread[waiter];

	thread->behind = world->model.lock[thread->waits_for].queue & ~world->moved & ~world->signalled;
}

static void leave_queue(struct model *model, int waiter)
{
	lose_place(model, waiter);
	model->lock[model->thread[waiter].waits_for].queue &= ~ONLY(waiter);
	model->thread[waiter].waits_for = NONE;
	model->thread[waiter].behind = 0;
}

static void join_queue(struct model *model, int waiter, int lock, bool read)
{
	model->thread[waiter].waits_for = lock;
	model->thread[waiter].wants_read = read;
	model->thread[waiter].behind = model->lock[lock].queue;
	model->lock[lock].queue |= ONLY(waiter);
}

static void join_cond(struct model *model, int waiter, int cond)
{
	model->thread[waiter].cond = cond;
	model->thread[waiter].behind = model->cond[cond].queue;
	model->cond[cond].queue |= ONLY(waiter);
}

/* Its wait is not over for that. */
static void leave_cond(struct model *model, int waiter)
{
	model_forget_place(model, waiter);
	model->cond[model->thread[waiter].cond].queue &= ~ONLY(waiter);
}

static void change_priority(struct world *world, int thread, int priority)
{
	world->model.thread[thread].priority = priority;
	if (!(model_idle(&world->model) & ONLY(thread))) {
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
	finish_call(world, thread, lock->owner_died ? EOWNERDEAD :
				   world->model.thread[thread].timed_out ? ETIMEDOUT : 0);
}

/* Whether no waiter for the lock can keep a reader out. */
static bool admits_any_reader(const struct model *model, int lock)
{
	return model_may_be_passed(model, lock) && top_priority(model, lock) <= 0;
}

/* Whether a reader that has just come enters past every waiter. */
static bool admits_new_reader(const struct model *model, int lock, enum manner manner)
{
	return admits_any_reader(model, lock) ||
	       (model_may_be_passed(model, lock) &&
		(model->lock[lock].anonymous_reads || manner == TRY_PAST_WAITERS));
}

static void acquire(struct world *world, int thread, int index, bool read, enum manner manner)
{
	struct model *model = &world->model;
	struct model_lock *lock = &model->lock[index];
	bool outranks = model->thread[thread].priority > top_priority(model, index) ||
			(read && admits_new_reader(model, index, manner));

	if (read && !model->cast->max_readers[index]) {
		finish_call(world, thread, EINVAL);
	} else if ((read && lock->reads[thread]) || (has_room(model, index, read) && outranks)) {
		enter(world, thread, index, read);
	} else if (manner != MAY_WAIT) {
		finish_call(world, thread, EBUSY);
	} else if (lock->is_semaphore && lock->writer == thread) {
		finish_call(world, thread, EDEADLK);
	} else if (is_futex(model->cast, index)) {
		/* Linux boosts as it searches, so a wait that it refuses can reorder queues. */
		if (model_leads_to(model, index, thread))
			world->sequel = REFUSE;
		join_queue(model, thread, index, read);
	} else {
		if (model_deadlocks(model, index, thread, read))
			finish_call(world, thread, EDEADLK);
		else
			join_queue(model, thread, index, read);
		world->passers |= model_passers_between(model, index, thread);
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

static void make_anonymous(struct model_lock *lock, int thread)
{
	lock->is_abandoned |= lock->writer == thread;
	lock->anonymous_reads += lock->reads[thread];
	while (!unlock(lock, thread))
		;
}

/* Which of a robust lock's several readers loses a hold is not specified, so no step asks for that. */
static int unlock_other(struct model *model, const struct step *step)
{
	struct model_lock *lock = &model->lock[step->lock];

	lock->is_semaphore |= step->sets_semaphore;
	if (model->cast->stalled & ONLY(step->lock) && !lock->anonymous_reads && count_of(lock->readers) > 1)
		for_each_in(reader, lock->readers)
			make_anonymous(lock, reader);

	if (lock->anonymous_reads) {
		lock->anonymous_reads--;
	} else if (model_anonymous_holds(model, step->lock)) {
		lock->is_abandoned = false;
		lock->writer = NONE;
	} else if (lock->readers) {
		return unlock(lock, __builtin_ctz(lock->readers));
	} else if (lock->writer != NONE && !step->keeps_writer) {
		lock->writer = NONE;
	} else {
		return EPERM;
	}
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
	if (model->thread[thread].cond != NONE)
		model->cond[model->thread[thread].cond].may_stay_marked = true;
	model->thread[thread].cond = model->thread[thread].mutex = NONE;
	model->paused &= ~ONLY(thread);

	for (int index = 0; index < model->cast->locks; index++) {
		struct model_lock *lock = &model->lock[index];

		if (model->cast->stalled & ONLY(index)) {
			make_anonymous(lock, thread);
			continue;
		}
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

static void time_out(struct world *world, int waiter)
{
	leave_cond(&world->model, waiter);
	world->model.thread[waiter].cond = NONE;
	world->model.thread[waiter].timed_out = true;
	world->relocking |= ONLY(waiter);
}

static void wait_on_cond(struct world *world, const struct step *step)
{
	struct model *model = &world->model;

	if (unlock(&model->lock[step->lock], step->thread)) {
		finish_call(world, step->thread, EPERM);
		return;
	}
	model->thread[step->thread].mutex = step->lock;
	model->thread[step->thread].waits_bare = false;
	join_cond(model, step->thread, step->cond);
	if (step->action == BRIEFWAIT)
		time_out(world, step->thread);
}

/* The chosen keep their order, behind those that wait for their mutex already. */
static void notify(struct world *world, int cond, thread_set chosen)
{
	const struct model before = world->model;
	struct model *model = &world->model;

	for_each_in(waiter, chosen)
		leave_cond(model, waiter);
	for_each_in(waiter, chosen)
		join_queue(model, waiter, before.thread[waiter].mutex, false);
	for_each_in(waiter, chosen) {
		int mutex = before.thread[waiter].mutex;

		model->thread[waiter].behind = before.lock[mutex].queue |
					       (before.thread[waiter].behind & model->lock[mutex].queue);
		if (model_deadlocks(model, mutex, waiter, false))
			world->doubted |= ONLY(waiter);
		world->passers |= model_passers_between(model, mutex, waiter);
	}
	for_each_in(waiter, chosen | (model_awaiting(model, cond) & model->paused))
		model->thread[waiter].cond = NONE;
	model->cond[cond].may_stay_marked = false;
	world->signalled = chosen;
}

static void resume(struct world *world, int waiter)
{
	struct model *model = &world->model;

	model->paused &= ~ONLY(waiter);
	if (model->thread[waiter].cond == NONE)
		world->relocking |= ONLY(waiter);
	else
		join_cond(model, waiter, model->thread[waiter].cond);
}

static void expire(struct world *world, int waiter)
{
	struct model *model = &world->model;

	/* The deadline of a wait that has been signalled no longer counts. */
	if (model->thread[waiter].cond != NONE) {
		time_out(world, waiter);
	} else if (model->thread[waiter].mutex == NONE) {
		leave_queue(model, waiter);
		finish_call(world, waiter, ETIMEDOUT);
	}
}

static void interrupt(struct world *world, const struct step *step)
{
	struct model *model = &world->model;

	if (model->thread[step->thread].cond != NONE) {
		leave_cond(model, step->thread);
		resume(world, step->thread);
		return;
	}
	if (signal_ends_wait(model, step))
		finish_call(world, step->thread, EINTR);
	else
		world->sequel = LOCK_AGAIN;
	leave_queue(model, step->thread);
}

/* A signal or a broadcast goes to the chosen. */
static void begin(struct world *world, const struct step *step, thread_set chosen)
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
		acquire(world, thread, step->lock, step->read,
			step->action != TRYLOCK ? MAY_WAIT : step->passes_waiters ? TRY_PAST_WAITERS : TRY);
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
		expire(world, thread);
		break;
	case INTERRUPT:
	case RESTART:
		interrupt(world, step);
		break;
	case UNLOCK_OTHER:
		finish_call(world, thread, unlock_other(model, step));
		break;
	case WAIT:
	case TIMEDWAIT:
	case BRIEFWAIT:
		wait_on_cond(world, step);
		break;
	case SIGNAL:
	case BROADCAST:
		notify(world, step->cond, chosen);
		finish_call(world, thread, 0);
		break;
	case PAUSE:
		leave_cond(model, thread);
		model->paused |= ONLY(thread);
		break;
	case RESUME:
		resume(world, thread);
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
		acquire(world, thread, before->waits_for, before->wants_read, MAY_WAIT);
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
	struct words_outcome due = { lock->writer == NONE ? 0 : ONLY(lock->writer), .marking = MARKED };

	if (!model_is_claimed(model, index)) {
		due.readers = lock->readers;
		due.read_holds = model_read_holds(model, index) - lock->anonymous_reads;
		due.marking = UNMARKED;
	}
	if (model->cast->stalled & ONLY(index)) {
		due.counted_reads = model_read_holds(model, index);
		due.names_dead_writer = lock->is_abandoned;
	}
	return due;
}

static struct cond_outcome describe_cond(const struct model *model, int index, const struct step *step,
					 const struct outcome *seen)
{
	const struct model_cond *cond = &model->cond[index];
	bool stayed_marked = cond->may_stay_marked && seen->cond[index].marking == MARKED;
	struct cond_outcome due = { model_awaiting(model, index) || stayed_marked ? MARKED : UNMARKED };

	if (step->asks_state && cond->queue) {
		due.waiters = count_of(cond->queue);
		due.top_priority = model_top_priority(model, cond->queue);
	}
	return due;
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
		if (shows_queued(model->cast, step) && !is_futex(model->cast, index)) {
			outcome->queued |= lock->queue;
			outcome->behind_anonymous |= model_anonymous_holds(model, index) ? lock->queue : 0;
		}
		if (!shows_state(model->cast, step, index))
			continue;
		state->owner = lock->is_semaphore ? NONE : lock->writer;
		if (is_futex(model->cast, index))
			continue;
		state->flags = (is_exclusive(lock) ? RTM_STATE_EXCLUSIVE : 0) |
			       (lock->owner_died ? RTM_STATE_OWNER_DIED : 0);
		state->readers = count_of(lock->readers) + !!lock->anonymous_reads;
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
	for (int cond = 0; cond < model->cast->conds; cond++)
		verdict->example.cond[cond] = search->blind.conds & ONLY(cond) ? search->seen->cond[cond] :
					      describe_cond(model, cond, search->step, search->seen);
	for_each_in(thread, search->blind.threads)
		verdict->example.thread[thread] = search->seen->thread[thread];
	verdict->example.queued ^= (verdict->example.queued ^ search->seen->queued) & search->blind.threads;
	verdict->example.behind_anonymous ^=
		(verdict->example.behind_anonymous ^ search->seen->behind_anonymous) & search->blind.threads;
	for_each_in(lock, search->blind.locks) {
		verdict->example.lock[lock] = search->seen->lock[lock];
		verdict->example.words[lock] = search->seen->words[lock];
	}
	if (memcmp(&verdict->example, search->seen, sizeof(*search->seen)))
		return;

	/*
	 * One whose priority came back to where it was may have kept its place, or not. So may one on a
	 * condition, whatever the change.
	 */
	for_each_in(waiter, world->moved & ~world->passed & model_waiting(model))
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

	hash *= 0x9e3779b97f4a7c15ULL;
	hash ^= (uint64_t)world->signalled << 48 | (uint64_t)world->passers << 32 |
		(uint64_t)world->doubted << 16 | world->relocking;
	hash = hash * 0x9e3779b97f4a7c15ULL + world->passed;

	for (int index = 0; index < world->model.cast->threads; index++) {
		const struct model_thread *thread = &world->model.thread[index];

		hash *= 0x9e3779b97f4a7c15ULL;
		hash ^= hash >> 29;
		hash += (uint64_t)world->error[index] << 32 | (uint64_t)thread->behind << 16 |
			thread->priority << 8 | (uint8_t)thread->waits_for;
	}
	slot = &met[hash * 0x9e3779b97f4a7c15ULL >> 48];
	if (*slot == hash)
		return true;
	*slot = hash;
	return false;
}

static void explore(struct world *world, struct search *search);

static void explore_entry(struct world next, struct search *search, int waiter)
{
	struct model_thread was = next.model.thread[waiter];

	leave_queue(&next.model, waiter);
	enter(&next, waiter, was.waits_for, was.wants_read);
	search->verdict->entered |= ONLY(waiter);
	explore(&next, search);
}

/* Returns whether some reader has to pass. */
static bool explore_passing(const struct world *world, struct search *search)
{
	const struct model *model = &world->model;
	bool must = false;

	for_each_in(lock, model->cast->passable) {
		for_each_in(reader, model_is_read(model, lock) ? fitting(model, lock) : 0) {
			bool is_due = admits_any_reader(model, lock) || model_leads_to(model, lock, reader);
			struct world next;

			if (!is_due && !(world->passers & ONLY(reader)))
				continue;
			must |= is_due;
			next = *world;
			/* Normal writers go to the back in turn, which may leave them in any order. */
			next.passed |= admits_any_reader(model, lock) ? model->lock[lock].queue : 0;
			for_each_in(waiter, next.passed & model->lock[lock].queue)
				model_forget_place(&next.model, waiter);
			explore_entry(next, search, reader);
			/* Or else the search would try every order of a crowd, to no purpose. */
			if (admits_any_reader(model, lock))
				break;
		}
	}
	return must;
}

/* The ways from a condition back to the mutex. Returns whether some thread is on one. */
static bool explore_returns(const struct world *world, struct search *search)
{
	const struct model *model = &world->model;
	thread_set doubted = world->doubted & model_waiting(model);
	struct world next;

	for_each_in(waiter, doubted) {
		next = *world;
		next.doubted &= ~ONLY(waiter);
		next.relocking |= ONLY(waiter);
		leave_queue(&next.model, waiter);
		explore(&next, search);

		/* The cycle may have opened before its search was round it. */
		if (!model_deadlocks(model, model->thread[waiter].mutex, waiter, false)) {
			next = *world;
			next.doubted &= ~ONLY(waiter);
			explore(&next, search);
		}
	}

	for_each_in(thread, world->relocking) {
		int mutex = model->thread[thread].mutex;

		next = *world;
		next.relocking &= ~ONLY(thread);
		acquire(&next, thread, mutex, false, MAY_WAIT);
		explore(&next, search);

		if (search->step->action == BRIEFWAIT && has_room(model, mutex, false) &&
		    !top_priority(model, mutex)) {
			next = *world;
			next.relocking &= ~ONLY(thread);
			enter(&next, thread, mutex, false);
			explore(&next, search);
		}
	}
	return doubted || world->relocking;
}

static void explore(struct world *world, struct search *search)
{
	thread_set contested = apply_rule_elsewhere(world);
	const struct model *model = &world->model;
	const struct step *step = search->step;
	bool settled = true;
	struct world next;

	if ((contested || world->signalled) && met_before(world, search))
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
		for_each_in(waiter, entering)
			explore_entry(*world, search, waiter);
	}
	settled &= !explore_passing(world, search);
	settled &= !explore_returns(world, search);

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

static void explore_step(struct search *search, thread_set chosen)
{
	struct world world = { .model = *search->before };

	begin(&world, search->step, chosen);
	explore(&world, search);
}

void model_judge(const struct model *model, const struct step *step, const struct outcome *seen,
		 struct blind_spot blind, struct verdict *verdict)
{
	static uint64_t searches;
	struct search search = { model, step, seen, blind, verdict, ++searches };
	thread_set queue = model->cond[step->cond].queue;

	verdict->allowed = false;
	verdict->moved = verdict->entered = 0;
	if (step->action == SIGNAL && queue) {
		for_each_in(first, model_first_of(model, queue))
			explore_step(&search, ONLY(first));
	} else {
		explore_step(&search, queue);
	}
	verdict->open = search.endings > 1;
}
