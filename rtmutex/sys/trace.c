// SPDX-License-Identifier: GPL-2.0
/* Tracepoints, per-CPU counters and the debugfs files, all of which are made by macros. */

#include <linux/debugfs.h>
#include <linux/module.h>
#include <linux/string_helpers.h>

#include "shim.h"

struct rtm_story rtm_story = { .is_on = STATIC_KEY_FALSE_INIT };

static int rtm_story_on(void)
{
	static_branch_inc(&rtm_story.is_on);
	return 0;
}

static void rtm_story_off(void)
{
	static_branch_dec(&rtm_story.is_on);
}

#define CREATE_TRACE_POINTS
#include "events.h"

static const char *const counter_names[RTM_COUNTERS] = {
	[RTM_COUNT_BLOCK] = "block",
	[RTM_COUNT_BOOST] = "boost",
	[RTM_COUNT_HANDOVER] = "handover",
	[RTM_COUNT_DEADLOCK] = "deadlock",
	[RTM_COUNT_OWNER_DEATH] = "owner_death",
	[RTM_COUNT_REPAIR] = "repair",
	[RTM_COUNT_BUDGET_SEARCH] = "budget_search",
	[RTM_COUNT_CALL] = "call",
	[RTM_COUNT_THREADS] = "threads",
	[RTM_COUNT_TURNSTILES] = "turnstiles",
	[RTM_COUNT_CONDITIONS] = "conditions",
};

DEFINE_PER_CPU(unsigned long, rtm_counts[RTM_COUNTERS]);

void rtm_trace_wait_begin(u64 id, struct rt_mutex_base *lock, unsigned int flags)
{
	this_cpu_inc(rtm_counts[RTM_COUNT_BLOCK]);
	trace_rtm_block(id, current);
	trace_contention_begin(lock, flags);
}

void rtm_trace_wait_end(struct rt_mutex_base *lock, int status)
{
	trace_contention_end(lock, status);
}

void rtm_trace_moved(u64 id, struct task_struct *task)
{
	this_cpu_inc(rtm_counts[RTM_COUNT_BLOCK]);
	trace_rtm_block(id, task);
}

void rtm_trace_boost(struct task_struct *task, int old_prio)
{
	this_cpu_inc(rtm_counts[RTM_COUNT_BOOST]);
	trace_rtm_boost(task, old_prio);
}

void rtm_trace_handover(u64 id, struct task_struct *task)
{
	this_cpu_inc(rtm_counts[RTM_COUNT_HANDOVER]);
	trace_rtm_handover(id, task);
}

void rtm_trace_deadlock(u64 id, struct task_struct *task)
{
	this_cpu_inc(rtm_counts[RTM_COUNT_DEADLOCK]);
	trace_rtm_deadlock(id, task);
}

void rtm_trace_owner_death(u64 id, struct task_struct *task)
{
	this_cpu_inc(rtm_counts[RTM_COUNT_OWNER_DEATH]);
	trace_rtm_owner_death(id, task);
}

#define ESCAPED_SIZE(size) (4 * (size))

/* As in the graph listing, so that no name can pass for another field or another event. */
static const char *escape(const char *text, size_t size, char *escaped)
{
	int length = string_escape_mem(text, strnlen(text, size - 1), escaped, ESCAPED_SIZE(size),
				       ESCAPE_HEX | ESCAPE_NAP | ESCAPE_APPEND, " \\");

	escaped[length] = '\0';
	return escaped;
}

void rtm_story_name(u64 id, bool is_rwlock, const u8 name[RTM_NAME_LEN])
{
	char escaped[ESCAPED_SIZE(RTM_NAME_LEN)];

	trace_rtm_name(id, is_rwlock, escape(name, RTM_NAME_LEN, escaped));
}

void rtm_story_wait(u64 id, struct task_struct *task, bool reads)
{
	char escaped[ESCAPED_SIZE(TASK_COMM_LEN)];

	trace_rtm_wait(id, task, reads, escape(task->comm, TASK_COMM_LEN, escaped));
}

void rtm_story_hold(u64 id, struct task_struct *task, bool reads)
{
	char escaped[ESCAPED_SIZE(TASK_COMM_LEN)];

	trace_rtm_hold(id, task, reads, escape(task->comm, TASK_COMM_LEN, escaped));
}

void rtm_story_release(u64 id, struct task_struct *task)
{
	trace_rtm_release(id, task);
}

void rtm_story_leave(u64 id, struct task_struct *task)
{
	trace_rtm_leave(id, task);
}

void rtm_story_wait_end(u64 id, int status)
{
	/* A waiter also leaves the queue to wait for a page, and then joins it anew. */
	if (status == -EINTR && !signal_pending(current))
		status = -EAGAIN;
	if (status == -ETIMEDOUT)
		trace_rtm_timeout(id, current);
	trace_rtm_wait_end(id, current, status);
}

void rtm_count(enum rtm_counter counter, long change)
{
	this_cpu_add(rtm_counts[counter], change);
}

static int counters_show(struct seq_file *file, void *unused)
{
	for (int counter = 0; counter < RTM_COUNTERS; counter++) {
		unsigned long sum = 0;
		int cpu;

		for_each_possible_cpu(cpu)
			sum += data_race(per_cpu(rtm_counts[counter], cpu));
		seq_printf(file, "%s %lu\n", counter_names[counter], sum);
	}
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(counters);

static int graph_show(struct seq_file *file, void *unused)
{
	rtm_on_show_graph(file);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(graph);

static struct dentry *folder;

void rtm_debugfs_create(void)
{
	folder = debugfs_create_dir(KBUILD_MODNAME, NULL);
	debugfs_create_file("counters", 0400, folder, NULL, &counters_fops);
	debugfs_create_file("graph", 0400, folder, NULL, &graph_fops);
}

void rtm_debugfs_remove(void)
{
	debugfs_remove(folder);
}
