// SPDX-License-Identifier: GPL-2.0
/* The time that an operation takes on one CPU, in nanoseconds. */
#include "bench.h"
#include "stopwatch.h"

static s64 time_pairs(struct cast *cast, enum way way)
{
	u64 start = stopwatch_start();
	int error = cast->side->pairs[way](cast->locks[0], cast->size);
	s64 elapsed = stopwatch_stop(start);

	return error ?: elapsed;
}

s64 time_mutex_pairs(struct cast *cast)
{
	return time_pairs(cast, BY_LOCK);
}

s64 time_read_pairs(struct cast *cast)
{
	return time_pairs(cast, BY_READ);
}

s64 time_write_pairs(struct cast *cast)
{
	return time_pairs(cast, BY_WRITE);
}

struct round {
	struct actor *waiter;
	bool boosted;
};

static void let_waiter_block(void *data)
{
	struct round *round = data;

	cue(round->waiter);
	round->boosted = current->prio == round->waiter->task->normal_prio;
}

/* The conductor locks, the waiter blocks and boosts it, and each unlocks in turn. */
static int hand_over(struct cast *cast)
{
	struct round round = { .waiter = cast->waiter };
	int error = cast->side->hold[BY_LOCK](cast->locks[0], let_waiter_block, &round);

	if (!round.boosted || current->prio != current->normal_prio || round.waiter->in_part)
		return -ENODATA;
	return error ?: round.waiter->result;
}

static void take_timed(struct actor *actor)
{
	u64 start = stopwatch_start();

	take_wanted(actor);
	actor->figure = stopwatch_stop(start);
}

/* From the waiter's call until it has unlocked. */
s64 time_handover(struct cast *cast)
{
	cast->waiter->part = take_timed;
	return hand_over(cast) ?: (s64)cast->waiter->figure;
}

/* size whole rounds, with the cue and the waiter's return to sleep. */
s64 time_handover_round(struct cast *cast)
{
	u64 start = stopwatch_start();

	cast->waiter->part = take_wanted;
	for (int i = 0; i < cast->size; i++) {
		int error = hand_over(cast);

		if (error)
			return error;
	}
	return stopwatch_stop(start);
}

/* From the cue to the first reader until the writer has come and gone. */
s64 time_drain(struct cast *cast)
{
	u64 elapsed, start;
	bool boosted;

	cue(cast->waiter);
	boosted = holders_run_at(cast, PRIO_HIGH);
	start = stopwatch_start();
	for (int i = 0; i < cast->nr_holders; i++)
		cue(&cast->actors[i]);
	elapsed = stopwatch_stop(start);
	if (!boosted || cast->waiter->in_part || cast->waiter->result)
		return -ENODATA;
	/* They read again, for the next sample. */
	for (int i = 0; i < cast->nr_holders; i++)
		cue(&cast->actors[i]);
	return elapsed;
}
