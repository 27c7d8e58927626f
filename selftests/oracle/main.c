// SPDX-License-Identifier: GPL-2.0
/* The oracle: real threads against a model, step by step. scripts/oracle runs it in the guest. */
#include <getopt.h>
#include <inttypes.h>

#include "../common/harness.h"
#include "../common/random.h"
#include "episode.h"
#include "generate.h"
#include "orderings.h"

#define ARRAY_SIZE(array)	(sizeof(array) / sizeof((array)[0]))
#define PROGRESS_NS		(15 * NS_PER_S)
#define STEPS			10000
#define ANONYMOUS_STEPS		5000
#define STEPS_TO_FIND_A_FAULT	100000
/* An ordering is played again if a contended kernel lock may have changed its outcome. */
#define ATTEMPTS		100
#define RACE_ROUNDS		100

struct test {
	char name[128];
	bool (*passes)(const void *test);
	enum standard standard;
	/* An ordering and its cast, or else a random run. */
	const struct ordering *ordering;
	struct cast cast;
	enum lock_mode mode;
	uint64_t steps;
};

static const char *const mode_names[] = {
	[MUTEX_ONLY] = "mutex", [MIXED] = "mixed", [MEMORY] = "memory", [ANONYMOUS] = "anonymous",
	[FUTEX] = "futex", [ALL_KINDS] = "all",
};

static struct test tests[64];
static int planned;
static uint64_t first_seed = 1;
static bool exact;

static struct episode episode;
static struct coverage coverage;

static enum result play_ordering(const struct test *test)
{
	enum result result = MATCH;

	episode_open(&episode, &test->cast, test->standard, &coverage);
	for (int index = 0; result == MATCH && index < test->ordering->length; index++)
		result = episode_play(&episode, &test->ordering->steps[index]);
	return result;
}

/* An excuse is no pass: some attempt has to match at every step. */
static bool ordering_matches(const void *test)
{
	enum result result = play_ordering(test);

	for (int attempt = 1; result == EXCUSED && attempt < ATTEMPTS; attempt++) {
		episode_close(&episode);
		result = play_ordering(test);
	}
	if (result != MATCH) {
		episode_print_steps(&episode);
		episode_print_mismatch(&episode);
	}
	return result == MATCH;
}

static bool race_matches(const void *test)
{
	for (int round = 1; round <= RACE_ROUNDS; round++) {
		if (!ordering_matches(test)) {
			printf("# in round %d\n", round);
			return false;
		}
		episode_close(&episode);
	}
	return true;
}

static bool ordering_shows_fault(const void *argument)
{
	const struct test *test = argument;

	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		if (play_ordering(test) == MISMATCH) {
			episode_print_mismatch(&episode);
			return episode.length == test->ordering->length &&
			       episode_only_priorities_differ(&episode);
		}
		episode_close(&episode);
	}
	return false;
}

static bool report_mismatch(const struct test *test, uint64_t played, uint64_t episode_seed)
{
	bool expected = test->standard == EXPECT_FAULTS && episode_only_priorities_differ(&episode);

	printf("# seed %" PRIu64 ": mismatch at step %" PRIu64 "; --locks %s --seed %" PRIu64
	       " starts at its episode\n", first_seed, played, mode_names[test->mode], episode_seed);
	if (!expected)
		episode_print_steps(&episode);
	episode_print_mismatch(&episode);
	return expected;
}

/* A run that expects faults passes by finding a wrong priority, and any other by finding nothing. */
static bool random_run(const void *argument)
{
	const struct test *test = argument;
	uint64_t start = now_ns(CLOCK_MONOTONIC), reported = start, now = start;
	uint64_t played = 0, episodes = 0, excused = 0, seed = first_seed;
	static struct generator generator;
	struct step step;

	for (; played < test->steps; episodes++) {
		enum result result = MATCH;

		generator_init(&generator, test->mode, seed);
		episode_open(&episode, &generator.cast, test->standard, &coverage);
		for (; result == MATCH && played < test->steps &&
		       generator_next(&generator, &episode.model, &step); played++)
			result = episode_play(&episode, &step);
		if (result == MISMATCH)
			return report_mismatch(test, played, seed);
		excused += result == EXCUSED;
		episode_close(&episode);
		seed = random_next(&(uint64_t){ ~seed });

		now = now_ns(CLOCK_MONOTONIC);
		if (now - reported > PROGRESS_NS) {
			printf("# %" PRIu64 " of %" PRIu64 " steps\n", played, test->steps);
			reported = now;
		}
	}
	printf("# seed %" PRIu64 ": %" PRIu64 " steps with no mismatch, %.0f a second\n", first_seed,
	       played, 1e9 * played / (now - start));
	if (test->standard == EXCUSE_FAULTS)
		printf("# %" PRIu64 " of %" PRIu64 " episodes ended early, within reach of Linux's faults\n",
		       excused, episodes);
	coverage_print(&coverage, test->mode);
	return test->standard != EXPECT_FAULTS && coverage_suffices(&coverage, test->mode, played);
}

static void plan(const char *name, const char *more, struct test test)
{
	if (planned == ARRAY_SIZE(tests))
		error(2, 0, "too many tests");
	snprintf(test.name, sizeof(test.name), "%s %s", name, more);
	tests[planned++] = test;
}

static void plan_ordering(const char *name, const struct ordering *ordering, struct cast cast,
			  enum standard standard)
{
	plan(name, ordering->name, (struct test){
		.passes = standard == EXPECT_FAULTS ? ordering_shows_fault : ordering_matches,
		.standard = standard,
		.ordering = ordering,
		.cast = cast,
	});
}

static void plan_random_run(enum lock_mode mode, uint64_t steps)
{
	static const char *const locks[] = {
		[MUTEX_ONLY] = "random steps on mutexes",
		[MIXED] = "random steps on mutexes and read/write locks",
		[MEMORY] = "random steps on locks in memory, alone and with the device's,",
		[ANONYMOUS] = "random steps on locks in memory with anonymous holds",
		[FUTEX] = "random steps on PI futexes",
		[ALL_KINDS] = "random steps on our locks and PI futexes",
	};
	static const char *const claims[] = {
		[EXACT] = "match the model",
		[EXPECT_FAULTS] = "show a wrong priority",
		[EXCUSE_FAULTS] = "match the model, but for Linux's faults",
	};
	enum standard standard = EXACT;

	if (!exact && mode == FUTEX)
		standard = EXPECT_FAULTS;
	else if (!exact && mode == ALL_KINDS)
		standard = EXCUSE_FAULTS;
	plan(locks[mode], claims[standard], (struct test){
		.passes = random_run,
		.standard = standard,
		.mode = mode,
		.steps = steps ?: standard == EXPECT_FAULTS ? STEPS_TO_FIND_A_FAULT :
				  mode == ANONYMOUS ? ANONYMOUS_STEPS : STEPS,
	});
}

static bool works_on_futexes(const struct ordering *ordering)
{
	for (const struct step *step = ordering->steps; step < ordering->steps + ordering->length; step++)
		if (step->read || step->action == INTERRUPT)
			return false;
	return true;
}

/* Moves all of our locks to memory, and every other one to a shared mapping. */
static struct cast in_memory(struct cast cast)
{
	cast.in_memory = ((1U << cast.locks) - 1) & ~cast.futexes;
	cast.shared = cast.in_memory & 0x5555;
	return cast;
}

static void plan_everything(uint64_t steps)
{
	enum standard standard = exact ? EXACT : EXCUSE_FAULTS;
	const struct cast mutexes = { .threads = 4, .locks = 3 };
	const struct cast futexes = { .threads = 5, .locks = 3, .futexes = 07 };
	const struct ordering *ordering;

	for (ordering = linux_faults; ordering->name; ordering++) {
		plan_ordering("mutexes match the model when", ordering, mutexes, EXACT);
		plan_ordering("mutexes in memory match it when", ordering, in_memory(mutexes), EXACT);
		if (exact)
			plan_ordering("PI futexes match the model when", ordering, futexes, EXACT);
		else
			plan_ordering("PI futexes are caught out when", ordering, futexes, EXPECT_FAULTS);
	}
	for (ordering = kept_boosts; ordering->name; ordering++) {
		plan_ordering("our locks keep a futex's boost when", ordering, kept_boost_cast, standard);
		plan_ordering("locks in memory keep it when", ordering, in_memory(kept_boost_cast),
			      standard);
		if (works_on_futexes(ordering))
			plan_ordering("PI futexes keep it when", ordering, futexes, standard);
	}
	plan("queues stay in order when", refused_cycle.name, (struct test){
		.passes = race_matches,
		.standard = standard,
		.ordering = &refused_cycle,
		.cast = refused_cycle_cast,
	});
	for (ordering = condition_orderings; ordering->name; ordering++)
		plan_ordering("locks in memory match the model when", ordering, condition_cast, EXACT);
	for (ordering = anonymous_orderings; ordering->name; ordering++)
		plan_ordering("stalled locks match the model when", ordering, anonymous_cast, EXACT);
	plan_random_run(MUTEX_ONLY, steps);
	plan_random_run(MIXED, steps);
	plan_random_run(MEMORY, steps);
	plan_random_run(ANONYMOUS, steps);
	plan_random_run(ALL_KINDS, steps);
	plan_random_run(FUTEX, exact ? steps : 0);
}

static int parse_mode(const char *name)
{
	for (size_t mode = 0; mode < ARRAY_SIZE(mode_names); mode++)
		if (!strcmp(name, mode_names[mode]))
			return mode;
	error(2, 0, "--locks is mutex, mixed, memory, anonymous, futex or all, not '%s'", name);
	return NONE;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "steps", required_argument, NULL, 'n' },
		{ "seed", required_argument, NULL, 's' },
		{ "locks", required_argument, NULL, 'l' },
		{ "exact", no_argument, NULL, 'e' },
		{}
	};
	uint64_t steps = 0;
	int option, mode = NONE;
	bool passed = true;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1) {
		if (option == 'n')
			steps = parse_number("--steps", optarg, 1, UINT32_MAX);
		else if (option == 's')
			first_seed = parse_number("--seed", optarg, 0, UINT64_MAX);
		else if (option == 'l')
			mode = parse_mode(optarg);
		else if (option == 'e')
			exact = true;
		else
			return 2;
	}
	if (optind < argc)
		error(2, 0, "unexpected argument '%s'", argv[optind]);
	/* It sets the wall clock, so keep it off a machine that was not booted to test the module. */
	must(access(RTM_DEVICE, R_OK | W_OK), RTM_DEVICE);

	if (mode == NONE)
		plan_everything(steps);
	else
		plan_random_run(mode, steps);

	setlinebuf(stdout);
	printf("KTAP version 1\n1..%d\n", planned);
	for (const struct test *test = tests; test < tests + planned; test++)
		passed &= run_forked(test->name, test->passes, test);
	return !passed;
}
