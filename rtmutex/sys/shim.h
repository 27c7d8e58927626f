/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The border between our C and our Rust, and the input of bindgen. The C side
 * has only what is a macro or an inline function in the kernel.
 */
#ifndef RTM_SHIM_H
#define RTM_SHIM_H

#include <linux/hrtimer.h>
#include <linux/sched.h>
#include <linux/seq_file.h>
#include <trace/events/lock.h>

#include <kernel/locking/rtmutex_common.h>
#include <uapi/rust_rtmutex.h>

/* Constants that bindgen cannot work out from their macros. */
enum rtm_constant {
	RTM_MAX_RT_PRIO = MAX_RT_PRIO,
	RTM_DEFAULT_PRIO = DEFAULT_PRIO,
};

enum rtm_command {
	IOC_CREATE = RTM_IOC_CREATE,
	IOC_LOCK = RTM_IOC_LOCK,
	IOC_TRYLOCK = RTM_IOC_TRYLOCK,
	IOC_TIMEDLOCK = RTM_IOC_TIMEDLOCK,
	IOC_RDLOCK = RTM_IOC_RDLOCK,
	IOC_TRYRDLOCK = RTM_IOC_TRYRDLOCK,
	IOC_TIMEDRDLOCK = RTM_IOC_TIMEDRDLOCK,
	IOC_UNLOCK = RTM_IOC_UNLOCK,
	IOC_DOWNGRADE = RTM_IOC_DOWNGRADE,
	IOC_CONSISTENT = RTM_IOC_CONSISTENT,
	IOC_STATE = RTM_IOC_STATE,
	IOC_PASS = RTM_IOC_PASS,
};

/* shim.c */
extern unsigned int rtm_max_lock_depth;
extern raw_spinlock_t rtm_backlog_lock;

#define RTM_TABLE_BUCKETS 256
extern struct rtm_table_lock {
	raw_spinlock_t lock;
} ____cacheline_aligned_in_smp rtm_table_locks[RTM_TABLE_BUCKETS];

void rtm_tables_init(void);

unsigned long rtm_irqs_off(void);
bool rtm_irqs_pause(unsigned long flags);
void rtm_irqs_on(unsigned long flags);
void rtm_spin_lock(raw_spinlock_t *lock);
bool rtm_spin_trylock(raw_spinlock_t *lock);
void rtm_spin_unlock(raw_spinlock_t *lock);
void rtm_smp_mb(void);
void rtm_lock_init(struct rt_mutex_base *lock);
void rtm_condition_init(struct rt_mutex_base *condition);

void rtm_get_task(struct task_struct *task);
void rtm_put_task(struct task_struct *task);
struct task_struct *rtm_lender(struct task_struct *task);
void rtm_for_each_thread(void (*visit)(struct task_struct *, void *), void *data);
unsigned int rtm_online_cpus(void);

void rtm_set_state(unsigned int state);
void rtm_set_running(void);
bool rtm_signal_pending(struct task_struct *task, unsigned int state);
u64 rtm_spin_wait_begin(void);
void rtm_spin_wait_end(void);
u64 rtm_clock(void);
bool rtm_relax_cpu_is_needed(void);

void rtm_lockdep_init(struct lockdep_map *map, const char *name, struct lock_class_key *key);
void rtm_lockdep_acquire(struct lockdep_map *map, bool read, bool is_try);
void rtm_lockdep_release(struct lockdep_map *map);
void rtm_lockdep_downgrade(struct lockdep_map *map);
bool rtm_lockdep_is_read(struct lockdep_map *map);

/* anonymous.c */
extern struct task_struct *rtm_anonymous;

int rtm_never_runs(void *unused);
int rtm_anonymous_create(void);
void rtm_anonymous_destroy(void);

/* timer.c */
s64 rtm_time_to_host(int clock, s64 ns);
void rtm_timer_start(struct hrtimer_sleeper *sleeper, int clock, s64 ns);
void rtm_timer_cancel(struct hrtimer_sleeper *sleeper);

/* compat.c */
int rtm_pin_module(struct file *file);

/* sched.c */
DECLARE_PER_CPU(bool, rtm_in_own_setprio);

int rtm_sched_bind(void);
void rtm_setprio(struct task_struct *task, struct task_struct *donor);
void rtm_wake(struct task_struct *task, unsigned int state);
void rtm_pre_schedule(void);
void rtm_schedule(void);
void rtm_post_schedule(void);

/* hooks.c */
int rtm_hooks_attach(void);
void rtm_hooks_detach(void);

/* ticks.c */
#define RTM_REPAIR_PAUSE_NS (20 * NSEC_PER_USEC)

void rtm_ticks_init(void);
void rtm_start_repair(bool at_once);
bool rtm_call_off_repair(void);
void rtm_ticks_stop(void);

/* user.c */
struct rtm_place {
	void *space;		/* the file's struct address_space, or else the mm */
	u64 offset;
	u64 public_space;	/* stands for space where users can see it */
	struct inode *inode;	/* the host of space; NULL for private memory */
	struct vfsmount *mount;	/* keeps the inode's file system */
};

/* Holds for as long as the mm's count of changes to its mappings does. */
struct rtm_private_range {
	unsigned long start, end;
	unsigned int changes;
};

bool rtm_user_read(unsigned long address, u32 *words, size_t count);
s64 rtm_user_cmpxchg(unsigned long address, u32 old, u32 new);
bool rtm_user_fault_in(unsigned long address, size_t bytes);
int rtm_place_find(unsigned long address, struct rtm_private_range *known, struct rtm_place *place);
void rtm_place_put(struct rtm_place *place);
void rtm_place_private(unsigned long address, struct rtm_place *place);
void rtm_place_name(const struct rtm_place *place, u8 name[RTM_NAME_LEN]);
bool rtm_place_is_writable_from(const struct rtm_place *place, unsigned long mm);

/* calls.c */
void rtm_calls_init(void);
void rtm_calls_notice(void);
void rtm_calls_finish_ending_later(void);
void rtm_calls_wait(void);
u64 rtm_pass(void);
u32 rtm_next_serial(void);
void rtm_module_get(void);

/* trace.c */
enum rtm_counter {
	RTM_COUNT_BLOCK,
	RTM_COUNT_BOOST,
	RTM_COUNT_HANDOVER,
	RTM_COUNT_DEADLOCK,
	RTM_COUNT_OWNER_DEATH,
	RTM_COUNT_REPAIR,
	RTM_COUNT_BUDGET_SEARCH,
	RTM_COUNT_CALL,
	RTM_COUNT_THREADS,
	RTM_COUNT_TURNSTILES,
	RTM_COUNT_CONDITIONS,
	RTM_COUNTERS
};

DECLARE_PER_CPU(unsigned long, rtm_counts[RTM_COUNTERS]);

/* Rust can test a static key only as a field. */
extern struct rtm_story {
	struct static_key_false is_on;
} rtm_story;


void rtm_trace_wait_begin(u64 id, struct rt_mutex_base *lock, unsigned int flags);
void rtm_trace_wait_end(struct rt_mutex_base *lock, int status);
void rtm_trace_moved(u64 id, struct task_struct *task);
void rtm_trace_boost(struct task_struct *task, int old_prio);
void rtm_trace_handover(u64 id, struct task_struct *task);
void rtm_trace_deadlock(u64 id, struct task_struct *task);
void rtm_trace_owner_death(u64 id, struct task_struct *task);
void rtm_story_name(u64 id, bool is_rwlock, const u8 name[RTM_NAME_LEN]);
void rtm_story_wait(u64 id, struct task_struct *task, bool reads);
void rtm_story_hold(u64 id, struct task_struct *task, bool reads);
void rtm_story_release(u64 id, struct task_struct *task);
void rtm_story_leave(u64 id, struct task_struct *task);
void rtm_story_wait_end(u64 id, int status);
void rtm_count(enum rtm_counter counter, long change);
void rtm_debugfs_create(void);
void rtm_debugfs_remove(void);

/* hooks.rs and device/ */
long rtm_on_call(unsigned long command, unsigned long address, unsigned long argument,
		 unsigned long mutex);
void rtm_on_exec(struct task_struct *task);
void rtm_on_thread_end(struct task_struct *task);
void rtm_on_exit(struct task_struct *task);
void rtm_on_setprio(struct task_struct *task, struct task_struct *donor);
void rtm_on_setattr(struct task_struct *task);
void rtm_on_boosted_tick(struct task_struct *task, bool is_near_limit);
void rtm_on_timeout(struct task_struct *task);
void rtm_on_kick(struct task_struct *task);
void rtm_on_signal_waking(struct task_struct *task);
bool rtm_on_repair_tick(void);
void rtm_on_show_graph(struct seq_file *file);

#endif /* RTM_SHIM_H */
