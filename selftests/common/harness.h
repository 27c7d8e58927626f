/* SPDX-License-Identifier: GPL-2.0 */
/* What the stand-alone test programs share: fatal errors, options, and KTAP for forked tests. */
#ifndef RTM_TEST_HARNESS_H
#define RTM_TEST_HARNESS_H

#include <ctype.h>
#include <error.h>
#include <stdbool.h>
#include <sys/wait.h>

#include "thread.h"

/* Exits if the result is a negative errno, or -1 with errno set. */
static inline int must(int result, const char *what)
{
	if (result < 0)
		error(2, result == -1 ? errno : -result, "%s", what);
	return result;
}

static inline uint64_t parse_number(const char *option, const char *text, uint64_t least,
				    uint64_t most)
{
	unsigned long long number;
	char *end;

	errno = 0;
	number = strtoull(text, &end, 10);
	if (!isdigit(*text) || *end || errno || number < least || number > most)
		error(2, 0, "%s needs a number from %llu to %llu, not '%s'", option,
		      (unsigned long long)least, (unsigned long long)most, text);
	return number;
}

/* Runs a test in a process of its own, since a failure leaves threads stuck, and reports it. */
static inline bool run_forked(const char *name, bool (*test)(const void *), const void *argument)
{
	static int number;
	pid_t child = must(fork(), "fork");
	int status;

	if (!child)
		exit(!test(argument));
	must(waitpid(child, &status, 0), "waitpid");
	if (WIFSIGNALED(status))
		printf("# killed by signal %d\n", WTERMSIG(status));
	printf("%sok %d %s\n", status ? "not " : "", ++number, name);
	return !status;
}

#endif /* RTM_TEST_HARNESS_H */
