// SPDX-License-Identifier: GPL-2.0
/* How often a mutex is taken in a second, by one thread on each of several CPUs. */
#include <linux/completion.h>
#include <linux/cpumask.h>
#include <linux/jiffies.h>
#include <linux/math64.h>

#include "bench.h"

#define RACE_MS 400
/* Increments under the lock, and again outside it. rtm's race in user space does the same. */
#define WORK 100

struct race {
	unsigned long end;
	struct completion finished;
	u64 counter ____cacheline_aligned;
};

static void work(void *data)
{
	u64 *counter = data;

	for (int i = 0; i < WORK; i++)
		WRITE_ONCE(*counter, READ_ONCE(*counter) + 1);
}

static void contend(struct actor *actor)
{
	struct race *race = actor->data;
	u64 own = 0;
	int error = 0;

	while (!error && time_before(jiffies, race->end)) {
		error = actor->side->hold[BY_LOCK](actor->wanted, work, &race->counter);
		work(&own);
	}
	actor->result = error;
	actor->figure = own;
	complete(&race->finished);
}

s64 count_throughput(struct cast *cast)
{
	struct race race = { .finished = COMPLETION_INITIALIZER_ONSTACK(race.finished) };
	u64 start, elapsed, total = 0;
	int cpu;

	for_each_cpu_wrap(cpu, cpu_online_mask, cast->cpu) {
		struct actor *actor = add_actor(cast, PRIO_MIDDLE, cpu);

		if (!actor)
			return -ENOMEM;
		actor->part = contend;
		actor->wanted = cast->locks[0];
		actor->data = &race;
		if (cast->nr_actors == cast->size)
			break;
	}
	if (cast->nr_actors < cast->size)
		return -ERANGE;

	start = ktime_get_ns();
	race.end = jiffies + msecs_to_jiffies(RACE_MS);
	/* The first actor takes the conductor's CPU, so its cue comes last. */
	for (int i = cast->size - 1; i >= 0; i--)
		cue(&cast->actors[i]);
	for (int i = 0; i < cast->size; i++)
		wait_for_completion(&race.finished);
	elapsed = ktime_get_ns() - start;

	for (int i = 0; i < cast->size; i++) {
		if (cast->actors[i].result)
			return cast->actors[i].result;
		total += cast->actors[i].figure;
	}
	if (total != race.counter)
		return -ENODATA;
	return div64_u64(total * (NSEC_PER_SEC / WORK), elapsed);
}
