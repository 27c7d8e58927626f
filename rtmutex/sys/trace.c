// SPDX-License-Identifier: GPL-2.0
/* Tracepoints, per-CPU counters and the debugfs files, all of which are made by macros. */

#include <linux/debugfs.h>
#include <linux/module.h>

#include "shim.h"

#define CREATE_TRACE_POINTS
#include "events.h"

enum counter { BLOCK, BOOST, HANDOVER, DEADLOCK, OWNER_DEATH, REPAIR, BUDGET_SEARCH, COUNTERS };

static const char *const counter_names[COUNTERS] = {
	[BLOCK] = "block",
	[BOOST] = "boost",
	[HANDOVER] = "handover",
	[DEADLOCK] = "deadlock",
	[OWNER_DEATH] = "owner_death",
	[REPAIR] = "repair",
	[BUDGET_SEARCH] = "budget_search",
};

static DEFINE_PER_CPU(unsigned long, counts[COUNTERS]);

void rtm_trace_wait_begin(u64 id, struct rt_mutex_base *lock, unsigned int flags)
{
	this_cpu_inc(counts[BLOCK]);
	trace_rtm_block(id, current);
	trace_contention_begin(lock, flags);
}

void rtm_trace_wait_end(struct rt_mutex_base *lock, int status)
{
	trace_contention_end(lock, status);
}

void rtm_trace_boost(struct task_struct *task, int old_prio)
{
	this_cpu_inc(counts[BOOST]);
	trace_rtm_boost(task, old_prio);
}

void rtm_trace_handover(u64 id, struct task_struct *task)
{
	this_cpu_inc(counts[HANDOVER]);
	trace_rtm_handover(id, task);
}

void rtm_trace_deadlock(u64 id, struct task_struct *task)
{
	this_cpu_inc(counts[DEADLOCK]);
	trace_rtm_deadlock(id, task);
}

void rtm_trace_owner_death(u64 id, struct task_struct *task)
{
	this_cpu_inc(counts[OWNER_DEATH]);
	trace_rtm_owner_death(id, task);
}

void rtm_count_repair(void)
{
	this_cpu_inc(counts[REPAIR]);
}

void rtm_count_budget_search(void)
{
	this_cpu_inc(counts[BUDGET_SEARCH]);
}

static int counters_show(struct seq_file *file, void *unused)
{
	for (int counter = 0; counter < COUNTERS; counter++) {
		unsigned long sum = 0;
		int cpu;

		for_each_possible_cpu(cpu)
			sum += data_race(per_cpu(counts[counter], cpu));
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
