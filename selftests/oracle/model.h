/* SPDX-License-Identifier: GPL-2.0 */
#ifndef ORACLE_MODEL_H
#define ORACLE_MODEL_H

#include "step.h"

struct model_thread {
	int8_t base;		/* 0 if not real-time */
	int8_t nice;
	int8_t priority;	/* effective */
	int8_t waits_for;	/* a lock, or NONE */
	bool wants_read;
	bool waits_bare;
	/* Waiters known to come first at equal priority. Two may each be absent from the other's. */
	thread_set behind;
};

struct model_lock {
	int8_t writer;		/* a thread, or NONE */
	bool owner_died;
	/* In memory: a reader died that the module knew of, and no call has written the words since. */
	bool is_stale;
	thread_set readers;
	thread_set queue;
	uint16_t reads[MAX_THREADS];
};

struct model {
	const struct cast *cast;
	struct model_thread thread[MAX_THREADS];
	struct model_lock lock[MAX_LOCKS];
};

struct verdict {
	bool allowed;
	bool open;		/* the specification left a choice */
	thread_set moved;	/* waiters whose priority changes, in any allowed order of events */
	thread_set entered;	/* likewise, waiters that get their lock */
	struct model next;	/* if allowed */
	struct outcome example;	/* if not: an outcome that would have been */
};

/* The parts of an outcome that are not to be judged. */
struct blind_spot {
	thread_set threads;
	lock_set locks;
};

/* Every lock is free, and every thread is SCHED_OTHER at nice 0. */
void model_init(struct model *model, const struct cast *cast);
void model_judge(const struct model *model, const struct step *step, const struct outcome *seen,
		 struct blind_spot blind, struct verdict *verdict);
/* From now on the waiter may be anywhere among its equals. */
void model_forget_place(struct model *model, int waiter);

thread_set model_holders(const struct model *model, int lock);
thread_set model_waiting(const struct model *model);
/* The waiters that may be first in the queue. */
thread_set model_heads(const struct model *model, int lock);
/* The most locks on a path that starts at this one. */
int model_depth(const struct model *model, int lock);
/* The lock that the step calls on, or that its thread waits for, or NONE. */
int model_lock_of(const struct model *before, const struct step *step);
int model_read_holds(const struct model *model, int lock);
/* Whether the module has a lock in memory, because its words do not tell its state. */
bool model_is_claimed(const struct model *model, int lock);
bool model_leads_to(const struct model *model, int lock, int thread);

#endif /* ORACLE_MODEL_H */
