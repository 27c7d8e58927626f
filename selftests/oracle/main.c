// SPDX-License-Identifier: GPL-2.0
/* The oracle: real threads against a model, step by step. scripts/oracle runs it in the guest. */
#include <getopt.h>
#include <inttypes.h>

#include "../common/harness.h"
#include "../common/random.h"
#include "episode.h"
#include "generate.h"
#include "system.h"

#define ARRAY_SIZE(array)	(sizeof(array) / sizeof((array)[0]))
#define PROGRESS_NS		(15 * NS_PER_S)
#define FUTEX_STEPS		100000

#define FIFO(thread, priority)	{ SET_POLICY, thread, .policy = SCHED_FIFO, .value = priority }

struct ordering {
	const char *name;
	const struct step *steps;
	int length;
};

struct run {
	enum lock_mode mode;
	uint64_t seed;
	uint64_t steps;
};

/* In each of these, Linux gets a priority wrong at the last step. */
static const struct step inherited_donor[] = {
	FIFO(0, 10), FIFO(1, 40), FIFO(2, 30),
	{ LOCK, 0, 0 }, { LOCK, 1, 0 }, { LOCK, 2, 0 }, { UNLOCK, 0, 0 },
	FIFO(1, 10),
};

static const struct step rekeyed_donor[] = {
	FIFO(0, 5), FIFO(1, 40), FIFO(2, 10), FIFO(3, 20),
	{ LOCK, 0, 0 }, { LOCK, 0, 1 },
	{ TIMEDLOCK, 1, 0, .value = 1 }, { LOCK, 2, 0 }, { LOCK, 3, 1 },
	FIFO(2, 30), { EXPIRE, 1, .value = 1 },
};

static const struct step second_donor[] = {
	FIFO(0, 5), FIFO(1, 5), FIFO(2, 40), FIFO(3, 20),
	{ LOCK, 0, 0 }, { LOCK, 1, 1 }, { LOCK, 1, 2 }, { LOCK, 1, 0 },
	{ LOCK, 2, 1 }, { LOCK, 3, 2 },
	FIFO(2, 10),
};

static const struct ordering orderings[] = {
	{ "a new owner is lowered", inherited_donor, ARRAY_SIZE(inherited_donor) },
	{ "a raised waiter becomes first", rekeyed_donor, ARRAY_SIZE(rekeyed_donor) },
	{ "a blocked owner's top donor is lowered", second_donor, ARRAY_SIZE(second_donor) },
};

static const char *const mode_names[] = {
	[MUTEX_ONLY] = "mutex", [MIXED] = "mixed", [FUTEX] = "futex",
};

static struct episode episode;
static struct coverage coverage;

/* Returns how many steps matched. */
static int play_ordering(const struct ordering *ordering, enum lock_mode mode)
{
	static struct cast cast = { .threads = 4, .locks = 3 };
	int matched = 0;

	cast.mode = mode;
	episode_open(&episode, &cast, &coverage);
	while (matched < ordering->length && episode_play(&episode, &ordering->steps[matched]))
		matched++;
	if (matched < ordering->length)
		episode_print_mismatch(&episode);
	return matched;
}

static bool mutexes_pass(const void *argument)
{
	const struct ordering *ordering = argument;

	return play_ordering(ordering, MUTEX_ONLY) == ordering->length;
}

static bool futexes_fail(const void *argument)
{
	const struct ordering *ordering = argument;

	return play_ordering(ordering, FUTEX) == ordering->length - 1 &&
	       episode_only_priorities_differ(&episode);
}

static bool report_mismatch(const struct run *run, uint64_t matched, uint64_t episode_seed)
{
	bool expected = run->mode == FUTEX && episode_only_priorities_differ(&episode);

	printf("# seed %" PRIu64 ": mismatch at step %" PRIu64 "; --locks %s --seed %" PRIu64
	       " starts at its episode\n", run->seed, matched + 1, mode_names[run->mode],
	       episode_seed);
	if (!expected)
		episode_print_steps(&episode);
	episode_print_mismatch(&episode);
	return expected;
}

/* A run on futexes passes by finding a wrong priority, and any other by finding nothing. */
static bool random_run(const void *argument)
{
	const struct run *run = argument;
	uint64_t start = now_ns(CLOCK_MONOTONIC), reported = start, now = start;
	uint64_t matched = 0, seed = run->seed;
	static struct generator generator;
	struct step step;

	while (matched < run->steps) {
		generator_init(&generator, run->mode, seed);
		episode_open(&episode, &generator.cast, &coverage);
		for (; matched < run->steps && generator_next(&generator, &episode.model, &step);
		     matched++)
			if (!episode_play(&episode, &step))
				return report_mismatch(run, matched, seed);
		system_close();
		seed = random_next(&(uint64_t){ ~seed });

		now = now_ns(CLOCK_MONOTONIC);
		if (now - reported > PROGRESS_NS) {
			printf("# %" PRIu64 " of %" PRIu64 " steps\n", matched, run->steps);
			reported = now;
		}
	}
	printf("# seed %" PRIu64 ": %" PRIu64 " steps with no mismatch, %.0f a second\n", run->seed,
	       matched, 1e9 * matched / (now - start));
	coverage_print(&coverage, run->mode);
	return run->mode != FUTEX;
}

static bool test_mode(enum lock_mode mode, uint64_t seed, uint64_t steps)
{
	static const char *const names[] = {
		[MUTEX_ONLY] = "random steps on mutexes match the model",
		[MIXED] = "random steps on mutexes and read/write locks match the model",
		[FUTEX] = "random steps on PI futexes show a wrong priority",
	};
	struct run run = { mode, seed, steps ?: mode == FUTEX ? FUTEX_STEPS : 10000 };

	return run_forked(names[mode], random_run, &run);
}

static bool test_everything(uint64_t seed, uint64_t steps)
{
	bool passed = true;
	char name[128];

	printf("1..%zu\n", 2 * ARRAY_SIZE(orderings) + ARRAY_SIZE(mode_names));
	for (size_t index = 0; index < ARRAY_SIZE(orderings); index++) {
		const struct ordering *ordering = &orderings[index];

		snprintf(name, sizeof(name), "mutexes match the model when %s", ordering->name);
		passed &= run_forked(name, mutexes_pass, ordering);
		snprintf(name, sizeof(name), "PI futexes are caught out when %s", ordering->name);
		passed &= run_forked(name, futexes_fail, ordering);
	}
	passed &= test_mode(MUTEX_ONLY, seed, steps);
	passed &= test_mode(MIXED, seed, steps);
	return test_mode(FUTEX, seed, 0) && passed;
}

static int parse_mode(const char *name)
{
	for (size_t mode = 0; mode < ARRAY_SIZE(mode_names); mode++)
		if (!strcmp(name, mode_names[mode]))
			return mode;
	error(2, 0, "--locks is mutex, mixed or futex, not '%s'", name);
	return NONE;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "steps", required_argument, NULL, 'n' },
		{ "seed", required_argument, NULL, 's' },
		{ "locks", required_argument, NULL, 'l' },
		{}
	};
	uint64_t steps = 0, seed = 1;
	int option, mode = NONE;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1) {
		if (option == 'n')
			steps = parse_number("--steps", optarg, 1, UINT32_MAX);
		else if (option == 's')
			seed = parse_number("--seed", optarg, 0, UINT64_MAX);
		else if (option == 'l')
			mode = parse_mode(optarg);
		else
			return 2;
	}
	if (optind < argc)
		error(2, 0, "unexpected argument '%s'", argv[optind]);
	/* It sets the wall clock, so keep it off a machine that was not booted to test the module. */
	must(access(RTM_DEVICE, R_OK | W_OK), RTM_DEVICE);

	setlinebuf(stdout);
	printf("KTAP version 1\n");
	if (mode == NONE)
		return !test_everything(seed, steps);
	printf("1..1\n");
	return !test_mode(mode, seed, steps);
}
