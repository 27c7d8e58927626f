/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An actor is a thread or process that does one job at a time for the test's main thread, the
 * director, and sleeps in between.
 */
#ifndef RTM_ACTOR_H
#define RTM_ACTOR_H

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>

#include "locks.h"

/* Actors handle both. */
#define SIGNAL_INTERRUPT	SIGUSR1
#define SIGNAL_RESTART		SIGUSR2		/* with SA_RESTART */

struct actor;
typedef int job_fn(struct actor *self);

struct actor {
	pid_t pid, tid;
	bool is_process;
	pthread_t thread;

	/* The job and its arguments, which the director writes while the actor is idle. */
	job_fn *job;
	struct lock *lock;
	struct lock *mutex;	/* if the lock is a condition variable */
	unsigned int command;
	struct rtm_timeout timeout;
	bool calls_raw, has_timeout;
	struct actor *other;
	void *argument;

	/* Counts of jobs. */
	atomic_uint posted, started, finished;
	int result;
	/* Places in one order that all actors share. */
	unsigned int start_tick, finish_tick;

	atomic_uint signals_handled, interrupts_handled;
	atomic_bool stop_spinning;
};

/* A SCHED_FIFO thread, or a normal one for priority 0. */
struct actor *new_actor(int priority);
/* The same as a process. If the place is the device, it shares the director's descriptor table. */
struct actor *new_process(int priority);
/* A process that an actor forks. It ends with that actor. */
struct actor *new_child_of(struct actor *parent, int priority);
/* A further thread of such a process, which must be idle. It ends with the process. */
struct actor *new_thread_of(struct actor *process, int priority);

void start_job(struct actor *actor, job_fn *job, struct lock *lock);
bool is_done(struct actor *actor);
/* Waits for the job to end, and returns its result. */
int result_of(struct actor *actor);
int run_job(struct actor *actor, job_fn *job, struct lock *lock);
/* Waits until the job has ended (false) or has gone to sleep in the kernel (true). */
bool falls_asleep(struct actor *actor);

void send_signal(struct actor *actor, int signal);
void start_exit(struct actor *actor);
/* Waits for an actor that is exiting, or was killed. */
void await_exit(struct actor *actor);

/* Moves the director and every actor to a CPU. */
void pin_everyone(int cpu);
void describe_actors(void);

#endif /* RTM_ACTOR_H */
