// SPDX-License-Identifier: GPL-2.0
/* The kernel's macros and inline functions, as functions that Rust can call. */

#include <linux/moduleparam.h>
#include <linux/pid_namespace.h>
#include <linux/sched/clock.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>
#include <linux/uaccess.h>

#include "shim.h"

static_assert(sizeof(struct rtm_state) == 8 * sizeof(__u32) + 4 * sizeof(__u64) + RTM_NAME_LEN);

#ifdef CONFIG_ARM64
/* arch/arm64.rs writes these by hand. */
static_assert(offsetof(struct alt_instr, alt_offset) == 4 && offsetof(struct alt_instr, cpucap) == 8 &&
	      sizeof(struct alt_instr) == 12);
#endif

/* Here because a parameter that is declared in Rust does not show in sysfs. */
unsigned int rtm_max_lock_depth = 1024;

static int set_max_lock_depth(const char *value, const struct kernel_param *param)
{
	return param_set_uint_minmax(value, param, 1, 65536);
}

module_param_call(max_lock_depth, set_max_lock_depth, param_get_uint, &rtm_max_lock_depth, 0644);
MODULE_PARM_DESC(max_lock_depth, "Longest chain of locks a task may wait behind, 1 to 65536 (default 1024)");

DEFINE_RAW_SPINLOCK(rtm_backlog_lock);

struct rtm_table_lock rtm_table_locks[RTM_TABLE_BUCKETS];

void rtm_tables_init(void)
{
	for (int i = 0; i < RTM_TABLE_BUCKETS; i++)
		raw_spin_lock_init(&rtm_table_locks[i].lock);
}

/* Preemption is off too, so that turning it on takes a reschedule that fell due meanwhile. */
unsigned long rtm_irqs_off(void)
{
	unsigned long flags;

	local_irq_save(flags);
	preempt_disable();
	return flags;
}

bool rtm_irqs_pause(unsigned long flags)
{
	local_irq_restore(flags);
#ifdef CONFIG_ARM64
	/* Without this, the processor need not notice an interrupt that is pending. */
	isb();
#else
	/* x86 takes an interrupt only one instruction after it has been allowed to. */
	nop();
#endif
	local_irq_disable();
	return need_resched();
}

void rtm_irqs_on(unsigned long flags)
{
	local_irq_restore(flags);
	preempt_enable();
}

/*
 * Whoever takes a spinlock has called rtm_irqs_off(). So unless the locks are
 * being debugged, their own count of preemption can be left out.
 */
#if (defined(CONFIG_X86_64) || defined(CONFIG_ARM64)) && defined(CONFIG_SMP) && \
	!defined(CONFIG_DEBUG_SPINLOCK)
#define spin(operation) do_raw_spin_##operation
#else
#define spin(operation) raw_spin_##operation
#endif

void rtm_spin_lock(raw_spinlock_t *lock)
{
	/*
	 * A kprobe that is a breakpoint counts as an NMI, where lockdep allows only
	 * trylocks. Ours wait only for locks that their callers could take.
	 */
	if (IS_ENABLED(CONFIG_LOCKDEP) && in_nmi()) {
		while (!spin(trylock)(lock))
			cpu_relax();
		return;
	}
	spin(lock)(lock);
}

bool rtm_spin_trylock(raw_spinlock_t *lock)
{
	return spin(trylock)(lock);
}

void rtm_spin_unlock(raw_spinlock_t *lock)
{
	spin(unlock)(lock);
}

void rtm_smp_mb(void)
{
	smp_mb();
}

void rtm_lock_init(struct rt_mutex_base *rtm_lock)
{
	raw_spin_lock_init(&rtm_lock->wait_lock);
	rtm_lock->waiters = RB_ROOT_CACHED;
	rtm_lock->owner = NULL;
}

void rtm_condition_init(struct rt_mutex_base *rtm_condition)
{
	rtm_lock_init(rtm_condition);
	raw_spin_lock_init(&rtm_condition->wait_lock);
}

void rtm_get_task(struct task_struct *task)
{
	get_task_struct(task);
}

void rtm_put_task(struct task_struct *task)
{
	put_task_struct(task);
}

/* The kernel's own walk can leave the pointer dangling, so it counts only if a pid leads there too. */
struct task_struct *rtm_lender(struct task_struct *task)
{
	struct task_struct *lender = container_of(READ_ONCE(task->dl.pi_se), struct task_struct, dl);
	pid_t pid;

	if (lender == task)
		return task;
	if (get_kernel_nofault(pid, &lender->pid))
		return NULL;
	guard(rcu)();
	return pid_task(find_pid_ns(pid, &init_pid_ns), PIDTYPE_PID) == lender ? lender : NULL;
}

void rtm_for_each_thread(void (*visit)(struct task_struct *, void *), void *data)
{
	struct task_struct *process, *thread;

	guard(rcu)();
	for_each_process_thread(process, thread)
		visit(thread, data);
}

unsigned int rtm_online_cpus(void)
{
	return num_online_cpus();
}

void rtm_set_state(unsigned int state)
{
	set_current_state(state);
}

void rtm_set_running(void)
{
	__set_current_state(TASK_RUNNING);
}

bool rtm_signal_pending(struct task_struct *task, unsigned int state)
{
	return signal_pending_state(state, task);
}

u64 rtm_spin_wait_begin(void)
{
	preempt_disable();
	return local_clock();
}

void rtm_spin_wait_end(void)
{
	preempt_enable();
}

u64 rtm_clock(void)
{
	return local_clock();
}

bool rtm_relax_cpu_is_needed(void)
{
	cpu_relax();
	return need_resched();
}

void rtm_lockdep_init(struct lockdep_map *map, const char *name, struct lock_class_key *key)
{
	lockdep_init_map_wait(map, name, key, 0, LD_WAIT_SLEEP);
}

void rtm_lockdep_acquire(struct lockdep_map *map, bool read, bool is_try)
{
	lock_acquire(map, 0, is_try, read, 1, NULL, _RET_IP_);
}

void rtm_lockdep_release(struct lockdep_map *map)
{
	lock_release(map, _RET_IP_);
}

void rtm_lockdep_downgrade(struct lockdep_map *map)
{
	lock_downgrade(map, _RET_IP_);
}

bool rtm_lockdep_is_read(struct lockdep_map *map)
{
#ifdef CONFIG_LOCKDEP
	return lock_is_held_type(map, 1) == LOCK_STATE_HELD;
#else
	return false;
#endif
}

/* The initialisers and fast paths that other modules inline call these. */
EXPORT_SYMBOL_GPL(rtm_lock_init);
EXPORT_SYMBOL_GPL(rtm_condition_init);
EXPORT_SYMBOL_GPL(rtm_lockdep_init);
#ifdef CONFIG_DEBUG_LOCK_ALLOC
EXPORT_SYMBOL_GPL(rtm_lockdep_acquire);
EXPORT_SYMBOL_GPL(rtm_lockdep_release);
EXPORT_SYMBOL_GPL(rtm_lockdep_downgrade);
EXPORT_SYMBOL_GPL(rtm_lockdep_is_read);
#endif
