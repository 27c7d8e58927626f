/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Linux 6.18 does not export three functions that later series do. Here their
 * names come to stand for static calls, which rtm_compat_bind() fills in.
 */
#ifndef RTM_COMPAT_H
#define RTM_COMPAT_H

#ifdef RTM_LINUX_6_18

#include <linux/mm.h>
#include <linux/static_call.h>
#include <linux/task_work.h>
#include <linux/time_namespace.h>

int rtm_compat_bind(void);

DECLARE_STATIC_CALL(rtm_call_task_work_add, task_work_add);
#define task_work_add(...) static_call(rtm_call_task_work_add)(__VA_ARGS__)

#ifdef CONFIG_PER_VMA_LOCK
DECLARE_STATIC_CALL(rtm_call_lock_vma_under_rcu, lock_vma_under_rcu);
#define lock_vma_under_rcu(...) static_call(rtm_call_lock_vma_under_rcu)(__VA_ARGS__)
#endif

#ifdef CONFIG_TIME_NS
DECLARE_STATIC_CALL(rtm_call_do_timens_ktime_to_host, do_timens_ktime_to_host);
/* Nor is the first namespace exported, to compare with. Its offsets are zero. */
#define timens_ktime_to_host(clock, time) \
	static_call(rtm_call_do_timens_ktime_to_host)(clock, time, &current->nsproxy->time_ns->offsets)
#endif

#else

static inline int rtm_compat_bind(void)
{
	return 0;
}

#endif /* RTM_LINUX_6_18 */

#endif /* RTM_COMPAT_H */
