/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The steps that tests are written in. Each waits until its effect can be seen, and fails the
 * test if something else happens. Results are 0 or a negative errno.
 */
#ifndef RTM_STEPS_H
#define RTM_STEPS_H

#include "actor.h"

#define DEADLINE	RTM_PRIORITY_DEADLINE
#define NORMAL		0

/* Starts a command and does not wait. A timed one has a deadline that only times_out() brings. */
void starts(struct actor *actor, unsigned int command, struct lock *lock);
void starts_until(struct actor *actor, unsigned int command, struct lock *lock, clockid_t clock,
		  uint64_t deadline_ns);
void returns(struct actor *actor, int result);
void still_waits(struct actor *actor);

/* A command that ends with this result. */
void does(struct actor *actor, unsigned int command, struct lock *lock, int result);
/* The same past the library, on a lock in memory. */
void does_raw(struct actor *actor, unsigned int command, struct lock *lock, int result);
/* A command that puts the actor to sleep. */
void blocks(struct actor *actor, unsigned int command, struct lock *lock);

/* Starts an RTM_CALL_*, whose result is that of module_call(). The last two may be null. */
void starts_call(struct actor *actor, unsigned int call, struct lock *lock, struct lock *mutex,
		 const struct rtm_timeout *timeout);
/* One that takes no argument, and ends with this result. */
void makes_call(struct actor *actor, unsigned int call, struct lock *lock, int result);

/* The try and timed forms of RTM_IOC_LOCK and RTM_IOC_RDLOCK. */
unsigned int try_form(unsigned int command);
unsigned int timed_form(unsigned int command);

/* The deadline that only times_out() brings. */
struct rtm_timeout in_an_hour(void);
/* Ends every timed wait, by stepping the wall clock: no test races against a timer. */
void times_out(struct actor *actor);
/* The same, for waiters that cannot return yet. The runner puts the clock back. */
void pass_every_deadline(void);
void is_interrupted(struct actor *actor);
/* The one that is_interrupted() sends. */
void masks_the_signal(struct actor *actor);
void exits(struct actor *actor);
/* These three are for a process. */
void is_killed(struct actor *actor);
void is_stopped(struct actor *actor);
void is_continued(struct actor *actor);
/* A thread of a process other than the director's turns it into a program that sleeps. */
void execs(struct actor *actor);

void set_priority(struct actor *actor, int priority);
void set_policy(struct actor *actor, struct thread_policy policy);
void set_deadline(struct actor *actor, unsigned int deadline_ms);
struct actor *new_deadline_actor(unsigned int deadline_ms);
uint64_t absolute_deadline(struct actor *actor);

void runs_at(struct actor *actor, int priority);
void all_run_at(struct actor **actors, int count, int priority);
/* The actor alone holds the lock, in either mode, and this many wait. */
void holds(struct actor *actor, struct lock *lock, unsigned int waiters);

/* The owner, at 10, holds the lock. A waiter at 30 boosts it, gets the lock and releases it. */
void passes_with_a_boost(struct actor *owner, struct actor *waiter, struct lock *lock);

/* The actor spins, whenever it has a CPU, until stop_hog(). */
void computes(struct actor *actor);
/* A new actor that spins on a CPU until stop_hog(). */
struct actor *start_hog(int cpu, int priority);
void stop_hog(struct actor *hog);
/* Keeps an actor from running, behind a hog, which is returned. All others get another CPU. */
struct actor *stall(struct actor *actor);

#endif /* RTM_STEPS_H */
