/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Two ways to use a lock in memory. Both take the device's commands, and answer as the device
 * does: with 0 or a negative errno.
 */
#ifndef RTM_CALLS_H
#define RTM_CALLS_H

#include "locks.h"

/* The runner fetches it. */
extern uint64_t module_pass;

/* Attaches the calling thread as a program would. */
void attach(void);
/* Attaches too. */
uint32_t own_handle(void);

/* The timeout is null unless the command is timed. */
int library_call(struct lock *lock, unsigned int command, const struct rtm_timeout *timeout);
/* Goes straight to the module, so it can fail with EINTR, and with EFAULT rather than a signal. */
int raw_call(struct lock *lock, unsigned int command, const void *argument);
/* The RTM_CALL_* that does a command to this lock. */
unsigned int call_for(struct lock *lock, unsigned int command);

/* Makes any RTM_CALL_* on a lock, and gives the module's answer, less RTM_TAKEN_MAY_SPIN. */
int module_call(struct lock *lock, unsigned int call, const void *argument, struct lock *mutex);
/* The timeout may be null. */
int library_wait(struct lock *cond, struct lock *mutex, const struct rtm_timeout *timeout);
/* The call is RTM_CALL_SIGNAL or RTM_CALL_BROADCAST. */
int library_notify(struct lock *cond, unsigned int call);

#endif /* RTM_CALLS_H */
