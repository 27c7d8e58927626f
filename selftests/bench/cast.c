// SPDX-License-Identifier: GPL-2.0
/* Kernel threads that take locks on cue, and the arrangements that they are put in. */
#include <linux/kthread.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>
#include <linux/slab.h>
#include <linux/sort.h>
#include <uapi/linux/sched/types.h>

#include "bench.h"
#include "stopwatch.h"

/* No scene needs more locks or actors than this. */
#define CAPACITY (2 * MAX_SIZE + 2)

void do_nothing(void *data)
{
}

static void await_cue(struct actor *actor)
{
	for (;;) {
		set_current_state(TASK_IDLE);
		if (READ_ONCE(actor->cued) || READ_ONCE(actor->dismissed))
			break;
		schedule();
	}
	__set_current_state(TASK_RUNNING);
	WRITE_ONCE(actor->cued, false);
}

void cue(struct actor *actor)
{
	WRITE_ONCE(actor->cued, true);
	wake_up_process(actor->task);
}

void take_wanted(struct actor *actor)
{
	actor->result = actor->side->hold[actor->wants_by](actor->wanted, do_nothing, NULL);
}

static void while_holding(void *data)
{
	struct actor *actor = data;

	await_cue(actor);
	if (actor->wanted)
		take_wanted(actor);
}

static void default_part(struct actor *actor)
{
	if (actor->held) {
		actor->result = actor->side->hold[actor->holds_by](actor->held, while_holding, actor);
		return;
	}
	actor->called_at = stopwatch_start();
	take_wanted(actor);
}

static int actor_main(void *data)
{
	struct actor *actor = data;

	allow_kernel_signal(SIGUSR1);
	for (;;) {
		await_cue(actor);
		if (READ_ONCE(actor->dismissed))
			return 0;
		WRITE_ONCE(actor->in_part, true);
		actor->part(actor);
		if (signal_pending(current))
			flush_signals(current);
		smp_store_release(&actor->in_part, false);
	}
}

bool is_actor(struct task_struct *task)
{
	return (task->flags & PF_KTHREAD) && kthread_func(task) == actor_main;
}

int set_priority(struct actor *actor, int priority)
{
	struct sched_attr attr = { .sched_policy = SCHED_FIFO, .sched_priority = priority };

	return sched_setattr_nocheck(actor->task, &attr);
}

struct actor *add_actor(struct cast *cast, int priority, int cpu)
{
	struct actor *actor = &cast->actors[cast->nr_actors];
	struct task_struct *task = kthread_create(actor_main, actor, "rtm_bench");

	if (IS_ERR(task))
		return NULL;
	cast->nr_actors++;
	actor->side = cast->side;
	actor->part = default_part;
	actor->task = get_task_struct(task);
	kthread_bind(task, cpu);
	if (set_priority(actor, priority))
		return NULL;
	wake_up_process(task);
	return actor;
}

/* An actor that has taken the lock, and sleeps. */
struct actor *add_holder(struct cast *cast, void *lock, enum way way)
{
	struct actor *actor = lock ? add_actor(cast, PRIO_LOW, cast->cpu) : NULL;

	if (!actor)
		return NULL;
	actor->held = lock;
	actor->holds_by = way;
	cast->nr_holders++;
	cue(actor);
	return actor->result ? NULL : actor;
}

static int add_waiter(struct cast *cast, int priority, void *lock, enum way way)
{
	if (!cast->side->hold[way])
		return -EOPNOTSUPP;
	cast->waiter = lock ? add_actor(cast, priority, cast->cpu) : NULL;
	if (!cast->waiter)
		return -ENOMEM;
	cast->waiter->wanted = lock;
	cast->waiter->wants_by = way;
	return 0;
}

void *add_lock(struct cast *cast)
{
	void *lock = cast->side->create();

	if (lock)
		cast->locks[cast->nr_locks++] = lock;
	return lock;
}

int cast_init(struct cast *cast, const struct side *side, unsigned int size)
{
	*cast = (struct cast){
		.side = side,
		.size = size,
		.cpu = raw_smp_processor_id(),
		.locks = kvcalloc(CAPACITY, sizeof(*cast->locks), GFP_KERNEL),
		.actors = kvcalloc(CAPACITY, sizeof(*cast->actors), GFP_KERNEL),
	};
	return cast->locks && cast->actors ? 0 : -ENOMEM;
}

/* An actor waits only for earlier ones, so each can finish in its turn. */
void cast_dismiss(struct cast *cast)
{
	for (int i = 0; i < cast->nr_actors; i++) {
		WRITE_ONCE(cast->actors[i].dismissed, true);
		wake_up_process(cast->actors[i].task);
	}
	for (int i = 0; i < cast->nr_actors; i++)
		kthread_stop_put(cast->actors[i].task);
	for (int i = 0; i < cast->nr_locks; i++)
		cast->side->destroy(cast->locks[i]);
	kvfree(cast->actors);
	kvfree(cast->locks);
}

int stage_lock(struct cast *cast)
{
	return add_lock(cast) ? 0 : -ENOMEM;
}

int stage_contender(struct cast *cast)
{
	return add_waiter(cast, PRIO_HIGH, add_lock(cast), BY_LOCK);
}

/* Ours allocates when it first has so many readers, so the conductor has joined them once. */
static int stage_nth_reader(struct cast *cast, int nth)
{
	void *lock = add_lock(cast);

	for (int i = 1; i < nth; i++)
		if (!add_holder(cast, lock, BY_READ))
			return -ENOMEM;
	return cast->side->pairs[BY_READ](lock, 1);
}

int stage_second_reader(struct cast *cast)
{
	return stage_nth_reader(cast, 2);
}

int stage_eighth_reader(struct cast *cast)
{
	return stage_nth_reader(cast, 8);
}

/* size locks with width holders each, who all wait for the lock before. */
static int stage_levels(struct cast *cast, int width, enum way holds_by, enum way wants_by)
{
	for (int level = 0; level < cast->size; level++) {
		void *lock = add_lock(cast);

		for (int i = 0; i < width; i++)
			if (!add_holder(cast, lock, holds_by))
				return -ENOMEM;
	}
	/* From the waiter's end, so that no link walks the rest of the chain as it is made. */
	for (int i = cast->nr_holders - 1; i >= width; i--) {
		cast->actors[i].wanted = cast->locks[i / width - 1];
		cast->actors[i].wants_by = wants_by;
		cue(&cast->actors[i]);
	}
	return 0;
}

int stage_chain(struct cast *cast)
{
	return stage_levels(cast, 1, BY_LOCK, BY_LOCK) ?:
	       add_waiter(cast, PRIO_HIGH, cast->locks[cast->size - 1], BY_LOCK_INTERRUPTIBLE);
}

int stage_nested_readers(struct cast *cast)
{
	return stage_levels(cast, 2, BY_READ, BY_WRITE) ?:
	       add_waiter(cast, PRIO_HIGH, cast->locks[cast->size - 1], BY_WRITE_TIMED);
}

/* size waiters of mixed priorities, the first of them the highest. One more joins mid-queue. */
int stage_queue(struct cast *cast)
{
	void *lock = add_lock(cast);

	if (!add_holder(cast, lock, BY_LOCK))
		return -ENOMEM;
	for (int i = 0; i < cast->size; i++) {
		int error = add_waiter(cast, PRIO_HIGH - i * 7 % 40, lock, BY_LOCK);

		if (error)
			return error;
		cue(cast->waiter);
	}
	return add_waiter(cast, PRIO_MIDDLE, lock, BY_LOCK_INTERRUPTIBLE);
}

int stage_readers(struct cast *cast)
{
	void *lock = add_lock(cast);

	for (int i = 0; i < cast->size; i++)
		if (!add_holder(cast, lock, BY_READ))
			return -ENOMEM;
	return add_waiter(cast, PRIO_HIGH, lock, BY_WRITE_TIMED);
}

bool holders_run_at(const struct cast *cast, int priority)
{
	for (int i = 0; i < cast->nr_holders; i++)
		if (READ_ONCE(cast->actors[i].task->prio) != MAX_RT_PRIO - 1 - priority)
			return false;
	return true;
}

/* Returns the time from the waiter's call until the conductor runs, and then ends the wait. */
s64 wait_and_withdraw(struct cast *cast)
{
	struct actor *waiter = cast->waiter;
	bool will_boost = waiter->task->rt_priority == PRIO_HIGH;
	bool as_meant = holders_run_at(cast, will_boost ? PRIO_LOW : PRIO_HIGH);
	u64 elapsed;

	cue(waiter);
	elapsed = stopwatch_stop(waiter->called_at);
	as_meant &= READ_ONCE(waiter->in_part) && holders_run_at(cast, PRIO_HIGH);
	send_sig(SIGUSR1, waiter->task, 1);
	as_meant &= !READ_ONCE(waiter->in_part) && waiter->result == -EINTR;
	return as_meant ? elapsed : -ENODATA;
}

static int compare_figures(const void *a, const void *b)
{
	return cmp_int(*(const s64 *)a, *(const s64 *)b);
}

/* The median leaves out the first, cold sample, and those that an interrupt fell in. */
s64 median_of(struct cast *cast, s64 (*sample)(struct cast *cast))
{
	s64 figures[SAMPLES];

	for (int i = 0; i < SAMPLES; i++) {
		figures[i] = sample(cast);
		if (figures[i] < 0)
			return figures[i];
	}
	sort(figures, SAMPLES, sizeof(*figures), compare_figures, NULL);
	return figures[SAMPLES / 2];
}
