/* SPDX-License-Identifier: GPL-2.0 */
/* The benchmark's harness, which drives our locks and the kernel's through the same table. */
#ifndef RTM_BENCH_H
#define RTM_BENCH_H

#include <linux/ktime.h>
#include <linux/sched.h>

/* The ways to take a lock. rtm_bench_ours.rs repeats this order, and struct side. */
enum way { BY_LOCK, BY_READ, BY_WRITE, BY_LOCK_INTERRUPTIBLE, BY_WRITE_TIMED, WAYS };
#define PLAIN_WAYS (BY_WRITE + 1)

/* One implementation. Its "lock" is a mutex and a read/write lock, and the way picks one. */
struct side {
	void *(*create)(void);
	void (*destroy)(void *lock);
	/* Takes the lock, calls body(data), and releases it. NULL if there is no such way. */
	int (*hold[WAYS])(void *lock, void (*body)(void *), void *data);
	/* Takes and releases it count times, with the calls compiled as in any other user. */
	int (*pairs[PLAIN_WAYS])(void *lock, unsigned int count);
	size_t mutex_bytes, rwlock_bytes;
};

extern const struct side peer_side;
void rtm_bench_set_ours(const struct side *side);

/*
 * The caller conducts a scene at SCHED_FIFO 1, pinned. Actors outrank it on the same CPU, so
 * when cue() returns, every actor has gone as far as it can.
 */
enum { PRIO_CONDUCTOR = 1, PRIO_LOW = 2, PRIO_MIDDLE = 20, PRIO_HIGH = 45 };

struct actor {
	const struct side *side;
	struct task_struct *task;
	/* What it does at each cue. By default: take held, await a cue, take wanted, let go. */
	void (*part)(struct actor *actor);
	void *held, *wanted, *data;
	enum way holds_by, wants_by;
	bool cued, in_part, dismissed;
	int result;
	u64 called_at, figure;
};

/* The locks and actors of one scene. */
struct cast {
	const struct side *side;
	unsigned int size, nr_locks, nr_actors, nr_holders;
	int cpu;
	void **locks;
	/* The first nr_holders are those that the waiter must boost. */
	struct actor *actors;
	struct actor *waiter;
};

#define MAX_SIZE 1000
#define SAMPLES 15

int cast_init(struct cast *cast, const struct side *side, unsigned int size);
void cast_dismiss(struct cast *cast);
void *add_lock(struct cast *cast);
struct actor *add_actor(struct cast *cast, int priority, int cpu);
struct actor *add_holder(struct cast *cast, void *lock, enum way way);
bool is_actor(struct task_struct *task);
int set_priority(struct actor *actor, int priority);
void cue(struct actor *actor);
void take_wanted(struct actor *actor);
void do_nothing(void *data);
bool holders_run_at(const struct cast *cast, int priority);
s64 wait_and_withdraw(struct cast *cast);
s64 median_of(struct cast *cast, s64 (*sample)(struct cast *cast));

/* Each sets the stage for cast->size, with cast->waiter ready for its cue. */
int stage_lock(struct cast *cast);
int stage_contender(struct cast *cast);
int stage_second_reader(struct cast *cast);
int stage_eighth_reader(struct cast *cast);
int stage_chain(struct cast *cast);
int stage_queue(struct cast *cast);
int stage_readers(struct cast *cast);
int stage_nested_readers(struct cast *cast);

/* Each returns a figure, or -ENODATA if the locks did not do what the figure is about. */
s64 time_mutex_pairs(struct cast *cast);
s64 time_read_pairs(struct cast *cast);
s64 time_write_pairs(struct cast *cast);
s64 time_handover(struct cast *cast);
s64 time_handover_round(struct cast *cast);
s64 time_drain(struct cast *cast);
s64 count_throughput(struct cast *cast);
s64 irqs_off_known(struct cast *cast);
s64 irqs_off_waiting(struct cast *cast);
s64 irqs_off_setattr(struct cast *cast);
s64 stack_of_wait(struct cast *cast);
s64 bytes_of_mutex(struct cast *cast);
s64 bytes_of_rwlock(struct cast *cast);
s64 bytes_of_readers(struct cast *cast);
s64 bytes_allocated_by_mutex(struct cast *cast);

#endif
