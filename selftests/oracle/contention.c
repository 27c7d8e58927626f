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
#define RELEASES	INSTANCE "/events/lock/contended_release/enable"
#define WAITS		INSTANCE "/events/lock/contention_begin"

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
	if (!access(RELEASES, F_OK)) {
		set(RELEASES, "1");
		/* The lock by which RCU boosts a reader is released with no event. */
		set(WAITS "/filter", "comm ~ \"rcub/*\"");
	} else {
		/* In Linux 6.18 all are. So watch every wait with LCB_F_RT, and discount ours. */
		set(WAITS "/filter", "flags & 8");
		set(INSTANCE "/events/rust_rtmutex/rtm_block/enable", "1");
	}
	set(WAITS "/enable", "1");
	events = fdopen(must(open(INSTANCE "/trace_pipe", O_RDONLY | O_NONBLOCK), INSTANCE), "r");
	atexit(stop_watching);
}

thread_set contention_collect(void)
{
	thread_set holders = 0;
	int kernel_waits = 0;
	char line[256];

	/* A line begins "name-tid [cpu]". */
	for (clearerr(events); fgets(line, sizeof(line), events);) {
		char *cpu = strstr(line, " ["), *dash = cpu ? memrchr(line, '-', cpu - line) : NULL;
		int tid = dash ? atoi(dash + 1) : 0, worker = dash ? system_worker_with(tid) : NONE;
		char *block = strstr(line, " rtm_block:");
		int blocked;

		if (block && sscanf(block, " rtm_block: lock=%*u pid=%d", &blocked) == 1)
			kernel_waits -= blocked == tid;	/* a waiter that is moved has no other event */
		else if (strstr(line, " contention_begin:"))
			kernel_waits++;
		else if (!strstr(line, " contended_release:"))
			holders = EVERYBODY;	/* a lost event */
		else if (worker != NONE && worker != STRANGER)
			holders |= ONLY(worker);
	}
	/* A wait does not say for whom. */
	return kernel_waits > 0 ? EVERYBODY : holders;
}
