// SPDX-License-Identifier: GPL-2.0
/*
 * Linux recomputes the boost of a task whose spinlock or mutex somebody waits for. No step decides
 * when that happens, so this reads it from the kernel's tracepoints.
 */
#include <sys/stat.h>

#include "../common/harness.h"
#include "contention.h"
#include "system.h"

#define INSTANCE	"/sys/kernel/tracing/instances/rtm-oracle"

static FILE *events;

static void set(const char *path, const char *text)
{
	int fd = must(open(path, O_WRONLY), path);

	must(write(fd, text, strlen(text)), path);
	close(fd);
}

static void stop_watching(void)
{
	fclose(events);
	rmdir(INSTANCE);
}

void contention_watch(void)
{
	if (events)
		return;
	if (mkdir(INSTANCE, 0700) && errno != EEXIST)
		error(2, errno, INSTANCE);
	set(INSTANCE "/events/lock/contended_release/enable", "1");
	/* The lock by which RCU boosts a reader is released with no event. */
	set(INSTANCE "/events/lock/contention_begin/filter", "comm ~ \"rcub/*\"");
	set(INSTANCE "/events/lock/contention_begin/enable", "1");
	events = fdopen(must(open(INSTANCE "/trace_pipe", O_RDONLY | O_NONBLOCK), INSTANCE), "r");
	atexit(stop_watching);
}

thread_set contention_collect(void)
{
	thread_set holders = 0;
	char line[256];

	/* A line begins "name-tid [cpu]". */
	for (clearerr(events); fgets(line, sizeof(line), events);) {
		char *cpu = strstr(line, " ["), *dash = cpu ? memrchr(line, '-', cpu - line) : NULL;
		int worker = dash ? system_worker_with(atoi(dash + 1)) : NONE;

		if (!strstr(line, " contended_release:"))
			holders = EVERYBODY;	/* RCU does not say whom, nor does a lost event */
		else if (worker != NONE && worker != STRANGER)
			holders |= ONLY(worker);
	}
	return holders;
}
