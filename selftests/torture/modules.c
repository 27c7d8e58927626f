// SPDX-License-Identifier: GPL-2.0
/* Loading, watching and unloading the module, and the one that tortures it from kthreads. */
#include "torture.h"

#define MODULE_FILE	"/lib/modules/rust_rtmutex.ko"
#define COUNTERS_FILE	"/sys/kernel/debug/rust_rtmutex/counters"

static void load(const char *path)
{
	int fd = must(open(path, O_RDONLY), path);

	must(syscall(SYS_finit_module, fd, "", 0), path);
	close(fd);
}

static void unload(const char *name)
{
	if (syscall(SYS_delete_module, name, O_NONBLOCK))
		error(2, errno, "cannot unload %s", name);
}

unsigned long read_gauge(const char *name)
{
	FILE *counters = fopen(COUNTERS_FILE, "r");
	unsigned long value;
	char listed[32];

	must(counters ? 0 : -1, COUNTERS_FILE);
	do {
		if (fscanf(counters, "%31s %lu", listed, &value) != 2)
			error(2, 0, "%s lacks '%s'", COUNTERS_FILE, name);
	} while (strcmp(listed, name));
	fclose(counters);
	return value;
}

void reload_module(void)
{
	unload("rust_rtmutex");
	load(MODULE_FILE);
	arena->count[RELOADS]++;
}

void start_kthreads(const char *path)
{
	load(path);
}

void stop_kthreads(void)
{
	int log = must(open("/dev/kmsg", O_RDONLY | O_NONBLOCK), "/dev/kmsg");
	unsigned long operations = 0, give_ups = 0, wakes = 0;
	char record[2048];
	ssize_t length;

	lseek(log, 0, SEEK_END);
	unload("rtm_torture");
	while ((length = read(log, record, sizeof(record) - 1)) > 0) {
		record[length] = '\0';
		sscanf(record, "%*[^;];rtm_torture: %lu operations", &operations);
		sscanf(record, "%*[^;];rtm_torture: deadline tasks gave up %lu", &give_ups);
		sscanf(record, "%*[^;];rtm_torture: on the condition, %lu", &wakes);
	}
	close(log);
	if (!operations)
		report(OTHER_VIOLATION, "the kthreads logged no operations");
	arena->count[KTHREAD_OPERATIONS] += operations;
	arena->count[KTHREAD_DEADLINE_GIVE_UPS] += give_ups;
	arena->count[KTHREAD_WAKES] += wakes;
}
