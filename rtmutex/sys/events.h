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

/* The rest tell the story of a wait. Rust looks for their arguments only while one is on. */

TRACE_EVENT_FN(rtm_name,
	TP_PROTO(u64 lock, bool is_rwlock, const char *name),
	TP_ARGS(lock, is_rwlock, name),
	TP_STRUCT__entry(
		__field(u64, lock)
		__field(bool, is_rwlock)
		__string(name, name)
	),
	TP_fast_assign(
		__entry->lock = lock;
		__entry->is_rwlock = is_rwlock;
		__assign_str(name);
	),
	TP_printk("lock=%llu kind=%s name=%s",
		  __entry->lock, __entry->is_rwlock ? "rwlock" : "mutex", __get_str(name)),
	rtm_story_on, rtm_story_off
);

DECLARE_EVENT_CLASS(rtm_role_event,
	TP_PROTO(u64 lock, struct task_struct *task, bool reads, const char *comm),
	TP_ARGS(lock, task, reads, comm),
	TP_STRUCT__entry(
		__field(u64, lock)
		__field(pid_t, pid)
		__field(pid_t, tgid)
		__field(int, base_prio)
		__field(int, prio)
		__field(bool, reads)
		__string(comm, comm)
	),
	TP_fast_assign(
		__entry->lock = lock;
		__entry->pid = task->pid;
		__entry->tgid = task->tgid;
		__entry->base_prio = rtm_user_priority(data_race(task->normal_prio));
		__entry->prio = rtm_user_priority(data_race(task->prio));
		__entry->reads = reads;
		__assign_str(comm);
	),
	TP_printk("lock=%llu pid=%d tgid=%d base_prio=%d prio=%d mode=%s comm=%s",
		  __entry->lock, __entry->pid, __entry->tgid, __entry->base_prio, __entry->prio,
		  __entry->reads ? "read" : "write", __get_str(comm))
);

DEFINE_EVENT_FN(rtm_role_event, rtm_wait,
	TP_PROTO(u64 lock, struct task_struct *task, bool reads, const char *comm),
	TP_ARGS(lock, task, reads, comm), rtm_story_on, rtm_story_off);
DEFINE_EVENT_FN(rtm_role_event, rtm_hold,
	TP_PROTO(u64 lock, struct task_struct *task, bool reads, const char *comm),
	TP_ARGS(lock, task, reads, comm), rtm_story_on, rtm_story_off);

DEFINE_EVENT_FN(rtm_lock_event, rtm_release,
	TP_PROTO(u64 lock, struct task_struct *task), TP_ARGS(lock, task),
	rtm_story_on, rtm_story_off);
DEFINE_EVENT_FN(rtm_lock_event, rtm_leave,
	TP_PROTO(u64 lock, struct task_struct *task), TP_ARGS(lock, task),
	rtm_story_on, rtm_story_off);
DEFINE_EVENT_FN(rtm_lock_event, rtm_timeout,
	TP_PROTO(u64 lock, struct task_struct *task), TP_ARGS(lock, task),
	rtm_story_on, rtm_story_off);

TRACE_EVENT_FN(rtm_wait_end,
	TP_PROTO(u64 lock, struct task_struct *task, int status),
	TP_ARGS(lock, task, status),
	TP_STRUCT__entry(
		__field(u64, lock)
		__field(pid_t, pid)
		__field(int, status)
	),
	TP_fast_assign(
		__entry->lock = lock;
		__entry->pid = task->pid;
		__entry->status = status;
	),
	TP_printk("lock=%llu pid=%d status=%d", __entry->lock, __entry->pid, __entry->status),
	rtm_story_on, rtm_story_off
);

#endif /* RTM_EVENTS_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH rtmutex/sys
#undef TRACE_INCLUDE_FILE
#define TRACE_INCLUDE_FILE events
#include <trace/define_trace.h>
