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
	/* In a wait on a condition: the mutex that the call is to return with. Otherwise NONE. */
	int8_t mutex;
	int8_t cond;		/* NONE once a signal or the deadline has ended that part */
	bool timed_out;
	/* Waiters known to come first at equal priority. Two may each be absent from the other's. */
	thread_set behind;
};

struct model_lock {
	int8_t writer;		/* a thread, or NONE */
	bool owner_died;
	bool is_abandoned;	/* the writer of a stalled lock has died, and its hold remains */
	bool is_semaphore;	/* so the writer's hold is anonymous */
	/* In memory: a reader died that the module knew of, and no call has written the words since. */
	bool is_stale;
	thread_set readers;
	thread_set queue;
	uint16_t reads[MAX_THREADS];
	uint16_t anonymous_reads;
};

struct model_cond {
	thread_set queue;
	/* A paused waiter has died, and when the word is cleared is open until the next signal. */
	bool may_stay_marked;
};

struct model {
	const struct cast *cast;
	struct model_thread thread[MAX_THREADS];
	struct model_lock lock[MAX_LOCKS];
	struct model_cond cond[MAX_CONDS];
	thread_set paused;	/* in a signal handler, and so in no queue */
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
	cond_set conds;
};

/* model.c */
/* Every lock is free, and every thread is SCHED_OTHER at nice 0. */
void model_init(struct model *model, const struct cast *cast);
void model_judge(const struct model *model, const struct step *step, const struct outcome *seen,
		 struct blind_spot blind, struct verdict *verdict);
/* From now on the waiter may be anywhere among its equals. */
void model_forget_place(struct model *model, int waiter);

/* graph.c */
/* The threads whose own unlock would end a hold. */
thread_set model_takers(const struct model *model, int lock);
/* Those of them that a waiter boosts, and a search for a deadlock goes on from. */
thread_set model_holders(const struct model *model, int lock);
int model_anonymous_holds(const struct model *model, int lock);
lock_set model_held_anonymously(const struct model *model);
bool model_is_held(const struct model *model, int lock);
bool model_is_read(const struct model *model, int lock);
/* The threads in the queues of locks. */
thread_set model_waiting(const struct model *model);
/* The threads in the queues of conditions. */
thread_set model_on_conds(const struct model *model);
/* The threads that are in no call. */
thread_set model_idle(const struct model *model);
/* The threads whose wait on the condition is not over, paused or not. */
thread_set model_awaiting(const struct model *model, int cond);
/* -1 for an empty queue, which everybody outranks. */
int model_top_priority(const struct model *model, thread_set queue);
/* The waiters that may be first in a queue, and in that of a lock. */
thread_set model_first_of(const struct model *model, thread_set queue);
thread_set model_heads(const struct model *model, int lock);
/* The most locks on a path that starts at this one. */
int model_depth(const struct model *model, int lock);
/* The lock that the step calls on, or that its thread waits for, or NONE. */
int model_lock_of(const struct model *before, const struct step *step);
/* Anonymous ones too. */
int model_read_holds(const struct model *model, int lock);
/* Whether the module has a lock in memory, because its words do not tell its state. */
bool model_is_claimed(const struct model *model, int lock);
bool model_leads_to(const struct model *model, int lock, int thread);
/* Whether the lock lets readers pass, and is read-held. */
bool model_may_be_passed(const struct model *model, int lock);
/* The readers that wait for such a lock, on a way from this lock to the thread. */
thread_set model_passers_between(const struct model *model, int lock, int thread);
/* Whether waiting for the lock makes a cycle that no passing reader can open. */
bool model_deadlocks(const struct model *model, int lock, int thread, bool read);

#endif /* ORACLE_MODEL_H */
