// SPDX-License-Identifier: GPL-2.0
/* Plays a step on the real threads, has the model judge it, and explains a mismatch. */
#include <error.h>

#include "../common/thread.h"
#include "contention.h"
#include "episode.h"
#include "system.h"

/*
 * How often to look before calling it a mismatch. Counting looks, each after a sleep, keeps a
 * stalled host from using up the patience. A futex has no deferred work to wait for.
 */
#define LOOKS		20000
#define FUTEX_LOOKS	200

void episode_open(struct episode *episode, const struct cast *cast, enum standard standard,
		  struct coverage *coverage)
{
	model_init(&episode->model, cast);
	episode->standard = standard;
	episode->faults = (struct faults){};
	episode->exposure = (struct exposure){};
	episode->coverage = coverage;
	episode->length = 0;
	coverage_begin_episode(coverage);
	if (standard == EXCUSE_FAULTS)
		contention_watch();
	system_open(cast);
}

void episode_close(struct episode *episode)
{
	system_release_all();
	system_close();
}

static void judge(struct episode *episode, const struct step *step, struct blind_spot blind)
{
	model_judge(&episode->model, step, &episode->seen, blind, &episode->verdict);
}

static void find_exposure(struct episode *episode, const struct step *step)
{
	episode->contended |= contention_collect();
	episode->exposure = faults_reach(&episode->faults, &episode->model, step, &episode->verdict,
					 episode->contended);
}

/* One look may catch a step on its way, if it can end in several ways or needs a repair. */
static bool is_confirmed(const struct episode *episode, const struct step *step)
{
	/* A deadline that should not count needs as long to show that it does. */
	bool needs_time = episode->verdict.moved || episode->exposure.priorities ||
			  (step->action == EXPIRE && !episode->seen.thread[step->thread].returned);
	struct outcome again;

	if (needs_time)
		system_await_repair();
	return !(needs_time || episode->verdict.open) ||
	       (system_observe(step, &again) && !memcmp(&again, &episode->seen, sizeof(again)));
}

static bool awaits_timer(const struct episode *episode, const struct step *step)
{
	bool on_cond = step->action == BRIEFWAIT || episode->model.thread[step->thread].mutex != NONE;

	if (step->action != BRIEFLOCK && step->action != BRIEFWAIT && step->action != EXPIRE)
		return false;
	return !episode->seen.thread[step->thread].returned &&
	       !(on_cond && episode->seen.queued & ONLY(step->thread));
}

static enum result await_allowed_rest(struct episode *episode, const struct step *step)
{
	int final_looks = 0;

	for (int look = 0; look < LOOKS && final_looks < FUTEX_LOOKS; look++) {
		bool at_rest, exact;

		episode->still = system_observe(step, &episode->seen);
		at_rest = episode->still && !awaits_timer(episode, step);
		judge(episode, step, (struct blind_spot){});
		exact = episode->verdict.allowed;
		if (at_rest && episode->standard == EXCUSE_FAULTS) {
			find_exposure(episode, step);
			if (!exact)
				judge(episode, step, episode->exposure.blind);
		}
		if (at_rest && episode->verdict.allowed && is_confirmed(episode, step))
			return exact ? MATCH : EXCUSED;
		final_looks += at_rest && episode->standard == EXPECT_FAULTS;
		usleep(look < 20 ? 50 : 500);
	}
	return MISMATCH;
}

enum result episode_play(struct episode *episode, const struct step *step)
{
	enum result result;

	if (episode->length == MAX_EPISODE_STEPS)
		error(2, 0, "the episode is too long");
	episode->contended = 0;
	system_begin_step(step);
	result = await_allowed_rest(episode, step);
	system_end_step(step);

	episode->history[episode->length].step = *step;
	memcpy(episode->history[episode->length++].thread, episode->seen.thread,
	       sizeof(episode->seen.thread));
	if (result != MATCH)
		return result;

	coverage_note(episode->coverage, &episode->model, step, &episode->seen, &episode->verdict,
		      episode->exposure.blind.threads);
	if (episode->standard == EXCUSE_FAULTS)
		faults_note(&episode->faults, &episode->model, step, &episode->exposure,
			    &episode->verdict);
	episode->model = episode->verdict.next;
	return MATCH;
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

static const char *kind_name(const struct cast *cast, int lock)
{
	if (is_in_memory(cast, lock))
		return cast->shared & ONLY(lock) ? "shared " : "private ";
	return is_futex(cast, lock) ? "futex " : "";
}

static void print_cond_name(const struct cast *cast, int cond)
{
	printf(" %s C%d", cast->shared_conds & ONLY(cond) ? "shared" : "private", cond);
}

static void print_step(const struct cast *cast, const struct step *step)
{
	static const char *const verbs[ACTIONS] = {
		[LOCK] = "locks", [TRYLOCK] = "tries", [TIMEDLOCK] = "locks with a deadline",
		[BRIEFLOCK] = "waits briefly for", [UNLOCK] = "unlocks", [DOWNGRADE] = "downgrades",
		[CONSISTENT] = "makes consistent", [EXIT] = "exits", [EXPIRE] = "reaches its deadline",
		[INTERRUPT] = "is signalled", [RESTART] = "is signalled with SA_RESTART",
		[SET_POLICY] = "is set to", [UNLOCK_OTHER] = "unlocks for its holder", [WAIT] = "waits on",
		[TIMEDWAIT] = "waits with a deadline on", [BRIEFWAIT] = "waits briefly on",
		[SIGNAL] = "signals", [BROADCAST] = "broadcasts", [PAUSE] = "enters a handler",
		[RESUME] = "leaves its handler",
	};

	printf("T%d %s", step->thread, verbs[step->action]);
	if (is_wait(step) || is_notice(step))
		print_cond_name(cast, step->cond);
	if (names_lock(step))
		printf("%s %sL%d%s%s", is_wait(step) ? " with" : "", kind_name(cast, step->lock), step->lock,
		       step->read ? " to read" : "", step->bare ? ", past the library" : "");
	printf("%s%s%s", step->passes_waiters ? ", past any waiter" : "",
	       step->sets_semaphore ? ", as a semaphore" : "",
	       step->keeps_writer ? ", but for a writer that is known" : "");
	if (step->action == SET_POLICY)
		printf(" %s %d", step->policy == SCHED_OTHER ? "nice" :
				 step->policy == SCHED_RR ? "RR" : "FIFO", step->value);
}

void episode_print_steps(const struct episode *episode)
{
	for (int index = 0; index < episode->length; index++) {
		const struct thread_outcome *seen = episode->history[index].thread;

		printf("# %4d: ", index + 1);
		print_step(episode->model.cast, &episode->history[index].step);
		for (int thread = 0; thread < episode->model.cast->threads; thread++) {
			if (seen[thread].returned)
				printf("; T%d gets %s", thread, result_name(&seen[thread]));
			if (index && seen[thread].priority !=
				     episode->history[index - 1].thread[thread].priority)
				printf("; T%d at %d", thread, seen[thread].priority);
		}
		printf("%s\n", episode->history[index].step.asks_state ? "; states asked" : "");
	}
}

static void print_waiter(const struct model *model, int waiter)
{
	const struct model_thread *thread = &model->thread[waiter];

	printf("; T%d(%d/%d) %s", waiter, thread->base, thread->priority,
	       model->paused & ONLY(waiter) ? "is paused" : "waits");
	if (thread->cond != NONE)
		printf(" with L%d", thread->mutex);
	else if (thread->mutex != NONE)
		printf(" since %s", thread->timed_out ? "its deadline" : "a signal");
	else if (thread->wants_read)
		printf(" to read");
	for_each_in(other, thread->behind)
		if (model->thread[other].priority == thread->priority)
			printf(" after T%d", other);
}

static void print_graph(const struct model *model)
{
	for (int cond = 0; cond < model->cast->conds; cond++) {
		printf("#  ");
		print_cond_name(model->cast, cond);
		for_each_in(waiter, model_awaiting(model, cond))
			print_waiter(model, waiter);
		printf("\n");
	}
	for (int index = 0; index < model->cast->locks; index++) {
		const struct model_lock *lock = &model->lock[index];

		if (!model_is_held(model, index))
			continue;
		if (is_futex(model->cast, index))
			printf("#   L%d (futex)", index);
		else
			printf("#   L%d (%smax_readers %d%s%s%s)", index, kind_name(model->cast, index),
			       (int)model->cast->max_readers[index],
			       model->cast->passable & ONLY(index) ? ", readers pass" : "",
			       model->cast->stalled & ONLY(index) ? ", stalled" : "",
			       lock->is_semaphore ? ", semaphore" : "");
		printf(" is %s by", model_is_read(model, index) ? "read" : "held");
		for_each_in(holder, model_takers(model, index))
			printf(" T%d(%d/%d)", holder, model->thread[holder].base,
			       model->thread[holder].priority);
		if (model_anonymous_holds(model, index))
			printf(" [%d anonymous]", model_anonymous_holds(model, index));
		for_each_in(waiter, lock->queue)
			print_waiter(model, waiter);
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

static const char *const markings[] = {
	[UNMARKED] = "unmarked", [MARKED] = "marked", [MISMARKED] = "mismarked",
};

static void print_cond(const char *side, int index, const struct cond_outcome *cond)
{
	printf("#   %-8s C%d is %s, waiters %d, top priority %d\n", side, index,
	       markings[cond->marking], cond->waiters, cond->top_priority);
}

static void print_words(const char *side, int index, const struct words_outcome *words)
{
	printf("#   %-8s L%d has %s words", side, index, markings[words->marking]);
	for_each_in(writer, words->writer)
		printf(", writer T%d", writer);
	for_each_in(reader, words->readers)
		printf(", reader T%d", reader);
	printf("%s, %d read holds", words->names_dead_writer ? ", a dead writer" : "", words->read_holds);
	if (words->counted_reads)
		printf(" named and %d counted", words->counted_reads);
	printf("\n");
}

void episode_print_mismatch(const struct episode *episode)
{
	const struct outcome *seen = &episode->seen, *due = &episode->verdict.example;

	printf("# before the last step, with (base/effective) priorities:\n");
	print_graph(&episode->model);
	printf("# after ");
	print_step(episode->model.cast, &episode->history[episode->length - 1].step);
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
		if (memcmp(&seen->words[index], &due->words[index], sizeof(due->words[0]))) {
			print_words("expected", index, &due->words[index]);
			print_words("seen", index, &seen->words[index]);
		}
	}
	for (int index = 0; index < MAX_CONDS; index++) {
		if (memcmp(&seen->cond[index], &due->cond[index], sizeof(due->cond[0]))) {
			print_cond("expected", index, &due->cond[index]);
			print_cond("seen", index, &seen->cond[index]);
		}
	}
	for_each_in(thread, seen->queued ^ due->queued)
		printf("#   T%d should %sbe queued on a lock\n", thread,
		       due->queued & ONLY(thread) ? "" : "not ");
	for_each_in(thread, seen->behind_anonymous ^ due->behind_anonymous)
		printf("#   T%d should %sbe behind rtm-anonymous in the graph\n", thread,
		       due->behind_anonymous & ONLY(thread) ? "" : "not ");
}
