// SPDX-License-Identifier: GPL-2.0
/* Plays a step on the real threads, has the model judge it, and explains a mismatch. */
#include <error.h>

#include "../common/thread.h"
#include "episode.h"
#include "system.h"

/*
 * How often to look before calling it a mismatch. Counting looks, each after a sleep, keeps a
 * stalled host from using up the patience. A futex has no deferred work to wait for.
 */
#define LOOKS		20000
#define FUTEX_LOOKS	200

void episode_open(struct episode *episode, const struct cast *cast, struct coverage *coverage)
{
	model_init(&episode->model, cast);
	episode->coverage = coverage;
	episode->length = 0;
	system_open(cast);
}

/* If a step can go several ways, one look may catch it passing through the end of another. */
static bool is_confirmed(const struct episode *episode, const struct step *step)
{
	struct outcome again;

	return !episode->verdict.open ||
	       (system_observe(step, &again) && !memcmp(&again, &episode->seen, sizeof(again)));
}

static bool comes_to_allowed_rest(struct episode *episode, const struct step *step)
{
	bool futex = episode->model.cast->mode == FUTEX;
	bool awaits_timer = step->action == BRIEFLOCK || step->action == EXPIRE;
	int final_looks = 0;

	for (int look = 0; look < LOOKS && final_looks < FUTEX_LOOKS; look++) {
		episode->still = system_observe(step, &episode->seen);
		model_judge(&episode->model, step, &episode->seen, &episode->verdict);
		if (episode->still && episode->verdict.allowed && is_confirmed(episode, step))
			return true;
		final_looks += futex && episode->still &&
			       (!awaits_timer || episode->seen.thread[step->thread].returned);
		usleep(look < 20 ? 50 : 500);
	}
	return false;
}

bool episode_play(struct episode *episode, const struct step *step)
{
	bool allowed;

	if (episode->length == MAX_EPISODE_STEPS)
		error(2, 0, "the episode is too long");
	system_begin_step(step);
	if (step->action == SET_POLICY && episode->model.cast->mode != FUTEX &&
	    episode->model.thread[step->thread].waits_for != NONE)
		system_await_repair();
	allowed = comes_to_allowed_rest(episode, step);
	system_end_step(step);

	episode->history[episode->length].step = *step;
	memcpy(episode->history[episode->length++].thread, episode->seen.thread,
	       sizeof(episode->seen.thread));
	if (allowed) {
		coverage_note(episode->coverage, &episode->model, step, &episode->seen,
			      &episode->verdict);
		episode->model = episode->verdict.next;
	}
	return allowed;
}

bool episode_only_priorities_differ(const struct episode *episode)
{
	struct outcome corrected = episode->seen;

	for (int thread = 0; thread < MAX_THREADS; thread++)
		corrected.thread[thread].priority = episode->verdict.example.thread[thread].priority;
	return episode->still && !memcmp(&corrected, &episode->verdict.example, sizeof(corrected));
}

static const char *result_name(const struct thread_outcome *thread)
{
	if (!thread->returned)
		return "nothing";
	return thread->error ? strerrorname_np(thread->error) ?: "an unknown error" : "0";
}

static void print_step(const struct step *step)
{
	static const char *const verbs[ACTIONS] = {
		[LOCK] = "locks", [TRYLOCK] = "tries", [TIMEDLOCK] = "locks with a deadline",
		[BRIEFLOCK] = "waits briefly for", [UNLOCK] = "unlocks", [DOWNGRADE] = "downgrades",
		[CONSISTENT] = "makes consistent", [EXIT] = "exits", [EXPIRE] = "reaches its deadline",
		[INTERRUPT] = "is signalled", [RESTART] = "is signalled with SA_RESTART",
		[SET_POLICY] = "is set to",
	};

	printf("T%d %s", step->thread, verbs[step->action]);
	if (step->action < EXIT)
		printf(" L%d%s", step->lock, step->read ? " to read" : "");
	if (step->action == SET_POLICY)
		printf(" %s %d", step->policy == SCHED_OTHER ? "nice" :
				 step->policy == SCHED_RR ? "RR" : "FIFO", step->value);
}

void episode_print_steps(const struct episode *episode)
{
	for (int index = 0; index < episode->length; index++) {
		const struct thread_outcome *seen = episode->history[index].thread;

		printf("# %4d: ", index + 1);
		print_step(&episode->history[index].step);
		for (int thread = 0; thread < episode->model.cast->threads; thread++) {
			if (seen[thread].returned)
				printf("; T%d gets %s", thread, result_name(&seen[thread]));
			if (index && seen[thread].priority !=
				     episode->history[index - 1].thread[thread].priority)
				printf("; T%d at %d", thread, seen[thread].priority);
		}
		printf("\n");
	}
}

static void print_graph(const struct model *model)
{
	for (int index = 0; index < model->cast->locks; index++) {
		const struct model_lock *lock = &model->lock[index];

		if (!model_holders(model, index))
			continue;
		printf("#   L%d (max_readers %d) is %s by", index,
		       (int)model->cast->max_readers[index], lock->readers ? "read" : "held");
		for_each_in(holder, model_holders(model, index))
			printf(" T%d(%d/%d)", holder, model->thread[holder].base,
			       model->thread[holder].priority);
		for_each_in(waiter, lock->queue) {
			const struct model_thread *thread = &model->thread[waiter];

			printf("; T%d(%d/%d) waits%s", waiter, thread->base, thread->priority,
			       thread->wants_read ? " to read" : "");
			for_each_in(other, thread->behind)
				if (model->thread[other].priority == thread->priority)
					printf(" after T%d", other);
		}
		printf("\n");
	}
}

static void print_thread(const char *side, int index, const struct thread_outcome *thread)
{
	printf("#   %-8s T%d gets %s, at priority %d, nice %d\n", side, index, result_name(thread),
	       thread->priority, thread->nice);
}

static void print_lock(const char *side, int index, const struct lock_outcome *lock)
{
	printf("#   %-8s L%d owner %d, flags %#x, readers %d, waiters %d, top priority %d\n", side,
	       index, lock->owner, lock->flags, lock->readers, lock->waiters, lock->top_priority);
}

void episode_print_mismatch(const struct episode *episode)
{
	const struct outcome *seen = &episode->seen, *due = &episode->verdict.example;

	printf("# before the last step, with (base/effective) priorities:\n");
	print_graph(&episode->model);
	printf("# after ");
	print_step(&episode->history[episode->length - 1].step);
	printf("%s%s:\n", episode->still ? "" : ", which never came to rest",
	       episode->verdict.open ? " (one of the allowed outcomes is shown)" : "");
	for (int index = 0; index < MAX_THREADS; index++) {
		if (memcmp(&seen->thread[index], &due->thread[index], sizeof(due->thread[0]))) {
			print_thread("expected", index, &due->thread[index]);
			print_thread("seen", index, &seen->thread[index]);
		}
	}
	for (int index = 0; index < MAX_LOCKS; index++) {
		if (memcmp(&seen->lock[index], &due->lock[index], sizeof(due->lock[0]))) {
			print_lock("expected", index, &due->lock[index]);
			print_lock("seen", index, &seen->lock[index]);
		}
	}
}
