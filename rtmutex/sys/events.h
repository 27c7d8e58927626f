/* SPDX-License-Identifier: GPL-2.0 */
/* The tracepoints; docs/tracing.md describes them. */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM rust_rtmutex

#if !defined(RTM_EVENTS_H) || defined(TRACE_HEADER_MULTI_READ)
#define RTM_EVENTS_H

#include <linux/tracepoint.h>

/* As Rank::user_priority(), but only worked out if the event is on. */
#define rtm_user_priority(prio) max(MAX_RT_PRIO - 1 - (prio), 0)

DECLARE_EVENT_CLASS(rtm_lock_event,
	TP_PROTO(u64 lock, struct task_struct *task),
	TP_ARGS(lock, task),
	TP_STRUCT__entry(
		__field(u64, lock)
		__field(pid_t, pid)
		__field(int, prio)
	),
	TP_fast_assign(
		__entry->lock = lock;
		__entry->pid = task->pid;
		__entry->prio = rtm_user_priority(task->prio);
	),
	TP_printk("lock=%llu pid=%d prio=%d", __entry->lock, __entry->pid, __entry->prio)
);

DEFINE_EVENT(rtm_lock_event, rtm_block,
	TP_PROTO(u64 lock, struct task_struct *task), TP_ARGS(lock, task));
DEFINE_EVENT(rtm_lock_event, rtm_handover,
	TP_PROTO(u64 lock, struct task_struct *task), TP_ARGS(lock, task));
DEFINE_EVENT(rtm_lock_event, rtm_deadlock,
	TP_PROTO(u64 lock, struct task_struct *task), TP_ARGS(lock, task));
DEFINE_EVENT(rtm_lock_event, rtm_owner_death,
	TP_PROTO(u64 lock, struct task_struct *task), TP_ARGS(lock, task));

TRACE_EVENT(rtm_boost,
	TP_PROTO(struct task_struct *task, int old_prio),
	TP_ARGS(task, old_prio),
	TP_STRUCT__entry(
		__field(pid_t, pid)
		__field(int, old_prio)
		__field(int, new_prio)
	),
	TP_fast_assign(
		__entry->pid = task->pid;
		__entry->old_prio = rtm_user_priority(old_prio);
		__entry->new_prio = rtm_user_priority(task->prio);
	),
	TP_printk("pid=%d old_prio=%d new_prio=%d",
		  __entry->pid, __entry->old_prio, __entry->new_prio)
);

#endif /* RTM_EVENTS_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH rtmutex/sys
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE events
#include <trace/define_trace.h>
