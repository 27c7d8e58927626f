// SPDX-License-Identifier: GPL-2.0
/*
 * Runs the load in each form, and watches that it keeps moving. scripts/deadline runs this in the
 * guest, where a kernel report fails the run too.
 */
#include <getopt.h>
#include <inttypes.h>

#include "load.h"

/* Looks are counted, not timed, so that a stalled host does not use up the patience. */
#define LOOK_US		100000
#define LOOKS		300
#define REPORT_S	60

static const struct form forms[] = {
	{ "mutex", MUTEX }, { "mutex-exit", MUTEX, true },
	{ "rwlock", RWLOCK }, { "rwlock-exit", RWLOCK, true },
	{ "futex", FUTEX }, { "futex-exit", FUTEX, true },
};

static uint64_t seconds = 10;

static bool await(bool (*reached)(int index), int index, const char *complaint)
{
	for (int look = 0; !reached(index); look++) {
		if (look == LOOKS) {
			printf("# %s %d, thread %d, %s\n", index < HOLDERS ? "holder" : "donor", index,
			       load.player[index].tid, complaint);
			return false;
		}
		usleep(LOOK_US);
	}
	return true;
}

static bool await_all(bool (*reached)(int index), int players, const char *complaint)
{
	for (int index = 0; index < players; index++)
		if (!await(reached, index, complaint))
			return false;
	return true;
}

static bool has_moved(int index)
{
	static unsigned long seen[PLAYERS];
	unsigned long before = seen[index];

	seen[index] = load.player[index].rounds;
	return seen[index] != before;
}

static bool has_stopped(int index)
{
	return load.player[index].stopped;
}

static bool has_no_boost(int index)
{
	return !thread_effective_priority(load.player[index].tid);
}

static bool survives(const void *argument)
{
	const struct form *form = argument;
	uint64_t start = now_ns(CLOCK_MONOTONIC), elapsed = 0, next_report = REPORT_S;

	start_load(form);
	/* Only now, or the holders would inherit it. */
	must(thread_set_priority(0, 99), "SCHED_FIFO");
	while (elapsed < seconds) {
		sleep(1);
		if (!await_all(has_moved, PLAYERS, "makes no progress"))
			return false;
		elapsed = (now_ns(CLOCK_MONOTONIC) - start) / NS_PER_S;
		if (elapsed >= next_report && elapsed < seconds) {
			printf("# %" PRIu64 " of %" PRIu64 " s: %lu waits given up\n", elapsed, seconds,
			       load.given_up);
			next_report += REPORT_S;
		}
	}
	load.stop = true;
	if (!await_all(has_stopped, PLAYERS, "does not stop") ||
	    !await_all(has_no_boost, HOLDERS, "keeps a boost"))
		return false;

	printf("# donors: %lu waits given up, %lu served, %lu exits\n", load.given_up, load.served,
	       load.exits);
	return load.given_up && (load.exits || !form->donors_exit);
}

static const struct form *find_form(const char *name)
{
	for (size_t index = 0; index < sizeof(forms) / sizeof(forms[0]); index++)
		if (!strcmp(name, forms[index].name))
			return &forms[index];
	error(2, 0, "there is no form '%s'", name);
	return NULL;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{ "seconds", required_argument, NULL, 't' },
		{}
	};
	bool passed = true;
	int option;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1) {
		if (option != 't')
			return 2;
		seconds = parse_number("--seconds", optarg, 1, 1000000);
	}
	if (optind == argc)
		error(2, 0, "usage: rtm-deadline [--seconds N] FORM...");
	for (int index = optind; index < argc; index++)
		find_form(argv[index]);

	setlinebuf(stdout);
	printf("KTAP version 1\n1..%d\n", argc - optind);
	for (int index = optind; index < argc; index++)
		passed &= run_forked(argv[index], survives, find_form(argv[index]));
	return !passed;
}
